"""Python models, flexible coefficients, and parameters that the data cannot tell apart."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy.interpolate import BSpline

import jaxepi as je

T = np.arange(1, 49) / 16
KNOTS = np.array([1.0, 3.0, 2.0, 0.5, 1.5])
WEIGHTS = np.array([[1.2, -0.7, 0.3, 0.9]])


def spline(t):
    return BSpline((np.arange(12) - 3) / 5, KNOTS[(np.arange(8) - 1) % 5], 3, extrapolate="periodic")(t)


def network(t):
    return 2 * np.exp(0.9 * np.tanh(1.2 * np.cos(2 * np.pi * t) - 0.7 * np.sin(2 * np.pi * t) + 0.3))


class Tanks(je.Model):
    """The first tank fills at a seasonal rate. The second drains, at a rate that is a product."""

    inflow: je.Coefficient
    light: je.Coefficient
    tide: je.Coefficient
    a: float = 1.0
    b: float = 1.0
    gain: float = 1.0

    def initial(self):
        return {"x": jnp.array([0.0, 5.0])}

    def rates(self, t, x):
        return {"x": jnp.array([self.inflow(t), -self.a * self.b * x[1]])}

    def drained(self, t, x):
        return self.gain * x[1]


MODEL = Tanks(je.Spline(np.ones(5)), je.Neural(2.0, width=1), je.Fourier(0, [0, 0], [0]))
OBSERVE = {
    "filled": {"value": lambda model, t, x: x[0], "noise": "normal", "scale": "sd"},
    "left": {"value": MODEL.drained, "noise": "normal", "scale": "sd"},
    "light": {"value": "light", "noise": "normal", "scale": "sd"},
    "tide": {"value": "tide", "noise": "normal", "scale": "sd"},
}


@pytest.fixture(scope="module")
def fitted():
    fine = np.linspace(0, 3, 48 * 200 + 1)
    filled = np.cumsum(spline((fine[1:] + fine[:-1]) / 2))[199::200] * fine[1]
    tide = 0.7 * np.cos(4 * np.pi * T) - 0.2 * np.sin(2 * np.pi * T)
    exact = pd.DataFrame({"filled": filled, "left": 8 * np.exp(-0.6 * T), "light": network(T), "tide": tide})
    sites = [exact.assign(site="A"), exact.assign(site="B", left=3 * exact.left)]
    table = pd.concat(sites, ignore_index=True).assign(t=np.tile(T, 2))
    table[[*OBSERVE]] += np.random.default_rng(0).normal(0, 0.005, (96, 4))
    bounds = {
        "inflow.values": (0.1, 10),
        "light.weights": (-3, 3),
        "tide.cos": (-2, 2),
        "tide.sin[0]": (-2, 2),
    }
    bounds |= {"a": (0.1, 10), "b": (0.1, 10), "initial.x[1]": (1, 100), "sd": (1e-4, 1)}
    with pytest.warns(je.JaxepiWarning, match="cannot tell apart, or do not determine: a, b\\."):
        return je.fit(
            MODEL,
            table,
            time="t",
            series="site",
            observe=OBSERVE,
            estimate=bounds,
            series_values={"gain": {"A": 1, "B": 3}},
            starts=8,
        )


def test_flexible_coefficients_and_initial_states_are_recovered(fitted):
    model = fitted.models["A"]
    assert fitted.converged
    assert np.asarray(model.inflow.values) == pytest.approx(KNOTS, abs=0.06)
    assert np.asarray(jax.vmap(model.light)(T)) == pytest.approx(network(T), abs=0.01)
    assert [*model.tide.cos, *model.tide.sin] == pytest.approx([0, 0.7, -0.2], abs=0.003)
    assert np.asarray(model.initial_state["x"]) == pytest.approx([0, 8], abs=0.01)
    assert fitted.estimates["sd"] == pytest.approx(0.005, rel=0.1)


def test_only_the_product_of_two_confounded_rates_has_an_interval(fitted):
    assert fitted.unidentifiable == ("a", "b")
    assert fitted.intervals["a"] == fitted.intervals["b"] == (0.1, 10)
    product = fitted.interval(lambda model: model.a * model.b, series="A")
    assert 0.599 < product.low < product.value < product.high < 0.601
    assert fitted.interval("a + b^2", series="A")[1:] == (-np.inf, np.inf)


def test_a_saved_fit_says_what_to_pass_back(fitted, tmp_path):
    fitted.save(path := tmp_path / "tanks.json")
    with pytest.raises(je.InputError, match=r"Python class Tanks.*model=\.\.\."):
        je.load_fit(path)
    with pytest.raises(je.InputError, match=r"Python functions.*observe=\.\.\."):
        je.load_fit(path, model=MODEL)
    again = je.load_fit(path, model=MODEL.replace({"tide.mean": 9.0}), observe=OBSERVE)
    assert again.to_dict() == fitted.to_dict()
    pd.testing.assert_frame_equal(again.residuals(), fitted.residuals())


@pytest.mark.parametrize(
    ("value", "message"),
    [
        ("x", "left: value: it must be one number"),
        (lambda t, x: x[0], "must take the model, t, and every state"),
    ],
)
def test_a_faulty_observed_quantity(value, message):
    observe = {"left": {"value": value, "noise": "normal", "scale": 1}}
    with pytest.raises(je.InputError, match=message):
        je.fit(MODEL, pd.DataFrame({"t": T, "left": T}), time="t", observe=observe, estimate={"a": (0, 1)})


def test_the_coefficients_match_their_definitions():
    t = np.linspace(-1.3, 2.1, 57)
    assert np.asarray(jax.vmap(je.Spline(KNOTS, 7.0))(7 * t)) == pytest.approx(spline(t))
    assert np.asarray(jax.vmap(je.Neural(2.0, 7.0, weights=WEIGHTS))(7 * t)) == pytest.approx(network(t))
    assert je.Neural(3.0)(0.4) == 3
    for faulty in (
        lambda: je.Spline([1, 2]),
        lambda: je.Neural(1, width=0),
        lambda: je.Neural(1, weights=[1, 2]),
    ):
        with pytest.raises(je.InputError):
            faulty()
