"""Switches on a state and triggered pulses, against closed forms and SciPy's events."""

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import MODELS, central_difference, model_from, promoting
from scipy.integrate import solve_ivp

import jaxepi as je

pytestmark = pytest.mark.unoptimised

PEST = je.load(MODELS / "format2" / "pest_control.toml")


def sprayed_by_scipy(limit, end=20):
    def rates(t, y):
        pest, enemy = y
        return [pest * (1 - pest / 10) - 0.5 * pest * enemy, 0.1 * pest * enemy - 0.4 * enemy]

    def reaches(t, y):
        return y[0] - limit

    reaches.terminal, reaches.direction = True, 1
    t, y = 0, [1, 0.5]
    while t < end:
        run = solve_ivp(rates, (t, end), y, "DOP853", events=reaches, rtol=1e-12, atol=0, max_step=0.1)
        t, y = run.t[-1], run.y[:, -1]
        if run.status == 1:
            y = [0.4 * y[0], y[1] + 0.2]
    return y[0]


def test_each_member_is_sprayed_at_its_own_times():
    # The last limit is never reached, and the first is passed from the start.
    limits = np.array([0.5, 1.5, 2.2, 3, 4.7, 11])
    runs = je.ensemble(PEST, [0, 20], parameters={"limit": limits})
    np.testing.assert_allclose(runs["pest"][:, -1], list(map(sprayed_by_scipy, limits)), rtol=1e-7)


class Rationed(je.Model):
    """Doses are given at a fixed rate for as long as anyone is left, from the day `start`."""

    v: float = 20
    start: float = 5

    def initial(self):
        return dict(S=1000, V=0)

    def rates(self, t, S, V):
        dosing = jnp.where(t > self.start, self.v, 0)
        return dict(S=-jnp.where(S > 0, dosing, 0), V=jnp.where(S > 0, dosing, 0))


def test_derivatives_include_the_shift_of_a_where():
    slopes = jax.jacfwd(lambda model: je.simulate(model, [0, 30, 100])["V"])(Rationed())
    np.testing.assert_allclose(slopes.v, [0, 25, 0], atol=1e-8)
    np.testing.assert_allclose(slopes.start, [0, -20, 0], atol=1e-8)


@pytest.mark.thorough
def test_second_derivatives_do_too():
    """x = exp(t) meets the level at t = log(level), and y then grows as x does: y(2) = exp(2) - level."""
    model = model_from("""
        parameters = { c = 1 }
        equations = { x = "x", y = "where(x > c^2 + 2, x, 0)" }
        initial = { x = 1, y = 0 }
    """)

    def slope(c):
        return jax.jvp(lambda c: je.simulate(model.replace({"c": c}), [0, 2])["y"][-1], (c,), (1.0,))[1]

    assert jax.jvp(slope, (1.0,), (1.0,)) == pytest.approx((-2, -2), rel=1e-7)


def test_groups_that_fire_together_have_derivatives_of_their_own():
    model = model_from(
        """
        dimensions = { field = ["east", "west"] }
        parameters = { limit = { over = "field", values = 2 } }
        equations = { x = "x" }
        initial = { x = { over = "field", values = 1 }, sprays = { over = "field", values = 0 } }
        [[pulses]]
        when = "x >= limit"
        set = { x = "1" }
        [[pulses]]
        when = "x >= limit"
        set = { sprays = "sprays + 1" }
        """,
        version=2,
    )

    def last(limit):
        run = je.simulate(model.replace({"limit": limit}), [0, 2.5])
        return run["x"][-1], run["sprays"][-1]

    slopes, sprays = jax.jacfwd(last, has_aux=True)(jnp.full(2, 2.0))
    # After n sprays x = exp(t) / limit**n.
    assert sprays.tolist() == [3, 3]
    np.testing.assert_allclose(slopes, -3 * np.exp(2.5) / 2**4 * np.eye(2), atol=1e-7)


COUNTING = model_from(
    """
    parameters = { level = 0.5, speed = 1, kick = 0 }
    equations = { x = "speed*y", y = "-speed*x" }
    initial = { x = 0, y = 1, count = 0, echoes = 0, last = 0 }
    [[pulses]]
    at = 3.5
    set = { x = "x + kick" }
    [[pulses]]
    when = "x > level and t < 50"
    set = { count = "count + 1", last = "t" }
    [[pulses]]
    when = "count == 2"
    set = { echoes = "echoes + 1" }
    """,
    version=2,
)


@pytest.mark.parametrize(
    ("changes", "count", "last"),
    [
        ({}, 8, 14 * np.pi + np.pi / 6),
        ({"level": 1 - 1e-7}, 8, 14 * np.pi + np.arcsin(1 - 1e-7)),
        ({"level": 1 + 1e-7}, 0, 0),
        ({"level": -0.5}, 8, 16 * np.pi - np.pi / 6),
        ({"speed": 0, "kick": 1}, 1, 3.5),
    ],
    ids=["plain", "grazing", "just missing", "true from the start", "set off by another pulse"],
)
def test_a_pulse_acts_each_time_its_condition_turns_true(changes, count, last):
    run = je.simulate(COUNTING.replace(changes), [0, 100])
    assert (run["count"][-1], run["echoes"][-1]) == (count, int(count >= 2))
    assert run["last"][-1] == pytest.approx(last, rel=1e-6)


def test_no_event_is_missed_at_random_levels_and_speeds():
    random = np.random.default_rng(0)
    for level, speed in random.uniform((0.01, 0.2), (0.999, 5), (25, 2)):
        run = je.simulate(COUNTING.replace({"level": level, "speed": speed}), [0, 100])
        times = (np.arcsin(level) + 2 * np.pi * np.arange(100)) / speed
        assert run["count"][-1] == float(np.sum(times < 50))
        assert run["last"][-1] == pytest.approx(times[times < 50][-1], abs=1e-6)


def test_a_condition_may_vary_far_more_quickly_than_the_state():
    model = model_from(
        """
        parameters = { k = 20, level = 0.9 }
        equations = { y = "1", time_on = "sin(k*y) > level" }
        initial = { y = 0, time_on = 0, count = 0 }
        pulses = [{ when = "sin(k*y) > level", set = { count = "count + 1" } }]
        """,
        version=2,
    )
    for cycles, level in np.random.default_rng(1).uniform((1, 0.1), (400, 0.9999), (25, 2)):
        run = je.simulate(model.replace({"k": 2 * np.pi * int(cycles) / 5, "level": level}), [0, 5])
        assert run["count"][-1] == int(cycles)
        assert run["time_on"][-1] == pytest.approx(5 * np.arccos(level) / np.pi, rel=1e-7)


def test_a_condition_that_holds_from_the_start_can_be_made_to_act():
    text = PEST.spec.text.replace("format = 2", "").replace("pest >= limit", "pest >= limit and t > 0")
    run = je.simulate(model_from(text, version=2).replace({"limit": 0.9}), [0, 1e-9])
    assert run["pest"][-1] == pytest.approx(0.4)


def test_a_guarded_root_may_run_dry():
    tank = model_from('equations = { x = "-where(x > 0, sqrt(x), 0)" }\ninitial = { x = 1 }')
    np.testing.assert_allclose(je.simulate(tank, [0, 1, 3])["x"], [1, 0.25, 0], atol=1e-9)


def test_sliding_stops_at_once_and_its_remedy_works():
    path = MODELS / "faults" / "sliding.toml"
    with pytest.raises(je.ComputationError, match=r"t = 15\.18.*switch I > 0\.02.*ramp"):
        je.simulate(je.load(path), [0, 100])
    ramp = "(0.3 - 0.25*min(1, max(0, (I - 0.02)/1e-5)))"
    text = path.read_text().replace("format = 1", "").replace("where(I > 0.02, 0.05, 0.3)", ramp)
    assert je.simulate(model_from(text), [0, 100], solver="stiff")["I"][-1] == pytest.approx(0.02, rel=1e-3)


class Ball(je.Model):
    kept: float = 0.5

    def initial(self):
        return dict(height=1, speed=0)

    def rates(self, t, height, speed):
        return dict(height=speed, speed=-2)

    def pulses(self):
        def bounce(t, height, speed):
            return dict(speed=-self.kept * speed)

        return [je.Pulse(bounce, when=lambda t, height, speed: height <= 0)]


@pytest.mark.parametrize("kept", [0.01, 0.1, 0.5, 0.95])
def test_endless_bouncing_is_stopped_when_it_would_end(kept):
    assert je.simulate(Ball(kept), [0, 1 + kept])["height"][-1] == pytest.approx(kept**2)
    with pytest.raises(je.ComputationError, match=r"at the switch at .*test_switches\.py:\d+") as caught:
        je.simulate(Ball(kept), [0, 50])
    end = float(str(caught.value).split("t = ")[1].split(",")[0])
    assert end == pytest.approx(1 + 2 * kept / (1 - kept), rel=1e-3)


@pytest.mark.parametrize(
    ("when", "message"),
    [("pest == limit", "equals"), ("pest - limit", "equals"), ("pest >= limt", "'limit'")],
)
def test_a_condition_that_could_never_be_met_is_refused(when, message):
    text = PEST.spec.text.replace("format = 2", "").replace("pest >= limit", when)
    with pytest.raises(je.InputError, match=message):
        je.simulate(model_from(text, version=2), [0, 1])


def test_analyses_pass_over_a_pulse_that_few_infected_leave_alone_and_refuse_any_other():
    text = """
        infected = ["I"]
        flows.infection = { from = "S", to = "I", rate = "(3 - 2*closed)*S*I", new = true }
        flows.recovery = { from = "I", to = "S", rate = "I" }
        initial = { S = 1, I = 0, closed = 0 }
        pulses = [{ when = "I/(S + I) > 0.01", set = { closed = "1" } }]
    """
    result = je.threshold(model_from(text, version=2))
    assert result.r0 == pytest.approx(3)
    assert any("`when`" in note for note in result.notes)
    with pytest.raises(je.InputError, match="`when` depends"):
        je.threshold(model_from(text.replace("I/(S + I) >", "S >"), version=2))
    with pytest.raises(je.InputError, match="`when`"):
        je.periodic_orbit(PEST)


# x rises in the first half of each period. Then it falls, at the rate `pull` above 0 and at 1 below.
# Its top is 1 + (low - 1)/e, and its next low is top/pull - 1.
SEESAW = model_from("""
    period = 2
    infected = ["I"]
    parameters = { pull = 2 }
    equations = { x = "where(mod(t, 2) < 1, 1 - x, -where(x > 0, pull, 1))", I = "(x - 1)*I" }
    initial = { x = 0, I = 0 }
""")


@pytest.mark.thorough
def test_a_floquet_exponent_includes_the_shift_of_a_switch():
    orbit = je.periodic_orbit(SEESAW, allow_negative=True)
    assert orbit.exponents.real.max() == pytest.approx(np.log(1 / (2 * np.e)) / 2, rel=1e-6)


def test_a_threshold_s_derivative_does_too():
    def growth(pull):
        low = ((1 - 1 / np.e) / pull - 1) / (1 - 1 / (np.e * pull))
        top = 1 + (low - 1) / np.e
        return (1 + (low - 1) * (1 - 1 / np.e) + top**2 / (2 * pull) - low**2 / 2) / 2 - 1

    found = je.sensitivity(SEESAW)
    assert found.threshold.growth_rate == pytest.approx(growth(2), rel=1e-8)
    assert found.growth_derivatives["pull"] == pytest.approx(central_difference(growth, 2), rel=1e-6)


def test_diffeqsolve_agrees_with_simulate():
    model = je.load(MODELS / "format2" / "age_groups.toml")
    problem = je.to_diffrax(model, 0, 2)
    np.testing.assert_allclose(problem.jump_ts, [0, 0.5, 0.67, 1, 1.5, 1.67])
    ts = np.linspace(0, 2, 5)
    controller = diffrax.PIDController(rtol=1e-9, atol=1e-16, jump_ts=problem.jump_ts)
    with promoting():
        solution = diffrax.diffeqsolve(
            problem.term, diffrax.Tsit5(), 0, 2, None, problem.y0,
            saveat=diffrax.SaveAt(ts=ts), stepsize_controller=controller,
        )  # fmt: skip
    run = je.simulate(model, ts)
    for state in model.states:
        np.testing.assert_allclose(solution.ys[state], run[state], rtol=1e-6, atol=1e-15)


def test_diffeqsolve_is_not_handed_a_pulse_that_it_would_miss():
    model = je.load(MODELS / "pulse_vaccination.toml")
    (pulse,) = model.pulses()
    first = float(pulse.at[0])
    assert je.to_diffrax(model, 0, first).jump_ts is None
    with pytest.raises(je.InputError, match=f"pulse at t = {first:g}"):
        je.to_diffrax(model, 0, first + 0.1)
    with pytest.raises(je.InputError, match="`when`"):
        je.to_diffrax(PEST, 0, 1)


def test_a_trigger_on_stacked_infected_plays_no_part_in_a_threshold():
    class Strains(je.Model):
        infected = ("A", "B")

        def initial(self):
            return {"A": 0.001, "B": 0.001}

        def rates(self, t, A, B):
            return {"A": 2 * A, "B": -B}

        def pulses(self):
            def is_high(t, A, B):
                return jnp.stack([A, B]).sum() * (2 + jnp.sin(t)) >= 0.1

            return [je.Pulse(lambda t, A, B: {"A": A / 2}, when=is_high)]

    assert je.threshold(Strains()).growth_rate == pytest.approx(2)
