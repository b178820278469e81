"""A stretch of time that is gone through in equal legs, each a solve of its own."""

from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar, final

import equinox as eqx
import jax
import jax.numpy as jnp

from jaxepi.array_types import Flag, Integer, Scalar
from jaxepi.dynamics.backend import whole_number, xp
from jaxepi.runtime.mode import Mode
from jaxepi.solve.integrator.integrate import integrate
from jaxepi.solve.integrator.system import System, Y, select
from jaxepi.solve.settings import Settings
from jaxepi.solve.status import Status

Notes = TypeVar("Notes")

# Searches plan their passages to stay within one budget, and a derivative may retrace two or three of
# them in shorter steps. This only stops one that has turned out far worse.
_MOST_BUDGETS = 8


@final
class Passage(NamedTuple):
    """Leg k runs for `length` from `start + k * stride`, except that the first begins at `origin`."""

    origin: Scalar
    start: Scalar
    length: Scalar
    stride: Scalar
    legs: Integer

    @property
    def duration(self) -> Scalar:
        return self.start - self.origin + self.legs.astype(self.length.dtype) * self.length


def periods(start: Scalar, period: Scalar, count: Integer | int, origin: Scalar | None = None) -> Passage:
    """One period again and again, so that times stay small and lose no digits."""
    origin = start if origin is None else origin
    return Passage(
        origin=origin, start=start, length=period, stride=xp.zeros_like(period), legs=whole_number(count)
    )


def stretch(start: Scalar, duration: Scalar, legs: Integer | int = 1) -> Passage:
    length = duration / xp.asarray(legs).astype(duration.dtype)
    return Passage(origin=start, start=start, length=length, stride=length, legs=whole_number(legs))


@final
class Travelled(NamedTuple, Generic[Y, Notes]):
    y: Y
    """At the end, or else the last state that was accepted."""
    status: Integer
    steps: Scalar
    notes: Notes


def travel(
    system: System[Y],
    start: tuple[Y, Notes],
    passage: Passage,
    settings: Settings,
    mode: Mode,
    active: Flag,
    after_leg: Callable[[Integer, Y, Notes], tuple[Y, Notes]] = lambda leg, y, notes: (y, notes),
) -> Travelled[Y, Notes]:
    """Solve through the passage. Between legs, `after_leg` may change the state and keep notes."""
    dtype = passage.length.dtype
    if mode.adjoint:
        passage = _as_one_leg(passage)
        settings = eqx.tree_at(lambda old: old.max_steps, settings, _budget_of_all_legs(settings))
    legs = jnp.where(active, passage.legs, 0)

    def go(leg: Integer, carried: tuple[Travelled[Y, Notes], Scalar]) -> tuple[Travelled[Y, Notes], Scalar]:
        now, step = carried
        is_due = (leg < legs) & (now.status == Status.OK)
        is_spent = is_due & (now.steps > _MOST_BUDGETS * settings.max_steps.astype(dtype))
        begin = passage.start + leg.astype(dtype) * passage.stride
        ts = jnp.stack([jnp.where(leg == 0, passage.origin, begin), begin + passage.length])
        run = integrate(system, now.y, ts, settings, mode, is_due & ~is_spent, first_step=step)
        y, notes = after_leg(leg, run.last, now.notes)
        status = jnp.where(is_spent, Status.STEP_BUDGET, run.status)
        later = Travelled(y, status, now.steps + run.steps.astype(dtype), notes)
        return select(is_due, later, now), run.next_step

    y, notes = start
    first = Travelled(y, jnp.int32(Status.OK), jnp.zeros((), dtype), notes)
    carried = (first, jnp.zeros((), dtype))
    if mode.adjoint:
        return go(jnp.int32(0), carried)[0]
    return jax.lax.fori_loop(jnp.int32(0), mode.block_max(legs), go, carried)[0]


def _as_one_leg(passage: Passage) -> Passage:
    """A loop over legs cannot be reversed. Periods that begin again are the same as periods that go on."""
    whole = passage.legs.astype(passage.length.dtype) * passage.length
    return passage._replace(length=whole, legs=jnp.minimum(passage.legs, 1))


def _budget_of_all_legs(settings: Settings) -> Integer:
    most = jnp.iinfo(settings.max_steps.dtype).max // _MOST_BUDGETS
    return _MOST_BUDGETS * jnp.minimum(settings.max_steps, most)
