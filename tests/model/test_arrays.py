"""Dimensions, arrays and flows in model files, against NumPy."""

import random

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import xarray
from helpers import model_from
from matplotlib import mathtext

import jaxepi as je
from jaxepi.model.files.specification import expression
from jaxepi.solve.members import member_values

pytestmark = pytest.mark.unoptimised

HEAD = """
[dimensions]
age = ["0-4", "adult", "65+"]
patch = ["north", "south"]
stage = 3
"""
OVER = {"a": "a", "b": "a", "p": "p", "x": "ap", "y": "pa", "M": "aA", "D": "pP", "K": "paA", "c": ""}
NAMES = {"a": "age", "p": "patch"}
SIZES = {"a": 3, "p": 2}
VALUES = {
    name: np.random.default_rng(k).uniform(1, 2, [SIZES[axis.lower()] for axis in axes])
    for k, (name, axes) in enumerate(OVER.items())
}
PARAMETERS = "[parameters]\n" + "\n".join(
    f"{name} = {{ over = {[NAMES[axis.lower()] for axis in axes]}, values = {VALUES[name].tolist()} }}"
    if axes
    else f"{name} = {float(VALUES[name])}"
    for name, axes in OVER.items()
)
MODEL = model_from(f'{HEAD}{PARAMETERS}\n[equations]\nS = "-S"\n[initial]\nS = "x"', version=2)


def evaluated(text):
    """The value with a letter for each axis: `a` and `p`, and capitals for a matrix's columns."""
    vocabulary = MODEL.spec.vocabulary
    node, axes = vocabulary.shaped(expression(text, vocabulary))
    letters = "".join(axis.name[0].upper() if axis.is_second else axis.name[0] for axis in axes)
    return np.asarray(MODEL.scope()(node)), letters


def assert_comes_to(text, expected, letters):
    value, found = evaluated(text)
    assert sorted(found) == sorted(letters), text
    np.testing.assert_allclose(np.einsum(f"{found}->{letters}", value), expected, rtol=1e-12, err_msg=text)


a, b, p, x, y, M, D, K, c = VALUES.values()


@pytest.mark.parametrize(
    ("text", "expected", "letters"),
    [
        ("x + y", x + y.T, "ap"),
        ("a*p", np.outer(a, p), "ap"),
        ("M @ a", M @ a, "a"),
        ("M @ y", M @ y.T, "ap"),
        ("D @ x", x @ D.T, "ap"),
        ("D @ (M @ x)", M @ x @ D.T, "ap"),
        ("K @ x", np.einsum("pij,jp->ip", K, x), "ap"),
        ("K @ a", K @ a, "pa"),
        ("M @ M @ a", M @ M @ a, "a"),
        ("b * M @ a", b * (M @ a), "a"),
        ("M @ a / b", M @ a / b, "a"),
        ("c + 2*M @ a", c + 2 * M @ a, "a"),
        ("transpose(M) @ a", M.T @ a, "a"),
        ("M - transpose(M)", M - M.T, "aA"),
        ("transpose(M) @ 1", M.sum(axis=0), "a"),
        ("sum(x) + sum(c)", x.sum() + c, ""),
        ("sum(y, age)", y.sum(axis=1), "p"),
        ("previous(y, age)", np.pad(y, ((0, 0), (1, 0)))[:, :-1], "pa"),
        ("a[0-4] + a[65+] + a[1]", a.sum(), ""),
        ("x[south]", x[:, 1], "a"),
        ("x[north, adult]", x[1, 0], ""),
        ("(x + y)[adult]", x[1] + y[:, 1], "p"),
        ("M[adult, 65+]", M[1, 2], ""),
        ("M[adult] * a", M[1] * a, "a"),
        ("M[:, adult]", M[:, 1], "a"),
        ("(age == 0 or age > 1) * not(patch)", np.outer([1, 0, 1], [1, 0]), "ap"),
        ("where(a > 1.5 and c > 0, p, 0)", np.where(a[:, None] > 1.5, p, 0), "ap"),
        ("piecewise([-1], [a, p])", np.tile(p, (3, 1)), "ap"),
    ],
)
def test_values(text, expected, letters):
    assert_comes_to(text, expected, letters)


def random_array(chance, depth):
    """Text, and its value over age and patch, with a length of 1 for a dimension that it lacks."""
    if depth == 0:
        name = chance.choice("abpxyc")
        full = {"a": a[:, None], "b": b[:, None], "p": p[None], "x": x, "y": y.T, "c": np.full((1, 1), c)}
        return name, full[name]
    (left, u), (right, v) = (random_array(chance, chance.randrange(depth)) for _ in range(2))
    options = [
        (f"({left} + {right})", u + v),
        (f"{left} * {right}", u * v),
        (f"max({left}, {right})", np.maximum(u, v)),
    ]
    options.append((f"sum({left})", u.sum(keepdims=True)))
    if len(u) > 1:
        options += [
            (f"(M @ ({left}))", M @ u),
            (f"sum({left}, age)", u.sum(axis=0, keepdims=True)),
            (f"previous({left}, age)", np.pad(u, ((1, 0), (0, 0)))[:-1]),
            (f"({left})[65+]", u[2:]),
        ]
    if u.shape[1] > 1:
        options += [(f"(transpose(D) @ ({left}))", u @ D), (f"({left})[north]", u[:, :1])]
    return chance.choice(options)


def test_random_expressions_agree_with_numpy():
    chance = random.Random(0)
    for _ in range(150):
        text, expected = random_array(chance, 4)
        letters = "".join(letter for letter, length in zip("ap", expected.shape, strict=True) if length > 1)
        assert_comes_to(text, expected.squeeze(), letters)


def test_any_text_is_an_array_or_an_input_error():
    chance, outcomes = random.Random(1), set()
    pieces = [
        *"()[],@*+:1",
        *OVER,
        "age",
        "adult",
        "sum(",
        "previous(",
        "transpose(",
        " and ",
        "[0]",
        ", age)",
    ]
    for _ in range(6000):
        try:
            outcomes.add(evaluated("".join(chance.choices(pieces, k=chance.randint(1, 6))))[0].ndim)
        except je.InputError:
            outcomes.add(je.InputError)
    assert outcomes >= {0, 1, 2, je.InputError}


FLOWS = f"""
infected = ["I"]
{HEAD}
[parameters]
D = 4
gamma = {{ over = "age", values = ["1/D", 0.5, "2/4"] }}
N = {{ over = ["age", "patch"], values = {{ adult = [30, 40], "0–4" = [10, 20], "65+" = [50, 60] }} }}
M = {{ over = ["age", "age"], values = 2 }}
[flows]
infection = {{ from = "S", to = "I", rate = "S * (M @ (I/N))", new = true }}
death = {{ from = "I", to = "dead", rate = "gamma*I" }}
birth = {{ to = "S[0-4]", rate = "7" }}
rescue = {{ from = "dead", to = "S", rate = "N/N" }}
[equations]
I = "-I"
[initial]
S = "N - I"
I = {{ over = ["age", "patch"], values = 1 }}
dead = 0
"""


def test_flows_make_the_equations():
    model = model_from(FLOWS, version=2).replace({"D": 2, "N[adult]": [3, 4], "initial.I[65+, south]": 2})
    N, I = np.array([[10.0, 20], [3, 4], [50, 60]]), np.array([[1.0, 1], [1, 1], [1, 2]])
    infection = (N - I) * 2 * (I / N).sum(axis=0)
    rates = model.rates(0.0, **model.initial_state)
    assert model.states == ("S", "I", "dead")
    np.testing.assert_allclose(rates["S"], -infection + 1 + 7 * np.array([[1], [0], [0]]))
    np.testing.assert_allclose(rates["I"], infection - 1.5 * I)
    np.testing.assert_allclose(rates["dead"], 0.5 * I.sum() - 6)
    np.testing.assert_allclose(model.new_infections(0.0, **model.initial_state)["I"], infection)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"2/4"]', "]", r"\[parameters\] gamma: values: wrong shape: age has 3 groups.*list of 2"),
        ("[30, 40]", "30", r"\[parameters\] N: values: wrong shape: patch"),
        ("adult = [", "adlut = [", "unknown key 'adlut'. Did you mean 'adult'"),
        ('over = "age"', 'over = "ages"', "unknown dimension 'ages'. Did you mean 'age'"),
        (", values = 2", "", "needs its `values`"),
        ("values = 2", 'file = "absent.csv"', r"\[parameters\] M: file: there is no table absent.csv"),
        ('to = "dead"', 'to = "died"', r"\[flows\] death: to: 'died' is not a state"),
        ('to = "S[0-4]", ', "", r"\[flows\] birth: the flow leads nowhere"),
        ("S[0-4]", "S[baby]", r"\[flows\] birth: to: unknown label 'baby'"),
        ('rate = "7"', 'rate = "7", new = true', "not listed in `infected`"),
        ("M @ (I/N)", "M * I", "rows or its columns"),
        ("M @ (I/N)", "M / N @ I", "rows or its columns"),
        ("M @ (I/N)", "M @ D", "right of @ must be over age"),
        ("M @ (I/N)", "N @ I", "left of @"),
        ("M @ (I/N)", "sum(M, age)", r"transpose\(M\) @ 1"),
        ("M @ (I/N)", "sum(gamma, patch)", "needs x to be over patch"),
        ("M @ (I/N)", "I[3]", "3 is out of range: age has 3 groups"),
        ('I = "-I"', 'dead = "I"', r"\[equations\] dead: .*over age and patch, but dead is a single number"),
        ('"N/N"', '"1"', r"\[flows\] rescue: S is over age, but neither dead nor the rate"),
        ('to = "S[0-4]", rate = "7"', 'from = "S[0-4]", rate = "S"', "Pick that group in the rate"),
        ("gamma*I", "I*(patch == south)", r"mask it as \(patch == 1\)"),
        ('I = "-I"', 'I = "infection - I"', "count infection already"),
        ("dead = 0", "dead = 0\nR = 0", r"\[initial\] R: no flow"),
        ('"adult", "65+"]', '"0–4", "65+"]', "given twice"),
        ("stage = 3", "stage = 10_000_000", "limit of 100,000"),
        ("D = 4", 'D = 4\nbig = { over = ["stage", "stage"], values = 0 }', "limit of 1,000,000"),
        ("dead = 0", 'dead = { over = ["stage", "age"], values = 0 }', "limit of 100,000"),
        ("D = 4", "D = 4\nage = 1", "already used"),
    ],
    ids=lambda text: text[:20],
)
def test_a_fault_names_the_key_and_the_remedy(old, new, message):
    text = FLOWS.replace(old, new)
    with pytest.raises(je.InputError, match=message):
        model_from(text.replace("stage = 3", "stage = 50_000") if '"stage"' in new else text, version=2)


def test_a_threshold_too_large_for_the_memory_is_refused():
    text = 'infected = "I"\ndimensions.cell = 100_000\nequations.I = "-I"\ninitial.I = "cell"'
    with pytest.raises(je.InputError, match="100,000 states"):
        je.threshold(model_from(text, version=2))


def test_format_1_does_not_take_the_new_keys():
    with pytest.raises(je.InputError, match="format = 2"):
        model_from(FLOWS)


def test_a_damaged_file_loads_or_is_an_input_error():
    chance, refused = random.Random(0), 0
    for _ in range(300):
        place = chance.randrange(len(FLOWS))
        text = FLOWS[:place] + chance.choice('[]{}"=.,@:e-1') + FLOWS[place + chance.randrange(3) :]
        try:
            model = model_from(text, version=2)
        except je.InputError:
            refused += 1
        else:
            assert model.rates(0.0, **model.initial_state)["I"].shape == (3, 2)
    assert 150 < refused < 300


def test_values_with_labels_of_their_own_are_matched_by_them():
    ages = ["65+", "0-4", "adult"]
    frame = pd.DataFrame([[6.0, 5], [2, 1], [4, 3]], index=ages, columns=["south", "north"])
    labelled = xarray.DataArray(frame, dims=["age", "patch"]).T
    for value in (frame, labelled, frame.to_dict("index")):
        assert MODEL.replace({"x": value}).get("x").tolist() == [[1, 2], [3, 4], [5, 6]]
    assert MODEL.replace({"x[north]": frame["south"]}).get("x[north]").tolist() == [2, 4, 6]
    assert MODEL.replace({"a": pd.Series([7, 8, 9])}).get("a").tolist() == [7, 8, 9]
    assert member_values(MODEL, {"a": frame.T}, None)["a"].tolist() == [[2, 4, 6], [1, 3, 5]]
    with pytest.raises(je.InputError, match=r"'p': its labels \(65.*not those of patch"):
        MODEL.replace({"p": frame["south"]})


def test_a_subclass_that_overrides_a_parameter_without_its_type_is_warned():
    with pytest.warns(je.JaxepiWarning, match="Closed.contact has no annotation"):

        class Closed(Ages):
            contact = 0


def test_numbers_that_are_labels_are_not_positions():
    model = model_from(
        'dimensions = { year = [1, 2] }\nequations = { x = "x[1]" }\n'
        'initial = { x = { over = "year", values = [10, 20] } }',
        version=2,
    )
    assert model.get("x[1]") == model.rates(0.0, **model.initial_state)["x"][0] == 10
    with pytest.raises(je.InputError, match="unknown label '0'"):
        model.get("x[0]")


class Ages(je.Model):
    contact: jnp.ndarray = ((3.0, 0.5), (0.5, 2.0))
    dimensions = {"age": ["child", "adult"]}
    over = {"I": "age", "contact": ("age", "age")}

    def initial(self):
        return dict(I=jnp.array([0.01, 0.0]))

    def rates(self, t, I):
        return dict(I=(1 - I) * (self.contact @ I) - I)


def test_a_python_model_names_its_dimensions():
    model = Ages().replace({"contact[child,adult]": 0, "I[adult]": 0.5})
    assert model.contact.tolist() == [[3, 0], [0.5, 2]]
    run = je.simulate(model, [0, 30])
    assert list(run.to_pandas()) == ["I[child]", "I[adult]"]
    assert run.to_xarray()["I"].sel(age="child", t=30) == run["I[child]"][-1] == pytest.approx(2 / 3)

    class Mislabelled(Ages):
        dimensions = {"age": 3}

    with pytest.raises(je.InputError, match=r"Mislabelled.over: I has shape \(2,\)"):
        je.simulate(Mislabelled(), [0, 1])


def test_fields_called_dimensions_and_over_stay_ordinary():
    class Old(je.Model):
        dimensions: int = 2
        over: float = 3.0

        def initial(self):
            return dict(x=jnp.ones(self.dimensions))

        def rates(self, t, x):
            return dict(x=-x / self.over)

    assert Old().replace({"x[1]": 2}).initial_state["x"].tolist() == [1, 2]


@pytest.mark.parametrize(
    ("written", "typeset"),
    [
        ("-beta0*x/(1 + k_1)", r"- \frac{\beta_{\mathrm{0}}\, x}{1 + k_{\mathrm{1}}}"),
        ("x - (x - 2e-8)", r"x - \left(x - 2 \times 10^{-8}\right)"),
        ("(-x)^2 * 3", r"{\left(- x\right)}^{2} \cdot 3"),
        ("sqrt(abs(x)) / death_rate", r"\frac{\sqrt{\left| x \right|}}{\mathrm{death\_rate}}"),
    ],
)
def test_equations_are_typeset(written, typeset):
    model = model_from(
        f'parameters = {{ beta0 = 1, k_1 = 1, death_rate = 1 }}\nequations.x = "{written}"\ninitial.x = 1'
    )
    assert rf"\frac{{d x}}{{dt}} &= {typeset}" in model._repr_latex_().splitlines()
    mathtext.MathTextParser("path").parse(f"${typeset}$")
    assert typeset in model._repr_html_()


def test_labels_stay_text_when_typeset():
    model = model_from(FLOWS.replace("65+", "<b>}$").replace('I = "-I"', 'I = "-I[<b>}$]"'), version=2)
    assert r"{I}_{\text{b}}" in model._repr_html_()
    assert "<b>}" not in model._repr_html_()


def test_labels_count_inside_a_list_too():
    backwards = pd.Series({"65+": 3.0, "adult": 2, "0-4": 1})
    members = member_values(MODEL, {"a": [backwards, backwards.to_dict(), [1, 2, 3]]}, None)
    assert members["a"].tolist() == [[1, 2, 3]] * 3
    assert MODEL.replace({"M": [backwards] * 3}).get("M").tolist() == [[1, 2, 3]] * 3
    with pytest.raises(je.InputError, match="are not those of age"):
        member_values(MODEL, {"a": [pd.Series({"x": 1, "y": 2, "z": 3})]}, None)


def test_a_members_part_may_follow_its_whole_and_is_never_overwritten():
    runs = je.ensemble(MODEL, [0], initial={"S": np.ones((2, 3, 2)), "S[adult,north]": [5, 6]})
    assert runs["S[adult]"][:, 0].tolist() == [[5, 1], [6, 1]]
    for names in (("M[adult,:]", "M[:,adult]"), ("M[adult,adult]", "M")):
        with pytest.raises(je.InputError, match="would overwrite"):
            member_values(MODEL, {name: np.ones((2, *MODEL.get(name).shape)) for name in names}, None)


def test_the_element_offered_in_place_of_a_matrix_is_one_number():
    with pytest.raises(je.InputError, match=r"such as 'M\[0-4,0-4\]'"):
        je.critical_value(MODEL, "M")


def test_a_masked_value_is_missing():
    values = member_values(MODEL, {"c": np.ma.array([1, 2], mask=[False, True])}, None)["c"]
    np.testing.assert_array_equal(values, [1, np.nan])
