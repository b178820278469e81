"""What a model says of its start and its times, as plain arrays."""

from typing import NamedTuple, final

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxepi.array_types import Flag, Scalar
from jaxepi.dynamics.flow.layout import layout_of
from jaxepi.model.base import Model
from jaxepi.runtime.mode import Mode
from jaxepi.solve.inputs import has_nan
from jaxepi.solve.integrator.clock import Clock
from jaxepi.solve.integrator.landmarks import find_landmarks
from jaxepi.solve.integrator.signals import Signals
from jaxepi.solve.integrator.system import Vector
from jaxepi.solve.settings import Settings
from jaxepi.tracing import frozen

# Enough for the two ends and the flanks of a dozen seasons.
_LANDMARKS_LISTED = 48


@final
class Times(NamedTuple):
    at: Float[Array, " times"]
    every: Scalar | None


@final
class Features(NamedTuple):
    """The landmarks of the first period, where short seasons begin and end."""

    first: Float[Array, " listed"]
    marked: Bool[Array, " cells"]
    """Whether each of the period's equal cells ends in one."""
    move_with_states: Flag
    """Whether there may be others, whose times depend on the state."""


@final
class Timetable(NamedTuple):
    y0: Vector
    period: Scalar | None
    jumps: list[Times]
    pulses: list[Times]
    """Only those that have any times."""
    features: Features | None
    is_valid: Flag
    has_nan: Flag

    @property
    def events(self) -> list[Times]:
        return [*self.jumps, *self.pulses]


def read_timetable(model: Model, settings: Settings, _: None, mode: Mode) -> Timetable:
    dtype = settings.rtol.dtype
    clock = Clock(model, dtype)
    y0 = layout_of(model).join(model.initial_state).astype(dtype)
    period = None if model.period is None else jnp.asarray(model.period, dtype)
    is_valid = (
        clock.valid(0.0) if period is None else clock.valid(period) & jnp.isfinite(period) & (period > 0)
    )
    return Timetable(
        y0=y0,
        period=period,
        jumps=[Times(one.at, one.every) for one in clock.schedules if one.count and not one.is_pulse],
        pulses=[Times(one.at, one.every) for _, _, one in clock.scheduled_pulses()],
        features=None if period is None else _features(model, jax.lax.stop_gradient(period)),
        is_valid=is_valid,
        has_nan=has_nan((model, y0)),
    )


def _features(model: Model, period: Scalar) -> Features | None:
    signals = Signals(frozen(model), period.dtype)
    if not signals.exist:
        return None
    start = jnp.zeros_like(period)
    found = find_landmarks(signals, start, period, Mode())

    def next_landmark(t: Scalar, _: None) -> tuple[Scalar, Scalar]:
        following = t + jnp.minimum(found.distance(t), period)
        return following, following

    _, first = jax.lax.scan(next_landmark, start, length=_LANDMARKS_LISTED)
    return Features(
        first=first, marked=found.marked.ravel(), move_with_states=jnp.asarray(signals.have_crossings)
    )
