"""The parts that all the papers share: auxiliary equations, windows, long runs, batches and bad input."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import central_difference
from scipy.integrate import solve_ivp

import jaxepi as je
from jaxepi.papers import auxiliary, bounds, criteria
from jaxepi.papers.fan2016 import NoPredator


def birds(**changes):
    """Here S0* = 1, and the net gain of the infected is beta - 1.5 from below."""
    return NoPredator(**dict(Lambda=1, beta=1, d=1, e=1, f=0.5, alpha=0, gamma=0, period=1) | changes)


@pytest.mark.parametrize("d", [1e-3, 1, 1e6])
def test_a_linear_equation_from_sluggish_to_stiff(d):
    t = np.linspace(-1, 2, 50)
    w = 2 * np.pi
    S = auxiliary(birds(Lambda=je.Sinusoid(1, 0.9), d=d))["S0_star"](t)
    exact = 1 / d + 0.9 * (d * np.sin(w * t) - w * np.cos(w * t)) / (d**2 + w**2)
    assert np.asarray(S) == pytest.approx(exact, rel=1e-8)


def test_a_logistic_equation_with_a_narrow_season_and_a_deep_trough():
    r = je.Seasons([1, 1.01, 4], [-40, 900, 30, -10], every=2 * np.pi)
    s0 = auxiliary(je.load("luo2017/fig1").replace({"r": r}))["s0"]
    ends = (0, 1, 1.01, 4, 2 * np.pi)
    y = np.log([s0(0.0)])
    for start, end, rate in zip(ends, ends[1:], (-40, 900, 30, -10), strict=False):

        def field(t, y, rate=rate):
            return rate - (1.5 + 0.1 * np.sin(t)) * np.exp(y)

        y = solve_ivp(field, (start, end), y, "DOP853", rtol=1e-12, atol=1e-12, max_step=0.02).y[:, -1]
        assert s0(end) == pytest.approx(np.exp(y[0]), rel=1e-8, abs=0)
    assert s0(1.0) < 1e-25


@pytest.mark.parametrize("window", [0.3, 2.5])
def test_windows_of_any_length(window):
    found = criteria(birds(beta=je.Sinusoid(2, 1, phase=0.4)), window=window)
    swing = abs(np.sin(np.pi * window)) / (np.pi * window)
    assert found["window_lower"].value == pytest.approx(0.5 - swing, abs=1e-9)
    assert found["window_upper"].value == pytest.approx(0.5 + swing, abs=1e-9)


def test_constant_coefficients_need_no_period():
    assert criteria(birds(beta=3, period=None))["lower"].conclusion == "permanent"


def test_the_grid_finds_a_corner_that_was_not_declared():
    found = criteria(birds(beta=lambda t: jnp.abs(jnp.sin(jnp.pi * t + 0.123))))
    assert found["lower"].value == pytest.approx(2 / np.pi / 1.5, abs=1e-9)


def test_a_ratio_has_a_derivative_by_the_end_of_a_season():
    model = birds(beta=je.Seasons([0.25], [4, 1], every=1))
    slope = jax.grad(lambda end: criteria(model.replace({"beta.breaks[0]": end}))["lower"].value)(0.25)
    assert slope == pytest.approx((4 - 1) / 1.5)


def test_almost_periodic_coefficients_are_estimated_over_a_long_run():
    model = birds(beta=je.Waves(2, [0.5, 0.4], [5, 5 * np.sqrt(2)]))
    with pytest.raises(je.InputError, match="beta does not repeat"):
        criteria(model)
    found = criteria(model.replace({"period": None}))
    assert found["lower"].value == pytest.approx(2 / 1.5, abs=1e-9)
    assert found["lower"].conclusion == "not applicable"
    assert found["window_lower"].conclusion == "permanent" and "finite horizon" in found["window_lower"].note


def test_a_transient_is_left_out_and_a_short_horizon_is_reported():
    model = birds(Lambda=lambda t: 3 + 50 * jnp.exp(-t), d=0.01, period=None)
    assert bounds(model)["M1"] == pytest.approx(300)
    assert criteria(model)["lower"].value == pytest.approx(200)
    with pytest.warns(je.JaxepiWarning, match="longer `horizon`"):
        criteria(model, horizon=100)


def test_ratios_batch_and_differentiate_and_a_false_period_gives_nan():
    def found(x, period=2 * np.pi):
        return criteria(
            je.load("luo2017/fig1").replace({"A.mean": x, "sigma.mean": x / 10, "period": period})
        )

    def lower(x, period):
        criterion = found(x, period)["lower"]
        return criterion.value, criterion

    quickly = {"xla_backend_optimization_level": 0}
    batch = jax.jit(jax.vmap(jax.value_and_grad(lower, has_aux=True)), compiler_options=quickly)
    (values, criterion), slopes = batch(np.array([2.0, 5, 2]), np.array([2 * np.pi, 2 * np.pi, 5]))
    assert criterion.conclusion.tolist() == ["inconclusive", "permanent", "not applicable"]
    for x, value, slope in zip((2.0, 5.0), values, slopes, strict=False):
        assert value == pytest.approx(found(x)["lower"].value, rel=1e-9)
        assert slope == pytest.approx(central_difference(lambda x: found(x)["lower"].value, x), rel=1e-6)
    assert np.isnan(values[2]) and np.isnan(slopes[2])


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({}, dict(shortcut="quasisteady"), "Did you mean 'quasi-steady'"),
        ({}, dict(window=-1), "window must be a positive"),
        ({}, dict(eta=0.1), "zhang2016"),
        (dict(period=None, beta=je.Sinusoid(2, 1)), dict(window=50, horizon=100), "four times"),
        (dict(period=-1), {}, "period must be"),
        (dict(d=np.inf), {}, "d is not finite"),
    ],
)
def test_bad_input(changes, options, message):
    with pytest.raises(je.InputError, match=message):
        criteria(birds(**changes), **options)
