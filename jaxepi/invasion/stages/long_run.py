"""The infected's mean growth where the residents cycle or wander, over ever longer windows."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Array, Int

from jaxepi.array_types import Flag, Integer, Scalar
from jaxepi.dynamics.attractor import SLOW_BUDGET, unbounded_or
from jaxepi.dynamics.backend import iterate, whole_number, xp
from jaxepi.dynamics.flow.levels import levels_of
from jaxepi.dynamics.flow.motion import Motion, sizes_of
from jaxepi.dynamics.flow.passage import Passage, stretch
from jaxepi.dynamics.growth import (
    FEWEST_STEPS,
    Growth,
    blank_growth,
    infected_growth,
    legs_for,
    settling_error,
)
from jaxepi.dynamics.matrices import largest
from jaxepi.dynamics.samples import time_unit
from jaxepi.invasion.stages.confirmation import Claim, confirm
from jaxepi.invasion.stages.finding import Estimate, Finding, disease_free_start, lift_of
from jaxepi.invasion.stages.reproduction import needs_root, reproduction
from jaxepi.solve.integrator.system import Vector
from jaxepi.solve.status import Status

# The first window, and the trial by the full model, are this many of the model's units of time.
_FIRST_WINDOW = 4
# An error needs three windows. After 14 a run of few steps has looked far enough, and 40 is a bound.
_FEWEST_WINDOWS, _ENOUGH_WINDOWS, _MOST_WINDOWS = 3, 14, 40
# A mean that rises by this share, and by nearly as much as the last time, is not levelling off.
_RISE, _NEARLY = 0.02, 0.95
_RISES_IN_A_TREND = 3
# A mean is level if it rises by less than the first share of itself, or the second of the largest.
_LEVEL, _LEVEL_OF_LARGEST = 1e-3, 1e-6
# A mean below this share of its greatest has died out.
_DEAD = 1e-9
# On residents that grow without end, a mean with a greater relative error than this has no limit.
_NO_LIMIT = 1e-3


class _Windows(NamedTuple):
    running: Flag
    window: Passage
    x: Vector
    """The residents where the window begins."""
    growth: Growth
    steps: Scalar
    change: Scalar
    error: Scalar
    rise: Vector
    rises: Int[Array, " residents"]
    """For how many windows in a row each resident's mean has risen."""
    peak: Vector


def average(motion: Motion, finding: Finding) -> Finding:
    """The growth rate and R0 in the long run, confirmed by the full model. Members step independently."""
    x0 = disease_free_start(motion, finding)
    finding = finding._replace(attractor=finding.attractor._replace(sizes=sizes_of(x0)))
    lift = lift_of(motion, finding)
    active = finding.is_unsettled
    first_length = _FIRST_WINDOW * time_unit(motion)
    end = _double_windows(motion, x0, lift, first_length, active)

    is_rising = end.rises >= _RISES_IN_A_TREND
    has_no_limit = xp.any(is_rising) & (end.error > _NO_LIMIT * _scale(end.growth))
    status = whole_number(
        xp.where(has_no_limit, Status.UNBOUNDED, unbounded_or(end.growth.status, end.growth.x, x0))
    )
    active = active & (status == Status.OK)

    def on_last_window(factor: Scalar, due: Flag) -> Growth:
        if not needs_root(motion):
            return end.growth
        return infected_growth(motion, end.x, end.window, lift, factor, due, is_orbit=False)

    growth, r0, slope, _ = reproduction(motion, on_last_window, active)
    status = xp.where(active, growth.status, status)
    active = active & (status == Status.OK)

    brief = stretch(end.window.start, first_length)
    trial = infected_growth(motion, end.x, brief, lift, motion.floats(1), active, is_orbit=False)
    claim = Claim(
        x=end.x,
        growth=trial,
        start=brief.start,
        span=first_length,
        spans=whole_number(1),
        returns=xp.asarray(False),
    )
    is_dead = xp.abs(end.growth.mean) < _DEAD * end.peak
    return finding._replace(
        status=xp.where(active, confirm(motion, finding, claim, active), status),
        attractor=finding.attractor._replace(x=end.x),
        trend=motion.floats(is_rising) - motion.floats(is_dead),
        window=end.window,
        estimate=Estimate(
            growth_rate=end.growth.rate,
            r0=r0,
            error=end.error,
            r0_error=(r0 + xp.abs(r0 - 1)) * end.error / slope,
        ),
    )


def _double_windows(motion: Motion, x0: Vector, lift: Vector, first_length: Scalar, active: Flag) -> _Windows:
    vast = levels_of(motion).vast * largest(sizes_of(x0))
    # The error that is sought: 1e-6 at the default tolerance.
    wanted = 0.1 * xp.sqrt(motion.rtol) + 300 * motion.rtol

    def double(count: Integer, now: _Windows) -> _Windows:
        length = first_length * xp.round(xp.exp2(motion.floats(count)))
        window = stretch(length - first_length, length, legs_for(2 * now.growth.steps))
        growth = infected_growth(
            motion, now.growth.x, window, lift, motion.floats(1), now.running, is_orbit=False
        )
        change = xp.maximum(
            xp.abs(growth.rate - now.growth.rate), xp.abs(growth.infection - now.growth.infection)
        )
        change = xp.where(xp.isinf(growth.rate), 0, change)
        error = settling_error(change, now.change) + 100 * motion.rtol * _scale(growth)

        mean = xp.abs(growth.mean)
        rise = mean - xp.abs(now.growth.mean)
        # A rare resident may be on its way to mattering. One that has grown vast would have done so by now.
        is_level = xp.all(rise <= _LEVEL * mean + _LEVEL_OF_LARGEST * largest(mean)) | (largest(mean) > vast)
        steps = now.steps + growth.steps
        is_past_events = now.window.start > motion.last_event
        # However well they agree, a short look may have missed a slow forcing.
        has_looked = (
            ((steps >= FEWEST_STEPS) | (count >= _ENOUGH_WINDOWS))
            & is_past_events
            & (count >= _FEWEST_WINDOWS)
        )
        is_done = has_looked & is_level & (error <= wanted * _scale(growth))
        is_affordable = (
            (growth.steps < SLOW_BUDGET * motion.budget) | (count < _FEWEST_WINDOWS) | ~is_past_events
        )
        is_in_range = largest(mean) <= vast * levels_of(motion).vast  # Without residents both are zero.
        return _Windows(
            running=~is_done
            & is_affordable
            & is_in_range
            & (count < _MOST_WINDOWS)
            & (growth.status == Status.OK),
            window=window,
            x=now.growth.x,
            growth=growth,
            steps=steps,
            change=change,
            error=error,
            rise=rise,
            rises=xp.where((rise > _RISE * mean) & (rise > _NEARLY * now.rise), now.rises + 1, 0),
            peak=xp.maximum(now.peak, mean),
        )

    zero = motion.floats(0)
    start = _Windows(
        running=active,
        window=stretch(zero, zero),
        x=x0,
        growth=blank_growth(motion, x0),
        steps=zero,
        change=zero,
        error=zero,
        rise=xp.zeros_like(x0),
        rises=xp.zeros(len(x0), np.int32),
        peak=xp.abs(x0),
    )
    return iterate(double, start, motion.mode)


def _scale(growth: Growth) -> Scalar:
    return xp.abs(growth.rate) + xp.abs(growth.infection)
