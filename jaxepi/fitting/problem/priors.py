"""Prior distributions, written as in `normal(1, 0.5)`."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, final

import jax.numpy as jnp

from jaxepi.errors import InputError, suggest
from jaxepi.model.files import syntax

# Each family's arguments, and its log-density up to a constant.
_FAMILIES: dict[str, tuple[str, Callable[..., Any]]] = {
    "normal": ("mean, sd", lambda x, mean, sd: -0.5 * ((x - mean) / sd) ** 2),
    "lognormal": ("mean, sd", lambda x, mean, sd: -0.5 * ((jnp.log(x) - mean) / sd) ** 2 - jnp.log(x)),
    "halfnormal": ("sd", lambda x, sd: -0.5 * (x / sd) ** 2),
    "uniform": ("low, high", lambda x, low, high: 0 * x),
    "loguniform": ("low, high", lambda x, low, high: -jnp.log(x)),
    "exponential": ("rate", lambda x, rate: -rate * x),
    "gamma": ("shape, rate", lambda x, shape, rate: _log_power(x, shape - 1) - rate * x),
    "beta": ("a, b", lambda x, a, b: _log_power(x, a - 1) + _log_power(1 - x, b - 1)),
    "cauchy": ("centre, scale", lambda x, centre, scale: -jnp.log1p(((x - centre) / scale) ** 2)),
    "halfcauchy": ("scale", lambda x, scale: -jnp.log1p((x / scale) ** 2)),
    "student_t": (
        "df, centre, scale",
        lambda x, df, centre, scale: -(df + 1) / 2 * jnp.log1p(((x - centre) / scale) ** 2 / df),
    ),
}


@final
@dataclass(frozen=True)
class Prior:
    family: str
    arguments: tuple[float, ...]

    def __str__(self) -> str:
        return f"{self.family}({', '.join(map(repr, self.arguments))})"

    @property
    def support(self) -> tuple[float, float]:
        if self.family in ("uniform", "loguniform"):
            return self.arguments[0], self.arguments[1]
        low = -math.inf if self.family in ("normal", "cauchy", "student_t") else 0.0
        return low, 1.0 if self.family == "beta" else math.inf

    def log_density(self, x: Any) -> Any:
        """Up to a constant, and within the support."""
        return _FAMILIES[self.family][1](x, *self.arguments)


def read_prior(text: Any, constant: Callable[[syntax.Node], float]) -> Prior:
    node = syntax.parse(text) if isinstance(text, str) else None
    if node is None or node.kind != "call":
        raise InputError(f'expected a distribution in quotes, such as "normal(1, 0.5)", not {text!r:.60}.')
    spellings = {name.replace("_", ""): name for name in _FAMILIES}
    if (family := spellings.get(str(node.value).lower().replace("_", ""))) is None:
        raise InputError(f"unknown distribution {node.value!r:.60}. {suggest(str(node.value), _FAMILIES)}")
    roles = _FAMILIES[family][0].split(", ")
    if len(node.operands) != len(roles):
        raise InputError(f"write it as {family}({', '.join(roles)}).")
    values = dict(zip(roles, map(constant, node.operands), strict=True))
    for role, value in values.items():
        signed = role in ("mean", "centre") or family == "uniform"
        if not math.isfinite(value) or not (signed or value > 0):
            raise InputError(f"{family}'s {role} must be finite{'' if signed else ' and above zero'}.")
    if "low" in values and not values["low"] < values["high"]:
        raise InputError(f"{family}'s low must be below its high.")
    return Prior(family, tuple(values.values()))


def _log_power(x: Any, power: float) -> Any:
    return power * jnp.log(x) if power else 0 * x
