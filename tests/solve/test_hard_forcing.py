"""Short seasons, narrow peaks, roots at zero, long runs and late starts, with nothing declared."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import central_difference, model_from, reference_model

import jaxepi as je


def test_a_short_hump():
    assert je.simulate(reference_model("faults/short_hump"), [0, 365])["x"][-1] == pytest.approx(
        8 / 3, rel=1e-7
    )


def test_a_short_importation():
    run = je.simulate(reference_model("faults/short_import"), [0, 1000])
    assert run["S"][-1] == pytest.approx(0.0595138, rel=2e-6)


# Each has this width, or about it, and this area for each unit of width.
FEATURES = {
    "gaussian": (lambda u: jnp.exp(-((4 * u) ** 2)), np.sqrt(np.pi) / 4),
    "box": (lambda u: jnp.where((u > -0.5) & (u < 0.5), 1.0, 0.0), 1),
    "two steps": (lambda u: jnp.tanh(20 * (u + 0.5)) - jnp.tanh(20 * (u - 0.5)), 2),
    "rational": (lambda u: 1 / (1 + (2 * u) ** 2) ** 4, 5 * np.pi / 32),
    "table": (lambda u: jnp.interp(u, jnp.array([-0.5, 0, 0.5]), jnp.array([0, 1.0, 0])), 0.5),
    "jitted": (jax.jit(lambda u: jnp.maximum(0, 1 - (2 * u) ** 2)), 2 / 3),
}


class Feature(je.Model):
    """Decay at a steady rate, and for a moment much faster."""

    shape: str
    day: float = 500
    width: float = 0.1

    def initial(self):
        return dict(x=1)

    def rates(self, t, x):
        return dict(x=-(1e-3 + FEATURES[self.shape][0]((t - self.day) / self.width) / self.width) * x)


@pytest.mark.parametrize("shape", FEATURES)
def test_a_ten_thousandth_of_the_run_is_resolved_anywhere(shape):
    for day in np.random.default_rng(0).uniform(1, 999, 25):
        x = je.simulate(Feature(shape, day), [0, 1000])["x"][-1]
        assert np.log(x) == pytest.approx(-1 - FEATURES[shape][1], rel=1e-6), day


@pytest.mark.parametrize("steps", ["auto", "independent"])
def test_each_member_has_its_own_feature_resolved(steps):
    days = np.random.default_rng(1).uniform(1, 999, 40)
    runs = je.ensemble(Feature("gaussian"), [0, 1000], parameters={"day": days}, steps=steps)
    np.testing.assert_allclose(np.log(runs["x"][:, -1]), -1 - np.sqrt(np.pi) / 4, rtol=1e-7)


def test_a_clamp_around_the_states_in_every_period_and_a_lone_feature_beside_it():
    class Pond(je.Model):
        period = 1

        def initial(self):
            return dict(x=1, y=0)

        def rates(self, t, x, y):
            warm = jnp.cos(2 * jnp.pi * (t - 0.3)) - np.cos(1e-3)
            return dict(x=-jnp.maximum(0, 1e7 * warm * x), y=jnp.exp(-(((t - 71.77) / 0.005) ** 2)))

    area = 1e7 * (np.sin(1e-3) - 1e-3 * np.cos(1e-3)) / np.pi
    run = je.simulate(Pond(), [0, 100])
    assert np.log(run["x"][-1]) == pytest.approx(-100 * area, rel=1e-4)
    assert run["y"][-1] == pytest.approx(0.005 * np.sqrt(np.pi), rel=1e-6)


class PowerIncidence(je.Model):
    beta: float = 0.5
    power: float = 0.97

    def initial(self):
        return dict(S=999, E=1, I=0)

    def rates(self, t, S, E, I):
        infection = self.beta * S * I**self.power / 1000
        return dict(S=-infection, E=infection - 0.3 * E, I=0.3 * E - 0.1 * I)


@pytest.mark.parametrize("gradients", ["forward", "reverse"])
def test_a_power_of_a_state_that_starts_at_zero(gradients):
    def infected(beta, power):
        return je.simulate(PowerIncidence(beta, power), [0, 30], gradients=gradients)["I"][-1]

    by_beta, by_power = jax.grad(infected, (0, 1))(0.5, 0.97)
    assert by_beta == pytest.approx(721.294, rel=2e-6)
    assert by_power == pytest.approx(central_difference(lambda p: infected(0.5, p), 0.97, 1e-4), rel=1e-5)


def test_a_derivative_that_is_infinite_is_not_taken_for_zero():
    model = model_from('parameters = { a = 0 }\nequations = { x = "sqrt(a)" }\ninitial = { x = 1 }')
    assert not np.isfinite(jax.grad(lambda a: je.simulate(model.replace({"a": a}), [0, 1])["x"][-1])(0.0))


@pytest.mark.parametrize("rate", ["sqrt(max(0, a - t))", "where(t < a, sqrt(a - t), 0)", "max(0, a - t)^0.5"])
def test_a_clamped_root(rate):
    model = model_from(f'parameters = {{ a = 2 }}\nequations = {{ x = "{rate}" }}\ninitial = {{ x = 0 }}')
    slope = jax.grad(lambda a: je.simulate(model.replace({"a": a}), [0, 5])["x"][-1])(2.0)
    assert slope == pytest.approx(np.sqrt(2), rel=1e-5)


@pytest.mark.parametrize(("name", "years"), [("mosquito", 100), ("dosed_hiv", 20)])
def test_the_budget_grows_with_the_run(name, years):
    model = reference_model(f"field/{name}")
    run = je.simulate(model, [0, 365 * (years - 1), 365 * years])
    settled = "Egg" if name == "mosquito" else "V"
    assert run[settled][-1] == pytest.approx(float(run[settled][-2]), rel=1e-3)
    with pytest.raises(je.ComputationError, match="max_steps"):
        je.simulate(model, [0, 365 * (years - 1), 365 * years], max_steps=250_000, solver="explicit")


def test_a_long_oscillation_and_a_crawl_that_is_given_up():
    model = model_from(
        'parameters = { k = 0 }\nequations = { x = "-y - k*x", y = "x" }\ninitial = { x = 1, y = 0 }'
    )
    assert je.simulate(model, [0, 2e5])["x"][-1] == pytest.approx(np.cos(2e5), abs=1e-4)
    with pytest.raises(je.ComputationError, match="stiff"):
        je.simulate(model.replace({"k": 1e6}), [0, 2e5], solver="explicit")


def test_close_times_far_from_zero_in_single_precision():
    growth = 'equations = { x = "100*x" }\ninitial = { x = 1 }\n'
    ts = 2020 + np.arange(4) / 365
    run = je.simulate(model_from(growth), ts, dtype="float32")
    np.testing.assert_allclose(run["x"], [1, 1.315, 1.730, 2.275], rtol=1e-2)
    np.testing.assert_allclose(run["x"], np.exp(100 * (np.asarray(run.t, float) - 2020)), rtol=1e-4)
    with pytest.raises(je.InputError, match="too coarse"):
        je.simulate(
            model_from(growth + '[[pulses]]\nat = 2020.004\nset = { x = "x/2" }'), ts, dtype="float32"
        )
