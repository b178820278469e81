"""A model in the form that `diffrax.diffeqsolve` takes."""

from typing import NamedTuple, final

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxepi.array_types import ScalarLike
from jaxepi.errors import InputError
from jaxepi.model import access, evaluate
from jaxepi.model.base import Model, State
from jaxepi.solve import inputs
from jaxepi.solve.failures import failure
from jaxepi.solve.integrator.clock import Clock, Schedule
from jaxepi.solve.integrator.roots import with_safe_roots
from jaxepi.solve.status import Status
from jaxepi.tracing import frozen, is_traced

_NO_PULSES = "diffeqsolve cannot change the state and carry on"


@final
class DiffraxProblem(NamedTuple):
    term: diffrax.ODETerm
    """Its state is a dict of the model's states. It needs no `args`."""
    y0: State
    jump_ts: Float[Array, " jumps"] | None
    """Where the rates jump, for `diffrax.PIDController(jump_ts=...)`. None if they do not."""


class _Rates(eqx.Module):
    model: Model

    def __call__(self, t: ScalarLike, y: State, args: object) -> State:
        return with_safe_roots(lambda t, y: evaluate.rates(self.model, t, y), reverse=True)(jnp.asarray(t), y)


def to_diffrax(model: Model, t0: ScalarLike, t1: ScalarLike) -> DiffraxProblem:
    """The model's equations, start and declared jumps, for your own `diffeqsolve` from `t0` to `t1`.

    A model with a pulse in that span is refused, since `diffeqsolve` would leave it out.
    """
    inputs.check_parameters(model)
    if access.triggered_pulses(model):
        raise InputError(f"The model has a pulse with `when`, and {_NO_PULSES}. Use simulate.")
    with jax.ensure_compile_time_eval():
        span = inputs.checked_times([t0, t1], float)
        inputs.check_span(model, span)
        clock = Clock(model, float)
        times = [_times_within(schedule, jnp.asarray(span)) for schedule in clock.schedules]
    for found in times[clock.jump_count :]:
        if len(found):
            raise InputError(
                f"The model has a pulse at t = {float(frozen(found)[0]):g}, and {_NO_PULSES}. "
                "Use simulate, or solve from one pulse to the next."
            )
    jumps = jnp.sort(jnp.concatenate([jnp.zeros(0), *times]))
    return DiffraxProblem(diffrax.ODETerm(_Rates(model)), model.initial_state, jumps if len(jumps) else None)


def _times_within(schedule: Schedule, span: Float[Array, "2"]) -> Float[Array, " times"]:
    """From the span's start on, and before its end."""
    t0, t1 = span
    if not schedule.is_pulse and schedule.every is None:
        return schedule.at
    ends = frozen([schedule.valid(t1 - t0), schedule.first_from(t0), schedule.first_from(t1)])
    if is_traced(ends):
        raise InputError(
            "The number of jumps or pulses must be known, but their times are traced. Call to_diffrax "
            "outside jit and vmap, or keep their times and the span out of what is traced."
        )
    is_valid, first, last = ends
    if not is_valid:
        raise failure(Status.BAD_TIMES, "The model cannot be handed to diffrax")
    cursors = jnp.asarray(np.arange(int(first), int(last)))
    if schedule.is_pulse and len(cursors):
        cursors = cursors[np.broadcast_to(frozen(schedule.repeat(cursors)), cursors.shape) >= 0]
    return schedule.time(cursors) if len(cursors) else jnp.zeros(0)
