"""Figures 1 to 14."""

from math import pi
from typing import final

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from jaxepi.array_types import ScalarLike
from jaxepi.model.coefficients import Coefficient
from jaxepi.model.trigonometry import cos
from jaxepi.papers.jesus2020 import examples
from jaxepi.papers.toolkit.scenario import FieldValue, Scenario, cosine


@final
class _Logistic(eqx.Module):
    """Example 1's growth per head, k(t, S)."""

    Lambda: Array | float
    mu: Array | float

    def __call__(self, t: ScalarLike, S: Array) -> Array:
        return self.Lambda - self.mu * S


@final
class _Chirp(Coefficient):
    """`mean + amplitude * cos(phase + 100 pi sqrt(t))`, which slows without end."""

    mean: Array | float
    amplitude: Array | float
    phase: Array | float = 0.0

    def __call__(self, t: ScalarLike) -> Array:
        return self.mean + self.amplitude * cos(self.phase + 100 * pi * jnp.sqrt(t))


def _disease(beta0: float, eta0: float = 0.7, depth: float = 0.7) -> dict[str, FieldValue]:
    """Infection and predation on the infected swing by the share `depth`, half a period apart."""
    beta = cosine(beta0, depth * beta0, period=1)
    eta = cosine(eta0, depth * eta0, period=1, phase=pi)
    return dict(beta=beta, eta=eta, c=0.1, theta=0.9, period=1)


def _slowing_disease(beta0: float) -> dict[str, FieldValue]:
    """Example 6 has no period."""
    return dict(beta=_Chirp(beta0, 0.7 * beta0), eta=_Chirp(0.7, 0.49, pi), c=0.1, theta=0.9)


_EXAMPLE_5 = dict(p=0.7, q=0.7, h=cosine(0.5, 0.35, 1), b=0.3, d=0.18)
# Each example's system, and the values of its ecology.
_EXAMPLES = {
    1: (examples.SelfLimitedPrey, dict(k=_Logistic(0.7, 0.6), delta1=0.2, delta2=0.3)),
    2: (examples.BilinearPredation, dict(Lambda=0.7, mu=0.18, a=0.4, gamma=0.1, b=0.8, r=0.6)),
    3: (examples.HollingPredation, dict(Lambda=0.7, mu=0.6, a=0.978, gamma=0.9, m=2, d=0.3)),
    4: (examples.RatioDependent, dict(Lambda=0.7, mu=0.6, a=0.4, gamma=0.8, m=2, d=0.4)),
    5: (examples.VaryingPrey, _EXAMPLE_5),
    6: (examples.VaryingPredator, dict(p=0.7, q=0.9, h=_Chirp(0.5, 0.35), b=0.3, d=0.18)),
}
# The two starts that many of the figures share.
_USUAL = (0.5, 0.1, 0.4), (0.4, 0.04, 0.7)
_CYCLES = _disease(0.9, eta0=0.5, depth=0.4) | dict(alpha=0.7, a=1.2, gamma=0.5, b=0.7)
_INTERIOR = (0.8, 1.7, 0.7), (0.6, 1.7, 0.5), (0.4, 1.3, 0.3)
_NO_PREDATOR = (0.0041, 0.3531, 0), (0.0065, 1.2949, 0), (0.0845, 0.4234, 0)


def _figure(example: int, beta0: float, text: str, *starts: tuple[float, ...]) -> Scenario:
    system, values = _EXAMPLES[example]
    disease = _slowing_disease(beta0) if example == 6 else _disease(beta0)
    return Scenario(f"Example {example}, beta0 = {beta0}: {text}", system, values | disease, starts)


_DIES = "the disease dies out"
_STAYS = "the disease persists"

SCENARIOS = {
    "fig1": _figure(1, 0.075, _DIES, (2.66, 0.51, 0.9), (1.6, 0.2, 0.3), (0.15, 0.7, 0.6)),
    "fig2": _figure(1, 0.09, _STAYS, (0.5, 0.1, 0.4), (0.4, 0.8, 0.7), (1.036, 0.387, 0.153)),
    "fig3": _figure(2, 0.2, _DIES, (0.811, 0.0624, 1.388), (0.6, 0.16, 0.46), (1.0975, 0.044, 0.76)),
    "fig4": _figure(2, 1.4, _STAYS, (1.388, 0.06, 1.388), *_USUAL),
    "fig5": _figure(3, 0.07, _DIES, (0.66, 0.51, 0.9), (0.6, 0.2, 0.3), (2.45, 0.7, 0.6)),
    "fig6": _figure(3, 0.6, _STAYS, (1.036, 0.387, 0.153), *_USUAL),
    "fig7": _figure(4, 0.08, _DIES, (2.66, 0.514, 0.9), (1.2, 0.2, 0.3), (0.45, 0.7, 0.6)),
    "fig8": _figure(4, 0.25, _STAYS, (1.0357, 0.387, 0.1525), *_USUAL),
    "fig9": _figure(5, 0.01, _DIES, (7.16, 0.15, 4.5), *_USUAL),
    "fig10": _figure(5, 0.5, _STAYS, (2.48, 0.38, 1.95), *_USUAL),
    "fig11": _figure(6, 0.04, f"{_DIES} (the caption has 0.01)", (3.342, 0.15, 2.23), *_USUAL),
    "fig12": _figure(6, 0.5, "with the stated q = 0.9 it dies out", (3.889, 0.15, 2.334), *_USUAL),
    "fig13": Scenario(
        f"Lotka-Volterra, also from three starts with no predator: {_STAYS}",
        examples.LotkaVolterra,
        _CYCLES,
        _INTERIOR + _NO_PREDATOR,
    ),
    "fig14": Scenario(f"Lotka-Volterra: {_STAYS}", examples.LotkaVolterra, _CYCLES, _INTERIOR),
    "system26": Scenario(
        "Example 1 with linear recruitment (parameters and initial state chosen here)",
        examples.LinearRecruitment,
        _disease(1.2) | dict(Lambda=0.7, mu=0.6, b=0.8, r=0.6),
    ),
    "counterexample": Scenario(
        "Example 5 with R0 < 1, where an outbreak starves the predator and stays (all chosen here)",
        examples.VaryingPrey,
        _EXAMPLE_5 | _disease(0.3) | dict(theta=0.1),
        [(0.5, 3, 0.1), (3.9, 0.01, 2.3)],
    ),
}
