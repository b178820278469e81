"""The models and calls behind the stored files, as a user of the release would have written them.

The files hold digests of these, so nothing here may change. Every model is I' = (beta - gamma) I, which
has closed forms and compiles quickly.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

import jaxepi as je

STORED = Path(__file__).with_name("stored")
MODEL_FILE = STORED / "growth.toml"
DATA_FILE = STORED / "cases.csv"
SCALE = 0.1

TIMES = np.array([0, 0.25, 1, 2])
BETAS = np.array([0.5, 1.5, 2, 2.5, 3, 3.5, 4])
CHUNK = 2
POINTS_DONE = 2 * CHUNK
"""How far a half-finished store has got. Its third chunk was cut short, and its last is not begun."""


class Seasonal(je.Model):
    beta: je.Coefficient = je.Sinusoid(mean=2, amplitude=0.25)
    gamma: je.Coefficient = je.Seasons([0.5], [0.5, 1.5], every=1)
    infected = ("I",)
    period = 1

    def initial(self):
        return dict(I=1.0)

    def new_infections(self, t, I):
        return dict(I=self.beta(t) * I)

    def rates(self, t, I):
        return dict(I=(self.beta(t) - self.gamma(t)) * I)


def steady_log(beta, t):
    """log I of the model file."""
    return (beta - 1) * t


def seasonal_log(beta, t):
    """log I of `Seasonal`, whose gamma has a mean of 1 too."""
    swing_of_beta = 0.25 * (1 - np.cos(2 * np.pi * t)) / (2 * np.pi)
    swing_of_gamma = -0.5 * np.minimum(t % 1, 1 - t % 1)
    return steady_log(beta, t) + swing_of_beta - swing_of_gamma


@dataclass(frozen=True)
class Subject:
    build: Callable
    beta: str
    """The name of the mean of beta."""
    exact_log: Callable


FILE = Subject(lambda: je.load(MODEL_FILE), "beta", steady_log)
PYTHON = Subject(Seasonal, "beta.mean", seasonal_log)


@dataclass(frozen=True)
class Store:
    kind: str
    subject: Subject
    options: dict = field(default_factory=dict)

    @property
    def status(self):
        return "status" if self.kind == "sweep" else "solve_status"

    def run(self, path, **changes):
        model, varied = self.subject.build(), {self.subject.beta: BETAS}
        options = {"store": path, "chunk": CHUNK} | self.options | changes
        if self.kind == "sweep":
            return je.sweep(model, varied, **options)
        return je.ensemble(model, TIMES, parameters=varied, **options)

    def exact(self):
        if self.kind == "sweep":
            return {"r0": BETAS, "growth_rate": BETAS - 1}
        infected = np.exp(self.subject.exact_log(BETAS[:, None], TIMES))
        if "summary" in self.options:
            return {"I.max": infected.max(axis=1), "I.final": infected[:, -1]}
        return {"I": infected}


# Numbers among the options compile nothing anew, so these share the programs of the defaults.
RESUMED = {
    "file_ensemble": Store("ensemble", FILE),
    "file_sweep": Store("sweep", FILE),
    "python_ensemble": Store("ensemble", PYTHON),
    "python_sweep": Store("sweep", PYTHON),
    "file_ensemble_options": Store(
        "ensemble", FILE, dict(rtol=1e-10, atol=1e-14, max_steps=5000, longest_step=0.125)
    ),
    "file_sweep_options": Store("sweep", FILE, dict(rtol=1e-9, max_steps=100_000, infected="I")),
}
# These would each compile a program of their own, so they are kept only finished.
FINISHED = RESUMED | {
    "file_ensemble_stiff": Store("ensemble", FILE, dict(solver="stiff")),
    "file_ensemble_float32": Store("ensemble", FILE, dict(dtype="float32")),
    "file_ensemble_summary": Store("ensemble", FILE, dict(summary=["max", "final"], steps="independent")),
    "file_ensemble_one_chunk": Store("ensemble", FILE, dict(chunk=None)),
    "file_sweep_one_chunk": Store("sweep", FILE, dict(chunk=None)),
}


def every_coefficient():
    """One coefficient that holds each of jaxepi's, since a saved fit names their classes."""
    values = [
        je.Constant(1),
        je.Sinusoid(1, 0.5, period=2, phase=0.25),
        je.Fourier(1, [0.25], [0.125], period=2),
        je.Waves(1, [0.25, 0.125], [1, 3], [0, 1]),
        je.Table([0, 2], [0.5, 1.5]),
        je.Spline([0.5, 1, 1.5, 1], period=2),
        je.Neural(1, period=2, width=2),
    ]
    return je.Seasons([0.25, 0.5, 0.75, 1, 1.25, 1.5], values)


def load_fit(name):
    passed_back = {"model": Seasonal()} if name == "python" else {}
    return je.load_fit(STORED / f"{name}_fit.json", **passed_back)
