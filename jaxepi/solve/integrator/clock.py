"""Which jump or pulse comes next. The cost of asking does not depend on how many there are."""

from collections.abc import Sequence
from typing import Any, final

import jax.numpy as jnp
from jax import Array
from jax.lax import stop_gradient

from jaxepi.errors import InputError
from jaxepi.model import access
from jaxepi.model.base import Model
from jaxepi.model.events import Jumps, Pulse

MOST_EVENTS = 10_000_000


@final
class Schedule:
    """The times of one `Jumps` or `Pulse`, numbered in order by a cursor."""

    def __init__(self, source: Jumps | Pulse, dtype: Any) -> None:
        at = jnp.atleast_1d(jnp.asarray(source.at, dtype))
        if at.ndim != 1 or jnp.ndim(0 if source.every is None else source.every) != 0:
            raise InputError(
                "A pulse or jump has the wrong shape: `at` is a list of times and `every` a number."
            )
        self.every = None if source.every is None else jnp.asarray(source.every, dtype)
        self.is_pulse, self.count = isinstance(source, Pulse), len(at)
        self.valid = jnp.isfinite(at).all() & (self.is_pulse | (at[1:] >= at[:-1]).all())
        self.first_cycle = jnp.zeros_like(at)
        if self.every is not None:
            self.valid &= jnp.isfinite(self.every) & (self.every > 0)
            self.first_cycle = jnp.floor(stop_gradient(at / self.every))
        phases = stop_gradient(at if self.every is None else at - self.first_cycle * self.every)
        self.entries = jnp.argsort(phases) if self.count > 1 else jnp.zeros(self.count, int)
        self.phases, self.at = phases[self.entries], at

    def first_from(self, t: Array) -> Array:
        """The cursor of the first event at or after `t`."""
        if self.every is None:
            return jnp.sum(self.phases < t)
        cycle = jnp.floor(stop_gradient(t / self.every))
        return cycle.astype(int) * self.count + jnp.sum(self.phases < t - cycle * self.every)

    def entry(self, cursor: Array) -> Array:
        """Which entry of `at` this event is, or repeats."""
        return self.entries[cursor % self.count]

    def repeat(self, cursor: Array) -> Array:
        """How many cycles after its entry this event falls. A pulse does not act where that is negative."""
        if self.every is None:
            return jnp.zeros((), self.at.dtype)
        return (cursor // self.count).astype(self.at.dtype) - self.first_cycle[self.entry(cursor)]

    def time(self, cursor: Array) -> Array:
        if self.count == 0:
            return jnp.asarray(jnp.inf, self.at.dtype)
        if self.every is None:
            return jnp.where(cursor < self.count, self.at[self.entry(cursor)], jnp.inf)
        return self.at[self.entry(cursor)] + self.repeat(cursor) * self.every


@final
class Clock:
    """All of a model's schedules: the jumps, and then the pulses, which is their order when they coincide."""

    def __init__(self, model: Model, dtype: Any) -> None:
        jumps, self.pulses = access.all_jumps(model), list(model.pulses())
        for items, kind, method in ((jumps, Jumps, "jumps"), (self.pulses, Pulse, "pulses")):
            if not all(isinstance(item, kind) for item in items):
                raise InputError(f"`{method}` must give jaxepi.{kind.__name__} objects.")
        self.schedules = [Schedule(source, dtype) for source in (*jumps, *self.pulses)]
        self.jump_count = len(jumps)

    def valid(self, span: Any) -> Array:
        valid = jnp.asarray(True)
        for schedule in self.schedules:
            valid &= schedule.valid
            if schedule.every is not None:
                valid &= schedule.count * span / schedule.every <= MOST_EVENTS
        return valid

    def start(self, t: Array) -> list[Array]:
        return [schedule.first_from(t) for schedule in self.schedules]

    def times(self, cursors: Sequence[Array]) -> list[Array]:
        return [schedule.time(cursor) for schedule, cursor in zip(self.schedules, cursors, strict=True)]


def earliest(times: Sequence[Array], slack: Array) -> tuple[Array, Array]:
    """The first time and its place in the list. A tie goes to one of them whole, with its own derivative."""
    time, which = times[0], jnp.asarray(0)
    for k, other in enumerate(times[1:], start=1):
        sooner = other < time - slack
        time, which = jnp.where(sooner, other, time), jnp.where(sooner, k, which)
    return time, which
