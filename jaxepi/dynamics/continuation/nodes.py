"""Where an orbit's nodes lie: clear of the pulses, and close enough for each stretch to be tame."""

from contextlib import suppress
from typing import NamedTuple, final

import numpy as np
import scipy.ndimage

from jaxepi.dynamics.continuation.equations import NoSolution, TooFewNodes
from jaxepi.dynamics.continuation.family import Family
from jaxepi.dynamics.continuation.newton import Point, correct, search
from jaxepi.dynamics.continuation.solutions import Solution, loop_of
from jaxepi.dynamics.continuation.stability import block_of, invading_groups, product_of
from jaxepi.dynamics.endemic.segments import PATH_POINTS
from jaxepi.dynamics.endemic.shooting import Loop, states_on
from jaxepi.dynamics.endemic.whole import peaks
from jaxepi.dynamics.samples import GOLDEN
from jaxepi.errors import JaxepiError

NODES_IN_A_PERIOD, NODES_IN_A_CYCLE = 4, 8
"""At first. Each costs a call of the solver, and more are added where they are needed."""

# The nodes are doubled when a stretch magnifies the present states, or changes invaders, by more than this.
_WILDEST_GAIN, _WILDEST_INVASION = 100, 1e55
_MOST_NODES, _MOST_UNKNOWNS = 128, 800
# Nodes move when a pulse is nearer than this share of the room that the best of so many phases would leave.
_LEAST_ROOM, _PHASES_TRIED = 0.5, 32
# One solve stays on an orbit that magnifies its errors by less than this.
_TAME_ORBIT = 1e4
# Samples that differ by under this share of a state's peak give that peak to better than 1e-3.
_STEEP = 0.02
# One more solve divides so many intervals. Two resolve a peak that lasts a millionth of its orbit.
_INTERVALS_REFINED, _MOST_REFINEMENTS = 32, 2


def clear_phase(family: Family, solution: Solution) -> float:
    """A phase, a little later than the solution's if need be, at which no node is near a pulse."""
    later = np.arange(_PHASES_TRIED) * GOLDEN % 1
    places = pulse_places(family, solution)[:, None] - later
    room = np.abs(places - np.round(places)).min(axis=0, initial=1)
    shift = 0 if room[0] >= _LEAST_ROOM * room.max() else float(later[room.argmax()])
    return solution.phase + shift * solution.multiple / len(solution.nodes)


def pulse_places(family: Family, solution: Solution) -> np.ndarray:
    """The times of one period's pulses, counted in stretches from the first node, within that period."""
    if not family.is_forced:
        return np.zeros(0)
    whole, loop = family.at(solution.value), loop_of(family, solution)
    times = [np.zeros(0)]
    for pulse in whole.motion.timetable.pulses:
        every = whole.unit if pulse.every is None else float(pulse.every)
        times.append(np.add.outer(np.asarray(pulse.at), every * np.arange(round(whole.unit / every))).ravel())
    return (np.concatenate(times) - loop.start) % whole.unit * len(loop.nodes) / loop.period


def with_better_nodes(family: Family, point: Point) -> Point:
    """The same point, heading the same way. It is the very same object if its nodes will do."""
    old = point.solution
    if old.is_equilibrium:
        return point
    splits = 2 if _needs_more_nodes(point) else 1
    new = old._replace(nodes=old.nodes.repeat(splits, axis=0))
    new = new._replace(phase=clear_phase(family, new))
    if splits == 1 and new.phase == old.phase:
        return point
    try:
        # The tangent is carried over as the change to a neighbour.
        step = family.typical.rtol**0.5
        neighbour = old.moved_to(old.vector + step * point.tangent)
        here, there = (_resampled(family, one, len(new.nodes), new.phase) for one in (old, neighbour))
        return correct(family, here, there.vector - here.vector)
    except NoSolution:
        return point


def _needs_more_nodes(point: Point) -> bool:
    solution = point.solution
    if 2 * len(solution.nodes) > _MOST_NODES or 2 * len(point.tangent) > _MOST_UNKNOWNS:
        return False

    def gains(states: np.ndarray) -> np.ndarray:
        return np.abs(np.linalg.eigvals(block_of(point, states))).max(axis=1, initial=0)

    is_wild = any(_are_past_measuring(gains(group)) for group in invading_groups([point]))
    return bool(is_wild or gains(solution.present).max() > _WILDEST_GAIN)


def _are_past_measuring(gains: np.ndarray) -> bool:
    """A vast loss of invaders is only bounded, which is enough unless other stretches make up for it."""
    least = 1 / _WILDEST_INVASION
    may_recover = np.log(np.maximum(gains, least)).sum() > np.log(least) / 2
    return gains.max() > _WILDEST_INVASION or (gains.min() < least and may_recover)


def found_from(family: Family, guess: Solution) -> Point | None:
    """What Newton's method finds at the guess's value, with more nodes if it needs them."""
    with suppress(NoSolution):
        while len(guess.nodes) <= _MOST_NODES:
            try:
                return search(family, guess)
            except TooFewNodes:
                finer = guess._replace(nodes=guess.nodes.repeat(2, axis=0))
                guess = _resampled(family, guess, len(finer.nodes), clear_phase(family, finer))
    return None


def _resampled(family: Family, solution: Solution, count: int, phase: float) -> Solution:
    loop = loop_of(family, solution)
    shift = (phase - solution.phase) * loop.period / solution.multiple
    ts = loop.start + shift + loop.period * np.arange(count) / count
    return solution._replace(nodes=states_at(family, solution, loop, ts), phase=phase)


def states_at(family: Family, solution: Solution, loop: Loop, ts: np.ndarray) -> np.ndarray:
    try:
        nodes = states_on(family.at(solution.value), loop, ts)
    except JaxepiError:
        raise NoSolution from None
    if (nodes[:, solution.in_logs] <= 0).any():
        raise NoSolution
    return nodes


@final
class Extent(NamedTuple):
    lower: np.ndarray
    upper: np.ndarray


def extent_of(family: Family, point: Point) -> Extent:
    """Each state's least and greatest value, over evenly spaced times and more where it is steep."""
    solution = point.solution
    if solution.is_equilibrium:
        return Extent(solution.nodes[0], solution.nodes[0])
    loop = loop_of(family, solution)
    if np.abs(product_of(block_of(point, solution.present))).max(initial=0) < _TAME_ORBIT:
        loop = loop._replace(nodes=loop.nodes[:1])
    whole = family.at(solution.value)
    ts = np.linspace(loop.start, loop.start + loop.period, PATH_POINTS - 1)
    xs = states_on(whole, loop, ts)
    for _ in range(_MOST_REFINEMENTS):
        if not (closer := _times_where_steep(ts, xs)).size:
            break
        order = np.argsort(np.concatenate([ts, closer]))
        xs = np.concatenate([xs, states_on(whole, loop, closer)])[order]
        ts = np.concatenate([ts, closer])[order]
    return Extent(xs.min(axis=0), xs.max(axis=0))


def _times_where_steep(ts: np.ndarray, xs: np.ndarray) -> np.ndarray:
    """A brief epidemic on a long cycle would otherwise peak between two samples."""
    changes = (np.abs(np.diff(xs, axis=0)) / peaks(xs)).max(axis=1)
    # The very interval that straddles a peak may show no change.
    changes = scipy.ndimage.maximum_filter1d(changes, size=3)
    steepest = np.sort(np.argsort(changes)[-_INTERVALS_REFINED:])
    steep = steepest[changes[steepest] > _STEEP]
    count = (PATH_POINTS - 1) // _INTERVALS_REFINED
    return np.linspace(ts[steep], ts[steep + 1], count, endpoint=False, axis=1)[:, 1:].ravel()
