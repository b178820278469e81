"""Models and coefficients written in Python."""

import pickle

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxepi as je
from jaxepi.model import trigonometry


class Ramp(eqx.Module):
    slope: float

    def __call__(self, t):
        return self.slope * t


class Sis(je.Model):
    beta: je.Coefficient = je.Sinusoid(2, 1)
    gamma: je.Coefficient = 1
    sizes: jax.Array = (1, 2)
    groups: int = 2

    def initial(self):
        return dict(S=self.sizes, I=jnp.full(self.groups, 0.1))

    def rates(self, t, S, I):
        return dict(S=self.gamma(t) * I - self.beta(t) * S * I, I=self.beta(t) * S * I - self.gamma(t) * I)


def test_numbers_become_named_float_leaves():
    model = Sis(beta=Ramp(1))
    assert list(model.parameters) == ["beta.slope", "gamma", "sizes"]
    assert {value.dtype for value in model.parameters.values()} == {np.dtype("float64")}
    assert (model.states, model.groups) == (("S", "I"), 2)
    assert eqx.tree_equal(pickle.loads(pickle.dumps(model)), model)


def test_replace_gives_a_new_model():
    old = Sis()
    new = old.replace({"beta.mean": 5, "sizes[1]": 7, "gamma": je.Sinusoid(3, 1), "initial.I": [0.2, 0.3]})
    assert (new.beta(0.25), new.gamma(0.25), old.beta(0.25)) == pytest.approx((6, 4, 3))
    assert jax.tree.map(np.ndarray.tolist, jax.device_get(new.initial_state)) == {
        "S": [1, 7],
        "I": [0.2, 0.3],
    }
    assert old.replace({"beta": 4, "gamma.mean": 2}).parameters["beta"] == 4


def test_a_model_may_have_its_own_constructor():
    class Decay(je.Model):
        rate: float

        def __init__(self, half_life):
            self.rate = np.log(2) / half_life

        def initial(self):
            return dict(x=1)

        def rates(self, t, x):
            return dict(x=-self.rate * x)

    assert je.simulate(Decay(2).replace({"x": 8}), [0, 4])["x"][-1] == pytest.approx(2)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"beta.maen": 1}, "Did you mean 'beta.mean'"),
        ({"sizes": [1, 2, 3]}, r"shape \(2,\).*shape \(3,\)"),
        ({"sizes[2]": 1}, "out of range"),
        ({"gamma": np.nan}, "'gamma' is NaN"),
        ({"beta": np.nan}, "NaN"),
        ({"gamma": "fast"}, "real number"),
        ({"sizes": Ramp(1)}, "is a number"),
    ],
)
def test_bad_replacements(changes, message):
    with pytest.raises(je.InputError, match=message):
        Sis().replace(changes)


def test_a_nan_parameter_is_named():
    with pytest.raises(je.InputError, match=r"'beta\.amplitude' is NaN"):
        je.simulate(Sis(beta=je.Sinusoid(1, np.nan)), [0, 1])


@pytest.mark.parametrize(
    ("method", "message"),
    [
        (lambda self, t, x: dict(y=1), "'y', which is not a state"),
        (lambda self, t, x: {}, "no derivative for x"),
        (lambda self, t, x: dict(x=jnp.ones(3)), r"shape \(3,\) for x"),
        (lambda self, t, x: (x,), "must return a dict"),
        (lambda self, t, y: dict(x=y), "every state by name"),
        (lambda self, t, x: dict(x=1 if x > 0 else 0), "jnp.where"),
    ],
)
def test_faulty_rates(method, message):
    class Faulty(je.Model):
        rates = method

        def initial(self):
            return dict(x=1)

    with pytest.raises(je.InputError, match=message):
        je.simulate(Faulty(), [0, 1])


T = np.array([-3.3, 0.1, 0.25, 1.9, 2, 14.2])


@pytest.mark.parametrize(
    ("coefficient", "expected"),
    [
        (je.Sinusoid(1, 2, 3, 0.5), 1 + 2 * np.sin(2 * np.pi * T / 3 + 0.5)),
        (
            je.Fourier(1, [2, 3], [4], 2),
            1 + 2 * np.cos(np.pi * T) + 3 * np.cos(2 * np.pi * T) + 4 * np.sin(np.pi * T),
        ),
        (je.Waves(1, [2, 3], [1, np.pi], [0, 1]), 1 + 2 * np.sin(2 * np.pi * T) + 3 * np.sin(2 * T + 1)),
        (je.Seasons([0.25, 2], [1, Ramp(2), 5]), [1, 1, 1, 3.8, 4, 5]),
        (je.Seasons([0.25], [1, 7], every=1), [7, 1, 1, 7, 1, 1]),
        (je.Table([0, 1, 3], [5, 1, 2]), np.interp(T, [0, 1, 3], [5, 1, 2])),
        (je.Table([0.5, 1, 3], [5, 1, 2], every=4), np.interp(T, [0.5, 1, 3], [5, 1, 2], period=4)),
        (Sis(beta=lambda t: jnp.exp(t)).beta, np.exp(T)),
    ],
)
def test_coefficients(coefficient, expected):
    np.testing.assert_allclose(jax.jit(jax.vmap(lambda t: coefficient(t)))(T), expected, rtol=1e-12)


def test_a_function_that_captures_a_traced_value_is_refused():
    with pytest.raises(je.InputError, match="equinox module"):
        jax.grad(lambda b: je.simulate(Sis(beta=lambda t: b * t), [0, 1])["I"].sum())(1.0)


def test_sine_and_cosine_agree_with_numpy():
    random = np.random.default_rng(0)
    x = np.append(
        random.normal(size=5000) * 10 ** random.uniform(-20, 7, 5000), np.arange(-20, 20) * np.pi / 2
    )
    np.testing.assert_allclose(jax.jit(trigonometry.sin)(x), np.sin(x), rtol=0, atol=1e-15)
    np.testing.assert_allclose(jax.jit(trigonometry.cos)(x), np.cos(x), rtol=0, atol=1e-15)


GRID, ROW = np.arange(1.0, 7.0).reshape(2, 3), np.array([1.0, 2.0, 3.0])


@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize(
    "build",
    [
        lambda grid, row: je.Sinusoid(grid, row, period=row, phase=grid),
        lambda grid, row: je.Fourier(grid, [row, 2 * row], [grid], period=row),
        lambda grid, row: je.Waves(row, [grid, 2 * grid], [1, 3]),
        lambda grid, row: je.Seasons([0.2], [row, grid], every=1),
        lambda grid, row: je.Table([0, 0.5], [grid, 2 * grid], every=1),
        lambda grid, row: je.Spline([grid, 2 * grid, 4 * grid]),
        lambda grid, row: je.Neural(grid, weights=np.ones((2, 4))),
    ],
)
def test_parts_that_are_arrays_broadcast_explicitly(build, dtype):
    coefficient = jax.tree.map(lambda leaf: leaf.astype(dtype), build(GRID, ROW))
    with jax.numpy_rank_promotion("raise"), jax.numpy_dtype_promotion("strict"):
        value = coefficient(jnp.asarray(0.3, dtype))
        coefficient.jumps()
    assert (value.shape, value.dtype) == (GRID.shape, dtype)
    assert value[1, 2] == pytest.approx(float(build(GRID[1, 2], ROW[2])(0.3)), rel=1e-5)
