"""The cubic that joins a margin's values and slopes at the two ends of a step."""

from typing import NamedTuple, final

import jax.numpy as jnp
import numpy as np
from jax import Array

INSIDE = 0.382
"""The share of a step at which a cubic is tested. At the middle, a symmetric wave would pass."""
# The cubic is searched for its first zero in this many parts, and then by this many of Newton's steps.
_PARTS, _REFINEMENTS = 8, 2
# A margin whose slope would move it this many times its own size in a step may hold anything in between.
_MOST_SWING = 16
# A step that is aimed at a margin's lowest point ends at least this share from either end.
_LEAST_SHARE = 0.1


@final
class Cubic(NamedTuple):
    """Hermite's, for each margin, across a step whose length is taken as 1."""

    first: Array
    last: Array
    first_slope: Array
    last_slope: Array

    def value_and_slope(self, s: Array | float) -> tuple[Array, Array]:
        rise = self.last - self.first
        square = 3 * rise - 2 * self.first_slope - self.last_slope
        cube = self.first_slope + self.last_slope - 2 * rise
        return (
            self.first + s * (self.first_slope + s * (square + s * cube)),
            self.first_slope + s * (2 * square + 3 * s * cube),
        )

    def first_zero(self) -> Array:
        """Infinity where it stays positive."""
        low = jnp.full_like(self.first, jnp.inf)
        for end in np.arange(_PARTS, 0, -1).tolist():
            value = self.last if end == _PARTS else self.value_and_slope(end / _PARTS)[0]
            low = jnp.where(value < 0, (end - 1) / _PARTS, low)
        is_found = jnp.isfinite(low)
        low = jnp.where(is_found, low, 0)
        high = low + 1 / _PARTS
        (above, _), (below, _) = self.value_and_slope(low), self.value_and_slope(high)
        zero = low + above / (above - below) / _PARTS
        for _ in range(_REFINEMENTS):
            value, slope = self.value_and_slope(zero)
            # Just after a switch, its margin is near zero but rising. That is not the zero that is sought.
            zero = jnp.clip(jnp.where(slope < 0, zero - value / slope, (zero + high) / 2), low, high)
        # A margin that had no value at the start can only be halved in on.
        zero = jnp.where(jnp.isfinite(zero) & jnp.isfinite(self.first), zero, 0.5)
        has_left = (self.first < 0) | ((self.first == 0) & (self.first_slope <= 0))
        return jnp.where(has_left & (self.last < 0), 0, jnp.where(is_found & ~has_left, zero, jnp.inf))

    def share_to_be_sure(self) -> Array:
        """Of a step in which the margin may have been below zero unseen; otherwise infinity."""
        # A margin that bends upwards stays above both of its tangents.
        may_touch = (self.first + self.first_slope < 0) & (self.last - self.last_slope < 0)
        turns = may_touch & (self.first_slope < 0) & (self.last_slope > 0)
        lowest = jnp.clip(
            self.first_slope / (self.first_slope - self.last_slope), _LEAST_SHARE, 1 - _LEAST_SHARE
        )
        swing = jnp.maximum(jnp.abs(self.first_slope), jnp.abs(self.last_slope))
        swings = swing > _MOST_SWING * (jnp.abs(self.first) + jnp.abs(self.last))
        return jnp.where(swings, 0.5, jnp.where(turns, lowest, jnp.inf))
