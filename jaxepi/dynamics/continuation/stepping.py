"""Pseudo-arclength continuation: a step along the tangent, and Newton's method back across it."""

import time
from contextlib import suppress
from typing import NamedTuple, final

import numpy as np

from jaxepi.dynamics.continuation.arcs import Arc, lies_on
from jaxepi.dynamics.continuation.endings import (
    FAINT,
    SLIGHT,
    Ending,
    distance_to_birth,
    faintness,
    falling,
    has_long_period,
    natural_ending,
)
from jaxepi.dynamics.continuation.equations import NoSolution
from jaxepi.dynamics.continuation.family import Family, falls_through_zero
from jaxepi.dynamics.continuation.newton import Point, correct, direction_at
from jaxepi.dynamics.continuation.nodes import pulse_places, with_better_nodes
from jaxepi.dynamics.continuation.span import Span

CORNER = 1e-6
"""The length of the step that turns a corner, as `min` and `max` make in a branch."""

# The other side is taken up this far along, well clear of the corner.
_PAST_A_CORNER = 20 * CORNER
# A step turns by about the first angle, in radians, and is refused beyond the second.
_USUAL_TURN, _SHARPEST_TURN = 0.2, 0.45
# A step is at most this many times the last, and no longer at all just after one was refused.
_MOST_GROWTH = 2.5
# No step changes a state by more e-folds than this, or covers more of the way to an orbit's birth.
_MOST_E_FOLDS, _MOST_OF_THE_WAY = 1.0, 0.6
# The shortest step within the range, and beyond it, where a branch is not worth a struggle.
_SHORTEST, _SHORTEST_BEYOND = CORNER / 8, 1e-3
# The most steps, refused ones too: in all, for each that is asked for; and in a row beyond the range.
_MOST_STEPS_FOR_EACH, _MOST_STEPS_BEYOND = 30, 80
# Beyond the range, an orbit that needs over so many times its nodes is nearing a singularity of the model.
_MOST_REFINEMENT_BEYOND = 2


@final
class Trail(NamedTuple):
    arcs: list[Arc]
    ending: Ending


def walk(family: Family, start: Point, limits: Span, steps: int, deadline: float) -> Trail:
    """The branch from `start` along its tangent, in at least so many `steps` across the range."""
    arcs: list[Arc] = []
    point, length, steps_beyond = with_better_nodes(family, start), SLIGHT, 0
    most_growth = _MOST_GROWTH
    usual_nodes = len(point.solution.nodes)
    for _ in range(_MOST_STEPS_FOR_EACH * max(steps, _MOST_STEPS_FOR_EACH)):
        if time.monotonic() > deadline:
            return Trail(arcs, Ending("late", point))
        is_within = family.span.holds(point.value)
        steps_beyond = 0 if is_within else steps_beyond + 1
        is_leaving = point.value == (limits.high if point.tangent[-1] > 0 else limits.low)
        usual_nodes = len(point.solution.nodes) if is_within else usual_nodes
        is_too_wild = len(point.solution.nodes) > _MOST_REFINEMENT_BEYOND * usual_nodes
        if is_leaving or is_too_wild or steps_beyond > _MOST_STEPS_BEYOND:
            return Trail(arcs, Ending("limit", point))
        length = min(length, _longest_step(family, point, steps))
        if length >= (_SHORTEST if is_within else _SHORTEST_BEYOND) or not arcs:
            arrival = _step(family, point, length, limits)
            if arrival is None and length >= _SHORTEST:
                length, most_growth = length / 2, 1
                continue
        elif (freed := _with_more_signs(family, point)) is not None:
            point, length = freed, SLIGHT
            continue
        else:
            arrival, length = _round_a_corner(family, point, limits), SLIGHT
        if arrival is None:
            return Trail(arcs, _failure(family, point, arcs, limits))
        arcs.append(Arc(point, arrival))
        if (
            len(arcs) > 2
            and arrival.tangent[-1] * start.tangent[-1] > 0
            and lies_on(family, start, arcs[-1:])
        ):
            return Trail(
                [*arcs[:-1], Arc(point, arcs[-1].at_value(family, start.value))], Ending("closed", start)
            )
        if ending := natural_ending(family, arcs):
            return Trail(arcs, ending)
        length *= _USUAL_TURN / max(_angle(point, arrival.tangent), _USUAL_TURN / most_growth)
        most_growth = _MOST_GROWTH
        point = with_better_nodes(family, arrival)
    return Trail(arcs, Ending("too long", point))


def _longest_step(family: Family, point: Point, steps: int) -> float:
    paces = np.abs(point.tangent * point.weights)[:-1] * np.sqrt(len(point.solution.nodes))
    by_value = abs(point.tangent[-1]) * steps / family.span.unit(point.value)
    longest = 1 / max(by_value, paces.max(initial=0) / _MOST_E_FOLDS)
    return min(longest, _MOST_OF_THE_WAY * distance_to_birth(point))


def _step(family: Family, point: Point, length: float, limits: Span) -> Point | None:
    """The next point, unless it may be on another branch."""
    solution = point.solution
    guess = solution.moved_to(solution.vector + length * point.tangent)
    try:
        if limits.beyond(guess.value):
            limit = float(np.clip(guess.value, *limits))
            length = (limit - point.value) / point.tangent[-1]
            guess = solution.moved_to(solution.vector + length * point.tangent)._replace(value=limit)
            arrival = correct(family, guess)
            arrival = arrival if point.tangent[-1] > 0 else arrival.turned()
        else:
            arrival = correct(family, guess, point.tangent)
    except NoSolution:
        return None
    turn = max(_angle(point, arrival.tangent), _angle(point, Arc(point, arrival).chord))
    is_sound = turn < _SHARPEST_TURN and not limits.beyond(arrival.value)
    return arrival if is_sound and not _pulse_passes_a_node(family, point, arrival) else None


def _angle(point: Point, direction: np.ndarray) -> float:
    """Between the tangent and a direction."""
    cosine = (point.weights**2 * point.tangent) @ direction / (point.distance(direction) or 1)
    return float(np.arccos(np.clip(cosine, -1, 1)))


def _pulse_passes_a_node(family: Family, *points: Point) -> bool:
    before, after = (np.sort(np.floor(pulse_places(family, point.solution))) for point in points)
    return not np.array_equal(before, after)


def _round_a_corner(family: Family, point: Point, limits: Span) -> Point | None:
    """Past a kink in the rates, the branch goes on along the other side's tangent, one way or the other."""
    solution = point.solution
    past = solution.moved_to(solution.vector + CORNER * point.tangent)
    try:
        direction = direction_at(family, past)
    except NoSolution:
        return None
    for onward in (direction, -direction):
        with suppress(NoSolution):
            other = correct(family, past.moved_to(past.vector + _PAST_A_CORNER * onward), onward)
            turn = _angle(point, other.tangent)
            is_new = (
                _USUAL_TURN < turn < np.pi - _USUAL_TURN / 10 and _angle(other, onward) < _USUAL_TURN / 10
            )
            if is_new and Arc(point, other).length < SLIGHT and not limits.beyond(other.value):
                return other
    return None


def _with_more_signs(family: Family, point: Point) -> Point | None:
    """The same point, if a state that was taken for a population proves able to pass through zero."""
    old = point.solution
    freed = falls_through_zero(family.at(old.value), old.nodes) & old.in_logs & ~family.infected
    if not freed.any():
        return None
    new = old._replace(signed=old.signed | freed)
    changes = old.states_in(point.tangent) * np.where(freed, old.nodes, 1)
    try:
        return correct(family, new, new.packed(changes, point.tangent[-2], point.tangent[-1]))
    except NoSolution:
        return None


def _failure(family: Family, point: Point, arcs: list[Arc], limits: Span) -> Ending:
    if limits.is_near_an_end(point.value, family.span.unit(point.value)):
        return Ending("limit", point)
    if faintness(point, falling(point)) < FAINT:
        return Ending("zero", point)
    return Ending("long period" if arcs and has_long_period(arcs) else "stalled", point)
