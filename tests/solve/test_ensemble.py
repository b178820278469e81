"""Ensembles against a closed form: logistic growth with a seasonal rate and a yearly harvest."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from helpers import model_from, promoting, reference_model
from scipy.integrate import solve_ivp

import jaxepi as je

LOGISTIC = model_from("""
[parameters]
r = 1
crowding = 1
when = 0.5
[equations]
x = "r*(1 + cos(2*pi*t))*x*(1 - crowding*x)"
[initial]
x = 0.1
[[pulses]]
at = "when"
set = { x = "x/2" }
""")
TS = np.array([0, 1, 3.0])


@promoting()
def exact(t, r, x0=0.1, when=0.5):
    def grown(x, start, end):
        area = end - start + (jnp.sin(2 * np.pi * end) - jnp.sin(2 * np.pi * start)) / (2 * np.pi)
        return 1 / (1 + (1 / x - 1) * jnp.exp(-r * area))

    return jnp.where(t > when, grown(grown(x0, 0, when) / 2, when, t), grown(x0, 0, t))


@pytest.mark.parametrize(("members", "points"), [(5, 3), (700, 3), (700, 40)])
def test_every_member_meets_the_tolerance(members, points):
    random, ts = np.random.default_rng(0), np.linspace(0, 3, points)
    r, x0 = random.uniform(0.1, 1, members), 10 ** random.uniform(-30, 0, members)
    r[-1] = 40
    runs = je.ensemble(LOGISTIC, ts, parameters={"r": r}, initial={"x": x0}, rtol=1e-8)
    assert runs.ok.all()
    np.testing.assert_allclose(runs["x"], exact(ts, r[:, None], x0[:, None]), rtol=1e-6)


def test_members_whose_clocks_differ():
    when = np.array([0.2, 1, 2.9, 5])
    runs = je.ensemble(LOGISTIC, TS, parameters={"when": when})
    np.testing.assert_allclose(runs["x"], exact(TS, 1, when=when[:, None]), rtol=1e-8)


@pytest.mark.parametrize("steps", ["auto", "independent"])
def test_a_member_that_fails_changes_no_other(steps):
    parameters = {"r": [1, np.nan, 3, 1e9, 2], "crowding": [1, 1, -1, 1, 1]}
    with pytest.warns(je.JaxepiWarning, match="3 of 5 members failed"):
        runs = je.ensemble(
            LOGISTIC, TS, parameters=parameters, max_steps=2000, steps=steps, solver="explicit"
        )
    assert list(runs.status) == [0, je.Status.NAN_INPUT, je.Status.BLOW_UP, je.Status.STEP_BUDGET, 0]
    assert "blows up" in runs.reasons[2]
    assert np.isnan(runs["x"][1:4, -1]).all()
    np.testing.assert_allclose(runs["x"][runs.ok], exact(TS, np.array([[1], [2]])), rtol=1e-8)


@pytest.mark.parametrize("members", [4, 300])
def test_gradients_by_own_and_shared_values(members):
    def total(r, x0):
        return je.ensemble(LOGISTIC.replace({"x": x0}), TS, parameters={"r": r})["x"][:, -1] @ weights

    r, weights = np.linspace(0.5, 2, members), np.arange(1.0, members + 1)
    expected = jax.grad(lambda r, x0: exact(3.0, r, x0) @ weights, (0, 1))(r, 0.1)
    for found, wanted in zip(jax.grad(total, (0, 1))(r, 0.1), expected, strict=True):
        np.testing.assert_allclose(found, wanted, rtol=1e-6)


def test_under_jit_a_failed_member_spoils_no_gradient():
    def total(when, r):
        runs = je.ensemble(LOGISTIC.replace({"when": when}), TS, parameters={"r": r})
        return jnp.where(runs.ok, runs["x"][:, -1], 0).sum()

    slope = jax.jit(jax.grad(total))(0.3, jnp.array([1, jnp.nan]))
    assert slope == pytest.approx(float(jax.grad(lambda when: exact(3.0, 1, when=when))(0.3)), rel=1e-6)


def test_summaries():
    r = np.array([0.5, 2])
    runs = je.ensemble(LOGISTIC, TS, parameters={"r": r}, summary=["final", "min", "mean"])
    values = exact(TS, r[:, None])
    np.testing.assert_allclose(
        runs.to_pandas(), np.transpose([values[:, -1], values.min(1), values.mean(1)]), rtol=1e-8
    )
    runs = je.ensemble(
        LOGISTIC, TS, parameters={"r": r}, summary=lambda run: {"rise": run["x"][-1] - run["x"][0]}
    )
    np.testing.assert_allclose(runs.to_xarray()["rise"], values[:, -1] - 0.1, rtol=1e-8)


def test_the_vectorised_stepper_against_scipy():
    def field(t, y, beta0):
        (S, I, P), season = y, np.cos(2 * np.pi * t)
        beta, eta = beta0 * (1 + 0.7 * season), 0.7 * (1 - 0.7 * season)
        return y * [
            0.7 - 0.18 * S - 0.4 * P - beta * I,
            beta * S - eta * P - 0.1,
            0.8 - 0.6 * P + 0.04 * S + 0.9 * eta * I,
        ]

    beta0 = np.linspace(0.2, 2, 300)
    for dtype, rtol in (("float64", 1e-7), ("float32", 1e-3)):
        runs = je.ensemble(
            reference_model("seasonal_prey"), [0, 20], parameters={"beta0": beta0}, dtype=dtype
        )
        assert runs["S"].dtype == dtype
        for k in (0, 150, 299):
            truth = solve_ivp(
                field, (0, 20), [0.5, 0.1, 0.4], "DOP853", args=(beta0[k],), rtol=1e-12, atol=0
            ).y[:, -1]
            np.testing.assert_allclose([runs[name][k, -1] for name in "SIP"], truth, rtol=rtol)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"parameters": {"rr": [1]}}, "Did you mean 'r'"),
        ({"initial": {"y": [1]}}, "not a state"),
        ({"parameters": {"r": [1, 2]}, "initial": {"x": [1, 2, 3]}}, "'r' has 2, 'initial.x' has 3"),
        ({"parameters": {"r": [[1, 2]]}}, r"shape \(1, 2\)"),
        ({"parameters": {"x": [1]}, "initial": {"x": [2]}}, "same thing"),
        ({"parameters": {"initial.x": [1]}, "initial": {"x": [2]}}, "in both"),
        ({"parameters": {0: [1]}}, "from names to arrays"),
        ({"parameters": {"r": [1]}, "summary": lambda run: np.trapezoid(run["x"])}, "jax.numpy in place"),
        ({"parameters": {"r": [1]}, "summary": "last"}, "no summary"),
        ({}, "Nothing varies"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(je.InputError, match=message):
        je.ensemble(LOGISTIC, TS, **arguments)


@pytest.mark.parametrize("shared", [pd.Series({"r": 2.0}), pd.DataFrame({"r": [2.0, 2.0]})])
def test_pandas_may_stand_for_a_dict(shared):
    runs = je.ensemble(LOGISTIC, TS, parameters=shared, initial={"x": [0.1, 0.2]})
    np.testing.assert_allclose(runs["x"][:, -1], [exact(3.0, 2.0, x0) for x0 in (0.1, 0.2)], rtol=1e-6)


def test_a_result_too_large_for_memory_is_refused_beforehand():
    with pytest.raises(je.InputError, match=r"GB of memory.*summary"):
        je.ensemble(LOGISTIC, np.linspace(0, 1, 10**6), parameters={"r": np.ones(10**6)})
