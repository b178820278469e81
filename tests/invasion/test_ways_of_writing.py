"""Ordinary ways of writing a model, none of which may change its threshold."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import MODELS, model_from, reference_model
from scipy.integrate import quad
from scipy.special import i0e

import jaxepi as je
from jaxepi.invasion.stages import on_orbit
from jaxepi.model.files.file_model import parse_model

pytestmark = pytest.mark.unoptimised


def rewritten(name, old, new):
    text = (MODELS / f"faults/{name}.toml").read_text()
    assert old in text
    return model_from(text.replace(old, new).removeprefix("format = 1"))


@pytest.mark.parametrize("guard", ["max(I, 0)", "where(I > 0, I, 0)", "min(max(I, 0), 1)", "abs(I)"])
def test_a_guard_at_zero(guard):
    result = je.threshold(rewritten("guard", "max(I, 0)", guard))
    assert result.r0 == pytest.approx(0.3 / 0.21, rel=1e-8) and result.verdict == "invades"


class Clipped(je.Model):
    beta: float = 0.3
    infected = ("I",)
    period = 1

    def initial(self):
        return dict(S=1, I=1e-6)

    def new_infections(self, t, S, I):
        return dict(I=self.beta * (1 + 0.5 * jnp.cos(2 * jnp.pi * t)) * S * jnp.clip(I, 0, 1))

    def rates(self, t, S, I):
        new = self.new_infections(t, S, I)["I"]
        return dict(S=0.01 * (1 - S) - new, I=new - 0.21 * jnp.maximum(I, 0))


def test_a_guard_in_a_python_model_its_gradient_and_a_batch():
    r0, slope = jax.value_and_grad(lambda beta: je.threshold(Clipped(beta=beta)).r0)(0.3)
    assert (r0, slope) == pytest.approx((0.3 / 0.21, 1 / 0.21), rel=1e-7)
    np.testing.assert_allclose(je.sweep(Clipped(), {"beta": [0.21, 0.42]})["r0"], [1, 2], rtol=1e-6)


@pytest.mark.parametrize("recovered", [0, 900])
def test_a_shrinking_population(recovered):
    result = je.threshold(reference_model("faults/shrinking").replace({"initial.R": recovered}))
    assert result.r0 == pytest.approx(0.25 / 0.11, rel=1e-7)
    assert result.population_growth_rate == pytest.approx(-0.002, rel=1e-6)
    assert result.share_r0 == pytest.approx(0.25 / 0.108, rel=1e-6)
    assert any("shrink towards zero" in note for note in result.notes)


def test_growing_steady_and_shrinking_members_of_one_batch():
    grid = je.sweep(reference_model("faults/shrinking"), {"b": [0.008, 0.01, 0.02]})
    # With births equal to deaths the total is kept, and in the end all of it is susceptible.
    np.testing.assert_allclose(grid["r0"], 0.25 / 0.11, rtol=1e-5)


@pytest.mark.parametrize("peak", [0, 20, 100, 200, 270, 351.5])
def test_a_short_season_at_any_phase(peak):
    def beta(t):
        warmth = 10 + 10 * np.cos(2 * np.pi * t / 365)
        return 0.5 * (warmth - 19.8) * (35 - warmth)

    half = np.arccos(0.98) * 365 / (2 * np.pi)
    expected = quad(beta, -half, half)[0] / 365 / 0.02
    assert expected == pytest.approx(3.194799, abs=1e-6)
    result = je.threshold(reference_model("faults/short_season").replace({"peak": peak}))
    assert result.r0 == pytest.approx(expected, rel=1e-7)
    assert result.averaged_r0 == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize(("name", "r0"), [("counter", 5), ("pooled_recovered", 5.003123)])
def test_a_closed_population_with_a_counter_or_a_pooled_sink(name, r0):
    result = je.threshold(reference_model(f"faults/{name}"))
    assert result.r0 == pytest.approx(r0, abs=1e-6)
    assert any("population is closed" in note for note in result.notes)


def test_infected_vectors_are_not_counted_among_closed_hosts():
    model = model_from("""
        infected = ["I", "W"]
        definitions = { bitten = "0.002*S*W", biting = "0.001*V*I" }
        new_infections = { I = "bitten" }
        initial = { S = 90, I = 10, R = 0, V = 50, W = 50 }
        [equations]
        S = "-bitten"
        I = "bitten - 0.1*I"
        R = "0.1*I"
        V = "50 - 0.5*V - biting"
        W = "biting - 0.5*W"
    """)
    assert je.threshold(model).r0 == pytest.approx((0.002 * 100 / 0.5) * (0.001 * 100 / 0.1))


def test_sensitivities_through_a_clamped_root():
    found = je.sensitivity(reference_model("faults/thermal_limit"))
    assert found.elasticities == pytest.approx({"Tm": -0.488095, "gamma": -1}, abs=1e-6)


def test_the_hosts_as_invaders_have_their_own_births():
    model = model_from("""
        infected = ["I"]
        parameters = { b = 0.3, mu = 0.1 }
        equations = { S = "b*S*(1 - S - I) - mu*S - 2*S*I", I = "2*S*I - 0.5*I" }
        new_infections = { I = "2*S*I" }
        initial = { S = 0.5, I = 0.01 }
    """)
    unpaired = je.threshold(model, infected=["S", "I"])
    assert unpaired.r0 is None and unpaired.growth_rate == pytest.approx(0.2)
    for births in ({"S": "b*S*(1 - S - I)"}, lambda model, t, S, I: {"S": model.get("b") * S}):
        paired = je.threshold(model, infected=["S", "I"], new_infections=births)
        assert paired.r0 == pytest.approx(3)
    with pytest.raises(je.InputError, match="not listed in `infected`"):
        je.threshold(model, infected="I", new_infections={"S": "b*S"})


def test_the_attractor_that_was_used_is_a_run():
    model = je.load("textbook/pulse-vaccination")
    run = je.threshold(model).attractor
    later = je.simulate(
        model.replace({f"initial.{name}": run[name][0] for name in run.names}), run.t + model.period
    )
    np.testing.assert_allclose(later["S"], run["S"], rtol=1e-7)
    assert run["S"][-1] == pytest.approx(run["S"][0], rel=1e-7) and np.ptp(run["S"]) > 0.01
    assert not run["I"].any()


NOT_LINEAR = """
    infected = ["E", "I"]
    equations = { E = "3*min(E, I) - E", I = "E - 2*I" }
    initial = { E = 1, I = 1 }
"""


def test_a_rate_that_is_not_linear_in_few_infected_is_refused():
    with pytest.raises(je.ComputationError, match="does not follow its linearisation"):
        je.threshold(model_from(NOT_LINEAR))


def test_in_a_batch_that_is_a_status():
    with pytest.warns(je.JaxepiWarning, match="does not follow"):
        grid = je.sweep(model_from(NOT_LINEAR), {"initial.E": [1, 2]})
    assert (grid["status"] == je.Status.NOT_CONFIRMED).all() and grid["growth_rate"].isnull().all()


def test_a_linearisation_that_is_slightly_wrong_is_caught(monkeypatch):
    true = on_orbit.linear_rates

    def wrong(*arguments):
        total, new = true(*arguments)
        return total + 0.01 * new, new

    monkeypatch.setattr(on_orbit, "linear_rates", wrong)
    with pytest.raises(je.ComputationError, match="does not follow"):
        je.threshold(reference_model("faults/guard"))


def test_other_numbers_in_a_file_compile_nothing():
    je.threshold(reference_model("faults/short_season")).averaged_r0  # noqa: B018
    edited = [rewritten("short_season", *change) for change in [("0.02", "0.04"), ("0.001", "0.002")]]
    with jax.no_tracing():
        r0s = [je.threshold(model).r0 for model in edited]
    assert r0s == pytest.approx([3.194799 / 2, 3.194799], abs=1e-6)


def test_a_closed_population_that_only_a_pulse_infects():
    model = parse_model("""
        format = 2
        period = 1
        infected = ["I"]
        equations = { S = "0", I = "-I", R = "I" }
        initial = { S = 0.8, I = 0.2, R = 0 }
        [[pulses]]
        at = [0.5]
        every = 1
        set = { S = "S - 2*S*I", I = "I + 2*S*I" }
        new_infections = { I = "2*S*I" }
    """)
    assert je.threshold(model).r0 == pytest.approx(2 / (np.e - 1))


@pytest.mark.parametrize("level", [0.999, 0.9999])
def test_a_short_season_whose_switch_holds_a_state(level):
    model = model_from("""
        period = 1
        infected = ["I"]
        parameters = { level = 0.9 }
        definitions = { new = "(0.7 + 2e5*max(0, S*cos(2*pi*(t - 0.37)) - level))*S*I" }
        equations = { S = "0.1*(1 - S) - new", I = "new - I" }
        new_infections = { I = "new" }
        initial = { S = 1, I = 0.01 }
    """)
    half = np.arccos(level)
    expected = 0.7 + 2e5 * (np.sin(half) - level * half) / np.pi
    assert je.threshold(model.replace({"level": level})).r0 == pytest.approx(expected, rel=1e-6)


def test_proportions_that_a_rare_class_will_overturn_are_not_used():
    model = model_from("""
        infected = ["I"]
        parameters = { c = 0.101 }
        definitions = { new = "3*S*I/(S + I + R)" }
        equations = { S = "0.1*S - new", I = "new - I", R = "I + c*R" }
        new_infections = { I = "new" }
        initial = { S = 1, I = 0.01, R = 1e-9 }
    """)
    with pytest.raises(je.ComputationError, match="in shares"):
        je.threshold(model)
    assert je.threshold(model.replace({"c": 0.05})).r0 == pytest.approx(3)


def test_closed_vectors_are_kept_though_their_infections_are_not_counted():
    model = model_from("""
        infected = ["I", "V"]
        equations = { S = "-2*S*V", I = "2*S*V - I", R = "I", U = "0.5*V - 3*U*I", V = "3*U*I - 0.5*V" }
        new_infections = { I = "2*S*V" }
        initial = { S = 0.5, I = 0.5, R = 0, U = 1, V = 2 }
    """)
    assert je.threshold(model).r0 == pytest.approx(2 * 9 / 0.5)


def test_initial_infected_that_cannot_be_traced_are_refused():
    model = model_from("""
        infected = ["I"]
        equations = { I = "3*(1 - C)*I - I", R = "I", C = "3*(1 - C)*I" }
        initial = { I = 0.5, R = 0, C = 0.5 }
    """)
    with pytest.raises(je.ComputationError, match="drawn from"):
        je.threshold(model)


@pytest.mark.parametrize(
    ("peak", "area"),
    [
        ("exp(-((mod(t, 1) - 0.37*S)/1e-4)^2)/1e-4", np.sqrt(np.pi)),
        ("exp(1e7*(cos(2*pi*t)*cos(3*S) + sin(2*pi*t)*sin(3*S) - 1))*1e4", 1e4 * i0e(1e7)),
        ("where(mod(t, 1) > 0.37*S, where(mod(t, 1) < 0.37*S + 2e-4, 1e4, 0), 0)", 2),
    ],
    ids=["bell", "crest", "window"],
)
@pytest.mark.thorough
def test_a_narrow_peak_whose_time_moves_with_a_state(peak, area):
    model = model_from(f"""
        period = 1
        infected = ["I"]
        definitions = {{ new = "(0.5 + 0.5*{peak})*S*I" }}
        equations = {{ S = "1 - S - new", I = "new - I" }}
        new_infections = {{ I = "new" }}
        initial = {{ S = 0.6, I = 0.01 }}
    """)
    result = je.threshold(model)
    assert (result.r0, result.averaged_r0) == pytest.approx([0.5 + 0.5 * area] * 2, rel=1e-6)


def test_no_derivative_by_an_exponent_at_which_r0_jumps():
    model = model_from("""
        infected = ["I"]
        parameters = { beta = 2, p = 1 }
        equations = { I = "beta*max(I, 0)^p*(1 - I) - I" }
        new_infections = { I = "beta*max(I, 0)^p*(1 - I)" }
        initial = { I = 0.01 }
    """)
    found = je.sensitivity(model)
    assert np.isnan(found.derivatives["p"]) and found.derivatives["beta"] == pytest.approx(1)
    assert found.notes[0].startswith("p: there is no derivative")


@pytest.mark.filterwarnings("ignore:The equations are stiff")
def test_a_slow_resident_beside_a_fast_one_is_followed_or_refused():
    model = model_from("""
        infected = ["I"]
        parameters = { pace = 1 }
        equations = { S = "1e7*(K - S) - S*I", K = "pace*K*(1 - K/3)", I = "S*I - I" }
        new_infections = { I = "S*I" }
        initial = { S = 0.5, K = 0.5, I = 0.01 }
    """)
    for pace in (1e-2, 1e-9):
        assert je.threshold(model.replace({"pace": pace})).r0 == pytest.approx(3, rel=1e-6)
    with pytest.raises(je.ComputationError, match="too slowly"):
        je.threshold(model.replace({"pace": 1e-20}))


def test_the_averaged_r0_of_a_closed_population_keeps_its_total():
    model = model_from("""
        period = 1
        infected = ["I"]
        equations = { S = "0.5*R - 80*S*I", I = "80*S*I - 40*I", R = "40*I - 0.5*R" }
        new_infections = { I = "80*S*I" }
        initial = { S = 0.7, I = 0.1, R = 0.2 }
        pulses = [{ at = [0.6], every = 1, set = { S = "0.7*S", R = "R + 0.3*S" } }]
    """)
    assert je.threshold(model).averaged_r0 == pytest.approx(2 * 0.5 / (0.5 + 0.3), rel=2e-7)


def test_the_averaged_r0_follows_a_pulse_whose_effect_lasts():
    model = model_from("""
        infected = ["I"]
        equations = { beta = "0", I = "beta*I - I" }
        new_infections = { I = "beta*I" }
        initial = { beta = 5, I = 1 }
        pulses = [{ at = 30, set = { beta = "0.5" } }]
    """)
    result = je.threshold(model)
    assert (result.r0, result.averaged_r0) == pytest.approx((0.5, 0.5))


def test_a_named_rate_that_the_equation_scales_is_not_taken_for_new_infections():
    model = model_from('definitions.bites = "4*I"\nequations.I = "bites/2 - I"\ninitial.I = 1')
    with pytest.raises(je.InputError, match="bites enters the rate of I with some factor"):
        je.threshold(model, infected="I", new_infections={"I": "bites"})
    assert je.threshold(model, infected="I", new_infections={"I": "bites/2"}).r0 == pytest.approx(2)
