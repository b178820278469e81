"""The time to a first threshold from an empty cache, beside a bare script that solves once with diffrax."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from typing import NamedTuple

from experiments.speed.workloads import MODELS

BARE_SCRIPT = """
import diffrax, jax, jax.numpy as jnp
jax.config.update("jax_enable_x64", True)
term = diffrax.ODETerm(lambda t, y, _: jnp.array([-y[0] * y[1], y[0] * y[1] - 0.1 * y[1]]))
control = diffrax.PIDController(rtol=1e-8, atol=1e-8)
start = jnp.array([1.0, 0.01])
print(diffrax.diffeqsolve(term, diffrax.Tsit5(), 0, 10, None, start, stepsize_controller=control).ys)
"""
# The machine's speed drifts, so each run is compared with a bare one just before it.
ROUNDS = 3


class Cost(NamedTuple):
    seconds: float
    megabytes: float


def cold_run(*arguments: str) -> Cost:
    inherited = {name: value for name, value in os.environ.items() if not name.startswith(("JAX_", "XLA_"))}
    with tempfile.TemporaryDirectory() as cache:
        start = time.perf_counter()
        process = subprocess.Popen(
            [sys.executable, *arguments],
            env=inherited | {"JAXEPI_CACHE_DIR": cache},
            stdout=subprocess.DEVNULL,
        )
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - start
    if status:
        raise RuntimeError(f"{arguments} failed")
    return Cost(seconds, megabytes=usage.ru_maxrss / (2**10 if sys.platform == "linux" else 2**20))


def compare() -> dict[str, dict[str, float]]:
    results = {}
    for path in [*sorted(MODELS.glob("*.toml")), *sorted(MODELS.glob("field/*.toml"))]:
        if "infected" not in path.read_text(encoding="utf-8"):
            continue
        pairs = [
            (cold_run("-c", BARE_SCRIPT), cold_run("-m", "jaxepi", "threshold", str(path)))
            for _ in range(ROUNDS)
        ]
        results[path.stem] = {
            "seconds": round(statistics.median(own.seconds for _, own in pairs), 1),
            "times the bare script": round(
                statistics.median(own.seconds / bare.seconds for bare, own in pairs), 2
            ),
            "megabytes": round(max(own.megabytes for _, own in pairs)),
        }
        print(path.stem, results[path.stem], file=sys.stderr)
    return results
