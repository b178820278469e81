"""Making a step end just after a switch.

A step that has passed one by more than a sliver is tried again, aimed at the zero of the cubic that joins
the margin's two ends. One that falls short is followed by a step of Newton's.
"""

from typing import NamedTuple, final

import jax.numpy as jnp

from jaxepi.array_types import Flag, Scalar
from jaxepi.runtime.mode import Mode
from jaxepi.solve.integrator.switches.cubics import INSIDE, Cubic
from jaxepi.solve.integrator.switches.equations import Margins

# A sliver is this share of a step. Each further digit costs little, since the aim converges quadratically.
_SLIVER = 1e-11
# It is at least this many roundings of the time, so that half of one is still a step.
_LEAST_SLIVER = 8
# A step may be too short to move a slow state at all, and then the next sliver is this much longer.
_WIDENING = 8
# The cubic must match the margin inside the step to this share of its size, or the step is too long for it.
_CLOSE_FIT = 0.05
# As in the control of errors: aim under that, and change a step by these factors at most.
_SAFETY, _MOST_SHRINK, _MOST_GROWTH = 0.8, 0.2, 6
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
    has_stalled: Flag
    """Whether the step was too short to move that margin."""
    misfit: Scalar
    """How far a margin strays from its cubic, over how far it may."""

    @property
    def step_factor(self) -> Scalar:
        """What that allows the step to be multiplied by. A cubic's error goes with the fourth power."""
        return jnp.clip(_SAFETY / jnp.sqrt(jnp.sqrt(self.misfit)), _MOST_SHRINK, _MOST_GROWTH)


def sighted(across: Margins, h: Scalar, sliver: Scalar, rtol: Scalar) -> Sighting:
    """From the margins at a step's start, at its end, and inside it."""
    start, end, inside = (Margins(*(part[k] for part in across)) for k in range(3))
    cubic = Cubic(start.values, end.values, h * start.slopes, h * end.slopes)
    is_past = end.values < 0
    zero = cubic.first_zero()
    retry = jnp.where(is_past & ((1 - zero) * h > sliver), zero * h + sliver / 2, jnp.inf)
    # Within the solver's own error of a switch, a margin's shape means nothing.
    is_clear = jnp.maximum(jnp.abs(start.values), jnp.abs(end.values)) > rtol * end.sizes
    doubt = jnp.minimum(cubic.share_to_be_sure(), jnp.where(is_past, jnp.inf, zero))
    retry = jnp.where(is_clear & (h > sliver), jnp.minimum(retry, jnp.maximum(doubt * h, sliver / 2)), retry)
    # With its switches locked, a system may be so plain that its own steps would pass over many of them.
    value, slope = cubic.value_and_slope(INSIDE)
    stray = jnp.abs(inside.values - value) + jnp.abs(h * inside.slopes - slope) / 4
    misfit = stray / (_CLOSE_FIT * jnp.abs(across.values).max(axis=0) + rtol * end.sizes)
    ahead = jnp.where(end.slopes < 0, -end.values / end.slopes, jnp.inf)
    soonest = jnp.min(ahead, initial=jnp.inf)
    return Sighting(
        is_past=is_past.any(),
        retry=jnp.min(retry, initial=jnp.inf),
        ahead=soonest,
        has_stalled=((ahead == soonest) & (end.slopes < 0) & (end.values >= start.values)).any(),
        misfit=jnp.max(jnp.where(jnp.isfinite(misfit) & (h > sliver), misfit, 0), initial=0),
    )


def for_block(sighting: Sighting, alive: Flag, mode: Mode) -> Sighting:
    soonest = mode.block_min(jnp.where(alive, sighting.ahead, jnp.inf))
    return Sighting(
        is_past=mode.block_any(alive & sighting.is_past),
        retry=mode.block_min(jnp.where(alive, sighting.retry, jnp.inf)),
        ahead=soonest,
        has_stalled=mode.block_any(alive & sighting.has_stalled & (sighting.ahead == soonest)),
        misfit=mode.block_max(jnp.where(alive, sighting.misfit, 0)),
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
    widening = jnp.where(has_missed & sighting.has_stalled, _WIDENING * aim.widening, aim.widening)
    return Aim(
        time=jnp.where(is_retried, t0 + sighting.retry, kept),
        widening=jnp.where(is_retried | has_missed, widening, 1),
    )
