"""An SEIR model of 16 ages by 20 patches, as a model file and in Python: seconds from a cold start."""

import statistics
import tempfile
import time
from pathlib import Path

import jax.numpy as jnp
import numpy as np
from jax import Array

import jaxepi as je
from experiments.speed.measure import apart

AGES, PATCHES = 16, 20
ROUNDS = 3
TIMES = np.linspace(0, 200, 21)

_RANDOM = np.random.default_rng(0)
CONTACT = _RANDOM.uniform(0, 1, (AGES, AGES))
MIXING = 0.9 * np.eye(PATCHES) + 0.1 * _RANDOM.dirichlet(np.ones(PATCHES), PATCHES)

TEXT = f"""format = 2
dimensions = {{ age = {AGES}, patch = {PATCHES} }}

[parameters]
q = 0.05
contact = {{ over = ["age", "age"], file = "contact.csv" }}
mixing = {{ over = ["patch", "patch"], file = "mixing.csv" }}

[flows]
infection = {{ from = "S", to = "E", rate = "q * S * (contact @ (mixing @ I))" }}
onset = {{ from = "E", to = "I", rate = "E/3" }}
recovery = {{ from = "I", to = "R", rate = "I/5" }}

[initial]
S = "1 - I"
E = {{ over = ["age", "patch"], values = 0 }}
I = {{ over = ["age", "patch"], values = 1e-4 }}
R = {{ over = ["age", "patch"], values = 0 }}
"""


class InPython(je.Model):
    q: float
    contact: Array
    mixing: Array

    def initial(self) -> dict[str, Array]:
        I = jnp.full((AGES, PATCHES), 1e-4)
        return dict(S=1 - I, E=jnp.zeros_like(I), I=I, R=jnp.zeros_like(I))

    def rates(self, t: Array, S: Array, E: Array, I: Array, R: Array) -> dict[str, Array]:
        infection = self.q * S * (self.contact @ I @ self.mixing.T)
        return dict(S=-infection, E=infection - E / 3, I=E / 3 - I / 5, R=I / 5)


def first_and_second_run(path: Path | None) -> dict[str, float]:
    start = time.perf_counter()
    model = InPython(0.05, CONTACT, MIXING) if path is None else je.load(path)
    recovered = float(je.simulate(model, TIMES)["R"].sum())
    middle = time.perf_counter()
    np.asarray(je.simulate(model, TIMES)["R"])
    return {"first run": middle - start, "second run": time.perf_counter() - middle, "recovered": recovered}


def compare() -> dict[str, dict[str, float]]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "model.toml")
        path.write_text(TEXT, encoding="utf-8")
        np.savetxt(path.with_name("contact.csv"), CONTACT, delimiter=",")
        np.savetxt(path.with_name("mixing.csv"), MIXING, delimiter=",")
        rounds = [
            {"file": apart(first_and_second_run, path), "Python": apart(first_and_second_run, None)}
            for _ in range(ROUNDS)
        ]
    return {
        kind: {key: statistics.median(one[kind][key] for one in rounds) for key in rounds[0][kind]}
        for kind in rounds[0]
    }
