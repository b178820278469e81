"""Stiff runs and ensembles, against published values and SciPy."""

import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import central_difference, model_from, reference_model
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import jaxepi as je
from jaxepi.errors import JaxepiWarning
from jaxepi.solve.integrator.methods.newton_matrix import inverse_of

ROBERTSON = reference_model("stiff/robertson")
# From the Test Set for IVP Solvers (Mazzia and Magherini, 2008).
ROBERTSON_AT_1E11 = [2.083340149701255e-8, 8.333360770334713e-14, 0.9999999791665050]
HIRES_AT_END = {"y1": 7.371312573325668e-4, "y6": 6.238968252742796e-3, "y8": 2.850001604814231e-3}


def noticing():
    return pytest.warns(JaxepiWarning, match="are stiff, so jaxepi changed")


def robertson(ts, a=0.04):
    def rates(t, state):
        x, y, z = state
        return [-a * x + 1e4 * y * z, a * x - 1e4 * y * z - 3e7 * y**2, 3e7 * y**2]

    return solve_ivp(rates, (0, ts[-1]), [1, 0, 0], "LSODA", ts, rtol=1e-12, atol=1e-22).y


def test_the_default_notices_stiffness_and_says_so():
    with noticing():
        run = je.simulate(ROBERTSON, [0, 1e11])
    np.testing.assert_allclose([run[name][-1] for name in run], ROBERTSON_AT_1E11, rtol=1e-8)
    with pytest.raises(je.ComputationError, match=r"step budget.*stiff"):
        je.simulate(ROBERTSON, [0, 1e11], solver="explicit", max_steps=2000)


def test_hires_by_the_stiff_solver_in_few_steps():
    run = je.simulate(reference_model("stiff/hires"), [0, 321.8122], solver="stiff", max_steps=300)
    assert {name: run[name][-1] for name in HIRES_AT_END} == pytest.approx(HIRES_AT_END, rel=1e-8)


@pytest.mark.unoptimised
def test_many_saved_times_and_their_derivatives_under_jit():
    ts = np.geomspace(1e-3, 1e4, 50)

    def states(a, stretch):
        run = je.simulate(ROBERTSON.replace({"a": a}), stretch * np.append(0, ts))
        return jnp.stack([run[name][1:] for name in run])

    values, changes = jax.jit(lambda *point: jax.jvp(states, point, (0.01, 1.0)))(0.04, 1.0)
    np.testing.assert_allclose(values, robertson(ts), rtol=1e-7)
    ahead, behind = (robertson(ts * (1 + h), 0.04 + 0.01 * h) for h in (1e-4, -1e-4))
    np.testing.assert_allclose(changes / values, (ahead - behind) / 2e-4 / values, atol=1e-5)


def test_stiffness_is_noticed_at_a_loose_tolerance():
    model = reference_model("stiff/within_host")
    with noticing():
        loose = je.simulate(model, [0, 3], rtol=1e-2, atol=1e-3)
    np.testing.assert_allclose(loose["V"], je.simulate(model, [0, 3], solver="stiff")["V"], rtol=0.05)


def test_a_run_that_turns_stiff_and_back():
    model = model_from(
        'definitions = { k = "1 + 1e9*exp(-((t - 10)/0.5)^2)" }\n'
        'equations = { x = "k*(2 + sin(t) - x) + cos(t)" }\ninitial = { x = 2 }'
    )
    with noticing():
        assert je.simulate(model, [0, 30])["x"][-1] == pytest.approx(2 + np.sin(30), rel=1e-8)


@pytest.mark.unoptimised
def test_an_ensemble_whose_failed_member_spoils_no_other():
    rates = np.linspace(0.02, 0.06, 32)
    rates[5] = -1e3

    def finals(a, c):
        return je.ensemble(ROBERTSON.replace({"c": c}), [0, 100], parameters={"a": a})["x"][:, -1]

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        values, pull_back = jax.vjp(finals, rates, 1e4)
    assert ["stiff" in str(caught[0].message), "1 of 32" in str(caught[1].message)] == [True, True]
    assert np.isnan(values[5])
    assert values[0] == pytest.approx(robertson([100], 0.02)[0, 0], rel=1e-8)

    by_own, by_shared = pull_back(np.eye(32)[0])
    assert by_own[0] == pytest.approx(central_difference(lambda a: robertson([100], a)[0, 0], 0.02), rel=1e-5)
    assert not by_own[1:].any() and by_shared > 0
    by_own, by_shared = pull_back(np.eye(32)[5])
    assert np.isnan(by_own[5]) and np.isnan(by_shared)


@pytest.mark.filterwarnings("ignore:1 of 2 members failed")
@pytest.mark.unoptimised
def test_reverse_mode_with_a_failed_member():
    model = model_from('parameters = { a = 1, b = 1 }\nequations = { x = "a*b*x^2" }\ninitial = { x = 1 }')

    def finals(a, b):
        options = dict(solver="stiff", gradients="reverse", rtol=1e-7)
        return je.ensemble(model.replace({"b": b}), [0, 1], parameters={"a": a}, **options)["x"][:, -1]

    _, pull_back = jax.vjp(finals, np.array([-1.0, 3.0]), 1.0)
    by_own, by_shared = pull_back(np.array([1.0, 0.0]))
    assert [*by_own, by_shared] == pytest.approx([0.25, 0, -0.25], rel=1e-6)
    assert np.isnan(pull_back(np.array([0.0, 1.0]))[1])


@pytest.mark.unoptimised
def test_a_rejected_step_that_overflows_spoils_no_reverse_gradient():
    model = model_from("""
        parameters = { k = 0.3 }
        definitions = { binding = "100*(L*R - 0.01*C)" }
        equations = { L = "-binding - k*L", R = "-binding", C = "binding" }
        initial = { L = 0, R = 1, C = 0 }
        pulses = [{ at = [1], every = 2, set = { L = "L + 1" } }]
    """)

    def free(k, **options):
        return je.simulate(model.replace({"k": k}), [0, 10], **options)["L"][-1]

    assert jax.grad(free)(0.3, gradients="reverse") == pytest.approx(central_difference(free, 0.3), rel=1e-4)


def test_a_deep_trough_and_an_absent_state_keep_their_digits():
    model = model_from(
        'equations = { S = "1e8*(1 - S) - I - J", I = "-S*I", J = "S*J" }\n'
        "initial = { S = 1, I = 1e-9, J = 0 }"
    )
    run = je.simulate(model, [0, 200], solver="stiff")
    assert run["I"][-1] == pytest.approx(1e-9 * np.exp(-200), rel=1e-7, abs=0)
    assert run["J"][-1] == 0


class Ring(je.Model):
    """Linear, but with a solve of its own, whose batched form would deadlock two cores."""

    mixing: float

    def initial(self):
        return {"x": jnp.linspace(1, 2, 40)}

    def rates(self, t, x):
        spread = jnp.roll(x, 1) - 2 * x + jnp.roll(x, -1)
        return {"x": self.mixing * spread - jnp.linalg.solve((2 + 0 * x[0]) * jnp.eye(40), x)}


def test_forty_states_with_a_linear_solve_of_their_own():
    mixing = np.linspace(1e3, 2e3, 32)
    runs = je.ensemble(Ring(1.0), [0, 0.1], parameters={"mixing": mixing}, solver="stiff", rtol=1e-4)
    ring = np.roll(np.eye(40), 1, axis=0) + np.roll(np.eye(40), -1, axis=0) - 2 * np.eye(40)
    expected = expm(0.1 * (2e3 * ring - np.eye(40) / 2)) @ np.linspace(1, 2, 40)
    np.testing.assert_allclose(runs["x"][-1, -1], expected, rtol=1e-5)


def test_no_program_holds_a_batched_lapack_call():
    def finals(mixing):
        return je.ensemble(Ring(1.0), [0, 1], parameters={"mixing": mixing}, solver="explicit")["x"]

    calls = [line for line in jax.jit(finals).lower(np.ones(16)).as_text().splitlines() if "@lapack_" in line]
    assert calls and not any("16x40x" in line for line in calls)


@pytest.mark.parametrize("size", [1, 5, 37])
def test_inverses(size):
    matrices = np.random.default_rng(size).normal(size=(2, size, size)) + (size + 1j) * np.eye(size)
    np.testing.assert_allclose(inverse_of(jnp.asarray(matrices)), np.linalg.inv(matrices), atol=1e-14)
