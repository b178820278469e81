"""Solutions at which the rates have no Jacobian, and the branches that end on them.

A rate such as S*I/(S + I) is in proportion to the populations as they vanish together, but is not linear in
them. Its slopes there depend on their proportions, and so tell of no event and of no stability.
"""

from typing import NamedTuple, final

import numpy as np

from jaxepi.dynamics.continuation.endings import FAINT, faintness, falling
from jaxepi.dynamics.continuation.equations import TRACE, NoSolution, rates_and_slopes
from jaxepi.dynamics.continuation.family import Family
from jaxepi.dynamics.continuation.newton import Point, correct
from jaxepi.dynamics.continuation.nodes import found_from, pulse_places
from jaxepi.dynamics.continuation.solutions import Solution, loop_of
from jaxepi.dynamics.continuation.stability import modes_of
from jaxepi.dynamics.endemic.segments import lift_at_zeros, shoot
from jaxepi.dynamics.endemic.whole import peaks

# The absent states' lifts are spread over this factor, so that each of two is by turns far the larger.
_SPREAD = 30
# Slopes differ by more than rounding beyond this share of the largest.
_SAME_SLOPES = 1e-10
# A pulse's slopes are those of a solve from this share of a period before it to as long after.
_MOMENT = 1e-7
# A branch is begun within a factor of 2 of FAINT, and is ended below it.
_FAINT_END = 2 * FAINT
# Vanishing populations are lowered by this many e-folds at a time, and at most so often.
_DESCENT, _MOST_DESCENTS = 7, 12
# They are negligible once a descent moves the value by less than this share. What remains is far less.
_SETTLED = 1e-8
# At a bifurcation a growth vanishes with them: a descent of so many e-folds leaves under this share of it.
_TRIAL_DESCENT, _GROWTH_LEFT = 0.3, 0.95


@final
class Extinction(NamedTuple):
    point: Point
    """Where the populations are negligible. It heads towards their extinction."""
    vanishing: np.ndarray
    exchanged: float
    """The sign, just before the end, of the growth that vanishes there; 0 if its error covers zero."""


def has_jacobian(family: Family, solution: Solution) -> bool:
    """False if a slope changes with the absent states' proportions, though not with their common scale.

    One that changes with the scale too, as that of a power does, is zero or infinite in any proportions.
    """
    absent = ~solution.present
    if absent.sum() < 2:
        return True
    shares = np.ones(len(absent))
    shares[absent] = np.geomspace(1, _SPREAD, absent.sum())
    one, other, scaled = (_slopes(family, solution, lift) for lift in (shares, 1 / shares, shares / _SPREAD))
    for states in (absent, ~absent):
        first, second, third = (slopes[:, states][:, :, states] for slopes in (one, other, scaled))
        error = TRACE + _SAME_SLOPES * np.abs(first).max(axis=(1, 2), keepdims=True, initial=0)
        if ((np.abs(first - second) > error) & (np.abs(first - third) <= error)).any():
            return False
    return True


def _slopes(family: Family, solution: Solution, shares: np.ndarray) -> np.ndarray:
    """Those of the rates at each node, then of each pulse, with the absent at these shares of their lift."""
    whole, first = family.at(solution.value), solution.nodes[0]
    lift = np.asarray(lift_at_zeros(whole.motion, first, peaks(solution.nodes)))[whole.places]
    nodes = np.where(solution.present, solution.nodes, lift * shares)
    if solution.is_equilibrium:
        return rates_and_slopes(whole, nodes[0])[1][None]
    loop = loop_of(family, solution)
    slopes = [rates_and_slopes(whole, x, time)[1] for x, time in zip(nodes, loop.times[:-1], strict=True)]
    for place in pulse_places(family, solution):
        time = loop.start + place * loop.period / len(nodes)
        start, end = time + _MOMENT * whole.unit * np.array([[-1], [1]])
        shot = shoot(whole, nodes[[int(place) % len(nodes)]], start, end)
        slopes.append(np.where(shot.status[0] == 0, shot.slopes[0], np.nan))
    return np.array(slopes)


def extinction_beyond(family: Family, end: Point) -> Extinction | None:
    """The bifurcation just beyond a branch's end, if it is on a solution whose own slopes cannot tell of it.

    Raises:
        NoSolution: If there is one, but it could not be located.
    """
    solution, vanishing = end.solution, falling(end)
    if faintness(end, vanishing) > _FAINT_END:
        return None
    boundary = found_from(family, solution._replace(nodes=solution.nodes * ~vanishing))
    if boundary is None or has_jacobian(family, boundary.solution):
        return None
    before = modes_of(family, end)
    after = modes_of(family, _lowered(family, end, vanishing, _TRIAL_DESCENT))
    mode = np.abs(before.excess).argmin()
    # Populations also vanish with their carrying capacity, and then no stability changes.
    if np.abs(after.excess).min() > max(_GROWTH_LEFT * abs(before.excess[mode]), after.errors.max()):
        return None
    return Extinction(_where_negligible(family, end, vanishing), vanishing, before.signs[mode])


def _where_negligible(family: Family, point: Point, vanishing: np.ndarray) -> Point:
    for _ in range(_MOST_DESCENTS):
        last, point = point, _lowered(family, point, vanishing, _DESCENT)
        if abs(point.value - last.value) <= _SETTLED * family.span.size(point.value):
            return point
    raise NoSolution


def _lowered(family: Family, point: Point, vanishing: np.ndarray, e_folds: float) -> Point:
    solution = point.solution
    paces = solution.states_in(point.tangent).mean(axis=0) * vanishing
    descent = solution.packed(e_folds * paces / np.abs(paces).max())
    return correct(family, solution.moved_to(solution.vector + descent), descent)
