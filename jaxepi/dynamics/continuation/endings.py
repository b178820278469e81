"""How a branch comes to an end: on a boundary, on a simpler solution, or at infinity."""

from typing import Literal, NamedTuple, TypeAlias, final

import numpy as np

from jaxepi.dynamics.continuation.arcs import Arc
from jaxepi.dynamics.continuation.family import Family
from jaxepi.dynamics.continuation.newton import Point
from jaxepi.dynamics.continuation.nodes import found_from
from jaxepi.dynamics.continuation.solutions import Solution

FAINT = 1e-5
"""Populations are as good as absent when one e-fold of theirs changes all else by less than this."""
SLIGHT = 3e-3
"""The swing with which a new orbit is begun. Its value is then within the square of this of its birth."""

# A population whose logarithm changes by this share of the quickest one's goes with it.
_GOES_ALONG = 0.05
# Beyond this faintness the parameter has no digits left to change.
_FAINTEST = 1e-10
# A period is unbounded if it has grown by this factor, and an e-fold more would hardly move the parameter.
_LONG_PERIOD, _STAGNANT = 2, 1e-4
# A state that has grown by this factor, for no change in the parameter, is unbounded.
_VAST = 1e6

Reason: TypeAlias = Literal[
    "limit", "closed", "joins", "zero", "unbounded", "long period", "stalled", "too long", "late"
]


@final
class Ending(NamedTuple):
    reason: Reason
    point: Point
    joined: Point | None = None
    """On the simpler branch that this one joins."""


def faintness(point: Point, states: np.ndarray) -> float:
    """How much everything else changes along the branch, for each e-fold of these populations."""
    solution = point.solution
    rest = np.where(solution.packed(states) > 0, 0, point.tangent)
    pace = np.abs(solution.states_in(point.tangent)[:, states].mean(axis=0)).max(initial=0)
    return point.distance(rest) / pace if pace else np.inf


def falling(point: Point) -> np.ndarray:
    """The populations that fall about as quickly as any changes."""
    paces = point.solution.states_in(point.tangent).mean(axis=0) * point.solution.in_logs
    return paces < -_GOES_ALONG * np.abs(paces).max()


def swing(point: Point, vector: np.ndarray) -> np.ndarray:
    """Half of what the vector's nodes change by in half a turn. It vanishes where an orbit is born."""
    solution = point.solution
    if not solution.is_free and (solution.is_equilibrium or solution.multiple % 2):
        return np.zeros_like(vector)
    states = solution.states_in(vector)
    return solution.packed((states - np.roll(states, len(states) // 2, axis=0)) / 2)


def distance_to_birth(point: Point) -> float:
    """How far along the tangent the swing would vanish; infinite if it is not shrinking."""
    now, change = (point.weights * swing(point, vector) for vector in (point.solution.vector, point.tangent))
    return float(now @ now / -(now @ change)) if now @ change < 0 else np.inf


def natural_ending(family: Family, arcs: list[Arc]) -> Ending | None:
    point = arcs[-1].end
    solution = point.solution
    # Both ends must agree, since at a fold too the parameter stands still for a moment.
    vanishing = falling(point)
    faint = max(faintness(end, vanishing) for end in arcs[-1])
    if faint < FAINT:
        if joined := found_from(family, solution._replace(nodes=solution.nodes * ~vanishing)):
            return Ending("joins", point, joined)
        # At an end of 0, as for a coverage, what is left to follow would be lost in the errors.
        if faint < _FAINTEST or family.span.is_near_a_zero_end(point.value):
            return Ending("zero", point)
    if distance_to_birth(point) < np.inf and point.distance(swing(point, solution.vector)) < SLIGHT:
        return Ending("joins", point, found_from(family, _simpler(point)))
    is_stagnant = all(abs(end.tangent[-1] * end.weights[-1]) < _STAGNANT for end in arcs[-1])
    if is_stagnant and (np.abs(solution.nodes) > _VAST * family.sizes.max()).any():
        return Ending("unbounded", point)
    if is_stagnant and has_long_period(arcs):
        return Ending("long period", point)
    return None


def has_long_period(arcs: list[Arc]) -> bool:
    periods = [arc.end.solution.free_period or 0 for arc in arcs]
    return periods[-1] > _LONG_PERIOD * min(periods) and periods[-1] == max(periods)


def _simpler(point: Point) -> Solution:
    """The equilibrium that a cycle has shrunk to, or the orbit of half the period."""
    solution = point.solution
    states = solution.states_in(solution.vector)
    size = point.distance(solution.packed(states - states.mean(axis=0)))
    if solution.is_free and size < SLIGHT**0.5:
        return Solution(solution.value, solution.nodes.mean(axis=0, keepdims=True), solution.signed)
    first, second = np.split(solution.nodes, 2)
    half = solution._replace(nodes=(first + second) / 2, multiple=max(solution.multiple // 2, 1))
    return half if solution.free_period is None else half._replace(free_period=solution.free_period / 2)
