"""A system with the values of one figure."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias, final

from jax import Array

from jaxepi.model.base import Model
from jaxepi.model.coefficients import Coefficient, Sinusoid

FieldValue: TypeAlias = float | Callable[..., Array] | Sequence[float | Coefficient]


@final
@dataclass(frozen=True)
class Scenario:
    """A system, its fields' values, and the initial states that a figure draws."""

    description: str
    system: Callable[..., Model]
    values: Mapping[str, FieldValue]
    starts: Sequence[Sequence[float]] = ()
    """Each has a value for each state, in order. With none, the system's own start is used."""

    def build(self) -> Model:
        model = self.system(**self.values)
        if not self.starts:
            return model
        start = zip(model.states, self.starts[0], strict=True)
        return model.replace({f"initial.{state}": value for state, value in start})


def sine(mean: float, amplitude: float, period: float = 2 * math.pi, phase: float = 0.0) -> Sinusoid:
    """By default `mean + amplitude sin t`, as the papers write their coefficients."""
    return Sinusoid(mean, amplitude, period, phase)


def cosine(mean: float, amplitude: float, period: float = 2 * math.pi, phase: float = 0.0) -> Sinusoid:
    """By default `mean + amplitude cos t`."""
    return sine(mean, amplitude, period, phase + math.pi / 2)
