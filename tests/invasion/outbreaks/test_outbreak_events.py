"""How a model is read as births, moves and deaths. Without forcing, the answers have closed forms."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import sbml_documents
from helpers import model_from
from outbreak_references import by_scipy

import jaxepi as je

pytestmark = pytest.mark.unoptimised

SEIR = """
infected = ["E", "I"]
parameters = { beta = 3, sigma = 2, gamma = 1, mu = 0.25 }
initial = { S = 990, E = 0, I = 10, R = 0 }
new_infections = { E = "beta*S*I/1000" }
[equations]
S = "mu*(E + I + R) - beta*S*I/1000"
E = "beta*S*I/1000 - (sigma + mu)*E"
I = "sigma*E - (gamma + mu)*I"
R = "gamma*I - mu*R"
"""
REACHES_I = 2 / 2.25


def from_one_infectious(beta):
    return 1 - 1.25 / (beta * REACHES_I)


@pytest.fixture(scope="module")
def seir():
    return model_from(SEIR)


def test_a_closed_seir_without_flows(seir):
    result = je.outbreak(seir, {"E": 2, "I": 1}, [0, 5])
    one = from_one_infectious(3)
    assert result.by_state["I"] == pytest.approx([one] * 2, rel=1e-10)
    assert result.probability == pytest.approx([1 - (1 - one) * (1 - REACHES_I * one) ** 2] * 2, rel=1e-10)
    assert "births (I makes E); moves (E becomes I); deaths (E, I)" in result.notes[0]
    assert list(result.to_pandas().columns) == ["probability", "E", "I"]
    assert result.to_xarray()["by_state"].sel(t=5, state="E") == pytest.approx(REACHES_I * one)
    assert "2 in E and 1 in I" in result._repr_html_()


@pytest.mark.thorough
def test_the_derivative_includes_the_closed_total(seir):
    def risk(beta, infected):
        return je.outbreak(seir.replace({"beta": beta, "initial.I": infected}), "I", 0.0).probability

    failing = 1 - from_one_infectious(3)
    assert jax.grad(risk, (0, 1))(3.0, 10.0) == pytest.approx((failing / 3, failing / 1000), rel=1e-7)


@pytest.mark.thorough
def test_a_batch_flags_the_members_that_are_refused(seir):
    def risk(beta):
        return je.outbreak(seir.replace({"beta": beta, "initial.S": 1000, "initial.I": 0}), "I", 0.0)

    results = jax.vmap(risk)(jnp.array([1, 3, -1.0]))
    assert results.probability[:2] == pytest.approx([0, from_one_infectious(3)], rel=1e-9)
    assert results.status.tolist() == [0, 0, je.Status.NOT_BRANCHING]
    assert np.isnan(results.probability[2])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "Say who is introduced: one of E, I"),
        ({"introduce": "S"}, "'S' is not an infected state"),
        ({"introduce": {"I": 0.001}}, "whole number"),
        ({"introduce": {"I": 0}}, "nobody"),
        ({"introduce": "I", "at": [np.nan]}, "finite"),
        ({"introduce": "I", "at": []}, "one time, or a list"),
        ({"introduce": "I", "individuals": {"I": 5}}, "a number for E too"),
        ({"introduce": "I", "individuals": {"E": 1, "I": -5}}, "positive"),
        ({"introduce": "I", "individuals": {"E": 1, "I": 5}}, "differ in their units"),
    ],
)
def test_bad_arguments(seir, arguments, message):
    with pytest.raises(je.InputError, match=message):
        je.outbreak(seir, **arguments)


def test_the_command_and_its_figure(jaxepi, tmp_path, seir):
    (tmp_path / "seir.toml").write_text(f"format = 1\n{SEIR}")
    found = jaxepi(
        "outbreak", "seir.toml", "--introduce", "I", "--at", "0.3,0.8", "--json", "--plot", "risk.png"
    )
    assert found["t"] == [0.3, 0.8]
    assert found["probability"] == pytest.approx([from_one_infectious(3)] * 2)
    assert (tmp_path / "risk.png").stat().st_size > 0
    assert jaxepi("outbreak", "seir.toml", "--introduce", "E=2,I", "--json")["introduced"] == {"E": 2, "I": 1}
    assert "given twice" in jaxepi("outbreak", "seir.toml", "--introduce", "I,I", status=2)

    ax = je.plot.outbreak(je.outbreak(seir, {"I": 2}, [1, 0]), "E")
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["2 in I", "1 in E"]
    assert ax.lines[1].get_xydata()[0] == pytest.approx([0, REACHES_I * from_one_infectious(3)])


def only_infected(body, infected=("I", "W"), **parameters):
    starts = ", ".join(f"{name} = 1" for name in infected)
    values = ", ".join(f"{name} = {value}" for name, value in parameters.items())
    head = f"infected = {list(infected)}\ninitial = {{ {starts} }}\nparameters = {{ {values} }}\n"
    return model_from(head + body, version=2)


def test_shedding_is_a_birth_and_is_never_taken_for_a_move():
    """It is slower than recovery, so its size alone would pass for a move."""
    written = """
    equations = { I = "beta*W - gamma*I", W = "xi*I - decay*W" }
    new_infections = { I = "beta*W" }
    """
    model = only_infected(written, beta=6, gamma=1, xi=0.5, decay=1)
    with pytest.raises(je.InputError, match="W gains from I at a rate that shares no parameter"):
        je.outbreak(model, "I")
    with pytest.raises(je.InputError, match="I gives rise to more infected than it loses"):
        je.outbreak(model.replace({"xi": 5}), "I")
    result = je.outbreak(model, "I", new_infections={"I": "beta*W", "W": "xi*I"})
    assert result.probability == pytest.approx([(0.5 * 6 - 1) / (6 * (0.5 + 1))], rel=1e-10)
    assert "depend on their units" in result.notes[-1]


def test_a_gain_at_a_plain_rate_is_in_doubt():
    written = 'equations = { I = "beta*W - gamma*I", W = "0.5*I - W" }\nnew_infections = { I = "beta*W" }'
    with pytest.warns(je.JaxepiWarning, match="I becomes W, but that rate is a plain number"):
        je.outbreak(only_infected(written, beta=6, gamma=1), "I")


def test_elements_of_one_array_are_told_apart():
    text = """
    infected = ["I", "W"]
    dimensions = { rate = 3 }
    parameters = { k = { over = "rate", values = [0.5, 1, 0.25] } }
    initial = { I = 1, W = 0 }
    equations = { I = "12*W - (k[1] + k[2])*I", W = "k[%d]*I - 2*W" }
    new_infections = { I = "12*W" }
    """
    with pytest.warns(je.JaxepiWarning, match="I becomes W, but .* an element of its own"):
        je.outbreak(model_from(text % 0, version=2), "I")
    # One in five moves to W, and there makes a geometric number of I with a mean of 6.
    assert je.outbreak(model_from(text % 2, version=2), "I").probability == pytest.approx([0.2 / 6])


@pytest.mark.parametrize("text", ["2024-03-01", "1/3/2024", "5,100-200"])
def test_a_date_is_not_taken_for_arithmetic(jaxepi, text):
    assert "a date or a range" in jaxepi("outbreak", "textbook/sir", "--at", text, status=2)


@pytest.mark.parametrize(
    "written",
    [
        'flows.vertical = { to = "I", rate = "I" }\nflows.loss = { from = "I", rate = "2*I" }\n'
        'equations.I = "3*I"\nnew_infections.I = "3*I"',
        'flows.birth = { to = "I", rate = "4*I" }\nequations.I = "-2*I"\nnew_infections.I = "birth"',
    ],
    ids=["vertical transmission beside an equation", "a flow named again as new"],
)
def test_flows_mixed_with_equations_count_each_birth_once(written):
    assert je.outbreak(only_infected(written, ["I"])).probability == pytest.approx([0.5], rel=1e-10)


PULSED = 'period = 1\nequations.I = "-I"\n[[pulses]]\nat = [0.5]\nevery = 1\n'
slow = pytest.mark.thorough


@pytest.mark.parametrize(
    ("written", "infected", "message"),
    [
        ('equations.I = "3*I + 0.5*I - 2*I"\nnew_infections.I = "3*I"', "I", "vertical transmission"),
        (
            'flows.wrong = { from = "I", to = "W", rate = "W" }\nequations.I = "-I"',
            "IW",
            "I loses .* set by W",
        ),
        pytest.param(
            'flows.a = { to = "I", rate = "I" }\nequations.I = "(3 - 2)*I"\nnew_infections.I = "3*I"',
            "I",
            "may belong to a flow or to its equation",
            marks=slow,
        ),
        pytest.param(
            'flows.a = { to = "I", rate = "3*I" }\nflows.b = { from = "I", to = "W", rate = "I" }',
            "IW",
            "individuals in W never leave",
            marks=slow,
        ),
        pytest.param('flows.a = { to = "I", rate = "-I", new = true }', "I", "are negative", marks=slow),
        pytest.param(PULSED + 'set.I = "4*I"', "I", "does not say which are newborn", marks=slow),
        pytest.param(PULSED + 'set.I = "4*I"\nnew_infections.I = "5*I"', "I", "negative number", marks=slow),
    ],
)
def test_what_is_no_branching_process_is_refused(written, infected, message):
    with pytest.raises(je.InputError, match=message):
        je.outbreak(only_infected(written, tuple(infected)), "I")


@pytest.mark.thorough
def test_a_fault_between_the_sample_times_is_found_on_the_way():
    written = """
    period = 1
    definitions.infection = "3*(1 + 1.0003*cos(2*pi*(t - 0.013)))*I"
    equations.I = "infection - I"
    new_infections.I = "infection"
    """
    with pytest.raises(je.InputError, match="at some time the rates or pulses"):
        je.outbreak(only_infected(written, ["I"]))


def test_groups_with_flows_between_single_ones_and_a_net_exchange():
    text = """
    infected = ["I"]
    dimensions = { age = ["child", "adult"], patch = ["north", "south"] }
    initial = { I = { over = ["age", "patch"], values = 1 } }
    [parameters]
    contact = { over = ["age", "age"], values = [[3, 1], [0.5, 0.2]] }
    climate = { over = "patch", values = [1, 0.3] }
    [flows]
    infection = { to = "I", rate = "climate*(contact @ I)", new = true }
    recovery = { from = "I", rate = "I" }
    ageing = { from = "I[child]", to = "I[adult]", rate = "0.4*I[child]" }
    travel = { from = "I[north]", to = "I[south]", rate = "0.7*(I[north] - I[south])" }
    """

    def generating(t, q):
        q = q.reshape(2, 2)
        births = np.array([1, 0.3]) * q * (np.array([[3, 1], [0.5, 0.2]]).T @ (q - 1))
        ageing = np.array([[0.4], [0]]) * (q[::-1] - q)
        return (births + 1 - q + ageing + 0.7 * (q[:, ::-1] - q)).ravel()

    model = model_from(text, version=2)
    result = je.outbreak(model, "I[adult, north]", 0)
    expected = by_scipy(generating, 4, 0, 60)
    assert list(result.by_state.values()) == pytest.approx(expected, abs=1e-9)
    assert result.probability == pytest.approx(expected[2], abs=1e-9)
    assert result.notes == []
    with pytest.raises(je.InputError, match=r"Name one of I\[child,north\], I\[child,south\]\."):
        je.outbreak(model, "I[child]")
    with pytest.raises(je.InputError, match="different units"):
        je.outbreak(model, "I[adult,north]", individuals={"I[child]": 10, "I[adult]": 20})


def test_host_and_vector_as_proportions_need_their_sizes():
    """Bartlett's formula, for 100 hosts and 500 vectors. A group that cannot invade rides along."""
    written = """
    infected = ["H", "V", "X"]
    initial = { H = 0.01, V = 0, X = 0 }
    equations = { H = "5*0.4*V*(1 - H) - 0.2*H", V = "0.6*H*(1 - V) - V", X = "0.5*X - X" }
    new_infections = { H = "5*0.4*V*(1 - H)", V = "0.6*H*(1 - V)", X = "0.5*X" }
    """
    model = model_from(written)
    with pytest.warns(je.JaxepiWarning, match="look like proportions.*H makes V"):
        je.outbreak(model, "H")
    result = je.outbreak(model, "H", 0, individuals={"H": 100, "V": 500, "X": 1})
    by_host, by_vector = 0.6 * 5 / 0.2, 0.4
    assert result.probability == pytest.approx(1 - (1 + by_vector) / (by_vector * (1 + by_host)), rel=1e-10)
    assert result.by_state["X"] == 0


@pytest.mark.thorough
def test_sbml_reactions_are_the_events(tmp_path):
    (tmp_path / "sir.xml").write_text(sbml_documents.SIR, encoding="utf-8")
    model = je.load(tmp_path / "sir.xml")
    for counting in ({}, {"new_infections": {"I": "beta*S*I"}}):
        result = je.outbreak(model, infected="I", **counting)
        assert result.probability == pytest.approx([1 - 0.25 / 0.5], rel=1e-9)
        assert not any("Assumed" in note for note in result.notes)
