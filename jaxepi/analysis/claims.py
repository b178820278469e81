"""Checking what a model says of itself, at states and times spread around its own."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.flatten_util import ravel_pytree

from jaxepi.analysis.attractor import positive_sizes
from jaxepi.analysis.columns import flat
from jaxepi.analysis.invasion import Invasion
from jaxepi.errors import InputError
from jaxepi.model import evaluate
from jaxepi.model.base import Model, State
from jaxepi.runtime.mode import Mode
from jaxepi.runtime.tasks import run_once
from jaxepi.solve.integrator.clock import Clock, Schedule
from jaxepi.solve.status import Status
from jaxepi.tracing import known

# A parameter makes the period false if the mismatch has a greater elasticity than this.
PERIOD_BROKEN = 1e-6
_SAMPLES, _MOST_EVENTS_SAMPLED = 24, 256


def sample_states(y0: State, count: int) -> State:
    """`count` states of about the size of `y0`, in which nothing is zero."""
    vector, unravel = ravel_pytree(y0)
    sizes = positive_sizes(vector)
    sizes = jnp.where(vector == 0, 0.1 * sizes, sizes)
    return jax.vmap(unravel)(
        sizes[None] * np.random.default_rng(0).uniform(0.3, 1, (count, len(vector))).astype(vector.dtype)
    )


def sample_times(model: Model, dtype: Any, count: int = _SAMPLES) -> Array:
    """Irregular times, and one inside each stretch between two declared jumps."""
    spread = (0.5 + np.arange(count)) * (np.sqrt(5) - 1) / 2 % 1
    if model.period is None:
        times = [jnp.asarray(10 ** (6 * spread - 2), dtype)]
    else:
        cycles = np.where(np.arange(count) % 4 == 3, np.arange(count) ** 2 // 4, 0)
        times = [jnp.asarray(model.period, dtype) * (cycles + spread).astype(dtype)]
    for schedule in Clock(model, dtype).schedules:
        if not schedule.is_pulse and schedule.count:
            edges = schedule.time(
                schedule.first_from(jnp.zeros((), dtype))
                + jnp.arange(min(schedule.count, _MOST_EVENTS_SAMPLED) + 1)
            )
            # Past the last jump there is no next one, and a stretch of no length has no inside.
            inside = 0.618 * edges[:-1] + 0.382 * jnp.minimum(edges[1:], 2 * edges[:-1] + times[0][0])
            times.append(jnp.where(jnp.isfinite(inside) & (edges[1:] > edges[:-1]), inside, times[0][0]))
    return jnp.concatenate(times)


def period_mismatch(model: Model, y0: State) -> Array:
    """Relative differences between the model now and a period later. They are zero if the period is true."""
    dtype = flat(y0).dtype
    period, clock, times = jnp.asarray(model.period, dtype), Clock(model, dtype), sample_times(model, dtype)
    ys = sample_states(y0, len(times))

    def flows(t: Array, y: State) -> Array:
        return flat((evaluate.rates(model, t, y), evaluate.new_infections(model, t, y)))

    shifted = jnp.stack([times, times + period, jnp.where(times > period, times - period, times)])
    now, later, earlier = jax.vmap(jax.vmap(flows), (0, None))(shifted, ys)
    gaps = [_relative_gap(now, later), _relative_gap(now, earlier)]
    # Zero, but with a derivative where a parameter would put the seasons out of step with the period.
    cycles = [period / s.every for s in clock.schedules if s.every is not None]
    gaps += [count - jax.lax.stop_gradient(count) for count in cycles]
    y = jax.tree.map(lambda leaf: leaf[0], ys)
    for pulse, schedule in zip(clock.pulses, clock.schedules[clock.jump_count :], strict=True):
        if schedule.count and schedule.every is None:
            gaps.append(jnp.ones(1, dtype))
        elif schedule.count:
            gaps += _pulse_mismatch(pulse, schedule, period, y)
    return jnp.concatenate([gap.ravel() for gap in gaps])


def _pulse_mismatch(pulse: Any, schedule: Schedule, period: Array, y: State) -> list[Array]:
    cursors = jnp.arange(schedule.count)
    times = schedule.time(cursors)
    # Times may coincide, so the partner of each pulse is counted on from the partner of the first.
    partners = cursors + schedule.first_from(times[0] + period * (1 - _tolerance(period.dtype)))
    changes = jax.vmap(lambda k: flat(evaluate.after_pulse(pulse, schedule.entry(k), schedule.time(k), y)))
    return [
        (schedule.time(partners) - times) / period - 1,
        _relative_gap(changes(cursors), changes(partners)),
    ]


def _relative_gap(a: Array, b: Array) -> Array:
    scale = jax.lax.stop_gradient(jnp.nanmax(jnp.abs(a) + jnp.abs(b), axis=0, keepdims=True))
    gap = (a - b) / jnp.where(scale > 0, scale, 1)
    return jnp.where(jnp.isfinite(gap), gap, 0)


def _tolerance(dtype: Any) -> float:
    return 1e-7 if dtype == jnp.float64 else 1e-3


def period_status(model: Model, y0: State) -> Array:
    dtype = flat(y0).dtype
    valid = Clock(model, dtype).valid(0 if model.period is None else model.period)
    if model.period is None:
        return jnp.where(valid, Status.OK, Status.BAD_TIMES)
    is_true = jnp.max(jnp.abs(period_mismatch(model, y0))) <= _tolerance(dtype)
    valid &= jnp.isfinite(model.period) & (model.period > 0)
    return jnp.where(valid, jnp.where(is_true, Status.OK, Status.FALSE_PERIOD), Status.BAD_TIMES)


def check_times(model: Model) -> None:
    """Refuse a false period, and pulses or seasons whose times make no sense."""
    status = known(run_once(_period_status, model)[1])
    if status == Status.FALSE_PERIOD:
        raise InputError(f"period = {float(model.period):.10g}: {Status.FALSE_PERIOD.reason}.")
    if status is not None and status != Status.OK:
        raise InputError(f"period, every or piecewise: {Status(int(status)).reason}.")


def _period_status(model: Model, _: None, mode: Mode) -> tuple[None, Array]:
    return None, period_status(model, model.initial_state)


def invader_status(invasion: Invasion) -> Array:
    """Whether the invaders stay at zero, through the rates and every pulse, and are smooth there."""
    model, times = invasion.model, sample_times(invasion.model, invasion.dtype)
    ys = sample_states(invasion.y0, len(times))

    def probe(t: Array, y: State) -> tuple[Array, Array, Array]:
        free, x = y | invasion.no_invaders, invasion.residents_of(y)
        at_zero, nearby = (flat(invasion.invaders_of(evaluate.rates(model, t, state))) for state in (free, y))
        return at_zero, nearby, flat(invasion.linear_rates(model, t, x)[1](invasion.invaders_of(y)))

    at_zero, nearby, slopes = jax.vmap(probe)(times, ys)
    leaks = jnp.any(jnp.abs(at_zero) > 100 * jnp.finfo(invasion.dtype).eps * jnp.abs(nearby))
    clock, free = Clock(model, invasion.dtype), jax.tree.map(lambda leaf: leaf[0], ys) | invasion.no_invaders
    for pulse, schedule in zip(clock.pulses, clock.schedules[clock.jump_count :], strict=True):

        def seeded(k: Array, t: Array, pulse: Any = pulse) -> Array:
            return flat(invasion.invaders_of(evaluate.after_pulse(pulse, k, t, free)))

        if schedule.count:
            leaks |= jnp.any(jnp.abs(jax.vmap(seeded)(jnp.arange(schedule.count), schedule.at)) > 0)
    rough = jnp.isfinite(nearby).all(axis=1) & ~jnp.isfinite(slopes).all(axis=1)
    return jnp.where(leaks, Status.NOT_INVARIANT, jnp.where(rough.any(), Status.NOT_LINEARISABLE, Status.OK))
