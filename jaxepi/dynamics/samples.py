"""Times and states at which to try what a model says of itself."""

import numpy as np
from jaxtyping import Array, Float

from jaxepi.array_types import Scalar
from jaxepi.dynamics.backend import stop_gradient, xp
from jaxepi.dynamics.flow.motion import Motion, sizes_of
from jaxepi.dynamics.flow.probing import jacobians
from jaxepi.dynamics.flow.timetable import Times
from jaxepi.dynamics.matrices import time_scale

GOLDEN = (5**0.5 - 1) / 2
"""Its multiples spread evenly, and it is far from any fraction at which a user would put an event."""

# These trade the time of a check against what it can miss. Each answer is checked along a run as well.
_IRREGULAR_TIMES, _TIMES_FOR_A_SCALE = 24, 5
_MOST_STRETCHES = 256
# In a large map a full set would take a quarter of the time.
_IRREGULAR_TIMES_IN_A_MAP = 8
# Without a period the model's unit of time is unknown, so the samples cover these powers of ten.
_EARLIEST, _LATEST = -2, 4


def sample_times(motion: Motion) -> Float[Array, " samples"]:
    """Irregular times, and one inside each stretch between two jumps or two landmarks."""
    timetable = motion.timetable
    counts = np.arange(_IRREGULAR_TIMES_IN_A_MAP if motion.mode.unrolled else _IRREGULAR_TIMES)
    spread = (counts + 0.5) * GOLDEN % 1
    if timetable.period is None:
        irregular = motion.floats(10 ** (_EARLIEST + (_LATEST - _EARLIEST) * spread))
    else:
        # Every fourth lies many periods on, where a period that is slightly false has drifted.
        cycles = np.where(counts % 4 == 3, counts**2 // 4, 0)
        irregular = timetable.period * motion.floats(cycles + spread)
    edges = [_edges(times, beyond=irregular[0]) for times in timetable.jumps]
    if timetable.features is not None:
        edges.append(timetable.features.first)
    inside = xp.concatenate([irregular, *(GOLDEN * edge[:-1] + (1 - GOLDEN) * edge[1:] for edge in edges)])
    # A stretch of no length has no inside, and its time would fall on a jump.
    has_inside = xp.concatenate([xp.ones(len(irregular), bool), *(edge[1:] > edge[:-1] for edge in edges)])
    return xp.where(has_inside & xp.isfinite(inside), inside, irregular[0])


def _edges(times: Times, beyond: Array) -> Array:
    """A schedule's first times in order, and then the end of the last one's stretch."""
    if times.every is None:
        at = times.at[: _MOST_STRETCHES + 1]
        return at if len(times.at) > _MOST_STRETCHES else xp.append(at, at[-1] + xp.abs(at[-1]) + beyond)
    phases = xp.sort(times.at - times.every * xp.floor(stop_gradient(times.at / times.every)))
    return xp.append(phases, phases[0] + times.every)[: _MOST_STRETCHES + 1]


def time_unit(motion: Motion) -> Scalar:
    """The longest time in which anything repeats, or else the time scale of the model's quicker rates."""
    if motion.timetable.period is not None:
        return motion.period
    states = motion.layout.indices((*motion.roles.residents, *motion.roles.infected))
    y = sample_states(motion, 1)[0]
    slopes = jacobians(motion, sample_times(motion)[:_TIMES_FOR_A_SCALE], y, states)
    # Near R0 = 1 the net rates all but cancel, while the flows themselves are as quick as ever.
    speeds = (xp.abs(slopes.rates) + xp.abs(slopes.new))[states]
    scale = time_scale(xp.where(xp.isfinite(speeds), speeds, 0))
    scale = xp.where(xp.isfinite(scale) & (scale > 0), scale, 1)
    return stop_gradient(xp.where(motion.longest_repeat > 0, motion.longest_repeat, scale))


def sample_states(motion: Motion, count: int) -> Float[Array, "samples states"]:
    """States of about the size of the initial one, in which nothing is zero."""
    y0 = stop_gradient(motion.y0)
    # A state that starts empty is taken for a minority.
    sizes = xp.where(y0 == 0, 0.1 * sizes_of(y0), sizes_of(y0))
    return sizes[None] * motion.floats(np.random.default_rng(0).uniform(0.3, 1, (count, len(y0))))
