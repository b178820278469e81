"""Which jump or pulse comes next. The cost of asking does not depend on how many there are."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, final

import jax.numpy as jnp
from jax.lax import stop_gradient
from jax.typing import DTypeLike

from jaxepi.array_types import Flag, Integer, Scalar, ScalarLike
from jaxepi.errors import InputError
from jaxepi.model import access
from jaxepi.model.base import Model
from jaxepi.model.events import Jumps, Pulse

# Each takes a step outside the budget of steps, so their number needs a bound of its own.
MOST_EVENTS = 10_000_000


@final
class Schedule:
    """The times of one `Jumps` or `Pulse`, numbered in order by a cursor.

    Attributes:
        first_cycle: For each entry of `at`, how many whole cycles lie before it.
        phases: The entries' times within a cycle, in order.
        entries: For each of the `phases`, its place in `at`.
    """

    def __init__(self, source: Jumps | Pulse, dtype: DTypeLike) -> None:
        self.at = jnp.atleast_1d(jnp.asarray(source.at, dtype))
        self.every = None if source.every is None else jnp.asarray(source.every, dtype)
        if self.at.ndim != 1 or (self.every is not None and self.every.ndim != 0):
            raise InputError(
                "A pulse or jump has the wrong shape: `at` is a list of times and `every` a number."
            )
        self.is_pulse = isinstance(source, Pulse)
        self.count = len(self.at)
        if self.every is None:
            self.first_cycle = jnp.zeros_like(self.at)
            phases = stop_gradient(self.at)
        else:
            self.first_cycle = jnp.floor(stop_gradient(self.at / self.every))
            phases = stop_gradient(self.at - self.first_cycle * self.every)
        self.entries = jnp.argsort(phases) if self.count > 1 else jnp.zeros(self.count, int)
        self.phases = phases[self.entries]

    def valid(self, span: ScalarLike) -> Flag:
        """Whether its times make sense, over a run of this length."""
        valid = jnp.isfinite(self.at).all()
        if not self.is_pulse:
            valid &= (self.at[1:] >= self.at[:-1]).all()
        if self.every is not None:
            valid &= jnp.isfinite(self.every) & (self.every > 0)
            valid &= self.count * span / self.every <= MOST_EVENTS
        return valid

    def first_from(self, t: Scalar) -> Integer:
        """The cursor of the first event at or after `t`."""
        if self.every is None:
            return jnp.sum(self.phases < t)
        cycle = jnp.floor(stop_gradient(t / self.every))
        return cycle.astype(int) * self.count + jnp.sum(self.phases < t - cycle * self.every)

    def entry(self, cursor: Integer) -> Integer:
        """Which entry of `at` this event is, or repeats."""
        return self.entries[cursor % self.count]

    def repeat(self, cursor: Integer) -> Scalar:
        """How many cycles after its entry this event falls. A pulse does not act where that is negative."""
        if self.every is None:
            return jnp.zeros((), self.at.dtype)
        return (cursor // self.count).astype(self.at.dtype) - self.first_cycle[self.entry(cursor)]

    def time(self, cursor: Integer) -> Scalar:
        if self.count == 0:
            return jnp.asarray(jnp.inf, self.at.dtype)
        if self.every is None:
            return jnp.where(cursor < self.count, self.at[self.entry(cursor)], jnp.inf)
        return self.at[self.entry(cursor)] + self.repeat(cursor) * self.every


@final
class Clock:
    """All of a model's schedules: the jumps, and then the pulses, which is their order when they coincide."""

    def __init__(self, model: Model, dtype: DTypeLike) -> None:
        jumps = access.all_jumps(model)
        if not all(isinstance(item, Jumps) for item in jumps):
            raise InputError("`jumps` must give jaxepi.Jumps objects.")
        self.pulses = access.timed_pulses(model)
        self.schedules = [Schedule(source, dtype) for source in (*jumps, *self.pulses)]
        self.jump_count = len(jumps)

    def valid(self, span: ScalarLike) -> Flag:
        valid = jnp.asarray(True)
        for schedule in self.schedules:
            valid &= schedule.valid(span)
        return valid

    def start(self, t: Scalar) -> list[Integer]:
        return [schedule.first_from(t) for schedule in self.schedules]

    def times(self, cursors: Sequence[Integer]) -> list[Scalar]:
        return [schedule.time(cursor) for schedule, cursor in zip(self.schedules, cursors, strict=True)]

    def scheduled_pulses(self) -> Iterator[tuple[int, Pulse, Schedule]]:
        """Each pulse that has any times, with its schedule and that schedule's place in the list."""
        for place, pulse in enumerate(self.pulses, start=self.jump_count):
            if self.schedules[place].count:
                yield place, pulse, self.schedules[place]


@final
class Event(NamedTuple):
    time: Scalar
    place: Integer
    """Its schedule's place in the clock's list."""


def earliest(times: Sequence[Scalar], slack: Scalar) -> Event:
    """The first of these times. A tie goes to one of them whole, with its own derivative."""
    first = Event(time=times[0] if times else jnp.full_like(slack, jnp.inf), place=jnp.asarray(0))
    for place, time in enumerate(times[1:], start=1):
        is_sooner = time < first.time - slack
        first = Event(jnp.where(is_sooner, time, first.time), jnp.where(is_sooner, place, first.place))
    return first
