"""Optimal controls of ODEs, against closed forms, Pontryagin's principle and SciPy."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import model_from, reference_model
from scipy.integrate import solve_ivp
from scipy.optimize import brentq, minimize_scalar

import jaxepi as je

ACCURATE = dict(rtol=1e-10, atol=1e-12, method="DOP853", dense_output=True)


def final_cost(end):
    return lambda model: je.simulate(model, [0, end], solver="explicit")["cost"][-1]


class Regulator(je.Model):
    u: je.Coefficient

    def initial(self):
        return dict(x=1, cost=0)

    def rates(self, t, x, cost):
        return dict(x=self.u(t), cost=x**2 + self.u(t) ** 2)


@pytest.mark.parametrize(
    "knots", [pytest.param(21, marks=pytest.mark.unoptimised), pytest.param(100, marks=pytest.mark.thorough)]
)
def test_the_linear_quadratic_regulator(knots):
    t = np.linspace(0, 1, knots)
    best = je.optimise(Regulator(je.Table(t, 0 * t)), final_cost(1), {"u.values": (-2, 2)}, starts=1)
    assert best.converged
    assert best.objective == pytest.approx(np.tanh(1), rel=1e-8)
    np.testing.assert_allclose(best.values["u.values"], -np.sinh(1 - t) / np.cosh(1), atol=3e-4)


class Colony(je.Model):
    """A share `u` of the effort goes to workers, and the rest to queens."""

    u: je.Coefficient

    def initial(self):
        return dict(workers=1, cost=0)

    def rates(self, t, workers, cost):
        return dict(workers=self.u(t) * workers, cost=(self.u(t) - 1) * workers)


@pytest.mark.thorough
def test_a_bang_bang_control_is_exactly_on_its_bounds():
    seasons = je.Seasons(np.linspace(0, 3, 31)[1:-1], np.zeros(30))
    best = je.optimise(Colony(seasons), final_cost(3), {"u.values": (0, 1)})
    assert best.converged
    assert best.objective == pytest.approx(-np.exp(2), rel=1e-8)
    assert list(best.values["u.values"]) == [1] * 20 + [0] * 10


class Vaccination(je.Model):
    u: je.Coefficient

    def initial(self):
        return dict(S=0.95, I=0.05, cost=0)

    def rates(self, t, S, I, cost):
        return dict(S=-S * I - self.u(t) * S, I=S * I - 0.3 * I, cost=I + 5 * self.u(t) ** 2)


def forward_backward_sweep(t, most):
    """Pontryagin's conditions for `Vaccination`, solved by SciPy alone."""
    u = np.zeros_like(t)

    def states(time, y):
        S, I, _ = y
        effort = np.interp(time, t, u)
        return [-S * I - effort * S, S * I - 0.3 * I, I + 5 * effort**2]

    def adjoints(time, p):
        S, I, _ = run.sol(time)
        return [p[0] * (I + np.interp(time, t, u)) - p[1] * I, (p[0] - p[1]) * S + 0.3 * p[1] - 1]

    for _ in range(40):
        run = solve_ivp(states, (0, t[-1]), [0.95, 0.05, 0], rtol=1e-8, atol=1e-10, dense_output=True)
        back = solve_ivp(adjoints, (t[-1], 0), [0, 0], rtol=1e-7, atol=1e-9, dense_output=True)
        change = np.clip(back.sol(t)[0] * run.sol(t)[0] / 10, 0, most) - u
        if np.abs(change).max() < 1e-5:
            return u, run.y[2, -1]
        u = u + change / 2
    raise AssertionError("the sweep did not converge")


@pytest.mark.unoptimised
def test_against_a_forward_backward_sweep():
    t = np.linspace(0, 10, 401)
    control, cost = forward_backward_sweep(t, most=0.15)
    knots = t[::10]
    best = je.optimise(
        Vaccination(je.Table(knots, 0 * knots)), final_cost(10), {"u.values": (0, 0.15)}, starts=1
    )
    assert best.converged and best.values["u.values"][0] == 0.15
    assert best.objective == pytest.approx(cost, rel=1e-5)
    np.testing.assert_allclose(best.values["u.values"], control[::10], atol=2e-3)


@pytest.mark.thorough
def test_the_cheapest_campaign_that_keeps_r0_at_one():
    """The manual's example. R0 is beta / (mu + gamma) times the mean of the susceptibles' sawtooth."""

    def r0(p, interval):
        kept = np.exp(-0.02 * interval)
        return 1800 / 100.02 * (1 - p * (1 - kept) / (0.02 * interval * (1 - (1 - p) * kept)))

    def cost(p):
        return 1 / (1 - p) / brentq(lambda interval: r0(p, interval) - 1, 0.01, 20)

    expected = minimize_scalar(cost, bounds=(0.1, 0.9), options={"xatol": 1e-8})
    best = je.optimise(
        reference_model("pulse_vaccination"),
        lambda model: 1 / (1 - model.get("p")) / model.get("T"),
        {"p": (0.05, 0.95), "T": (0.5, 8)},
        subject_to={"R0": (lambda model: je.threshold(model).r0, None, 1)},
    )
    assert best.converged and best.binding == ("R0",)
    assert best.objective == pytest.approx(expected.fun, rel=1e-7)
    assert best.values["p"] == pytest.approx(expected.x, rel=1e-5)


LOCKDOWN = """
parameters = { start = 5, beta = 0.3 }
definitions = { new = "beta * piecewise([start, start + 30], [1, 0.4, 1]) * S * I" }
equations = { S = "-new", I = "new - 0.1*I" }
initial = { S = 0.999, I = 0.001 }
"""


@pytest.mark.thorough
def test_the_lockdown_that_makes_two_peaks_equal():
    ts = np.linspace(0, 200, 401)

    def peak(start):
        y, samples = [0.999, 0.001], []
        for first, last, beta in [(0, start, 0.3), (start, start + 30, 0.12), (start + 30, 201, 0.3)]:
            rates = lambda t, y, beta=beta: [-beta * y[0] * y[1], beta * y[0] * y[1] - 0.1 * y[1]]  # noqa: E731
            run = solve_ivp(rates, (first, last), y, **ACCURATE)
            y = run.y[:, -1]
            samples += list(run.sol(ts[(first <= ts) & (ts < last)])[1])
        return max(samples)

    expected = minimize_scalar(peak, bracket=(20, 27, 35), method="golden", tol=1e-10)
    best = je.optimise(
        model_from(LOCKDOWN), lambda model: je.simulate(model, ts)["I"].max(), {"start": (1, 80)}
    )
    assert best.converged
    assert best.objective == pytest.approx(expected.fun, rel=1e-6)


class Decay(je.Model):
    u: je.Coefficient = 0.0
    rate: float = 1.0

    def initial(self):
        return dict(x=0, cost=0)

    def rates(self, t, x, cost):
        return dict(x=self.rate - self.u(t), cost=(1 + t) ** -1 * self.u(t))


@pytest.mark.thorough
def test_a_control_that_holds_a_run_at_its_cap():
    """Effort gets cheaper, so it is best to wait until x reaches the cap at t = 1, and then to hold it."""
    ts = np.linspace(0, 4, 81)
    model = Decay(je.Seasons(np.linspace(0, 4, 21)[1:-1], np.zeros(20)))
    cap = (lambda model: je.simulate(model, ts)["x"].max(), None, 1)
    best = je.optimise(model, final_cost(4), {"u.values": (0, 3)}, cap)
    assert best.converged
    assert best.objective == pytest.approx(np.log(5 / 2), rel=1e-7)
    np.testing.assert_allclose(best.values["u.values"], [0] * 5 + [1] * 15, atol=1e-6)


@pytest.mark.thorough
def test_the_best_for_the_worst_member_of_an_ensemble():
    """The members end at rate - u, so the worst miss is least halfway between the extremes."""

    def worst(model):
        rates = np.array([1, 1.2, 2])
        runs = je.ensemble(
            model, [0, 1], parameters={"rate": rates}, summary=lambda run: {"miss": run["x"][-1] ** 2}
        )
        return runs["miss"].max()

    best = je.optimise(Decay(), worst, {"u": (0, 5)})
    assert best.converged
    assert (best.values["u"], best.objective) == pytest.approx((1.5, 0.25), rel=1e-7)


@pytest.mark.thorough
def test_solves_that_blow_up_in_part_of_the_box():
    """x = 1 / (1 - a t), which is lost before t = 1 if a > 1, as at the model's own value."""
    model = model_from('parameters = { a = 3 }\nequations = { x = "a*x^2" }\ninitial = { x = 1 }')

    def miss(model):
        return 1 + (je.simulate(model, [0, 1])["x"][-1] - 4) ** 2

    best = je.optimise(model, miss, {"a": (0, 4)})
    assert best.converged and "passed over" in best.notes[-1]
    assert best.values["a"] == pytest.approx(0.75, rel=1e-6)
    with pytest.raises(je.ComputationError, match=r"Narrow the bounds.*The solve failed at t = 0\.333"):
        je.optimise(model, miss, {"a": (2, 4)})


class Sprayed(je.Model):
    dates: jax.Array = (0.6, 0.7)

    def initial(self):
        return dict(x=1)

    def rates(self, t, x):
        return dict(x=0 * x)

    def pulses(self):
        return [
            je.Pulse(
                lambda t, x: dict(x=x * (1 - 0.5 * jnp.exp(-t) * jnp.sin(5 * jnp.pi * t) ** 2)), at=self.dates
            )
        ]


@pytest.mark.thorough
def test_pulse_dates_with_many_local_optima():
    date = np.arctan(10 * np.pi) / (5 * np.pi)
    best = je.optimise(Sprayed(), lambda model: je.simulate(model, [0, 1.5])["x"][-1], {"dates": (0, 1)})
    assert best.converged and best.starts_agreeing < best.starts
    np.testing.assert_allclose(best.values["dates"], date, rtol=1e-5)


@pytest.mark.thorough
def test_a_peak_just_before_a_pulse_is_sampled_at_its_time():
    """x = e^t is cut once, and more deeply the later that is. The best date makes its two peaks equal."""
    model = model_from(
        'parameters = { date = 0.9 }\nequations = { x = "x" }\ninitial = { x = 1 }\n'
        'pulses = [{ at = ["date"], set = { x = "x/2 * exp(-date^2)" } }]'
    )

    def peak(model):
        ts = jnp.sort(jnp.append(np.linspace(0, 1, 11), model.get("date")))
        return je.simulate(model, ts)["x"].max()

    best = je.optimise(model, peak, {"date": (0.01, 0.99)})
    assert best.converged
    assert best.values["date"] == pytest.approx(brentq(lambda d: d + d**2 - 1 + np.log(2), 0, 1), rel=1e-7)
