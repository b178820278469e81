"""Bounds on a vector of unknowns, the coordinates that suit them, and starts within them."""

from typing import TypeAlias

import numpy as np
from jaxtyping import Bool, Float

Coordinates: TypeAlias = Float[np.ndarray, "*points unknowns"]
"""One point or a batch."""

# Saved fits hold their results in these units, and cannot be opened in others.
_UNITS_BETWEEN_BOUNDS = 4
# More decades reach smaller values, but leave fewer starts in each.
_DECADES_ABOVE_ZERO = 5


class Box:
    """`x` holds the parameters' own values. `z` is `x`, or its logarithm where `is_log`, in units such that
    a step of 1 is long but not wild.

    Attributes:
        low, high: The bounds of `x`.
        floor, ceiling: The bounds of `z`.
        given: The model's own values as `x`, or NaN where it has none.
        first: The same as `z`, brought within the bounds.
    """

    def __init__(
        self, low: Coordinates, high: Coordinates, given: Coordinates, is_log: Bool[np.ndarray, " unknowns"]
    ) -> None:
        self.low = low
        self.high = high
        self.is_log = is_log
        self.given = given
        given = np.clip(self.given, self.low, self.high)
        width = self._warped(self.high) - self._warped(self.low)
        self.is_bounded = np.isfinite(width)
        self.unit = self._unit(given, width)
        self.floor = self.coordinates(self.low)
        self.ceiling = self.coordinates(self.high)
        self.first = np.where(np.isfinite(given), self.coordinates(given), self._middle(width))

    def coordinates(self, x: Coordinates) -> Coordinates:
        return self._warped(x) / self.unit

    def values(self, z: Coordinates) -> Coordinates:
        """`x`. On a bound it is that bound exactly, whatever the logarithm has rounded."""
        warped = z * self.unit
        with np.errstate(over="ignore"):
            x = np.where(self.is_log, np.exp(np.where(self.is_log, warped, 0)), warped)
        x = np.where(z >= self.ceiling, self.high, x)
        return np.where(z <= self.floor, self.low, x)

    def stretch(self, x: Coordinates) -> Coordinates:
        """dx/dz."""
        return self.unit * np.where(self.is_log, x, 1)

    def draw(self, random: np.random.Generator, count: int, *, tries_decades: bool = True) -> Coordinates:
        """A Latin hypercube within the bounds. Without bounds, a scatter about the model's own values."""
        shape = (count, len(self.low))
        strata = random.permuted(np.indices(shape)[0], axis=0)
        fraction = (strata + random.random(shape)) / count
        # A lower bound of zero does not say how small the value may be, so half the starts try every decade.
        by_decade = tries_decades & (self.low == 0) & (random.random(shape) < 0.5)
        fraction = np.where(by_decade, 10 ** (_DECADES_ABOVE_ZERO * (fraction - 1)), fraction)
        floor = np.where(self.is_bounded, self.floor, 0)
        ceiling = np.where(self.is_bounded, self.ceiling, 0)
        within = floor + fraction * (ceiling - floor)

        # A draw beyond a single bound is reflected in it.
        near = self.first + random.normal(size=shape)
        near = np.where(near < self.floor, 2 * self.floor - near, np.minimum(near, 2 * self.ceiling - near))
        return np.where(self.is_bounded, within, near)

    def _warped(self, x: Coordinates) -> Coordinates:
        return np.where(self.is_log, np.log(np.where(self.is_log, x, 1)), x)

    def _unit(self, given: Coordinates, width: Coordinates) -> Coordinates:
        """A share of the width between the bounds, or else the value's size. At most a factor of e."""
        share = width / _UNITS_BETWEEN_BOUNDS
        size = np.where(np.isfinite(given) & (given != 0), np.abs(given), 1)
        linear = np.where(self.is_bounded, share, size)
        return np.where(self.is_log, np.minimum(share, 1), linear)

    def _middle(self, width: Coordinates) -> Coordinates:
        """Halfway between two bounds. Otherwise z = 1, kept a unit clear of any single bound."""
        start = np.where(self.is_bounded, self.floor, 0)
        distance = np.where(self.is_bounded, width / self.unit / 2, 1)
        return np.clip(start + distance, self.floor + 1, self.ceiling - 1)
