"""Gradients by many inputs, which take the adjoint, against a closed form."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import promoting

import jaxepi as je
from jaxepi.runtime.derivatives.pullback import Pullback
from jaxepi.solve.integrator.adjoint import tape

pytestmark = pytest.mark.unoptimised

TIMES = np.array([0, 0.4, 1.0, 2.5])
SPEEDS = np.linspace(0.5, 1.5, 5)
POINT = {
    "matrix": np.array([[-1.0, 0.5, 0.2], [0.3, -2, 0.1], [0.4, 0.6, -1.5]]),
    "start": np.array([1.0, 2, 0]),
    "kept": 0.6,
    "at": 0.7,
}


class Mixing(je.Model):
    """Linear, and thinned once."""

    matrix: jax.Array
    start: jax.Array
    kept: float
    at: float
    speed: float = 1.0

    def initial(self):
        return {"x": self.start}

    def rates(self, t, x):
        return {"x": self.speed * (self.matrix @ x)}

    def pulses(self):
        return [je.Pulse(lambda t, x: {"x": x.at[0].multiply(self.kept)}, at=self.at)]


MODEL = Mixing(**POINT)


def exact(point, speed=1.0):
    def flow(duration, x):
        return jax.scipy.linalg.expm(speed * duration * point["matrix"]) @ x

    with promoting():
        thinned = flow(point["at"], point["start"]).at[0].multiply(point["kept"])
        return jnp.stack(
            [flow(t, point["start"]) if t < 0.7 else flow(t - point["at"], thinned) for t in TIMES]
        )


def loss(xs):
    return jnp.sum(jnp.sin(xs))


def assert_close(found, expected, rtol=1e-7):
    for name, slope in expected.items():
        np.testing.assert_allclose(found[name], slope, rtol=rtol, atol=rtol, err_msg=name)


@pytest.fixture
def never_forward(monkeypatch):
    monkeypatch.setattr(Pullback, "_by_jacobian", lambda *_: pytest.fail("it fell back on forward mode"))
    monkeypatch.setattr(
        "jaxepi.runtime.derivatives.choice.transposed", lambda *_: pytest.fail("its gradient was lost")
    )


def simulated(point, **options):
    return je.simulate(MODEL.replace(point), TIMES, **options)["x"]


def test_one_run_by_its_matrix_its_start_and_its_pulse(never_forward):
    assert_close(jax.grad(lambda x: loss(simulated(x)))(POINT), jax.grad(lambda x: loss(exact(x)))(POINT))


def test_derivatives_keep_to_the_tolerance_where_the_states_stand_still(never_forward):
    still = POINT | {"matrix": 20 * POINT["matrix"] + np.eye(3) * 9, "start": np.zeros(3)}
    assert_close(jax.grad(lambda x: loss(simulated(x)))(still), jax.grad(lambda x: loss(exact(x)))(still))


def test_a_run_that_is_longer_than_the_tape(never_forward, monkeypatch):
    for module in ("rule", "recording"):
        monkeypatch.setattr(f"jaxepi.solve.integrator.adjoint.{module}.size_for", lambda _: tape.Size(2, 3))
    # Other options make another program, so the short tape stays within this test.
    found = jax.grad(lambda x: loss(simulated(x, solver="explicit", longest_step=0.1)))(POINT)
    assert_close(found, jax.grad(lambda x: loss(exact(x)))(POINT))


@pytest.mark.parametrize(
    ("steps", "copies"),
    [("auto", 1), ("independent", 1), pytest.param("auto", 2, marks=pytest.mark.thorough)],
)
def test_an_ensemble_by_shared_and_own_values_with_a_failed_member(never_forward, steps, copies):
    speeds = np.tile(SPEEDS, copies)

    def found(point, speeds):
        return je.ensemble(MODEL.replace(point), TIMES, parameters={"speed": speeds}, steps=steps)["x"]

    def expected(point, speeds):
        return loss(jax.vmap(exact, (None, 0))(point, speeds))

    slopes, by_speed = jax.grad(expected, (0, 1))(POINT, speeds[:-1])
    speeds[-1] = -1e3
    with pytest.warns(je.JaxepiWarning, match="1 of .* members failed"):
        of_sound, by_own = jax.grad(lambda *x: loss(found(*x)[:-1]), (0, 1))(POINT, speeds)
        of_all = jax.grad(lambda *x: found(*x).sum())(POINT, speeds)
    assert_close(of_sound, slopes, rtol=1e-6)
    np.testing.assert_allclose(by_own, [*by_speed, 0], atol=1e-6)
    assert np.isnan(of_all["matrix"]).all()


def test_forward_mode_and_whole_jacobians_still_serve():
    expected = jax.jacfwd(exact)(POINT)
    assert_close(jax.jacfwd(simulated)(POINT), expected)
    assert_close(jax.jacrev(simulated)(POINT), expected)
    last = jax.jacrev(lambda point: simulated(point)[-1])(POINT)
    assert_close(last, {name: slopes[-1] for name, slopes in expected.items()})


@pytest.mark.thorough
def test_under_jit_with_both_solvers():
    stiff = POINT | {"matrix": POINT["matrix"] - np.diag([0, 1e4, 0])}
    expected = jax.grad(lambda x: loss(exact(x)))(stiff)
    assert_close(jax.jit(jax.grad(lambda x: loss(simulated(x))))(stiff), expected, rtol=1e-6)


def test_a_hessian_by_as_many_inputs_as_take_the_adjoint():
    found, expected = (
        jax.hessian(lambda m, f=f: loss(f(POINT | {"matrix": m})))(POINT["matrix"])
        for f in (simulated, exact)
    )
    np.testing.assert_allclose(found, expected, atol=1e-5)


class Guarded(je.Model):
    """Its unused branch is NaN, which spoils the way back but not forward mode."""

    rate: jax.Array

    def initial(self):
        return {"x": jnp.ones(8), "none": 0.0}

    def rates(self, t, x, none):
        return {"x": jnp.where(none == 0, -self.rate * x, self.rate * x / none), "none": 0.0}


class Clamped(Guarded):
    """A switch on a state has no adjoint."""

    def rates(self, t, x, none):
        return {"x": -self.rate * jnp.maximum(x, 1e-3), "none": 0.0}


@pytest.mark.parametrize("kind", [Guarded, Clamped])
def test_forward_mode_takes_over_where_the_adjoint_cannot_go(kind):
    rates = np.linspace(0.5, 2, 8)
    found = jax.grad(lambda rate: je.simulate(kind(rate), [0, 1])["x"][-1].sum())(rates)
    np.testing.assert_allclose(found, -np.exp(-rates), rtol=1e-7)
