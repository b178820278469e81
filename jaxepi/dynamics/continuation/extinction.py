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
from jaxepi.dynamics.continuation.nodes import found_from
from jaxepi.dynamics.continuation.solutions import Solution, loop_of
from jaxepi.dynamics.continuation.stability import modes_of
from jaxepi.dynamics.endemic.segments import lift_at_zeros, shoot
from jaxepi.dynamics.endemic.whole import peaks

# The absent states' lifts are spread over this factor, so that each of two is by turns far the larger.
_SPREAD = 30
# Slopes at an equilibrium differ by more than rounding beyond this share of the largest.
_SAME_SLOPES = 1e-10
# A branch is begun within a factor of 2 of FAINT, and is ended below it.
_FAINT_END = 2 * FAINT
# Vanishing populations are lowered by this many e-folds at a time, and at most so often.
_DESCENT, _MOST_DESCENTS = 7, 12
# They are negligible once a descent moves the value by less than this share. What remains is far less.
_SETTLED = 1e-8
# At a bifurcation a growth vanishes with the populations: the descents leave less than this share of it.
_GROWTH_LEFT = 0.1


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
    # An orbit's slopes have the solver's error, which the root of its tolerance is well above.
    tolerance = _SAME_SLOPES if solution.is_equilibrium else family.typical.rtol**0.5
    for states in (absent, ~absent):
        first, second, third = (slopes[:, states][:, :, states] for slopes in (one, other, scaled))
        error = TRACE + tolerance * np.abs(first).max(axis=(1, 2), keepdims=True, initial=0)
        if ((np.abs(first - second) > error) & (np.abs(first - third) <= error)).any():
            return False
    return True


def _slopes(family: Family, solution: Solution, shares: np.ndarray) -> np.ndarray:
    """By node, with the absent states at these shares of their usual lift. NaN where a solve fails."""
    whole, first = family.at(solution.value), solution.nodes[0]
    lift = np.asarray(lift_at_zeros(whole.motion, first, peaks(solution.nodes)))[whole.places]
    nodes = np.where(solution.present, solution.nodes, lift * shares)
    if solution.is_equilibrium:
        return rates_and_slopes(whole, nodes[0])[1][None]
    times = loop_of(family, solution).times
    shots = shoot(whole, nodes, times[:-1], times[1:], floors=np.where(solution.present, 1, TRACE))
    return np.where(shots.status[:, None, None] == 0, shots.slopes, np.nan)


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
    last = _where_negligible(family, end, vanishing)
    before, after = (modes_of(family, point) for point in (end, last))
    mode = np.abs(before.excess).argmin()
    # Populations also vanish with their carrying capacity, and then no stability changes.
    if np.abs(after.excess).min() > max(_GROWTH_LEFT * abs(before.excess[mode]), after.errors.max()):
        return None
    return Extinction(last, vanishing, before.signs[mode])


def _where_negligible(family: Family, point: Point, vanishing: np.ndarray) -> Point:
    for _ in range(_MOST_DESCENTS):
        solution = point.solution
        paces = solution.states_in(point.tangent).mean(axis=0) * vanishing
        descent = solution.packed(_DESCENT * paces / np.abs(paces).max())
        point = correct(family, solution.moved_to(solution.vector + descent), descent)
        if abs(point.value - solution.value) <= _SETTLED * family.span.size(point.value):
            return point
    raise NoSolution
