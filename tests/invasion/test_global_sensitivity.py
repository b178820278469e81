"""PRCC and Sobol's indices. The model's state never moves, so its output is any formula of the parameters."""

import jax.numpy as jnp
import numpy as np
import pytest
from helpers import model_from
from scipy import stats

import jaxepi as je
from jaxepi.invasion.global_sensitivity import ranks

pytestmark = pytest.mark.unoptimised

BOX = {"a": (0, 1), "b": (0, 1), "c": (0, 1)}
FORMULAS = {
    "ratio": lambda a, b, c: (1 + 2 * a) / (1 + b),
    "hump": lambda a, b, c: (a - 0.5) ** 2 + 0.1 * b,
    "saddle": lambda a, b, c: (a - 0.5) * (b - 0.5),
    "plateau": lambda a, b, c: 1 + jnp.maximum(a + b - 1, 0) + 1e-10 * c,
    "corner": lambda a, b, c: jnp.maximum(a + b - 1.85, 0),
    "flat": lambda a, b, c: 3 + 1e-10 * a,
    "hole": lambda a, b, c: jnp.where(b > 0.9, jnp.nan, a),
    "pole": lambda a, b, c: jnp.where(a > 0.9, jnp.inf, a + b),
    "ruled": lambda a, b, c: a + 1e-6 * b,
    "tiny": lambda a, b, c: 1e-200 * a * b,
}
# The formula is chosen by a fourth state, so that all share one compilation.
CHOOSING = model_from("""
    parameters = { a = 1, b = 1, c = 1, which = 0 }
    equations = { x = "0", y = "0", z = "0", w = "0" }
    initial = { x = "a", y = "b", z = "c", w = "which" }
""")


def chosen(run):
    values = jnp.stack([formula(run["x"][-1], run["y"][-1], run["z"][-1]) for formula in FORMULAS.values()])
    return jnp.where(jnp.arange(len(FORMULAS), dtype=float) == run["w"][-1], values, 0).sum()


def analysed(formula, method=None, **options):
    model = CHOOSING.replace({"which": list(FORMULAS).index(formula)})
    return (method or je.prcc)(model, BOX, output=chosen, ts=[0, 1], **options)


def by_definition(points, output):
    """The correlation of the residuals of two regressions, for each parameter."""
    x, y = stats.rankdata(points, axis=0), stats.rankdata(output)
    found = []
    for k in range(x.shape[1]):
        others = np.column_stack([np.ones(len(y)), np.delete(x, k, axis=1)])
        residuals = [z - others @ np.linalg.lstsq(others, z)[0] for z in (x[:, k], y)]
        found.append(stats.pearsonr(*residuals).statistic)
    return np.array(found)


def in_the_limit(formula):
    points = np.random.default_rng(1).random((200_000, 3))
    return by_definition(points, np.asarray(formula(*points.T)))


def correlations(points, output, random):
    either_way = np.ones(points.shape[1], bool)
    return ranks.partial_correlations(points, output, ranks.Directions(either_way, either_way), random)


def holds(table, limit, slack=0.005):
    return ((table["low"] - slack <= limit) & (limit <= table["high"] + slack)).all()


@pytest.mark.parametrize("seed", range(8))
def test_coefficients_are_those_of_the_definition_with_ties_and_without(seed):
    random = np.random.default_rng(seed)
    points = random.random((random.integers(40, 200), random.integers(1, 7)))
    output = points @ random.normal(size=points.shape[1]) + random.normal(size=len(points))
    output = output.round() if seed % 2 else output
    found = correlations(points, output, random)
    np.testing.assert_allclose(found.value, by_definition(points, output), atol=1e-10)
    assert ((found.low < found.value) & (found.value < found.high)).all()
    np.testing.assert_allclose(correlations(points, -np.exp(output), random).value, -found.value, atol=1e-12)


@pytest.mark.parametrize("weight", [1, 0.1])
def test_intervals_cover_the_limit_also_where_one_parameter_rules(weight):
    def formula(a, b, c):
        return (1 + 4 * a) * (1 + weight * b) / (1 + weight * c / 3)

    limit, random, covered = in_the_limit(formula), np.random.default_rng(0), []
    for _ in range(20):
        points = stats.qmc.LatinHypercube(3, rng=random).random(128)
        found = correlations(points, formula(*points.T), random)
        covered.append((found.low <= limit) & (limit <= found.high))
    assert np.mean(covered) >= 0.9


def test_a_monotone_output():
    table = analysed("ratio")
    assert list(table.columns) == ["prcc", "low", "high", "monotone"] and list(table.index) == list(BOX)
    assert holds(table, in_the_limit(FORMULAS["ratio"])) and table["monotone"].all()
    assert (table["high"] - table["low"] < [0.02, 0.04, 0.15]).all()
    assert table.equals(analysed("ratio")) and not table.equals(analysed("ratio", seed=1))


@pytest.mark.parametrize(("formula", "turning"), [("hump", ["a"]), ("saddle", ["a", "b"])])
def test_a_relation_that_is_not_monotone_is_named(formula, turning):
    with pytest.warns(je.JaxepiWarning, match=f"both rises and falls with {', '.join(turning)}\\."):
        table = analysed(formula)
    assert list(table.index[~table["monotone"]]) == turning
    assert (table["prcc"][turning].abs() < 0.1).all()


def test_differences_within_the_solvers_error_are_ties():
    with pytest.warns(je.JaxepiWarning, match=r"is 1 at 5\d\d of the 1,024 samples"):
        table = analysed("plateau")
    assert holds(table, in_the_limit(lambda a, b, c: np.maximum(a + b - 1, 0)))


def test_differences_within_atol_are_no_variation():
    with pytest.raises(je.ComputationError, match="does not vary"):
        analysed("tiny", atol=1e-12)


def test_many_small_steps_are_not_one_tie():
    values = np.arange(100.0)
    assert ranks.levels(values, np.full(100, 1.5)).tolist() == (values // 2).tolist()


def test_an_infinite_output_has_a_rank():
    assert holds(analysed("pole"), in_the_limit(FORMULAS["pole"]))


def test_an_effect_too_slight_to_rank_is_undecided_and_no_effect_is_zero():
    with pytest.warns(je.JaxepiWarning, match="effect of b is too slight"):
        table = analysed("ruled")
    np.testing.assert_allclose(table[["prcc", "low", "high"]], [[1, 1, 1], [0, 0, 1], [0, 0, 0]], atol=1e-9)


@pytest.mark.parametrize("method", [je.prcc, je.sobol])
def test_failures_and_an_output_that_does_not_vary(method):
    with pytest.raises(je.ComputationError, match=r"narrow the bounds.* b from 0\.90\d* to 0\.99"):
        analysed("hole", method)
    with pytest.raises(je.ComputationError, match="does not vary within these bounds: it is 3,"):
        analysed("flat", method)
    with pytest.raises(je.ComputationError, match=r"All [\d,]+ evaluations failed.*NaN"):
        method(CHOOSING, BOX, output=chosen, ts=[0, 1], initial={"w": np.nan})


def test_an_output_that_varies_in_a_corner_alone():
    with pytest.raises(je.ComputationError, match="too few to rank"):
        analysed("corner")
    with pytest.warns(je.JaxepiWarning, match="cannot be trusted"):
        analysed("corner", je.sobol, samples=256)


def test_sobols_intervals_hold_the_closed_form_however_small_the_output():
    table = analysed("tiny", je.sobol)
    assert (abs(table["first"] - [3 / 7, 3 / 7, 0]) <= table["first_error"]).all()
    assert (abs(table["total"] - [4 / 7, 4 / 7, 0]) <= table["total_error"]).all()
    assert table[["first_error", "total_error"]].max(axis=None) < 0.1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"samples": 25}, "at least 26"),
        ({"samples": 100.0}, "whole number"),
        ({"samples": 10**8}, "past the limit"),
        ({"seed": -1}, "seed"),
        ({"bounds": {}}, "at least one parameter"),
        ({"bounds": {"a": (1, 0)}}, "lower first"),
        ({"bounds": {"aa": (0, 1)}}, "Did you mean 'a'"),
        ({"output": chosen}, "together with `ts`"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(je.InputError, match=message):
        je.prcc(CHOOSING, **{"bounds": BOX, **arguments})
