"""The unknowns of a fit as one vector, and the coordinates in which they are sought."""

import math
from collections.abc import Sequence
from typing import final

import numpy as np

from jaxepi.errors import InputError
from jaxepi.fitting.problem.section import Section
from jaxepi.model.base import Model
from jaxepi.model.fields import element_names

MOST_UNKNOWNS = 2000
_DECADES_ABOVE_ZERO = 5


@final
class Space:
    """`x` holds the parameters' own values. `z` is `x`, or its logarithm where both bounds are positive,
    in units such that a step of 1 is long but not wild.
    """

    def __init__(self, model: Model, section: Section, labels: Sequence[str], with_priors: bool) -> None:
        values = {
            name: np.asarray(math.nan if name in section.extras else model.get(name), float)
            for name in section.bounds
        }
        self.shapes = tuple((name, value.shape) for name, value in values.items())
        unknowns: dict[str, tuple[int, str, float]] = {}
        places: list[list[int]] = [[] for _ in labels]
        for name, value in values.items():
            for element, number in zip(element_names(name, value.shape), value.flat, strict=True):
                for own, label in zip(places, labels, strict=True):
                    key = f"{element}[{label}]" if name in section.per_series else element
                    own.append(unknowns.setdefault(key, (len(unknowns), name, number))[0])
        if not 0 < len(unknowns) <= MOST_UNKNOWNS:
            raise InputError(f"A fit takes 1 to {MOST_UNKNOWNS:,} unknowns, not {len(unknowns):,}.")
        self.names, self.places = tuple(unknowns), np.array(places)
        """For each series, where in `x` its parameters are."""
        self.owners = tuple(owner for _, owner, _ in unknowns.values())
        self.low, self.high = np.array([_bounds(section, owner, with_priors) for owner in self.owners]).T
        self.is_log = self.low > 0

        given = np.clip([number for _, _, number in unknowns.values()], self.low, self.high)
        width = self._warped(self.high) - self._warped(self.low)
        self.is_bounded = np.isfinite(width)
        size = np.where(np.isfinite(given) & (given != 0), np.abs(given), 1)
        self.unit = np.where(
            self.is_log, np.minimum(width / 4, 1), np.where(self.is_bounded, width / 4, size)
        )
        self.floor, self.ceiling = self.coordinates(self.low), self.coordinates(self.high)
        middle = np.where(self.is_bounded, self.floor, 0) + np.where(
            self.is_bounded, width / self.unit / 2, 1
        )
        middle = np.clip(middle, self.floor + 1, self.ceiling - 1)
        self.first = np.where(np.isfinite(given), self.coordinates(given), middle)
        """The model's own values, brought within the bounds."""

    def coordinates(self, x: np.ndarray) -> np.ndarray:
        return self._warped(x) / self.unit

    def values(self, z: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore"):
            x = np.where(self.is_log, np.exp(np.where(self.is_log, z * self.unit, 0)), z * self.unit)
        return np.where(z <= self.floor, self.low, np.where(z >= self.ceiling, self.high, x))

    def stretch(self, x: np.ndarray) -> np.ndarray:
        """dx/dz."""
        return self.unit * np.where(self.is_log, x, 1)

    def draw(self, random: np.random.Generator, count: int) -> np.ndarray:
        """A Latin hypercube within the bounds. Without bounds, a scatter about the model's own values."""
        shape = count, len(self.names)
        along = (random.permuted(np.indices(shape)[0], axis=0) + random.random(shape)) / count
        # A lower bound of zero does not say how small the value may be, so half the starts try every decade.
        by_decade = (self.low == 0) & (random.random(shape) < 0.5)
        along = np.where(by_decade, 10 ** (_DECADES_ABOVE_ZERO * (along - 1)), along)
        floor, ceiling = (np.where(self.is_bounded, edge, 0) for edge in (self.floor, self.ceiling))
        near = self.first + random.normal(size=shape)
        near = np.where(near < self.floor, 2 * self.floor - near, np.minimum(near, 2 * self.ceiling - near))
        return np.where(self.is_bounded, floor + along * (ceiling - floor), near)

    def _warped(self, x: np.ndarray) -> np.ndarray:
        return np.where(self.is_log, np.log(np.where(self.is_log, x, 1)), x)


def _bounds(section: Section, name: str, with_priors: bool) -> tuple[float, float]:
    low, high = section.bounds[name]
    if with_priors and (prior := section.priors.get(name)):
        low, high = max(low, prior.support[0]), min(high, prior.support[1])
        if not low < high:
            raise InputError(f"[fit.priors] {name}: {prior} gives no weight within the bounds. Widen one.")
    return low, high
