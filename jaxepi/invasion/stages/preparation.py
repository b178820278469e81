"""Checking that a model has a threshold at all."""

from typing import NamedTuple

import numpy as np

from jaxepi.array_types import Flag
from jaxepi.dynamics.backend import whole_number, xp
from jaxepi.dynamics.flow.levels import levels_of
from jaxepi.dynamics.flow.motion import Motion
from jaxepi.dynamics.flow.probing import probe
from jaxepi.dynamics.periodicity import times_status
from jaxepi.dynamics.samples import sample_states, sample_times
from jaxepi.invasion.stages.closed_population import may_be_closed
from jaxepi.invasion.stages.finding import Finding, blank_finding, least_size
from jaxepi.solve.status import Status

# A rate at zero that is within this many roundings of the rate nearby is zero.
_LEAK_IN_ROUNDINGS = 100
# Slopes that have a limit differ ever less as the infected shrink: at most this share of the last difference.
_CONVERGING = 0.9


def prepare(motion: Motion, _: None) -> Finding:
    finding = blank_finding(motion)
    near_zero = _near_zero(motion)
    causes = {
        Status.NAN_INPUT: motion.timetable.has_nan,
        Status.NOT_INVARIANT: near_zero.leaks | _pulses_leak(motion),
        Status.NOT_LINEARISABLE: near_zero.is_rough,
    }
    status = times_status(motion)
    for cause, applies in causes.items():
        status = xp.where(applies & ((status == Status.OK) | (cause == Status.NAN_INPUT)), cause, status)
    return finding._replace(
        status=whole_number(status),
        may_be_closed=may_be_closed(motion),
        infected_level=xp.where(near_zero.limit_is_at_zero, 0, finding.infected_level),
    )


class _NearZero(NamedTuple):
    leaks: Flag
    """Whether the infected grow from nothing."""
    is_rough: Flag
    """Whether their slopes have no limit, as with sqrt(I)."""
    limit_is_at_zero: Flag
    """Whether the slopes near their limit too slowly to be taken just above zero, as with I**1.05."""


def _near_zero(motion: Motion) -> _NearZero:
    times = sample_times(motion)
    ys = sample_states(motion, len(times))
    xs, zs = ys[:, motion.residents], ys[:, motion.infected]
    # From zero, through three tiny sizes in even ratios, to an ordinary one.
    sizes = [levels_of(motion).infected ** power * least_size(xs[0]) for power in (1, 2 / 3, 1 / 3)]
    points = [motion.whole(xs), *(motion.whole(xs, xp.full_like(zs, size)) for size in sizes), ys]
    direction = motion.whole(xp.zeros_like(xs), zs)
    probed = probe(
        motion, xp.tile(times, len(points)), xp.concatenate(points), xp.tile(direction, (len(points), 1))
    )
    at_zero, *_, ordinary = xp.split(probed.rates[:, motion.infected], len(points))
    zero, tiniest, tinier, tiny, usual = xp.split(probed.rate_changes[:, motion.infected], len(points))

    eps = float(np.finfo(motion.dtype).eps)
    last_change = xp.abs(tiniest - tinier)
    is_moving = last_change > eps**0.5 * (xp.abs(tiniest) + xp.abs(usual))
    diverges = ~xp.isfinite(tiniest) | (is_moving & (last_change > _CONVERGING * xp.abs(tinier - tiny)))
    nears_zero = xp.abs(tiniest - zero) <= xp.maximum(last_change, eps**0.5 * xp.abs(usual))
    return _NearZero(
        leaks=xp.any(xp.abs(at_zero) > _LEAK_IN_ROUNDINGS * eps * xp.abs(ordinary)),
        is_rough=xp.any(diverges & xp.isfinite(ordinary).all(axis=1, keepdims=True)),
        limit_is_at_zero=xp.any(is_moving) & xp.all(nears_zero),
    )


def _pulses_leak(motion: Motion) -> Flag:
    free = motion.whole(sample_states(motion, 1)[:, motion.residents])
    leaks = xp.asarray(False)
    for place, pulse in enumerate(motion.timetable.pulses):
        count = len(pulse.at)
        probed = probe(motion, pulse.at, xp.tile(free, (count, 1)), entry=whole_number(xp.arange(count)))
        leaks = leaks | xp.any(xp.abs(probed.after_pulses[:, place][:, motion.infected]) > 0)
    return leaks
