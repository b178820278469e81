"""The search and its verdict, on functions whose optima are known."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import linprog, minimize

import jaxepi as je
from jaxepi.control.problem.evaluation import Problem
from jaxepi.control.problem.unknowns import Unknowns
from jaxepi.control.search import multistart
from jaxepi.searching import watch

pytestmark = pytest.mark.unoptimised

SQUARE = {"x": (-2, 2)}


def rosenbrock(model):
    return (1 - model.x[0]) ** 2 + 100 * (model.x[1] - model.x[0] ** 2) ** 2


def radius_squared(model):
    return (model.x**2).sum()


def not_converged(match, *arguments, **options):
    with pytest.warns(je.JaxepiWarning) as caught:
        best = je.optimise(*arguments, **options)
    assert not best.converged
    assert match in " ".join(best.notes)
    assert {str(warning.message) for warning in caught} <= set(best.notes)
    return best


@pytest.mark.parametrize(("of_objective", "of_limit"), [(1e9, 1e-6), (1e-6, 1e9)])
def test_sizes_do_not_matter(numbers, of_objective, of_limit):
    """Rosenbrock's function in the unit disc is least at (0.7864, 0.6177)."""
    disc = (lambda model: of_limit * radius_squared(model), None, of_limit)
    best = je.optimise(numbers(), lambda model: of_objective * rosenbrock(model), SQUARE, {"disc": disc})
    angle = minimize(
        lambda a: rosenbrock(numbers([np.cos(a[0]), np.sin(a[0])])), [0.66], method="Nelder-Mead", tol=1e-10
    )
    assert best.converged and best.binding == ("disc",)
    assert best.objective == pytest.approx(of_objective * angle.fun, rel=1e-8)
    assert best.constraints["disc"] == pytest.approx(of_limit, rel=1e-9)


def test_hock_and_schittkowski_71(numbers):
    """An inequality, an equality and a bound all bind."""

    def product(model):
        return model.x.prod()

    best = je.optimise(
        numbers(np.ones(4)),
        lambda model: model.x[0] * model.x[3] * model.x[:3].sum() + model.x[2],
        {"x": (1, 5)},
        subject_to=[(product, 25, None), (radius_squared, 40, 40)],
    )
    assert best.converged and best.binding == ("product", "radius_squared")
    assert best.objective == pytest.approx(17.0140173, rel=1e-8)
    assert best.values["x"][0] == 1


@pytest.mark.parametrize(
    "seed", [0, 1, 2, *(pytest.param(k, marks=pytest.mark.thorough) for k in range(3, 40))]
)
def test_random_problems_agree_with_scipy(numbers, seed):
    """A convex problem in any units, with an array of limits. Even seeds are linear, and end on vertices."""
    random = np.random.default_rng(seed)
    pull, rows, limits = random.normal(size=4), random.normal(size=(3, 4)), random.uniform(0.1, 1, 3)
    bend = random.normal(size=(4, 4)) * (seed % 2)
    units, row_units, size = (10 ** random.uniform(-6, 6, shape) for shape in (4, 3, ()))

    def cost(z):
        return pull @ z + ((bend @ z) ** 2).sum()

    best = je.optimise(
        numbers(np.zeros(4)),
        lambda model: size * cost(model.x / units),
        {f"x[{k}]": (-unit, unit) for k, unit in enumerate(units)},
        subject_to=lambda model: row_units * (rows @ (model.x / units) - limits),
        starts=1,
    )
    if seed % 2:
        within = {"type": "ineq", "fun": lambda z: limits - rows @ z}
        expected = minimize(cost, np.zeros(4), bounds=[(-1, 1)] * 4, constraints=within, tol=1e-14)
    else:
        expected = linprog(pull, rows, limits, bounds=(-1, 1))
    assert best.converged
    assert best.objective / size == pytest.approx(expected.fun, rel=1e-7)
    assert np.all(rows @ (np.asarray(best.model.x) / units) <= limits + 1e-8)


def three_pieces(model):
    a, b = model.x
    return [a**2 + b**4, (2 - a) ** 2 + (2 - b) ** 2, 2 * jnp.exp(b - a)]


@pytest.mark.parametrize(
    "greatest",
    [
        lambda model: jnp.stack(three_pieces(model)).max(),
        jax.jit(lambda model: -(-jnp.stack(three_pieces(model))).min()),
        lambda model: jnp.maximum(*three_pieces(model)[:2]),
    ],
    ids=["max", "min in a jit", "a corner that is not opened"],
)
def test_the_least_of_a_greatest(numbers, greatest):
    """Charalambous and Conn's problem, at whose optimum two pieces tie."""
    best = je.optimise(numbers(), greatest, SQUARE, starts=2)
    assert best.converged
    assert best.objective == pytest.approx(1.9522245, rel=1e-7)


def test_a_peak_at_which_many_samples_tie(numbers, monkeypatch):
    """Chebyshev: t^8 is within 2^-7 of a polynomial of lower degree, and of none more closely."""
    t = np.cos(np.linspace(0, np.pi, 161))
    powers = np.vander(t, 8)
    tried, at = [], Problem.at
    monkeypatch.setattr(Problem, "at", lambda problem, x: tried.append(x) or at(problem, x))
    best = je.optimise(
        numbers(np.zeros(8)), lambda model: jnp.abs(powers @ model.x - t**8).max(), {"x": (-3, 3)}, starts=1
    )
    assert best.converged
    assert best.objective == pytest.approx(2**-7, rel=1e-7)
    assert len(tried) < 300, "the peak was not opened"


@pytest.mark.parametrize(("power", "least"), [(2, -4), (3, -8)], ids=["saddle", "inflection"])
def test_a_stationary_start_that_is_no_minimum(numbers, monkeypatch, power, least):
    """No other point is drawn, so only the push can find the way down."""
    monkeypatch.setattr(Unknowns, "draw", lambda *arguments: [])
    best = je.optimise(numbers(), lambda model: model.x[0] ** 2 - model.x[1] ** power, SQUARE, starts=1)
    assert best.converged
    assert best.objective == pytest.approx(least)


def test_the_best_of_many_valleys(numbers):
    def ripples(model):
        return 0.3 * ((model.x - 1.3) ** 2).sum() - jnp.cos(6 * (model.x - 1.3)).sum()

    best = je.optimise(numbers(), ripples, SQUARE)
    assert best.converged and best.starts_agreeing < best.starts == len(best.ends)
    np.testing.assert_allclose(best.values["x"], 1.3, rtol=1e-6)


def test_bounds_far_wider_than_what_matters(numbers):
    best = je.optimise(
        numbers([1, 1]),
        lambda model: 1 + jnp.log(model.x[0] / 3e-5) ** 2 + (model.x[1] - 0.3) ** 2,
        {"x[0]": (1e-9, 1e3), "x[1]": (0, np.inf)},
        starts=2,
    )
    assert best.converged
    np.testing.assert_allclose(best.values["x[0]"], 3e-5, rtol=1e-6)
    np.testing.assert_allclose(best.values["x[1]"], 0.3, rtol=1e-6)


def test_nan_in_part_of_the_box_and_a_root_on_its_bound(numbers):
    best = je.optimise(
        numbers(),
        lambda model: 1 + jnp.log(model.x[0]) ** 2 + jnp.sqrt(model.x[1]),
        {"x[0]": (-2, 2), "x[1]": (0, 1)},
    )
    assert best.converged and "passed over" in best.notes[-1]
    assert best.values == {"x[0]": pytest.approx(1, rel=1e-5), "x[1]": 0}


def test_an_objective_with_if_is_not_compiled(numbers):
    best = je.optimise(
        numbers(), lambda m: (m.x[0] - 1) ** 2 + 1 if m.x[0] > 0 else 2 - m.x[0], {"x[0]": (-2, 2)}, starts=1
    )
    assert best.converged
    assert best.values["x[0]"] == pytest.approx(1, rel=1e-6)


def test_the_objective_is_traced_once(numbers):
    calls = []
    je.optimise(numbers(), lambda model: calls.append(None) or rosenbrock(model), SQUARE)
    # A plain call before, the trace, and a plain call after.
    assert len(calls) == 3


def test_an_infeasible_problem_names_its_constraint(numbers):
    limits = {"loose": lambda model: model.x[1] - 5, "far": (lambda model: model.x, [-9, 3], None)}
    best = not_converged(
        "'far' fails: its element [1] is 2, and must be at least 3", numbers(), rosenbrock, SQUARE, limits
    )
    assert not best.feasible and "loose" not in " ".join(best.notes)


def test_a_limit_missed_by_a_little_is_missed(numbers):
    limit = (lambda model: model.x[0], 2.00001, None)
    assert not not_converged("at least 2.00001", numbers(), rosenbrock, SQUARE, limit, starts=1).feasible


def test_a_search_that_stops_short_is_not_converged(numbers, monkeypatch):
    monkeypatch.setattr(multistart, "descend", lambda problem, *_: problem.at(np.array([0.999, 0.999])))
    not_converged("still has a slope", numbers(), lambda m: 1 + ((m.x - 1) ** 2).sum(), SQUARE, starts=1)


@pytest.mark.parametrize(
    ("objective", "bounds", "words"),
    [
        (lambda model: -model.x.sum(), (0, np.inf), "falls without end"),
        (lambda model: jnp.floor(model.x[0]) + model.x[1] ** 2, (-2, 2), "by x[0] are zero, yet"),
        (
            lambda model: 9 + jax.lax.stop_gradient(model.x[0]) + radius_squared(model),
            (-2, 2),
            "does not match",
        ),
        (
            lambda model: np.random.default_rng().uniform(1, 1e6) + radius_squared(model),
            (-2, 2),
            "Called again",
        ),
    ],
    ids=["unbounded", "stepwise", "false derivative", "random"],
)
def test_what_has_no_checked_optimum(numbers, objective, bounds, words):
    not_converged(words, numbers(), objective, {"x": bounds}, starts=1)


def test_an_unknown_on_which_nothing_depends_keeps_its_value(numbers):
    with pytest.warns(je.JaxepiWarning, match=r"Nothing depends on x\[1\]"):
        best = je.optimise(numbers([0, 0.7]), lambda model: jnp.cos(3 * model.x[0]) + model.x[0], SQUARE)
    assert best.converged and best.values["x"][1] == 0.7


def test_the_time_limit_and_progress(numbers, monkeypatch, capsys):
    seconds = itertools.count()
    monkeypatch.setattr(watch, "time", type("Clock", (), {"monotonic": lambda: next(seconds)}))
    best = not_converged("stopped by the time limit", numbers(), rosenbrock, SQUARE, time_limit=150)
    assert not best.finished and best.objective == rosenbrock(best.model) < 1
    assert "Optimising, " in capsys.readouterr().err


def test_ctrl_c_gives_the_best_so_far(numbers, monkeypatch):
    def interrupt(*arguments):
        raise KeyboardInterrupt

    monkeypatch.setattr(multistart, "descend", interrupt)
    best = not_converged("stopped by Ctrl-C", numbers([-1, -1]), rosenbrock, SQUARE)
    assert not best.finished and best.objective < rosenbrock(numbers([-1, -1]))
    assert je.plot.optimum(best).get_ylabel() == "x"
