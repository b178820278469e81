"""Thresholds under periodic, pulsed and aperiodic forcing."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import central_difference, model_from
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import jaxepi as je

pytestmark = pytest.mark.unoptimised

# Births come in one overcompensating pulse, and a cull in another removes only the sick.
BIRTH_PULSES = model_from("""
period = "T"
infected = ["I"]
[parameters]
b = 3
beta = 2
cull = 0.3
when = 0.4
T = 1
[equations]
S = "-0.5*S - beta*S*I"
I = "beta*S*I - I"
[new_infections]
I = "beta*S*I"
[initial]
S = 1
I = 0.1
[[pulses]]
at = "T"
every = "T"
set = { S = "S + b*S*exp(-S)" }
[[pulses]]
at = "when"
every = "T"
set = { I = "(1 - cull)*I", S = "S*0.9" }
""")


def birth_pulse_r0(b):
    S, areas = 1.0, []
    for _ in range(4000):
        areas.append(2 * S * (1 - np.exp(-0.2) + 0.9 * (np.exp(-0.2) - np.exp(-0.5))))
        S *= 0.9 * np.exp(-0.5)
        S += b * S * np.exp(-S)
    return 2 * np.mean(areas[-8:]) / (1 - np.log(0.7))


@pytest.mark.parametrize(("b", "multiple"), [(3, 1), (100, 2)])
def test_unlike_pulses_and_a_multiple_of_the_period(b, multiple):
    result = je.threshold(BIRTH_PULSES.replace({"b": b}))
    assert result.method == "periodic"
    assert result.r0 == pytest.approx(birth_pulse_r0(b), rel=1e-8)
    assert any(f"after {multiple} periods" in note for note in result.notes) == (multiple > 1)


@pytest.mark.parametrize("b", [3, 100])
def test_derivatives_by_pulse_size_time_and_period(b):
    model = BIRTH_PULSES.replace({"b": b})
    result = je.sensitivity(model)
    for name, value in result.values.items():
        for field, slopes in (("r0", result.derivatives), ("growth_rate", result.growth_derivatives)):

            def output(x, name=name, field=field):
                return getattr(je.threshold(model.replace({name: x})), field)

            assert slopes[name] == pytest.approx(central_difference(output, value), rel=1e-4, abs=1e-7)


def test_a_cull_of_every_infected_gives_zero():
    result = je.threshold(BIRTH_PULSES.replace({"cull": 1}))
    assert (result.r0, result.growth_rate, result.verdict) == (0, -np.inf, "cannot invade")


def test_hosts_that_die_out_leave_nothing_to_infect():
    assert je.threshold(BIRTH_PULSES.replace({"b": 0.5})).r0 == pytest.approx(0, abs=1e-12)


class Seir(je.Model):
    beta: je.Coefficient
    births: je.Coefficient
    sigma: float = 4
    gamma: float = 3
    mu: float = 0.5
    N: float = 1
    period: float | None = 1
    infected = ("E", "I")

    def initial(self):
        return dict(S=0.3 * self.N, E=0, I=1e-3 * self.N)

    def new_infections(self, t, S, E, I):
        return dict(E=self.beta(t) * S * I / self.N)

    def rates(self, t, S, E, I):
        new = self.new_infections(t, S, E, I)["E"]
        return dict(
            S=self.births(t) * self.N - self.mu * S - new,
            E=new - self.sigma * E,
            I=self.sigma * E - self.gamma * I,
        )


def seasonal(beta=4.0, swing=0.8, phase=0.0, unit=1.0, N=1.0, gamma=3.0):
    return Seir(
        je.Sinusoid(beta / unit, swing * beta / unit, unit, phase),
        je.Sinusoid(0.5 / unit, 0.5 * swing / unit, unit, phase + 1),
        4 / unit,
        gamma / unit,
        0.5 / unit,
        N,
        unit,
    )


def test_several_infected_states_against_scipy():
    def growth(factor):
        def field(t, y):
            S = 1 + 0.4 * (np.exp(1j * (2 * np.pi * t + 1)) / (0.5 + 2j * np.pi)).imag
            return (
                np.array([[-4, factor * 4 * (1 + 0.8 * np.sin(2 * np.pi * t)) * S], [4, -3]])
                @ y.reshape(2, 2)
            ).ravel()

        monodromy = solve_ivp(field, (0, 1), np.eye(2).ravel(), "DOP853", rtol=1e-12, atol=1e-14).y[:, -1]
        return np.log(np.abs(np.linalg.eigvals(monodromy.reshape(2, 2))).max())

    result = je.threshold(seasonal())
    assert result.growth_rate == pytest.approx(growth(1), abs=1e-8)
    assert result.r0 == pytest.approx(1 / brentq(growth, 0.1, 10, xtol=1e-13), rel=1e-8)


@pytest.mark.parametrize("seed", range(12))
def test_properties(seed):
    random = np.random.default_rng(seed)
    point = dict(
        beta=10 ** random.uniform(-2, 3), swing=random.uniform(0, 1), gamma=10 ** random.uniform(-1, 2)
    )
    result = je.threshold(seasonal(**point))
    assert np.sign(result.r0 - 1) == np.sign(result.growth_rate)
    assert je.threshold(seasonal(**point | {"beta": 3 * point["beta"]})).r0 == pytest.approx(
        3 * float(result.r0), rel=1e-7
    )
    moved = je.threshold(seasonal(**point, phase=random.uniform(0, 6), unit=365, N=1e7))
    assert moved.r0 == pytest.approx(float(result.r0), rel=1e-7)
    assert 365 * moved.growth_rate == pytest.approx(float(result.growth_rate), rel=1e-7)
    assert je.threshold(seasonal(**point | {"swing": 0})).r0 == pytest.approx(
        point["beta"] / point["gamma"], rel=1e-7
    )


def test_growth_past_the_range_of_floats():
    result = je.threshold(seasonal(beta=1e6, swing=0))
    assert result.growth_rate == pytest.approx(np.linalg.eigvals([[-4, 1e6], [4, -3]]).max(), rel=1e-8)


def test_r0_is_zero_without_infection_and_infinite_without_removal():
    assert je.threshold(seasonal(beta=0)).r0 == 0
    assert je.threshold(seasonal(gamma=-0.1)).r0 == np.inf


def test_the_periods_of_a_python_model_are_stretched_together():
    def r0(T):
        return je.threshold(seasonal().replace({"period": T, "beta.period": T, "births.period": T})).r0

    def by_phase(phase):
        return je.threshold(seasonal().replace({"beta.phase": phase})).r0

    result = je.sensitivity(seasonal())
    assert "beta.period" not in result.derivatives
    assert result.derivatives["period"] == pytest.approx(central_difference(r0, 1.0, 1e-4), rel=1e-4)
    assert result.derivatives["beta.phase"] == pytest.approx(
        central_difference(by_phase, 0.0, 1e-3), rel=1e-4
    )


@pytest.mark.parametrize("change", [{"period": 0.5}, {"beta.period": 1.001}, {"period": 1.5}])
def test_a_false_period_is_refused(change):
    with pytest.raises(je.InputError, match="period is false"):
        je.threshold(seasonal().replace(change))


def test_without_a_period_the_long_run_finds_the_same_answer():
    exact, model = je.threshold(seasonal()), seasonal()
    result = je.threshold(Seir(model.beta, model.births, period=None))
    assert result.method == "long-run"
    assert abs(result.r0 - exact.r0) <= result.r0_error < 1e-4
    assert abs(result.growth_rate - exact.growth_rate) <= result.error < 1e-4


APERIODIC = model_from("""
infected = ["I"]
[parameters]
a = 0.5
w = 1
late = 1
drift = 0
inflow = 0
[definitions]
beta = "(2 + a*sin(w*t) + sin(sqrt(2)*t)^2 + drift*sin(log(1 + t))) * piecewise([400], [1, late])"
[equations]
S = "inflow + (inflow == 0)*(1 + cos(w*t) - S) - beta*S*I"
I = "beta*S*I - I"
[new_infections]
I = "beta*S*I"
[initial]
S = 0.2
I = 0.1
""")


def quasi_periodic_r0(a, w):
    return 2.5 + a * w / (2 * (1 + w**2))


@pytest.mark.parametrize(("w", "late"), [(1, 1), (0.02, 1), (1, 0.3)])
def test_quasi_periodic_forcing_and_a_late_change(w, late):
    result = je.threshold(APERIODIC.replace({"w": w, "late": late}))
    assert abs(result.r0 - late * quasi_periodic_r0(0.5, w)) <= result.r0_error < 1e-4


def test_long_run_gradient_by_a_frequency():
    slope = jax.grad(lambda w: je.threshold(APERIODIC.replace({"w": w})).r0)(0.5)
    assert slope == pytest.approx(0.25 * (1 - 0.5**2) / (1 + 0.5**2) ** 2, rel=1e-4)


def test_a_mean_that_never_settles_is_undecided():
    assert je.threshold(APERIODIC.replace({"drift": 1.5, "late": 0.38})).verdict == "undecided"


def test_linear_growth_is_unbounded():
    with pytest.raises(je.ComputationError, match="unbounded"):
        je.threshold(APERIODIC.replace({"inflow": 1}))


def test_under_jit_and_vmap_a_failure_is_nan():
    model = model_from("""
    period = 1
    infected = ["I"]
    [parameters]
    w = 1
    [equations]
    I = "(2 + sin(2*pi*w*t))*I - 4*I"
    [new_infections]
    I = "(2 + sin(2*pi*w*t))*I"
    [initial]
    I = 1
    """)
    results = jax.jit(jax.vmap(lambda w: je.threshold(model.replace({"w": w}))))(jnp.array([2, 1.5]))
    np.testing.assert_allclose(results.r0, [0.5, np.nan], rtol=1e-8)
    assert list(results.verdict) == ["cannot invade", "failed"]
    assert "period is false" in results.reason[1]
    assert np.isnan(jax.grad(lambda w: je.threshold(model.replace({"w": w})).r0)(1.0))
