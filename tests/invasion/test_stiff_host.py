"""Thresholds, orbits and fits of a stiff within-host model, against SciPy."""

import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from helpers import MODELS, central_difference, model_from, reference_model
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import jaxepi as je
from jaxepi.errors import JaxepiWarning

MODEL = reference_model("stiff/within_host")


def noticing():
    return pytest.warns(JaxepiWarning, match="are stiff, so jaxepi changed")


def growth_rate(k, dose=2.0):
    def matrix(t, _=None):
        drug = dose * np.exp(-2 * t) / (1 - np.exp(-2))
        return np.array([[-0.7, k * 1e6 / (1 + drug)], [1e5, -1e5]])

    def after_a_day(z):
        return solve_ivp(
            lambda t, z: matrix(t) @ z, (0, 1), z, "LSODA", jac=matrix, rtol=1e-12, atol=1e-14
        ).y[:, -1]

    # One day leaves nothing of the second mode.
    leading = after_a_day([1.0, 1.0])
    return np.log(after_a_day(leading)[0] / leading[0])


def r0(dose=2.0):
    return brentq(lambda divisor: growth_rate(4e-6 / divisor, dose), 1, 6, xtol=1e-11)


def daily_states(start, days, k=4e-6, clearance=1e5):
    def rates(t, state):
        T, I, V, C = state
        infection = k * V * T / (1 + C)
        return [0.1 * (1e6 - T) - infection, infection - 0.7 * I, clearance * (I - V), -2 * C]

    states = [np.array(start)]
    for _ in range(days):
        states.append(
            solve_ivp(rates, (0, 1), states[-1] + [0, 0, 0, 2], "LSODA", rtol=1e-11, atol=1e-12).y[:, -1]
        )
    return np.array(states)


@pytest.mark.unoptimised
def test_the_threshold():
    with noticing():
        result = je.threshold(MODEL)
    assert result.method == "periodic"
    assert result.r0 == pytest.approx(r0(), rel=1e-7)
    assert result.growth_rate == pytest.approx(growth_rate(4e-6), rel=1e-7)


@pytest.mark.unoptimised
@pytest.mark.thorough
def test_a_sweep():
    model = model_from("""
        period = 1
        infected = ["I"]
        parameters = { beta = 1 }
        equations = { S = "1e6*(2 + cos(2*pi*t) - S)", I = "beta*S*I - I" }
        new_infections = { I = "beta*S*I" }
        initial = { S = 3, I = 0 }
    """)
    with noticing():
        found = je.sweep(model, {"beta": [0.4, 1.0]})
    np.testing.assert_allclose(found["r0"], [0.8, 2], rtol=1e-6)


def test_the_endemic_orbit():
    # The multipliers take a solve for every three decades that the fastest mode loses in a period.
    orbit = je.periodic_orbit(MODEL.replace({"clearance": 2e3}), solver="stiff")
    start = [orbit.state[name] for name in MODEL.states]
    assert orbit.stable and start[1] > 1e4
    np.testing.assert_allclose(daily_states(start, 1, clearance=2e3)[-1], start, rtol=1e-7)


@pytest.fixture
def viral_loads(tmp_path):
    path = tmp_path / "loads.csv"
    loads = daily_states([1e6, 1, 0, 0], 6, k=5e-6)[1:, 2]
    pd.DataFrame({"day": range(1, 7), "virus": loads}).to_csv(path, index=False)
    return path


@pytest.mark.unoptimised
def test_a_fit(viral_loads):
    with noticing():
        fit = je.fit(MODEL, viral_loads, starts=2)
    assert fit.estimates["k"] == pytest.approx(5e-6, rel=1e-5)


def test_commands_with_their_cache_on(viral_loads):
    def command(name, *words):
        arguments = [name, MODELS / "stiff/within_host.toml", *words, "--stiff", "--json"]
        done = subprocess.run([sys.executable, "-m", "jaxepi", *arguments], capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout)

    assert command("fit", viral_loads, "--starts", "2")["estimates"]["k"] == pytest.approx(5e-6, rel=1e-5)
    elasticity = central_difference(r0, 2.0, step=1e-3) * 2 / r0()
    assert command("sensitivity")["elasticities"]["dose"] == pytest.approx(elasticity, rel=1e-5)
