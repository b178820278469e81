"""The plan for a GPU, run on the CPU for its values."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import model_from

import jaxepi as je
from jaxepi.runtime import plans
from jaxepi.runtime.mode import Mode

pytestmark = pytest.mark.unoptimised

MODEL = model_from(
    """
    period = 1
    infected = ["x"]
    parameters = { r = 1 }
    equations = { x = "r*(1 + sin(2*pi*t))*x - x" }
    new_infections = { x = "r*(1 + sin(2*pi*t))*x" }
    initial = { x = 1 }
    pulses = [{ at = 0.5, every = 1, set = { x = "x/2" } }]
    """
)
RATES = np.linspace(0.5, 3, 40)
YEARS = np.arange(4.0)


@pytest.fixture(autouse=True)
def gpu_plan(monkeypatch):
    monkeypatch.setenv("JAXEPI_PLAN", "gpu")


def run(rates):
    return je.ensemble(MODEL, YEARS, parameters={"r": rates})["x"]


def test_an_ensemble_and_its_gradient():
    exact = np.exp(np.outer(RATES - 1 - np.log(2), YEARS))
    np.testing.assert_allclose(run(RATES), exact, rtol=1e-6)
    np.testing.assert_allclose(jax.grad(lambda r: run(r).sum())(RATES), exact @ YEARS, rtol=1e-6)


def test_members_keep_their_own_steps_and_fail_alone():
    with pytest.warns(je.JaxepiWarning, match="1 of 40 members failed"):
        beside_a_failure = run(np.append(RATES[:-1], 1e4))
    np.testing.assert_array_equal(beside_a_failure[:-1], run(RATES)[:-1])


def test_a_member_waits_at_its_trigger_while_the_others_step_on():
    pest = model_from(
        """
        parameters = { r = 1 }
        equations = { x = "r*x" }
        initial = { x = 1 }
        pulses = [{ when = "x >= 4", set = { x = "1" } }]
        """,
        version=2,
    )
    found = je.ensemble(pest, [0, 3], parameters={"r": RATES[:4]})["x"][:, -1]
    np.testing.assert_allclose(found, np.exp(3 * RATES[:4] % np.log(4)), rtol=1e-7)


def test_a_threshold_and_a_sweep():
    assert je.threshold(MODEL).r0 == pytest.approx(1 / (1 + np.log(2)))
    np.testing.assert_allclose(je.sweep(MODEL, {"r": RATES}).r0, RATES / (1 + np.log(2)), rtol=1e-8)


def test_the_host_is_consulted_once_in_eight_steps_and_products_keep_every_digit():
    class Mixing(je.Model):
        r: float = 1.0

        def initial(self):
            return {"x": np.ones(3)}

        def rates(self, t, x):
            return {"x": -self.r * (jnp.ones((3, 3)) @ x)}

    traced = str(jax.make_jaxpr(lambda r: je.ensemble(Mixing(), [0, 1], parameters={"r": r})["x"])(RATES))
    assert "length=8" in traced
    assert 0 < traced.count("dot_general") == traced.count("precision=(Precision.HIGHEST")


def test_a_block_fits_the_devices_memory(monkeypatch):
    def width(free, kept):
        monkeypatch.setattr(plans, "free_bytes", lambda _: free)
        plan = plans.Plan(shared_clock=True, cost=3, kept=kept, lanes=2)
        return plans.block_width(plan, Mode(for_gpu=True), members=2**20, lanes=8)

    assert width(80e9, kept=6) == 65_536
    assert 8 * 3000 * width(2e9, kept=3000) < 2e9 / 4
    with pytest.raises(je.InputError, match=r"1\.6 GB on the device, which has 1 GB free"):
        width(1e9, kept=10**8)


def test_a_stored_run_is_cut_for_every_device():
    stored = plans.Plan(shared_clock=True, cost=3, lanes=2)
    assert plans.block_width(stored, Mode(for_gpu=True), members=16_384, lanes=8) == 16_384 // 8


def test_a_plan_that_does_not_exist(monkeypatch):
    monkeypatch.setenv("JAXEPI_PLAN", "tpu")
    with pytest.raises(je.InputError, match="JAXEPI_PLAN must be cpu or gpu"):
        run(RATES)
