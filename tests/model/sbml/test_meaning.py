"""What converted models mean, against closed forms. Most are read at one point, which compiles no solver."""

import math
import tomllib

import numpy as np
import pytest
from sbml_documents import (
    SIR,
    compartment,
    document,
    element,
    function,
    listed,
    maths,
    parameter,
    rate,
    reaction,
    rule,
    species,
    starts,
)

import jaxepi as je
from jaxepi.cli.main import run
from jaxepi.errors import JaxepiWarning
from jaxepi.model.sbml.conversion import convert_sbml


def start_and_slopes(model):
    start = model.initial_state
    return tuple(
        {name: float(x) for name, x in table.items()} for table in (start, model.rates(0.0, **start))
    )


def test_the_printed_file_has_flows_and_takes_infected_states(saved, capsys):
    assert run(["convert", str(saved(SIR))]) == 0
    text = capsys.readouterr().out
    assert tomllib.loads(text)["flows"] == {
        "infection": {"from": "S", "to": "I", "rate": "beta*S*I"},
        "recovery": {"from": "I", "to": "R", "rate": "gamma*I"},
    }
    edited = text.replace("# infected =", "infected =").replace('"beta*S*I"', '"beta*S*I", new = true')
    model = je.load(saved(edited, "sir.toml"))
    assert model.infected == ("I",)
    assert model.new_infections(0.0, S=1.0, I=0.1, R=0.0)["I"] == pytest.approx(0.05)


def test_amounts_concentrations_and_stoichiometry(load):
    model = load(
        compartment("small", 2),
        compartment("large", 8),
        compartment("point", None, spatialDimensions=0),
        species("A", "small", initialAmount=6),
        species("B", "large", initialConcentration=1, conversionFactor="two"),
        species("C", "large", initialConcentration=0.5, hasOnlySubstanceUnits=True),
        species("D", "point", initialAmount=7),
        species("food", "small", initialConcentration=5, boundaryCondition=True),
        parameter("k", 100),
        parameter("two", 2),
        parameter("ten", 10),
        starts("n", "two + 1"),
        reaction("move", ["A", "food"], [dict(species="B", id="n"), "C", "C"], "k*A*food", k=0.1),
        reaction("drain", ["D"], [], "move + k"),
        conversionFactor="ten",
    )
    start, slopes = start_and_slopes(model)
    assert start == {"A": 3, "B": 1, "C": 4, "D": 7, "food": 5}
    assert slopes == pytest.approx({"A": -15 / 2, "B": 2 * 3 * 1.5 / 8, "C": 30, "D": -1015, "food": 0})
    assert (model.scope()["A_amount"], model.scope()["C_concentration"]) == (6, 0.5)
    assert model.get("move_k") == 0.1


def test_a_reactions_id_is_its_amount_over_time(load):
    model = load(
        compartment("cell", 4),
        species("A", "cell", initialConcentration=3),
        reaction("decay", ["A"], [], "A"),
    )
    assert model.scope()["decay"] == 3
    assert start_and_slopes(model)[1] == {"A": -0.75}


def test_growing_compartments_rules_and_rates_of_change(load):
    model = load(
        compartment("pond", 1),
        compartment("lake", None),
        species("salt", "pond", initialAmount=2, constant=True),
        species("dye", "lake", initialAmount=3),
        species("square", "pond"),
        species("capped", "pond"),
        species("root", "pond"),
        *(parameter(name, 0) for name in ("x", "first")),
        rate("pond", "0.5"),
        rule("lake", "exp(time)*pond"),
        rule("square", "salt^2/(1 + time) + sin(time)"),
        rule("capped", "min(salt, 1.5)"),
        rule("root", "sqrt(time)"),
        starts("first", "square + time"),
        rate("x", "rateOf(salt) + rateOf(first)"),
        reaction("fade", ["dye"], [], "lake*dye"),
    )
    t = np.linspace(0, 2, 5)
    found = je.simulate(model, t)
    salt = 2 / (1 + t / 2)
    expected = {
        "salt": salt,
        "dye": 3 * np.exp(-2 * t) / (1 + t / 2),
        "square": salt**2 / (1 + t) + np.sin(t),
        "pond": 1 + t / 2,
        "x": salt - 2,
        "first": 4 + 0 * t,
    }
    assert model.states == tuple(expected)
    for name, values in expected.items():
        np.testing.assert_allclose(found[name], values, rtol=1e-7, err_msg=name)
    # No derivative describes these two, so they are definitions.
    assert (model.scope()["capped"], model.scope()["root"]) == (1.5, 0)


def test_a_rule_need_not_be_a_state(saved):
    path = saved(
        document(compartment("c"), species("A", "c", initialAmount=1), species("B", "c"), rule("B", "A"))
    )
    assert list(convert_sbml(path).initial) == ["A", "B"]
    assert list(convert_sbml(path, follow_rules=False).initial) == ["A"]
    with pytest.raises(je.InputError, match="B only follows B_rule"):
        je.load(path).replace({"B": 5})


def test_a_follower_is_known_although_its_rules_name_is_taken(saved):
    species_ = (species("A", "c", initialAmount=1), species("B", "c"))
    path = saved(document(compartment("c"), *species_, parameter("B_rule", 2), rule("B", "B_rule*A")))
    with pytest.raises(je.InputError, match="B only follows B_rule_"):
        je.load(path).replace({"B": 5})


def test_a_total_that_is_kept_has_no_slope(load):
    """Rounding noise about zero would exhaust the solver."""
    model = load(
        compartment("c"),
        *(species(sid, "c", initialAmount=0.5) for sid in ("A", "B", "gap")),
        rule("gap", "A + B - 1"),
        reaction("there", ["A"], ["B"], "A"),
        reaction("back", ["B"], ["A"], "B"),
    )
    assert model.spec.document["equations"] == {"gap": 0}


X = 0.3
MANY_PIECES = ", ".join(f"{k}, x*100 < {k}" for k in range(100))
VALUES = {
    "-x^2 - (x - 1) - -x": -(X**2) + 1,
    "(-2)^2 * 2^x^2 / (x/2) / (x*2)": 4 * 2 ** (X**2) / X**2,
    "root(3, x) + sqrt(x) + log(2, x) + log10(x) + ln(x)": sum(
        f(X) for f in (math.cbrt, math.sqrt, math.log2, math.log10, math.log)
    ),
    "sec(x) + 2*csc(x) + 3*cot(x)": 1 / math.cos(X) + 2 / math.sin(X) + 3 / math.tan(X),
    "arcsec(1/x) + 2*arccot(-1/x) + 3*arccoth(1/x)": math.acos(X) - 2 * math.atan(X) + 3 * math.atanh(X),
    "quotient(-7, 10*x) + 10*rem(-7, 10*x) + 100*rem(7, -10*x)": -2 - 10 + 100,
    "factorial(ceil(x*40)) + factorial(floor(x)) + factorial(3)": math.factorial(12) + 1 + 6,
    "xor(x > 0, x > 0.1, x) + 2*implies(x > 1, false) + 4*(!x) + 8*and() + 16*or(x)": 1 + 2 + 8 + 16,
    "lt(0, x, 1) + 2*lt(0, 1, x) + 4*((x < 1) < 1)": 1,
    "piecewise(1, x > 1, 2, x > 0, 3, x > -1) + max(x) + min(3, x, 2)": 2 + 2 * X,
    f"piecewise({MANY_PIECES}, -1)": 31,
    "twice(twice(x, 1), x) + avogadro/1e23 + exponentiale": 2 * (2 * X - 1) - X + 6.02214179 + math.e,
    '<apply><plus/><cn type="integer">8000000000</cn><cn type="rational">1<sep/>4</cn></apply>': 8e9 + 0.25,
    f"<apply><plus/>{'<ci>x</ci>' * 1500}</apply>": 1500 * X,
    "INF": math.inf,
    "piecewise(1, x > 1)": math.nan,
}


def test_mathml(load):
    names = {f"v{k}": formula for k, formula in enumerate(VALUES)}
    model = load(
        function("twice", "lambda(y, x, 2*y - x)"),
        parameter("x", X),
        *map(parameter, names),
        *(rule(name, formula) for name, formula in names.items()),
    )
    scope = model.scope()
    assert [float(scope[name]) for name in names] == pytest.approx(list(VALUES.values()), 1e-12, nan_ok=True)


def test_ids_that_mean_something_else_in_a_model_file(load):
    ids = dict(t=2, t_=3, exp=5, where=7, sum=11, format=13, infected=17, pi=19, just_before=23)
    total = "".join(f"<ci>{sid}</ci>" for sid in ids)
    model = load(
        *(parameter(sid, value) for sid, value in ids.items()),
        parameter("x", 0),
        rate("x", f"<apply><plus/>{total}<pi/></apply>"),
    )
    assert start_and_slopes(model)[1] == {"x": 100 + math.pi}
    assert (model.get("t_"), model.get("t__"), model.get("pi_")) == (3, 2, 19)


def test_initial_assignments_follow_their_parameters(load):
    model = load(
        parameter("a", 1),
        parameter("b", 0),
        parameter("x"),
        starts("b", "2*a"),
        starts("x", "b + 1"),
        rate("x", "b"),
    )
    assert start_and_slopes(model.replace({"a": 5})) == ({"x": 11}, {"x": 10})


def test_models_without_states(load):
    assert start_and_slopes(load(parameter("a", 2), parameter("b"), rule("b", "a*time"))) == (
        {"a": 2, "b": 0},
        {"a": 0, "b": 2},
    )
    assert load().states == ("time",)


def test_what_is_assumed_is_said(load):
    with pytest.warns(JaxepiWarning, match="cell has no size"):
        model = load(compartment("cell", None), species("A", "cell", initialAmount=3), parameter("unused"))
    assert model.initial_state["A"] == 3


def test_level_2_with_a_stoichiometry_that_varies(load):
    product = element("speciesReference", element("stoichiometryMath", maths("2*A")), species="A")
    law = element("kineticLaw", maths("k"), listed("Parameters", [element("parameter", id="k", value=5)]))
    growth = element("reaction", listed("Products", [product]), law, id="growth")
    model = load(compartment("cell", 2), species("A", "cell", initialAmount=6), growth, level=2)
    assert start_and_slopes(model) == ({"A": 3}, {"A": 15})


def test_level_1(saved):
    text = """<sbml xmlns="http://www.sbml.org/sbml/level1" level="1" version="2"><model name="old">
    <listOfCompartments><compartment name="cell" volume="2"/></listOfCompartments>
    <listOfSpecies><species name="A" compartment="cell" initialAmount="6"/></listOfSpecies>
    <listOfParameters><parameter name="k" value="0"/></listOfParameters>
    <listOfRules><parameterRule name="k" formula="log(A) + sqr(2)"/></listOfRules>
    <listOfReactions><reaction name="decay">
    <listOfReactants><speciesReference species="A" stoichiometry="3" denominator="2"/></listOfReactants>
    <kineticLaw formula="k*A"/></reaction></listOfReactions></model></sbml>"""
    start, slopes = start_and_slopes(je.load(saved(text)))
    assert start == {"A": 3}
    assert slopes == pytest.approx({"A": -1.5 * (math.log(3) + 4) * 3 / 2})
