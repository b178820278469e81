"""Ending a step at a kink or a jump in time that the model has not declared.

Across one, a method of high order takes dozens of steps, and may by chance underrate its error.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxepi.array_types import Flag, Scalar
from jaxepi.runtime.mode import Mode
from jaxepi.solve.integrator.signals import Crossings, Signals


class _Bracket(NamedTuple):
    before: Scalar
    after: Scalar


def first_kink(signals: Signals, start: Scalar, end: Scalar, slack: Scalar, mode: Mode) -> Scalar:
    """A time within `slack` before some member's switch between `start` and `end`; infinity if there is none.

    Landmarks keep a step from holding both ends of a season, so its two ends tell whether it has a switch.
    """
    at_start = signals.switches(start)

    def has_switched(t: Scalar) -> Flag:
        return mode.block_any(jnp.any(signals.switches(t) != at_start))

    def halve(bracket: _Bracket) -> _Bracket:
        middle = (bracket.before + bracket.after) / 2
        is_after = has_switched(middle)
        return _Bracket(
            jnp.where(is_after, bracket.before, middle), jnp.where(is_after, middle, bracket.after)
        )

    is_crossed = (end > start) & has_switched(end)
    whole = _Bracket(before=start, after=jnp.where(is_crossed, end, start))
    bracket = lax.while_loop(lambda now: now.after - now.before > slack, halve, whole)
    return jnp.where(is_crossed, bracket.before, jnp.inf)


def share_before_crossing(at_start: Crossings, at_end: Crossings, h: Scalar) -> Scalar:
    """The share of a step that lies before its first sharp crossing or turn; infinity if it has none."""
    changes_sign = jnp.sign(at_start.values) * jnp.sign(at_end.values) < 0
    # A parabola that touches zero within the step would reach it along each end's tangent.
    comes_near = _would_reach_zero(at_start, h) & _would_reach_zero(at_end, -h)
    turns = comes_near & (jnp.sign(at_start.slopes) * jnp.sign(at_end.slopes) < 0)
    before, after = (jnp.concatenate([end.values, end.slopes]) for end in (at_start, at_end))
    counts = jnp.concatenate([changes_sign, turns]) & (at_start.are_sharp | at_end.are_sharp)
    return jnp.min(jnp.where(counts, before / (before - after), jnp.inf), initial=jnp.inf)


def _would_reach_zero(end: Crossings, h: Scalar) -> Array:
    """With room for a peak that is blunter than a parabola."""
    return jnp.sign(end.arguments) * (end.arguments + 2 * h * end.slopes) < 0
