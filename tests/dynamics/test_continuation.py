"""Branches and their events, against closed forms and SciPy."""

import dataclasses
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from helpers import MODELS, model_from
from scipy.integrate import solve_ivp
from scipy.optimize import brentq, fsolve

import jaxepi as je

EXACT = dict(method="DOP853", rtol=1e-12, atol=1e-14)
CLINIC = """
    infected = ["I"]
    parameters = { beta = 0.25, gamma = 0.1, treatment = 0.2, beds = 20, N = 1000 }
    definitions = { infection = "beta*S*I/(S + I)", recovery = "gamma*I + treatment*I/(1 + I/beds)" }
    equations = { S = "recovery - infection", I = "infection - recovery", cases = "infection" }
    new_infections = { I = "infection" }
    initial = { S = "N - 1", I = 1, cases = 0 }
"""
# Each birth pulse is one step of Ricker's map, with the growth r - 0.5.
RICKER = """
    period = "T"
    parameters = { r = 1, T = 1 }
    equations = { x = "-0.5*x" }
    initial = { x = 1 }
    pulses = [{ at = [0.3], every = "T", set = { x = "x*exp(r - x)" } }]
"""
# The radius grows at the rate g, and the angle at 1.
SPIRAL = """
    equations = { x = "g*x - y", y = "x + g*y" }
    initial = { x = 1, y = 0 }
    parameters = { p = 1 }
"""
# The rates are not linear at the origin. The host's death rate d may be given a season.
DEADLY = """
    infected = ["I"]
    parameters = { b = 1, c = 0.001, beta = 4, al = 1 }
    equations = { S = "b*N - (d + c*N)*S - beta*S*I/N", I = "beta*S*I/N - (d + c*N + al)*I" }
    initial = { S = 490, I = 10 }
    [definitions]
    N = "S + I"
"""
# With b = 1, d = 0.5 and beta = 4, the infected host's growth is zero where al^2 - 3.5 al + 2 is.
DEADLY_EVENTS = [("transcritical", al) for al in (*np.sort(np.roots([1, -3.5, 2])), 3)]


def assert_events(result, *expected):
    assert result.complete
    assert [event.kind for event in result.events] == [kind for kind, _ in expected]
    values = [event.value for event in result.events]
    np.testing.assert_allclose(values, [value for _, value in expected], rtol=1e-7, atol=1e-9)


def clinic_fold(gamma, treatment, beds, N=1000):
    """The beta at which gamma + treatment/(1 + I/beds) = beta (1 - I/N) has a double root."""
    return (
        (np.sqrt(gamma * (N + beds) + treatment * beds) + np.sqrt(treatment * beds)) ** 2
        * N
        / (N + beds) ** 2
    )


@pytest.fixture(scope="module")
def clinic():
    return model_from(CLINIC)


def test_backward_bifurcation_of_random_clinics(clinic):
    for gamma, treatment, beds in np.random.default_rng(0).uniform([0.05, 0.1, 5], [0.2, 0.4, 60], (2, 3)):
        model = clinic.replace({"gamma": gamma, "treatment": treatment, "beds": beds})
        result = je.continuation(model, {"beta": (0.9, 0.02)}, steps=8)
        fold = clinic_fold(gamma, treatment, beds)
        assert_events(result, ("fold", fold), ("transcritical", gamma + treatment))
        assert (result.direction, list(result.branches)) == ("backward", ["disease-free", "endemic"])
        assert result.persists_to == pytest.approx(fold, rel=1e-8)
        assert result.persists_to_r0 == pytest.approx(fold / (gamma + treatment), rel=1e-8)

        endemic = result.branches["endemic"]
        I = endemic.upper["I"]
        np.testing.assert_allclose(
            endemic.values * (1 - I / 1000), gamma + treatment / (1 + I / beds), rtol=1e-9
        )
        np.testing.assert_array_equal(endemic.stable, result.events[0].state["I"] <= I)


def test_a_fold_is_found_when_the_threshold_is_outside_the_range(clinic):
    result = je.continuation(clinic, {"beta": (0.1, 0.2)}, steps=8)
    assert_events(result, ("fold", clinic_fold(0.1, 0.2, 20)))
    assert result.direction == "backward"


def test_the_parameter_may_be_the_total(clinic):
    result = je.continuation(clinic, {"N": (10, 2000)}, steps=8)
    assert_events(
        result, ("fold", brentq(lambda N: clinic_fold(0.1, 0.2, 20, N) - 0.25, 50, 2000, xtol=1e-12))
    )
    endemic = result.branches["endemic"]
    np.testing.assert_allclose(endemic.upper["S"] + endemic.upper["I"], endemic.values, rtol=1e-10)
    assert result.direction is None


def test_many_branches_are_drawn_unlike(clinic):
    result = je.continuation(clinic, {"beta": (0.4, 0.5)}, steps=4)
    branches = {f"copy {number}": result.branches["endemic"] for number in range(16)}
    ax = je.plot.continuation(dataclasses.replace(result, branches=branches))
    legend = ax.get_legend()
    assert legend is not None
    for lines in (ax.get_lines(), legend.get_lines()[:16]):
        assert len({(line.get_color(), line.get_marker()) for line in lines}) == 16
    plt.close("all")


def test_no_negative_rate_is_advised():
    model = model_from(scalar("x*(p - x)"))
    for ends, is_advised in [((0, 1), False), ((-1, 0), True)]:
        (note,) = (note for note in je.continuation(model, {"p": ends}, steps=4).notes if "neutral" in note)
        assert ("past 0" in note) == is_advised


def test_the_command_gives_events_a_table_and_a_figure(jaxepi):
    Path("clinic.toml").write_text("format = 1\n" + CLINIC)
    words = ("continuation", "clinic.toml", "--vary", "beta=0.05:1/2", "--set", "beds=900", "--steps", 8)
    document = jaxepi(*words, "--json", "--out", "points.csv", "--plot", "branches.png")
    (event,) = document["events"]
    assert (event["kind"], event["value"]) == ("transcritical", pytest.approx(0.3, rel=1e-9))
    assert (document["direction"], document["persists_to"]) == ("forward", None)
    assert (
        Path("points.csv").read_text().startswith("branch,value,stable,event,period,S.lower,S.upper,I.lower")
    )
    assert Path("branches.png").stat().st_size > 1000
    assert "no count" in jaxepi("continuation", "clinic.toml", "--vary", "beta=1:2:5", status=2)
    assert "count" not in jaxepi("continuation", "clinic.toml", "--vary", "beta=0.1,0.5", status=2)
    assert "NAME=LOW:HIGH" in jaxepi("continuation", "clinic.toml", "--vary", "beta", status=2)
    assert "Did you mean 'beta'" in jaxepi("continuation", "clinic.toml", "--vary", "bta=1:2", status=2)
    assert "no state 'cases'" in jaxepi(*words, "--state", "cases", status=2)


def test_a_cycle_is_born_at_a_hopf_point(predation):
    result = je.continuation(predation, {"crowding": (0.35, 2)}, steps=8)
    prey = 0.4 / 0.6
    assert_events(result, ("hopf", 1 / (1 + 2 * prey)), ("transcritical", 1 / prey))
    hopf = result.events[0]
    assert hopf.direction == "forward"
    assert hopf.period == pytest.approx(2 * np.pi / np.sqrt(0.4 * (1 - prey * hopf.value) / (1 + prey)))

    def rates(t, state):
        x, y = state
        return [x * (1 - 0.35 * x) - x * y / (1 + x), x * y / (1 + x) - 0.4 * y]

    # The predators peak as the prey fall through their equilibrium.
    run = solve_ivp(rates, (0, 1500), [1, 0.5], events=lambda t, state: state[0] - prey, **EXACT)
    cycle = result.branches["cycle"]
    assert (cycle.values[-1], cycle.stable.all()) == (0.35, True)
    assert cycle.periods[-1] == pytest.approx(run.t_events[0][-1] - run.t_events[0][-3], rel=1e-7)
    assert cycle.upper["y"][-1] == pytest.approx(run.y_events[0][-2:, 1].max(), rel=1e-5)

    table = result.to_pandas()
    assert table[table["event"] == "hopf"]["x.upper"].item() == pytest.approx(prey)
    assert result.to_xarray().sizes["point"] == len(table) and "hopf" in result._repr_html_()
    ax = je.plot.continuation(result, "y", log=True)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("crowding", "y, at its peak")
    legend = ax.get_legend()
    assert legend is not None
    assert {"cycle", "hopf", "unstable"} <= {text.get_text() for text in legend.get_texts()}
    plt.close("all")


@pytest.mark.unoptimised
def test_two_events_within_one_step_are_both_found():
    model = model_from("""
        parameters = { p = 1 }
        equations = { x = "-x", y = "y*(1e-6 - (p - 0.37)^2 - y)" }
        initial = { x = 1, y = 1 }
    """)
    result = je.continuation(model, {"p": (-1, 1)}, steps=4, max_steps=4000)
    assert_events(result, ("transcritical", 0.369), ("transcritical", 0.371))


@pytest.fixture(scope="module")
def deadly():
    return model_from(DEADLY + "d = '0.5'")


def test_a_host_dies_out_where_the_rates_have_no_jacobian(deadly):
    result = je.continuation(deadly, {"al": (0, 4)}, steps=8)
    assert_events(result, *DEADLY_EVENTS)
    assert all(event.stable and event.direction == "forward" for event in result.events)
    assert list(result.branches) == ["disease-free", "endemic", "endemic (2)"]
    assert any("without S, I is left out" in note for note in result.notes)


def test_the_hosts_extinction_is_not_the_threshold(deadly):
    result = je.continuation(deadly, {"beta": (2.5, 6)}, steps=8)
    assert_events(result, ("transcritical", 3))
    assert [note[:27] for note in result.notes if "R0" in note] == ["R0 = 1 at beta = 2 (outside"]


@pytest.mark.thorough
def test_a_seasonal_host_dies_out_where_its_mean_says():
    model = model_from("period = 1" + DEADLY + "d = '0.5 + 0.25*cos(2*pi*t)'")
    assert_events(je.continuation(model, {"al": (0, 4)}), *DEADLY_EVENTS)


@pytest.mark.thorough
def test_a_host_dies_out_with_and_without_its_disease(deadly):
    result = je.continuation(deadly, {"b": (0.3, 2.5)})
    assert_events(result, ("transcritical", 0.5), ("transcritical", 1.125))
    assert [event.stable for event in result.events] == [False, True]
    with pytest.raises(je.ComputationError, match="no Jacobian"):
        je.continuation(deadly, {"b": (0.1, 0.4)})


@pytest.mark.thorough
def test_a_host_that_vanishes_with_its_capacity_has_no_event():
    model = model_from("""
        infected = ["I"]
        parameters = { K = 10 }
        definitions = { N = "S + I" }
        equations = { S = "N - N*S/K - 2*S*I/N", I = "2*S*I/N - N*I/K" }
        initial = { S = 9, I = 1 }
    """)
    assert_events(je.continuation(model, {"K": (0, 10)}))


def test_a_fading_population_makes_no_continuum():
    model = model_from("""
        period = 365
        infected = ["I"]
        parameters = { g = "1/13", mu = "1/(50*365)", a = 0.1, N = 5e6 }
        definitions = { infection = "17*(g + mu)*(1 + a*cos(2*pi*t/365))*S*I/N" }
        initial = { S = "0.06*N", I = "0.001*N", R = "N - S - I" }
        equations = { S = "mu*(N - S) - infection", I = "infection - (g + mu)*I", R = "g*I - mu*R" }
    """)
    result = je.continuation(model, {"a": (0, 0.01)}, steps=4)
    assert (list(result.branches), result.notes) == (["disease-free", "endemic"], ())
    endemic = result.branches["endemic"]
    assert endemic.upper["S"][endemic.values == 0] == pytest.approx(5e6 / 17)


def test_the_direction_of_a_hopf_point_that_hardly_leans():
    # The cycle has p = k r^2.
    model = model_from(SPIRAL.replace("p = 1", "p = 1, k = 0") + 'definitions = { g = "p - k*(x^2 + y^2)" }')
    for k, direction in [(3e-6, "forward"), (0, None)]:
        result = je.continuation(model.replace({"k": k}), {"p": (-1, 1e-3)}, steps=4, max_steps=4000)
        assert [(event.kind, event.direction) for event in result.events] == [("hopf", direction)]
        assert any("No direction" in note for note in result.notes) == (direction is None)


def test_doubled_orbits_of_a_pulse():
    result = je.continuation(model_from(RICKER), {"r": (0.2, 3.1)}, steps=8, doublings=1)

    def second_doubling(unknowns):
        x, growth = unknowns
        y = x * np.exp(growth - x)
        return [x + y - 2 * growth, (1 - x) * (1 - y) + 1]

    second = 0.5 + fsolve(second_doubling, [0.7, 2.5], xtol=1e-13)[1]
    assert_events(result, ("transcritical", 0.5), ("period doubling", 2.5), ("period doubling", second))
    assert [event.period for event in result.events] == [1, 1, 2]
    assert result.events[1].state["x"] == pytest.approx(2 * np.exp(0.5 * 0.3))
    assert any("Raise `doublings`" in note for note in result.notes)


def test_bad_input_is_refused(clinic):
    for parameters, options, message in [
        ({"beta": (1, 2), "gamma": (1, 2)}, {}, "one parameter"),
        ({"beta": (1, 2, 3)}, {}, "its two ends"),
        ({"beta": (1, np.inf)}, {}, "both finite"),
        ({"beta": (1, 1)}, {}, "must differ"),
        ({"beta": (1, 2)}, {"steps": 0}, "steps must be"),
        ({"beta": (1, 2)}, {"rtol": 1e-3}, "rtol of 1e-07 or less"),
        ({"beta": (1, 2)}, {"start": {"I": 1}}, "result of periodic_orbit"),
    ]:
        with pytest.raises(je.InputError, match=message):
            je.continuation(clinic, parameters, **options)
    with pytest.raises(je.ComputationError, match="Raise time_limit"):
        je.continuation(clinic, {"beta": (1, 2)}, time_limit=1e-9)


def scalar(rate, start: float = 1):
    return f'parameters = {{ p = 1 }}\nequations = {{ x = "{rate}" }}\ninitial = {{ x = {start} }}'


CLOSED_FORMS = {
    "a fold at zero": (scalar("p - x^2"), (-1, 1), [("fold", 0)]),
    "a closed loop": (scalar("1 - (x - 3)^2 - (p - 5)^2", 3.2), (1, 10), [("fold", 4), ("fold", 6)]),
    "two folds near a cusp": (
        scalar("p + 3e-4*x - x^3"),
        (-1, 1),
        [("fold", -2e-6), ("fold", 2e-6)],
    ),
    "a fold at a corner": (
        scalar("p*(1 - x)*x - x - 20*min(x, 0.4)", 0.01),
        (10, 50),
        [("transcritical", 21), ("fold", (3 + 8**0.5) ** 2), ("fold", 35)],
    ),
    "an event at an end": (scalar("p*(1 - x)*x - x", 0.01), (1, 10), [("transcritical", 1)]),
    "a neutral saddle": (
        'parameters = { p = 1 }\nequations = { x = "y", y = "x + (p - 2)*y" }\ninitial = { x = 1, y = 0 }',
        (1, 3),
        [],
    ),
    "a fold of cycles": (
        SPIRAL + 'definitions = { g = "p + (x^2 + y^2) - (x^2 + y^2)^2" }',
        (-1, 1),
        [("fold", -0.25), ("hopf", 0)],
    ),
    "a torus": (
        SPIRAL + 'period = 1\ndefinitions = { g = "p - 0.2 + cos(2*pi*t) - (x^2 + y^2)" }',
        (-1, 1),
        [("torus", 0.2)],
    ),
    "weights that move": (
        'parameters = { p = 1 }\nequations = { s = "(0.5 - s)*x/p", x = "(s - 0.5)*x" }\n'
        "initial = { s = 0.2, x = 0.3 }",
        (0.2, 3),
        [("transcritical", 1)],
    ),
}


@pytest.mark.thorough
@pytest.mark.parametrize("case", CLOSED_FORMS)
def test_closed_forms(case):
    text, ends, expected = CLOSED_FORMS[case]
    assert_events(je.continuation(model_from(text), {"p": ends}), *expected)


@pytest.mark.thorough
def test_the_period_may_be_the_parameter():
    result = je.continuation(model_from(RICKER).replace({"r": 2.4}), {"T": (0.5, 6)})
    assert_events(result, ("period doubling", 0.8), ("transcritical", 4.8))


@pytest.mark.thorough
def test_lorenz(lorenz):
    result = je.continuation(lorenz, {"rho": (0.5, 30)})
    assert_events(result, ("transcritical", 1), ("hopf", 470 / 19))
    assert result.events[1].direction == "backward"
    assert result.branches["cycle"].values[-1] == pytest.approx(
        13.9265, abs=1e-3
    )  # Sparrow's homoclinic orbit


@pytest.mark.thorough
def test_the_time_of_a_pulse_may_be_the_parameter():
    model = model_from("""
        period = 1
        infected = ["I"]
        parameters = { tau = 0.5 }
        definitions = { infection = "4.2*(1 + 0.9*cos(2*pi*t))*S*I" }
        equations = { S = "2*(1 - S) - infection", I = "infection - 3*I" }
        initial = { S = 1, I = 0.01 }
        pulses = [{ at = ["tau"], every = 1, set = { S = "0.5*S" } }]
    """)

    def growth(tau):
        missing = 0.5 / (1 - 0.5 * np.exp(-2))  # just after a pulse
        seasonal = (np.exp(2j * np.pi * tau) / (2 - 2j * np.pi)).real
        return 4.2 * (1 - missing * (1 - np.exp(-2)) * (0.5 + 0.9 * seasonal)) - 3

    roots = [brentq(growth, *ends, xtol=1e-13) for ends in ((0.5, 0.8), (0.8, 1))]
    assert_events(je.continuation(model, {"tau": (0, 1)}), *(("transcritical", root) for root in roots))


def measles_multiplier(amplitude, guess, years):
    """The least real multiplier of the orbit near the guess, from the variational equations in logarithms."""

    def rates(t, values):
        S, E, I = np.exp(values[:3])
        force = 1250 * (1 + amplitude * np.cos(2 * np.pi * t)) * I / 1e7
        a, b, c = 0.02 * 1e7 / S, force * S / E, 45.6 * E / I
        slopes = np.array([[-a, 0, -force], [b, -b, b], [0, c, -c]])
        return [a - 0.02 - force, b - 45.62, c - 73.02, *(slopes @ values[3:].reshape(3, 3)).ravel()]

    logs = np.log([guess[name] for name in "SEI"])
    monodromy = np.eye(3)
    for _ in range(4):
        end = solve_ivp(rates, (0, years), [*logs, *np.eye(3).ravel()], **EXACT).y[:, -1]
        monodromy = end[3:].reshape(3, 3)
        logs -= np.linalg.solve(monodromy - np.eye(3), end[:3] - logs)
    return np.linalg.eigvals(monodromy).real.min()


@pytest.mark.thorough
def test_measles_doubles_where_scipy_says(measles):
    result = je.continuation(measles, {"amplitude": (0, 0.23)}, doublings=1)
    assert [(event.kind, event.period) for event in result.events] == [("period doubling", k) for k in (1, 2)]
    for event in result.events:
        below, above = (
            measles_multiplier(event.value * k, event.state, event.period) for k in (1 - 1e-7, 1 + 1e-7)
        )
        assert below > -1 > above


@pytest.mark.thorough
def test_an_orbit_given_as_start_is_followed():
    model = model_from(RICKER).replace({"r": 3.62, "initial.x": 1.2})
    result = je.continuation(model, {"r": (3.55, 3.63)}, start=je.periodic_orbit(model), doublings=0)

    def fold_of_three(unknowns):
        xs = [unknowns[0]]
        for _ in range(3):
            xs.append(xs[-1] * np.exp(unknowns[1] - xs[-1]))
        return [xs[3] - xs[0], np.prod(1 - np.array(xs[:3])) - 1]

    assert_events(result, ("fold", 0.5 + fsolve(fold_of_three, [1, 3.1], xtol=1e-13)[1]))


@pytest.mark.thorough
@pytest.mark.filterwarnings("ignore:The equations are stiff")
@pytest.mark.parametrize(
    ("path", "name", "ends"),
    [("stiff/within_host", "k", (2e-7, 5e-6)), ("field/birth_pulse", "beta", (1e-4, 2e-3))],
)
def test_the_transcritical_point_is_the_threshold(path, name, ends):
    model = je.load(MODELS / f"{path}.toml")
    assert_events(
        je.continuation(model, {name: ends}), ("transcritical", je.critical_value(model, name, ends))
    )


@pytest.mark.thorough
def test_an_element_of_an_array_may_be_the_parameter():
    model = model_from(
        """
        infected = ["I"]
        dimensions = { age = ["child", "adult"] }
        [parameters]
        N = { over = "age", values = [100, 300] }
        contact = { over = ["age", "age"], values = [[4e-3, 1e-3], [1e-3, 2e-3]] }
        [flows]
        infection = { from = "S", to = "I", rate = "S * (contact @ I)", new = true }
        recovery = { from = "I", to = "S", rate = "I" }
        [initial]
        S = { over = "age", values = "N - 1" }
        I = { over = "age", values = 1 }
        """,
        version=2,
    )
    result = je.continuation(model, {"N[child]": (20, 900)})
    # (1 - 0.004 N) (1 - 0.6) = 0.001 N * 0.3. The second eigenvalue's crossing leads to no population.
    assert_events(result, ("transcritical", 0.4 / 0.0019))
    with pytest.raises(je.InputError, match=r"Choose one element, such as 'contact\[child,child\]'"):
        je.continuation(model, {"contact": (0, 1)})


@pytest.mark.thorough
def test_models_without_a_branch_are_refused():
    outbreak = (
        'equations = { S = "-p*S*I", I = "p*S*I - I" }\ninitial = { S = 1, I = 0.01 }\ninfected = ["I"]'
    )
    with pytest.raises(je.ComputationError, match="continuum"):
        je.continuation(model_from("parameters = { p = 1 }\n" + outbreak), {"p": (0.5, 3)})
    with pytest.raises(je.InputError, match="declares no `period`"):
        je.continuation(model_from(scalar("p*t - x")), {"p": (1, 2)})


@pytest.mark.thorough
def test_the_counterexample_persists_until_the_predator_can_return():
    model = je.load("jesus2020/counterexample")
    result = je.continuation(model, {"c": (0.1, 1)})
    (event,) = result.events
    assert (event.kind, event.branch, event.value) == (
        "transcritical",
        "endemic without P",
        result.persists_to,
    )

    def rates(t, values):
        S, I, _ = values
        wave = np.cos(2 * np.pi * t)
        h, beta, eta = 0.5 + 0.35 * wave, 0.3 + 0.21 * wave, 0.7 - 0.49 * wave
        prey = (0.7 + 0.7 * h - 0.18 * h * S - beta * I) * S
        return [prey, (beta * S - event.value) * I, -0.7 + 0.18 * S + 0.1 * eta * I]

    # The orbit closes, and over it the logarithm of a few predators does not change.
    start = [event.state["S"], event.state["I"], 0]
    np.testing.assert_allclose(solve_ivp(rates, (0, 1), start, **EXACT).y[:, -1], start, rtol=1e-7, atol=1e-8)


def test_traces_that_rounding_leaves_make_no_second_branch():
    text = """
    infected = ["I"]
    parameters = { beta = 5, w = 0.015 }
    initial = { S = 0.99, I = 0.01, R1 = 0, R2 = 0, R3 = 0 }
    [flows]
    infection = { from = "S", to = "I", rate = "beta*S*I", new = true }
    recovery = { from = "I", to = "R1", rate = "I" }
    first = { from = "R1", to = "R2", rate = "w*R1" }
    second = { from = "R2", to = "R3", rate = "w*R2" }
    third = { from = "R3", to = "S", rate = "w*R3" }
    """
    result = je.continuation(model_from(text, version=2), {"beta": (0.5, 20)})
    assert list(result.branches) == ["disease-free", "endemic"]


@pytest.mark.thorough
def test_a_coverage_may_begin_at_zero():
    text = """
    period = 730
    infected = ["I"]
    parameters = { mu = "1/(50*365)", p = 0.3, N = 8e6 }
    initial = { S = "0.2*N", I = 100, R = "N - S - I" }
    equations = { S = "mu*(N - S) - 0.5*S*I/N", I = "0.5*S*I/N - (mu + 0.1)*I", R = "0.1*I - mu*R" }
    new_infections = { I = "0.5*S*I/N" }
    pulses = [{ at = [730], every = 730, set = { S = "(1 - p)*S", R = "R + p*S" } }]
    """
    result = je.continuation(model_from(text), {"p": (0, 0.9)}, doublings=0)
    assert result.complete
    assert list(result.branches) == ["disease-free", "endemic"]


@pytest.mark.thorough
def test_a_brief_epidemic_on_a_long_cycle_has_its_peak():
    text = """
    parameters = { beta = 3 }
    definitions = { infection = "beta*S*I*(1 + 20*I)" }
    equations = { S = "0.1*(1 - S) - infection", I = "infection - I" }
    initial = { S = 0.9, I = 0.01 }
    """
    cycle = je.continuation(model_from(text), {"beta": (0.5, 4)}).branches["cycle"]
    longest = cycle.periods.argmax()
    beta, period = cycle.values[longest], cycle.periods[longest]

    def in_logs(t, y):
        pressure = beta * y[0] * (1 + 20 * np.exp(y[1]))
        return [0.1 * (1 - y[0]) - pressure * np.exp(y[1]), pressure - 1]

    run = solve_ivp(in_logs, (0, 6 * period), [0.52, np.log(0.05)], "LSODA", rtol=1e-11, atol=1e-12)
    assert period > 5000
    assert cycle.upper["I"][longest] == pytest.approx(np.exp(run.y[1, run.t > period].max()), rel=1e-3)
