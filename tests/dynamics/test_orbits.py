import jax
import numpy as np
import pytest
from helpers import model_from
from scipy.integrate import solve_ivp

import jaxepi as je
from jaxepi.dynamics.endemic.floquet import log_eigenvalues

EXACT = dict(method="DOP853", rtol=1e-12, atol=1e-14)


def stock_before_harvest(r, p, T):
    return ((1 - p) * np.exp(r * T) - 1) / ((1 - p) * np.expm1(r * T))


def measles_in_logs(amplitude):
    def rates(t, logs):
        S, E, I = np.exp(logs)
        infection = 1250 * (1 + amplitude * np.cos(2 * np.pi * t)) * S * I / 1e7
        return [(0.02 * (1e7 - S) - infection) / S, infection / E - 45.62, 45.6 * E / I - 73.02]

    return rates


def test_pulsed_orbit_matches_its_closed_form(harvested):
    random = np.random.default_rng(0)
    for r, p, T in random.uniform([1, 0.1, 1], [4, 0.6, 3], (3, 3)):
        orbit = je.periodic_orbit(harvested.replace({"r": r, "p": p, "T": T}))
        after = (1 - p) * stock_before_harvest(r, p, T)
        path = 1 / (1 + (1 / after - 1) * np.exp(-r * (orbit.t - orbit.t[0])))
        assert orbit.state["x"] == pytest.approx(stock_before_harvest(r, p, T), rel=1e-9)
        np.testing.assert_allclose(orbit["x"][1:], path[1:], rtol=1e-8)
        np.testing.assert_allclose(orbit.multipliers, [np.exp(-r * T) / (1 - p), np.exp(-5 * T)], rtol=1e-7)
        assert (orbit.period, orbit.multiple, orbit.stable) == (T, 1, True)


@pytest.mark.parametrize("a", [2000, -2000])
def test_multipliers_past_the_range_of_floats(harvested, a):
    orbit = je.periodic_orbit(harvested.replace({"a": a}))
    mean_stock = 1 + np.log(0.6) / 3
    assert orbit.exponents[0 if a > 0 else 1] == pytest.approx(a * mean_stock - 5, rel=1e-8)
    assert orbit.exponents[1 if a > 0 else 0] == pytest.approx(-1.5 * mean_stock, rel=1e-8)
    assert (np.inf if a > 0 else 0) in orbit.multipliers
    assert orbit.verdict == ("unstable" if a > 0 else "stable")


def test_states_that_die_out_are_zero(harvested):
    orbit = je.periodic_orbit(harvested.replace({"y0": 0.5, "d": 0.01}))
    assert orbit.state == {"x": pytest.approx(stock_before_harvest(1.5, 0.4, 2)), "y": 0}
    assert orbit.multipliers[0] == pytest.approx(np.exp(-0.02))
    assert je.periodic_orbit(harvested.replace({"p": 0.97})).state == {"x": 0, "y": 0}


def test_an_orbit_too_unstable_to_simulate(harvested):
    orbit = je.periodic_orbit(harvested.replace({"r": -25, "p": 0.1}), {"x": 1.05})
    assert orbit.state["x"] == pytest.approx(stock_before_harvest(-25, 0.1, 2), rel=1e-9)
    assert orbit["x"][-1] == pytest.approx(orbit["x"][0], rel=1e-8)
    assert orbit.multipliers[0] == pytest.approx(np.exp(50) / 0.9, rel=1e-6)


def test_a_negative_orbit_is_refused(harvested):
    overfished = harvested.replace({"r": 0.2})
    with pytest.raises(je.ComputationError, match="negative in x"):
        je.periodic_orbit(overfished, {"x": -0.4})
    orbit = je.periodic_orbit(overfished, {"x": -0.4}, allow_negative=True)
    assert orbit.state["x"] == pytest.approx(stock_before_harvest(0.2, 0.4, 2))


@pytest.mark.parametrize(
    ("amplitude", "guess", "asked", "multiple", "verdict"),
    [
        (0.02, None, None, 1, "stable"),
        (0.15, None, None, 2, "stable"),
        (0.15, None, 1, 1, "unstable"),
        (0.15, {"S": 5.5e5, "I": 2e3}, None, 1, "unstable"),
    ],
)
def test_seasonal_orbits_in_a_closed_population(measles, amplitude, guess, asked, multiple, verdict):
    orbit = je.periodic_orbit(measles.replace({"amplitude": amplitude}), guess, multiple=asked, points=2001)
    assert orbit.multiple == multiple and orbit.verdict == verdict
    assert sum(orbit.state.values()) == pytest.approx(1e7, rel=1e-12) and "cases" not in orbit.state
    start = np.log([orbit.state[name] for name in "SEI"])

    def flow(logs, ts=None):
        return solve_ivp(measles_in_logs(amplitude), orbit.t[[0, -1]], logs, t_eval=ts, **EXACT).y

    np.testing.assert_allclose(flow(start, orbit.t), np.log([orbit[name] for name in "SEI"]), atol=1e-6)
    np.testing.assert_allclose(orbit["I"][-1], orbit["I"][0], rtol=1e-7)
    monodromy = np.stack([flow(start + h)[:, -1] - flow(start - h)[:, -1] for h in 1e-6 * np.eye(3)]) / 2e-6
    largest = np.abs(orbit.multipliers[~orbit.trivial]).max()
    assert largest == pytest.approx(np.abs(np.linalg.eigvals(monodromy)).max(), rel=1e-4)
    assert orbit.multipliers[orbit.trivial] == pytest.approx([1], abs=1e-7)
    # Liouville's formula needs the smallest multiplier too, which is about exp(-119) a year.
    force = 1250 * (1 + amplitude * np.cos(2 * np.pi * orbit.t)) * orbit["I"] / 1e7
    assert orbit.exponents.real.sum() == pytest.approx(-force[:-1].mean() - 118.66, rel=1e-8)


@pytest.mark.parametrize("guess", [None, {"S": 5.8e5}])
def test_without_seasons_the_orbit_is_the_equilibrium(measles, guess):
    orbit = je.periodic_orbit(measles.replace({"amplitude": 0}), guess)
    np.testing.assert_allclose(orbit["S"], 1e7 * 45.62 * 73.02 / (1250 * 45.6), rtol=1e-8)
    assert (orbit.period, orbit.stable) == (1, True)


def test_an_orbit_through_a_deep_trough(measles):
    orbit = je.periodic_orbit(measles.replace({"amplitude": 0.28, "S0": 1.5e6, "E0": 0, "I0": 1e3}))
    logs = np.log([orbit[name] for name in "SEI"])
    expected = solve_ivp(measles_in_logs(0.28), orbit.t[[0, -1]], logs[:, 0], t_eval=orbit.t, **EXACT).y
    np.testing.assert_allclose(logs, expected, atol=1e-6)
    np.testing.assert_allclose(expected[:, -1], expected[:, 0], atol=1e-6)
    assert orbit.multiple == 10 and orbit.stable and orbit["I"].min() < 1e-14 * 1e7


def test_a_limit_cycle_and_its_period(predation):
    def rates(t, state):
        x, y = state
        return [x * (1 - 0.2 * x) - x * y / (1 + x), x * y / (1 + x) - 0.4 * y]

    def rising(t, state):
        return state[0] - 1

    rising.direction = 1
    crossings = solve_ivp(rates, (0, 400), [1, 0.5], events=rising, **EXACT).t_events[0]
    orbit = je.periodic_orbit(predation, points=2001)
    assert orbit.period == pytest.approx(np.diff(crossings)[-1], rel=1e-8)
    x, y = orbit["x"][:-1], orbit["y"][:-1]
    trace = 1 - 0.4 * x - y / (1 + x) ** 2 + x / (1 + x) - 0.4
    np.testing.assert_allclose(orbit.exponents.real, [0, trace.mean()], atol=1e-8)
    assert orbit.stable and orbit.multiple is None and orbit.trivial.tolist() == [True, False]
    twice = je.periodic_orbit(predation, orbit.state, period=2.01 * orbit.period)
    assert twice.period == pytest.approx(orbit.period, rel=1e-8)


def test_a_neutral_cycle_is_the_one_through_the_start(predation):
    orbit = je.periodic_orbit(predation.replace({"crowding": 0, "handling": 0}))
    energy = orbit["x"] - 0.4 * np.log(orbit["x"]) + orbit["y"] - np.log(orbit["y"])
    np.testing.assert_allclose(energy, 1.5 + np.log(2), rtol=1e-6)
    assert orbit.verdict == "neutral"


def test_an_equilibrium_is_not_a_cycle(predation):
    calm = predation.replace({"crowding": 0.6})
    with pytest.raises(je.ComputationError, match=r"equilibrium \(x = 0.666667, y = 1\)"):
        je.periodic_orbit(calm)
    with pytest.raises(je.ComputationError, match="did not converge"):
        je.periodic_orbit(calm, {"x": 0.8, "y": 1})


def test_the_shortest_orbit_of_lorenz(lorenz):
    orbit = je.periodic_orbit(lorenz, {"x": -13.7, "y": -19.6, "z": 27}, period=1.55, allow_negative=True)
    assert orbit.period == pytest.approx(1.5586522107, rel=1e-9)
    assert orbit.multipliers[0] == pytest.approx(4.7129, rel=1e-4) and orbit.verdict == "unstable"
    assert orbit.exponents.real.sum() == pytest.approx(-41 / 3, rel=1e-8)
    with pytest.raises(je.ComputationError, match="chaotic"):
        je.periodic_orbit(lorenz, max_steps=8000)


def test_eigenvalues_of_a_product_that_overflows():
    random = np.random.default_rng(1)
    turn = np.array([[np.cos(0.01), -np.sin(0.01)], [np.sin(0.01), np.cos(0.01)]])
    core = np.diag([np.e**6, 1, 1, -(np.e**-6)])
    core[1:3, 1:3] = turn
    frames = np.eye(4) + 0.2 * random.normal(size=(151, 4, 4))
    logs = log_eigenvalues(np.roll(frames, -1, axis=0) @ core @ np.linalg.inv(frames))
    np.testing.assert_allclose(np.sort(logs.real), [-906, 0, 0, 906], atol=1e-7)
    np.testing.assert_allclose(np.sort(np.abs(logs.imag)), [0, 1.51, 1.51, np.pi], atol=1e-7)


def test_bad_input(harvested, predation):
    for call, message in [
        (lambda: je.periodic_orbit(harvested.replace({"claim": 0.7})), "period is false"),
        (lambda: je.periodic_orbit(harvested, {"X": 1}), "Did you mean 'x'"),
        (lambda: je.periodic_orbit(harvested, [1, 2]), "must be a dict"),
        (lambda: je.periodic_orbit(harvested, {"x": np.inf}), "not finite"),
        (lambda: je.periodic_orbit(harvested, multiple=1.5), "whole number"),
        (lambda: je.periodic_orbit(harvested, {"x": 1}, period=3), "Give `multiple`"),
        (lambda: je.periodic_orbit(predation, multiple=2), "no period"),
        (
            lambda: je.periodic_orbit(model_from('equations = { x = "sin(t) - x" }\ninitial = { x = 1 }')),
            "declares no",
        ),
        (
            lambda: jax.grad(lambda r: je.periodic_orbit(harvested.replace({"r": r})).period)(1.0),
            "plain numbers",
        ),
    ]:
        with pytest.raises(je.InputError, match=message):
            call()


def test_conversions(harvested):
    orbit = je.periodic_orbit(harvested, multiple=2, points=5)
    assert orbit.to_pandas().shape == (5, 2) and orbit.to_xarray().attrs["period"] == 4
    assert "already repeats after 1 of its 2" in orbit._repr_html_()
