"""Making a step end just after a switch.

A step that has passed one by more than a sliver is tried again, aimed at the zero of the cubic that joins
the margin's two ends. One that falls short is followed by a step of Newton's.
"""

from typing import NamedTuple, final

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxepi.array_types import Flag, Scalar
from jaxepi.runtime.mode import Mode
from jaxepi.solve.integrator.switches.equations import Margins

# A sliver is this share of a step. Each further digit costs little, since the aim converges quadratically.
_SLIVER = 1e-11
# It is at least this many roundings of the time, so that half of one is still a step.
_LEAST_SLIVER = 8
# A sliver may be too short to move a slow state at all, and then the next is this much longer.
_WIDENING = 8
# The cubic is searched for its first zero in this many parts, and then by this many of Newton's steps.
_PARTS, _REFINEMENTS = 8, 2
# A margin whose slope would move it this many times its own size in a step may hold anything in between.
_MOST_SWING = 16
# A step that is aimed at a margin's lowest point ends at least this share from either end.
_LEAST_SHARE = 0.1
# After a step that fell short, Newton's is taken only if it is under this share of that one.
_NEAR_SHARE = 0.1


@final
class Aim(NamedTuple):
    """Under a shared clock, it is one for the block."""

    time: Scalar
    """Where the next step is to end, or infinity."""
    widening: Scalar


def no_aim(t: Scalar) -> Aim:
    return Aim(time=jnp.full_like(t, jnp.inf), widening=jnp.ones_like(t))


def sliver_of(aim: Aim, planned: Scalar, resolution: Scalar) -> Scalar:
    """How far past a switch a step may end, if steps would otherwise have the length `planned`."""
    return aim.widening * jnp.maximum(_SLIVER * planned, _LEAST_SLIVER * resolution)


@final
class Sighting(NamedTuple):
    """What one member's margins say of a step."""

    is_past: Flag
    retry: Scalar
    """The length with which to try it again, or infinity if it can stand."""
    ahead: Scalar
    """How soon after its end a margin would reach zero along its tangent."""


def sighted(start: Margins, end: Margins, h: Scalar, sliver: Scalar, rtol: Scalar) -> Sighting:
    cubic = _Cubic(start.values, end.values, h * start.slopes, h * end.slopes)
    is_past = end.values < 0
    zero = cubic.first_zero()
    retry = jnp.where(is_past & ((1 - zero) * h > sliver), zero * h + sliver / 2, jnp.inf)
    # Within the solver's own error of a switch, a margin's shape means nothing.
    is_clear = jnp.maximum(jnp.abs(start.values), jnp.abs(end.values)) > rtol * end.sizes
    doubt = jnp.minimum(cubic.share_to_be_sure(), jnp.where(is_past, jnp.inf, zero))
    retry = jnp.where(is_clear & (h > sliver), jnp.minimum(retry, jnp.maximum(doubt * h, sliver / 2)), retry)
    ahead = jnp.where(end.slopes < 0, -end.values / end.slopes, jnp.inf)
    return Sighting(is_past.any(), jnp.min(retry, initial=jnp.inf), jnp.min(ahead, initial=jnp.inf))


def for_block(sighting: Sighting, alive: Flag, mode: Mode) -> Sighting:
    return Sighting(
        is_past=mode.block_any(alive & sighting.is_past),
        retry=mode.block_min(jnp.where(alive, sighting.retry, jnp.inf)),
        ahead=mode.block_min(jnp.where(alive, sighting.ahead, jnp.inf)),
    )


def next_aim(aim: Aim, sighting: Sighting, t0: Scalar, t1: Scalar, sliver: Scalar) -> Aim:
    """After a step from `t0` to `t1` that met the tolerance."""
    h = t1 - t0
    is_retried = jnp.isfinite(sighting.retry)
    is_reached = t1 >= aim.time
    has_missed = ~is_retried & is_reached & ~sighting.is_past
    is_near = has_missed & (sighting.ahead < _NEAR_SHARE * h)
    onwards = jnp.where(is_near, t1 + sighting.ahead + sliver / 2, jnp.inf)
    kept = jnp.where(is_reached | sighting.is_past, onwards, aim.time)
    widening = jnp.where(has_missed & (h <= 2 * sliver), _WIDENING * aim.widening, aim.widening)
    return Aim(
        time=jnp.where(is_retried, t0 + sighting.retry, kept),
        widening=jnp.where(is_retried | has_missed, widening, 1),
    )


class _Cubic(NamedTuple):
    """Hermite's, for each margin, across a step whose length is taken as 1."""

    first: Array
    last: Array
    first_slope: Array
    last_slope: Array

    def value_and_slope(self, s: Array) -> tuple[Array, Array]:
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
            value = self.last if end == _PARTS else self.value_and_slope(jnp.full_like(low, end / _PARTS))[0]
            low = jnp.where(value < 0, (end - 1) / _PARTS, low)
        is_found = jnp.isfinite(low)
        low = jnp.where(is_found, low, 0)
        high = low + 1 / _PARTS
        (above, _), (below, _) = self.value_and_slope(low), self.value_and_slope(high)
        zero = low + above / (above - below) / _PARTS
        for _ in range(_REFINEMENTS):
            value, slope = self.value_and_slope(zero)
            zero = jnp.clip(jnp.where(slope < 0, zero - value / slope, zero), low, high)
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
