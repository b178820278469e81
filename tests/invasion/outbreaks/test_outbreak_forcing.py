"""Outbreak probabilities under seasons, pulses and forcing that never repeats."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import MODELS, central_difference, model_from, reference_model
from outbreak_references import TIGHT, by_scipy, kendall, simulated
from scipy.integrate import solve_ivp

import jaxepi as je

pytestmark = pytest.mark.unoptimised

# S is held at 1 by quick turnover, but for a yearly vaccination. The infected are culled at another time.
SEASONAL = """
period = 1
infected = ["I"]
[parameters]
beta = 9
amp = 0.6
gamma = 4
mu = 2
p = 0.4
kept = 0.7
cull = 0.3
holiday = 0.55
[flows]
turnover = { to = "S", rate = "mu*(1 - S)" }
recovery = { from = "I", rate = "gamma*I" }
[flows.infection]
from = "S"
to = "I"
rate = "beta*(1 + amp*cos(2*pi*t))*piecewise([holiday, 0.75], [1, 0.5, 1], 1)*S*I"
new = true
[initial]
S = 0.5
I = 0.01
[[pulses]]
at = [0.5]
every = 1
set = { S = "(1 - p)*S" }
[[pulses]]
at = ["cull"]
every = 1
set = { I = "kept*I" }
"""


@pytest.fixture(scope="module")
def seasonal():
    return model_from(SEASONAL, version=2)


def by_kendall(model, start, years=40):
    beta, amp, gamma, mu, p, kept, cull, holiday = map(float, model.parameters.values())

    def birth(t):
        susceptible = 1 - p * np.exp(-mu * ((t - 0.5) % 1)) / (1 - (1 - p) * np.exp(-mu))
        return beta * (1 + amp * np.cos(2 * np.pi * t)) * (0.5 if holiday < t % 1 < 0.75 else 1) * susceptible

    breaks = [k + t for k in range(years + 1) for t in (0.5, holiday, 0.75)]
    return kendall(birth, lambda _: gamma, start, years, breaks, [(k + cull, kept) for k in range(years + 1)])


def test_random_seasons_and_pulses_follow_kendalls_formula(seasonal):
    random = np.random.default_rng(1)
    ranges = {
        "beta": (11, 30),
        "amp": (0, 1),
        "mu": (2, 200),
        "p": (0, 0.5),
        "kept": (0.5, 1),
        "cull": (0, 1),
    }
    for _ in range(4):
        model = seasonal.replace({name: random.uniform(*ends) for name, ends in ranges.items()})
        times = random.uniform(0, 1, 2)
        expected = [by_kendall(model, t, years=12) for t in times]
        assert je.outbreak(model, "I", times).probability == pytest.approx(expected, abs=1e-8)


def test_whoever_arrives_at_a_pulses_time_meets_it_in_any_year(seasonal):
    result = je.outbreak(seasonal, "I", [0.3, 7.3, -1.7, 2020.3, 0.3 + 1e-10])
    at, *other_years, just_after = result.probability.tolist()
    assert at == pytest.approx(by_kendall(seasonal, 0.3), abs=1e-8)
    assert other_years == pytest.approx([at] * 3, abs=1e-9)
    assert at == pytest.approx(0.7 * just_after, abs=1e-8)


@pytest.mark.parametrize("excess", [-0.3, -1e-5, 1e-5, 0.01, 3])
def test_on_either_side_of_the_threshold(seasonal, excess):
    """Without pulses or seasons the probability is 1 - 1/R0. The holiday is shrunk to nothing."""
    plain = seasonal.replace({"amp": 0, "p": 0, "kept": 1, "holiday": 0.75, "beta": 4 * (1 + excess)})
    result = je.outbreak(plain, at=0.2)
    assert result.probability == pytest.approx(max(0, 1 - 1 / (1 + excess)), rel=1e-5)
    assert any("dies out" in note for note in result.notes) == (excess < 0)


def test_a_trough_below_the_smallest_float(seasonal):
    """From the season's start growth is so quick that the chance is nearly that of the moment."""
    model = seasonal.replace({"amp": 0, "p": 0, "kept": 1, "holiday": 0.1, "gamma": 1e4, "beta": 1.7e4})
    in_season, in_trough = je.outbreak(model, at=[0.8, 0.15]).probability
    assert in_season == pytest.approx(1 - 1 / 1.7, abs=1e-8)
    assert in_trough == 0


def test_derivatives_by_rates_and_by_the_times_of_events(seasonal):
    values = {"beta": 9.0, "mu": 2.0, "kept": 0.7, "cull": 0.3, "holiday": 0.55, "t": 0.4}

    def risk(values):
        model = seasonal.replace({name: value for name, value in values.items() if name != "t"})
        return je.outbreak(model, {"I": 2}, values["t"]).probability

    slopes = jax.grad(risk)(values)
    for name, value in values.items():
        expected = central_difference(lambda x, name=name: risk(values | {name: x}), value, step=1e-4)
        assert slopes[name] == pytest.approx(expected, rel=1e-5), name


@pytest.mark.thorough
def test_under_jit_and_vmap_with_a_gradient(seasonal):
    def risk(beta):
        return je.outbreak(seasonal.replace({"beta": beta}), "I", 0.4).probability

    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(risk)))(jnp.array([3.0, 9.0, np.nan]))
    assert values[:2] == pytest.approx([0, by_kendall(seasonal, 0.4)], abs=1e-8)
    assert slopes[:2] == pytest.approx([0, central_difference(risk, 9.0)], rel=1e-5)
    assert np.isnan([values[2], slopes[2]]).all()


LATENT = """
period = 1
infected = ["E", "I"]
[parameters]
beta = 12
[flows]
infection = { to = "E", rate = "beta*(1 + 0.8*sin(2*pi*t))*I", new = true }
onset = { from = "E", to = "I", rate = "8*E" }
recovery = { from = "I", rate = "4*I" }
[initial]
E = 0
I = 1
[[pulses]]  # Half of I are culled, and then at the same moment they breed, and some of E fall ill.
at = [0.6]
every = 1
set = { I = "0.5*I" }
[[pulses]]
at = [0.6]
every = 1
set = { E = "0.75*E + 0.9*I", I = "I + 0.25*E" }
new_infections = { E = "0.9*I" }
"""


def test_pulses_that_cull_move_and_breed_against_scipy_and_a_simulation():
    def beta(t):
        return 12 * (1 + 0.8 * np.sin(2 * np.pi * t))

    def generating(t, q):
        return [8 * (q[1] - q[0]), beta(t) * q[1] * (q[0] - 1) + 4 * (1 - q[1])]

    def before(q):
        return [0.75 * q[0] + 0.25 * q[1], 0.5 + 0.5 * q[1] * np.exp(0.9 * (q[0] - 1))]

    def pulse(counts, random):
        spared, ill = random.binomial(counts[:, 1], 0.5), random.binomial(counts[:, 0], 0.25)
        return np.stack([counts[:, 0] - ill + random.poisson(0.9 * spared), spared + ill], axis=1)

    result = je.outbreak(model_from(LATENT, version=2), {"E": 1, "I": 2}, [0.45])
    expected = by_scipy(generating, 2, 0.45, 15, {k + 0.6: before for k in range(15)})
    assert np.ravel(list(result.by_state.values())) == pytest.approx(expected, abs=1e-8)
    assert "Poisson" in " ".join(result.notes)

    events = [(1, beta, [1, 0]), (0, lambda _: 8, [-1, 1]), (1, lambda _: 4, [0, -1])]
    share = simulated(events, [21.6, 8, 4], [1, 2], 0.45, pulse=(0.6, pulse), runs=20_000, enough=80, seed=0)
    assert result.probability[0] == pytest.approx(share, abs=3 * np.sqrt(share * (1 - share) / 20_000))


UNEVEN = """
infected = ["I"]
parameters = { beta = 7, mu = 0.5 }
equations = { S = "mu*(1 + 0.5*sin(t) - S) - infection", I = "infection - 4*I" }
definitions = { infection = "beta*(1 + 0.5*cos(2*pi*sqrt(2)*t))*S*I" }
new_infections = { I = "infection" }
initial = { S = 0.1, I = 0.01 }
pulses = [{ at = [2.5], set = { I = "0.2*I" } }]
"""


@pytest.mark.thorough
def test_almost_periodic_forcing_is_met_on_the_attractor_and_not_from_the_initial_state():
    def birth(t):
        return 7 * (1 + 0.5 * np.cos(2 * np.pi * 2**0.5 * t)) * (1 + 0.1 * np.sin(t) - 0.2 * np.cos(t))

    model = model_from(UNEVEN)
    times = [0, 0.3, 2.5, 11]
    expected = [kendall(birth, lambda _: 4, t, 15, culls=[(2.5, 0.2)]) for t in times]
    result = je.outbreak(model, "I", times)
    assert result.probability == pytest.approx(expected, abs=1e-7)
    assert "then has S = 0.8." in result.notes[-1]

    def risk(mu):
        return je.outbreak(model.replace({"mu": mu}), "I", 0.3).probability

    assert jax.grad(risk)(0.5) == pytest.approx(central_difference(risk, 0.5, step=1e-3), rel=1e-4)
    with pytest.raises(je.InputError, match="give the times"):
        je.outbreak(model)
    with pytest.raises(je.InputError, match="time begins at 0"):
        je.outbreak(model, at=-1)


class Tabulated(je.Model):
    beta: je.Coefficient
    infected = ("I",)

    def initial(self):
        return {"I": 1e-3}

    def rates(self, t, I):
        return {"I": self.beta(t) * I * (1 - I) - 2 * I}

    def new_infections(self, t, I):
        return {"I": self.beta(t) * I * (1 - I)}


@pytest.mark.thorough
def test_a_python_models_table_with_a_late_trough():
    """By t = 8 nearly every line is dead or vast, and yet the trough after that kills most of the rest."""
    knots, values = [0, 8, 9, 25, 26], [6, 6, 0, 0, 5]
    expected = [
        kendall(lambda t: np.interp(t, knots, values), lambda _: 2, t, 50, knots) for t in (0, 24, 30)
    ]
    result = je.outbreak(Tabulated(je.Table(knots, values)), at=[0, 24, 30])
    assert result.probability == pytest.approx(expected, abs=1e-7)


@pytest.mark.thorough
def test_a_short_season_is_not_stepped_over():
    text = """
    period = 1
    infected = ["I"]
    definitions = { infection = "(0.5 + 600*exp(-((mod(t, 1) - 0.41)/0.002)^2))*I" }
    equations = { I = "infection - I" }
    new_infections = { I = "infection" }
    initial = { I = 1 }
    """
    breaks = [k + t for k in range(25) for t in (0.39, 0.41, 0.43)]
    birth = lambda t: 0.5 + 600 * np.exp(-(((t % 1 - 0.41) / 0.002) ** 2))  # noqa: E731
    expected = [kendall(birth, lambda _: 1, t, 20, breaks) for t in (0.3, 0.41, 0.8)]
    assert je.outbreak(model_from(text), at=[0.3, 0.41, 0.8]).probability == pytest.approx(expected, abs=1e-8)


@pytest.mark.thorough
def test_a_switch_on_a_resident_that_a_pulse_throws():
    text = SEASONAL.replace("piecewise([holiday, 0.75], [1, 0.5, 1], 1)", "where(S > 0.8, 1, 0.5)")
    model = model_from(text, version=2)
    low = 0.4 / (1 - 0.6 * np.exp(-2))
    recovered = 0.5 + np.log(low / 0.2) / 2

    def birth(t):
        susceptible = 1 - low * np.exp(-2 * ((t - 0.5) % 1))
        return 14 * (1 + 0.6 * np.cos(2 * np.pi * t)) * (1 if susceptible > 0.8 else 0.5) * susceptible

    def risk(p):
        return je.outbreak(model.replace({"beta": 14, "p": p}), at=0.4).probability

    breaks = [k + t for k in range(15) for t in (0.5, recovered)]
    expected = kendall(birth, lambda _: 4, 0.4, 14, breaks, [(k + 0.3, 0.7) for k in range(15)])
    assert risk(0.4) == pytest.approx(expected, abs=1e-8)
    assert jax.grad(risk)(0.4) == pytest.approx(central_difference(risk, 0.4, step=1e-4), rel=1e-5)


@pytest.mark.thorough
def test_a_growing_population():
    def generating(t, q):
        beta = 500 * (1 + 0.3 * np.cos(2 * np.pi * t)) * 0.5
        return [45 * (q[1] - q[0]) + 0.015 * (1 - q[0]), beta * q[1] * (q[0] - 1) + 70.015 * (1 - q[1])]

    result = je.outbreak(je.load(MODELS / "field/growing.toml"), "E", 0.3)
    assert result.probability == pytest.approx(by_scipy(generating, 2, 0.3, 3)[0], abs=1e-7)


@pytest.mark.thorough
def test_residents_on_a_cycle_of_their_own_start_from_their_initial_state():
    text = """
    infected = ["I"]
    [equations]
    x = "x*(1 - x/3) - x*y/(1 + x)"
    y = "x*y/(1 + x) - 0.3*y"
    I = "x*I - 0.5*I"
    [new_infections]
    I = "x*I"
    [initial]
    x = 1
    y = 1
    I = 0
    """

    def residents(t, u):
        eaten = u[0] * u[1] / (1 + u[0])
        return [u[0] * (1 - u[0] / 3) - eaten, eaten - 0.3 * u[1]]

    run = solve_ivp(residents, (0, 410), [1, 1], dense_output=True, **TIGHT)
    result = je.outbreak(model_from(text), at=[2, 10])
    expected = [kendall(lambda t: run.sol(t)[0], lambda _: 0.5, t, 400) for t in (2, 10)]
    assert result.probability == pytest.approx(expected, abs=1e-7)
    assert "initial values at time 0" in " ".join(result.notes)


@pytest.mark.thorough
def test_hosts_in_their_own_units():
    def generating(t, q):
        to_u = 0.35 * (1 + 0.95 * np.cos(np.pi * t / 6)) / 20
        to_v = 0.5 * (1 + 0.95 * np.sin(np.pi * t / 6)) * 20
        return [to_v * q[0] * (q[1] - 1) + 0.2 * (1 - q[0]), to_u * q[1] * (q[0] - 1) + 0.3 * (1 - q[1])]

    result = je.outbreak(reference_model("two_hosts"), "v", 3, individuals={"u": 50, "v": 1000})
    assert result.probability == pytest.approx(by_scipy(generating, 2, 3, 300)[1], abs=1e-8)


@pytest.mark.thorough
def test_an_orbit_of_three_periods_keeps_the_phase_of_its_start():
    text = """
    period = 1
    infected = ["I"]
    equations = { S = "0", I = "8*S*I - 2*I" }
    new_infections = { I = "8*S*I" }
    initial = { S = 0.49, I = 0 }
    pulses = [{ at = [0.1], every = 1, set = { S = "3.835*S*(1 - S)" } }]
    """
    hosts = [0.49]
    for _ in range(400):
        hosts.append(3.835 * hosts[-1] * (1 - hosts[-1]))

    def birth(t):
        return 8 * hosts[300 + int(np.ceil(t - 0.1))]

    times = [0.05, 0.5, 1.5, 2.5]
    expected = [kendall(birth, lambda _: 2, t, 20, np.arange(25) + 0.1) for t in times]
    assert je.outbreak(model_from(text), at=times).probability == pytest.approx(expected, abs=1e-8)
    by_default = je.outbreak(model_from(text))
    assert by_default.t[-1] == 3
    assert by_default.probability[np.array([5, 50, 150, 250])] == pytest.approx(expected, abs=1e-8)


@pytest.mark.thorough
def test_a_growth_rate_that_is_in_doubt_gives_no_zero():
    text = """
    infected = ["I"]
    definitions = { infection = "(1.001 + 0.9*cos(t/20) + 0.09*cos(t*sqrt(2)))*I" }
    equations = { I = "infection - I" }
    new_infections = { I = "infection" }
    initial = { I = 1 }
    """
    with pytest.raises(je.ComputationError, match=r"does not settle.*max_steps"):
        je.outbreak(model_from(text), at=0, max_steps=600)


@pytest.mark.thorough
def test_a_campaign_in_a_closed_population_is_not_carried_into_the_past():
    text = """
    infected = ["I"]
    equations = { S = "-where(t < 2, 0.2, 0)*S - 9*S*I", I = "9*S*I - 3*I" }
    new_infections = { I = "9*S*I" }
    initial = { S = 1, I = 0 }
    """
    result = je.outbreak(model_from(text), at=[0.5, 3])
    expected = [kendall(lambda t: 9 * np.exp(-0.2 * min(t, 2)), lambda _: 3, t, 12, [2]) for t in (0.5, 3)]
    assert result.probability == pytest.approx(expected, abs=1e-7)
    assert "initial values at time 0" in result.notes[-1]


@pytest.mark.thorough
def test_slow_hosts_without_a_period_reach_their_attractor_or_are_warned_of():
    text = """
    infected = ["E", "I"]
    parameters = { mu = 0.02, sigma = 30 }
    definitions = { infection = "(90 + 50*sin(2*pi*t))*S*I" }
    new_infections = { E = "infection" }
    initial = { S = 0.1, E = 0, I = 0.01, R = 0.89 }
    [equations]
    S = "mu*(1 - S - E - I - R) + mu*R - infection"
    E = "infection - sigma*E"
    I = "sigma*E - 50*I"
    R = "50*I - mu*R"
    """

    def generating(t, q):
        latent, infectious = q
        births = (90 + 50 * np.sin(2 * np.pi * t)) * infectious * (latent - 1)
        return [30 * (infectious - latent), births + 50 * (1 - infectious)]

    expected = by_scipy(generating, 2, 0, 20)[1]
    model = model_from(text)
    for mu in (0.02, 0.008):
        assert je.outbreak(model.replace({"mu": mu}), "I", 0).probability == pytest.approx(expected, abs=1e-6)
    with pytest.warns(je.JaxepiWarning, match="still changing after the longest past"):
        je.outbreak(model.replace({"mu": 0.006}), "I", 0)


@pytest.mark.thorough
def test_a_campaign_with_no_beginning_is_warned_of():
    text = """
    infected = ["I"]
    equations = { S = "0.5*(1 - S) - 2*(%s)*S - 30*S*I", I = "30*S*I - 10*I" }
    new_infections = { I = "30*S*I" }
    initial = { S = 1, I = 0 }
    """
    with pytest.warns(je.JaxepiWarning, match="write 0 <= t < 1"):
        je.outbreak(model_from(text % "t < 1"), at=0)

    def birth(t):
        during = 0.2 + 0.8 * np.exp(-2.5 * min(t, 1))
        return 30 * (1 - (1 - during) * np.exp(-0.5 * max(t - 1, 0)))

    found = je.outbreak(model_from(text % "0 <= t < 1"), at=0).probability
    assert found == pytest.approx(kendall(birth, lambda _: 10, 0, 12, [1]), abs=1e-7)
