"""Checking that a model's times make sense, and that its period is true."""

from dataclasses import dataclass
from typing import final

import numpy as np
from jaxtyping import Array, Float

from jaxepi.array_types import Integer
from jaxepi.dynamics.backend import on_host, stop_gradient, whole_number, xp
from jaxepi.dynamics.flow.motion import Motion
from jaxepi.dynamics.flow.probing import probe
from jaxepi.dynamics.flow.timetable import Times
from jaxepi.dynamics.matrices import largest
from jaxepi.dynamics.roles import Roles, find_roles
from jaxepi.dynamics.samples import sample_states, sample_times
from jaxepi.errors import InputError
from jaxepi.model import access
from jaxepi.model.base import Model
from jaxepi.runtime.mode import Mode
from jaxepi.runtime.tasks import run_once
from jaxepi.solve.settings import Settings, make_settings
from jaxepi.solve.status import Status
from jaxepi.tracing import frozen, is_traced

PERIOD_BROKEN = 1e-6
"""A parameter makes the period false if the mismatch has a greater elasticity than this."""


def check_times(model: Model) -> None:
    """Refuse a false period, and pulses or seasons whose times make no sense."""
    model = frozen(model)
    if is_traced(model):
        return
    roles = find_roles(model)
    settings = make_settings({})
    with on_host():
        require_true_times(Motion(model, roles, settings))


def require_true_times(motion: Motion) -> None:
    status = Status(int(times_status(motion)))
    if status == Status.FALSE_PERIOD:
        raise InputError(f"period = {float(motion.period):.10g}: {status.reason}.")
    if status != Status.OK:
        raise InputError(f"period, every or piecewise: {status.reason}.")


def times_status(motion: Motion) -> Integer:
    status = whole_number(Status.OK)
    if motion.timetable.period is not None:
        is_true = largest(period_mismatch(motion)) <= _tolerance(motion)
        status = xp.where(is_true, status, Status.FALSE_PERIOD)
    return xp.where(motion.timetable.is_valid, status, Status.BAD_TIMES)


def period_mismatch(motion: Motion) -> Float[Array, " gaps"]:
    """Relative differences between the model now and a period later. They are zero if the period is true."""
    period = motion.period
    times = sample_times(motion)
    shifted = xp.concatenate([times, times + period, xp.where(times > period, times - period, times)])
    ys = sample_states(motion, len(times))
    probed = probe(motion, shifted, xp.tile(ys, (3, 1)))
    now, later, earlier = xp.split(xp.hstack([probed.rates, probed.new]), 3)
    gaps = [_relative_gap(now, later), _relative_gap(now, earlier)]
    # Zero, but with a derivative where a parameter would put the seasons out of step with the period.
    cycles = [period / times.every for times in motion.timetable.events if times.every is not None]
    gaps += [xp.where(xp.isfinite(count), count - stop_gradient(count), 0) for count in cycles]
    for place, pulse in enumerate(motion.timetable.pulses):
        gaps += _pulse_mismatch(motion, place, pulse, ys[0])
    return xp.concatenate([xp.ravel(gap) for gap in gaps])


def traced_mismatch(model: Model) -> Float[Array, " gaps"]:
    """The same for a model that is being differentiated."""
    mismatch, _ = run_once(_Mismatch(find_roles(model)), (access.as_template(model), make_settings({})))
    return mismatch


@final
@dataclass(frozen=True)
class _Mismatch:
    roles: Roles

    def __call__(self, shared: tuple[Model, Settings], _: None, mode: Mode) -> tuple[Array, None]:
        model, settings = shared
        return period_mismatch(Motion(model, self.roles, settings, mode)), None


def _pulse_mismatch(motion: Motion, place: int, pulse: Times, y: Array) -> list[Array]:
    """How far each of a pulse's times is from having a partner, with the same effect, a period later."""
    if pulse.every is None:
        return [xp.ones(1, motion.dtype)]
    count = len(pulse.at)
    phases = pulse.at - pulse.every * xp.floor(stop_gradient(pulse.at / pulse.every))
    entries = whole_number(xp.argsort(phases, stable=True))
    times = phases[entries]
    # Times may coincide, so each one's partner is counted on from the partner of the first.
    reach = stop_gradient(times[0] + motion.period * (1 - _tolerance(motion)))
    cycles = xp.floor(reach / stop_gradient(pulse.every))
    skipped = whole_number(xp.arange(count)) + whole_number(xp.sum(times < reach - cycles * pulse.every))
    partners = skipped % count
    later = times[partners] + (cycles + motion.floats(skipped // count)) * pulse.every

    ys = xp.broadcast_to(y[None], (2 * count, len(y)))
    probed = probe(
        motion, xp.concatenate([times, later]), ys, entry=xp.concatenate([entries, entries[partners]])
    )
    return [(later - times) / motion.period - 1, _relative_gap(*xp.split(probed.after_pulses[:, place], 2))]


def _relative_gap(a: Array, b: Array) -> Array:
    sizes = xp.abs(a) + xp.abs(b)
    scale = stop_gradient(xp.max(xp.where(xp.isnan(sizes), 0, sizes), axis=0, keepdims=True))
    gap = (a - b) / xp.where(scale > 0, scale, 1)
    return xp.where(xp.isfinite(gap), gap, 0)


def _tolerance(motion: Motion) -> float:
    """A period typed to eight digits passes, and in float32 one that is rounded a hundred periods on."""
    return 1e-7 if motion.dtype == np.float64 else 1e-3
