"""Several devices, and lowering for a GPU that is not here."""

import os
import re
import subprocess
import sys

import jax
import jax.numpy as jnp
import pytest
from helpers import model_from

import jaxepi as je

MODEL = model_from("""
period = 1
infected = ["I"]
[parameters]
beta = 3
[equations]
S = "1 - S - beta*S*I"
I = "beta*(1 + sin(2*pi*t))*S*I - I"
[new_infections]
I = "beta*(1 + sin(2*pi*t))*S*I"
[initial]
S = 0.5
I = 0.1
[[pulses]]
at = 1
every = 1
set = { S = "S/2" }
""")


def final_sizes(beta):
    return je.ensemble(MODEL, [0, 5], parameters={"beta": beta * jnp.ones(300)})["I"][:, -1].sum()


def r0(beta):
    return je.threshold(MODEL.replace({"beta": beta})).r0


@pytest.mark.parametrize("function", [final_sizes, r0, jax.grad(final_sizes), jax.grad(r0)])
def test_lowers_for_cuda_without_the_host(function):
    text = jax.export.export(jax.jit(function), platforms=["cuda"])(2.0).mlir_module()
    assert "stablehlo.while" in text
    calls = set(re.findall(r"custom_call @(\w+)", text))
    assert not [name for name in calls if re.search("callback|lapack|cpu", name)]
    assert "xla_cpu" not in text


def test_float32_threshold():
    assert je.threshold(MODEL, dtype="float32").r0 == pytest.approx(float(r0(3.0)), rel=1e-3)


SPREAD = """
import jax, numpy as np, jaxepi as je
from jaxepi.runtime.compilation import Compiled

class Decay(je.Model):
    r: float = 1
    def initial(self): return dict(x=1)
    def rates(self, t, x): return dict(x=-self.r * x)

used, call = set(), Compiled.__call__
def watched(self, own):
    result = call(self, own)
    used.update(result[1].devices())
    return result
Compiled.__call__ = watched

r = np.linspace(0, 2, 64)
x = je.ensemble(Decay(), [0, 1], parameters={"r": r})["x"][:, -1]
np.testing.assert_allclose(x, np.exp(-r), rtol=1e-4)
print(len(used), x.dtype)

used.clear()
with jax.enable_x64(True), jax.default_device(jax.devices()[2]):
    x = je.ensemble(Decay(), [0, 1], parameters={"r": r[:20]})["x"][:, -1]
np.testing.assert_allclose(x, np.exp(-r[:20]), rtol=1e-9)
print(*(device.id for device in used), x.dtype)
"""


def test_blocks_go_to_every_device_unless_a_with_chooses_one_and_its_precision():
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": "4", "JAX_ENABLE_X64": "0", "JAX_PLATFORMS": "cpu"}
    done = subprocess.run([sys.executable, "-c", SPREAD], env=environment, capture_output=True, text=True)
    assert done.stdout.split() == ["4", "float32", "2", "float64"], done.stderr
