"""Sweeps, critical values and Sobol indices, on pulse vaccination, whose R0 has a closed form."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import model_from, promoting, reference_model
from scipy.optimize import brentq

import jaxepi as je

MODEL = reference_model("pulse_vaccination")


@promoting()
def closed_form(p=0.5, T=2.0, beta=1800.0):
    rise = jnp.expm1(0.02 * T)
    return beta / 100.02 * (1 - p * rise / (0.02 * T * (p + rise)))


@pytest.mark.unoptimised
def test_sweep_has_named_axes_and_flags_bad_points():
    p, T = np.array([0.1, 0.5, 0.9]), np.array([0.5, 2, -1, 7])
    with pytest.warns(je.JaxepiWarning, match="3 of 12 points failed"):
        result = je.sweep(MODEL, {"p": p, "T": T})
    assert result["r0"].dims == ("p", "T")
    np.testing.assert_allclose(result["r0"], np.where(T > 0, closed_form(p[:, None], T), np.nan), rtol=1e-6)
    assert (result["status"].sel(T=-1) == je.Status.BAD_TIMES).all()


@pytest.mark.unoptimised
def test_critical_value_and_its_derivative():
    root = brentq(lambda p: float(closed_form(p)) - 1, 0.01, 1, xtol=1e-14)
    assert je.critical_value(MODEL, "p") == pytest.approx(root, rel=1e-8)
    slope = jax.grad(lambda T: je.critical_value(MODEL.replace({"T": T}), "p", (0.1, 0.9)))(2.0)
    by_p, by_T = jax.grad(closed_form, (0, 1))(root, 2.0)
    assert slope == pytest.approx(float(-by_T / by_p), rel=1e-6)


def test_negative_hosts_are_warned_of():
    overdone = MODEL.replace({"p": 1.02})
    with pytest.warns(je.JaxepiWarning, match="fall below zero: S"):
        result = je.threshold(overdone)
    assert "fall below zero: S" in result.notes[-1]
    with pytest.warns(je.JaxepiWarning, match="fall below zero: S"):
        je.critical_value(overdone, "beta")
    assert len(je.threshold(MODEL.replace({"p": 1})).notes) == 1


def test_hosts_that_are_negative_for_a_season_are_warned_of():
    model = model_from("""
        period = 1
        infected = ["I"]
        equations = { S = "4*(1 - S) - 3.2*(1 + cos(2*pi*t)) - 60*S*I", I = "60*S*I - 10*I" }
        initial = { S = 1, I = 0 }
    """)
    with pytest.warns(je.JaxepiWarning, match="fall below zero: S"):
        je.threshold(model)


def test_a_name_is_no_model():
    with pytest.raises(je.InputError, match="Expected a model"):
        je.prcc("textbook/sir", {"beta": (1, 2)})


def test_a_bracket_without_a_crossing_is_an_error():
    with pytest.raises(je.ComputationError, match="same sign at both ends"):
        je.critical_value(MODEL, "p", (0.7, 0.9))


@pytest.mark.thorough
def test_critical_curve():
    curve = je.critical_curve(MODEL, {"p": [0.3, 0.6, 1e-4]}, "T", (0.2, 6))
    np.testing.assert_allclose(closed_form(curve["p"].values, curve["T"].values), [1, 1, np.nan], rtol=1e-7)
    assert "keeps its sign" in curve["note"][2]


def test_sobol_indices_of_a_product():
    model = model_from("""
    infected = ["I"]
    [parameters]
    a = 1
    b = 1
    idle = 1
    [equations]
    I = "a*b*I - I"
    [new_infections]
    I = "a*b*I"
    [initial]
    I = 1
    """)
    indices = je.sobol(model, {"a": (0, 1), "b": (0, 1), "idle": (0, 1)}, samples=512)
    np.testing.assert_allclose(indices["first"], [3 / 7, 3 / 7, 0], atol=0.02)
    np.testing.assert_allclose(indices["total"], [4 / 7, 4 / 7, 0], atol=0.02)


def test_trajectory_sensitivity():
    model = model_from('[parameters]\nr = 0.5\nx0 = 2\n[equations]\nx = "r*x"\n[initial]\nx = "x0"')
    ts = np.array([0, 1, 3])
    slopes = je.trajectory_sensitivity(model, ts)["x"]
    np.testing.assert_allclose(slopes.sel(parameter="r"), 2 * ts * np.exp(0.5 * ts), rtol=1e-7)
    np.testing.assert_allclose(slopes.sel(parameter="x0"), np.exp(0.5 * ts), rtol=1e-7)


@pytest.mark.parametrize(
    ("axes", "message"),
    [
        ({"betta": [1]}, "Did you mean 'beta'"),
        ({"p": [[1]]}, "shape"),
        (dict.fromkeys(("p", "T"), np.ones(10**5)), "limit"),
        (None, "must be a dict"),
    ],
)
def test_bad_axes(axes, message):
    with pytest.raises(je.InputError, match=message):
        je.sweep(MODEL, axes)


@pytest.mark.thorough
def test_critical_value_under_jit_and_vmap():
    model = model_from("""
    infected = ["I"]
    [parameters]
    beta = 1
    gamma = 1
    [equations]
    I = "beta^2*I - gamma*I"
    [initial]
    I = 1
    """)

    def critical(gamma):
        return je.critical_value(model.replace({"gamma": gamma}), "beta", (0.5, 5))

    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(critical)))(jnp.array([4.0, 100]))
    np.testing.assert_allclose(values, [2, np.nan], rtol=1e-9)
    assert slopes[0] == pytest.approx(0.25)
