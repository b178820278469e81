"""Checking a point, by other means than those that found it."""

from collections.abc import Sequence
from typing import NamedTuple, final

import numpy as np
from scipy.optimize import nnls

from jaxepi.control.problem.evaluation import Problem
from jaxepi.control.problem.points import OBJECTIVE, PerRow, Pieces, Point, Vector, joined
from jaxepi.control.search.subproblem import NNLS_PASSES

# The slope that may be left by an unknown, as a share of the objective's slope nearby, or of its size.
_SLOPE_LEFT = 1e-4
# What may be left to gain by closing the gaps to limits and bounds that are taken to bind, likewise.
_GAP_LEFT = 1e-6
# Distances, in the unknowns' own units. Slopes are compared over the first, derivatives are tested over the
# second, and gradients within the third belong to the same corner.
_NEARBY = 1e-2
_DIFFERENCE = 1e-4
_SAME_CORNER = 1e-6
_PROBES = 4
_MOST_SIDES_OF_A_CORNER = 50
# A difference may miss its derivative by this share of that, and by this share of the value for the solver.
_DERIVATIVE_ERROR = 0.05
_SOLVER_ERROR = 1e-7
# No unknown is probed over less than this share of its unit, where rounding would be all that is seen.
_LEAST_PROBE = 1e-4


@final
class Balance(NamedTuple):
    """How nearly the limits and bounds that bind cancel the objective's gradient."""

    left: Vector
    """The gradient that they leave, in multiples of what is allowed."""
    gap: float
    """The gain that lies in their not quite binding, likewise."""
    weights: PerRow
    """Lagrange's multipliers."""

    @property
    def holds(self) -> bool:
        return bool(np.abs(self.left).max() <= 1 and self.gap <= 1)


def nudged(problem: Problem, point: Point, move: Vector) -> Point | None:
    """The point after a move, whose parts are turned back where they would cross a bound."""
    unknowns = problem.unknowns
    x = point.x + move
    return problem.at(unknowns.clip(np.where(unknowns.clip(x) == x, x, point.x - move)))


def first_order(problem: Problem, point: Point, random: np.random.Generator) -> Balance:
    """The conditions of Karush, Kuhn and Tucker. At a corner, the gradients on all its sides may be mixed."""
    units = _probing_units(problem, point)
    nearby = _probes(problem, point, _NEARBY * units, random)
    slopes = np.median([np.abs(other.slopes[OBJECTIVE]) for other in nearby or [point]], axis=0)
    size = max(problem.size(point), _NEARBY * float(slopes @ units)) or 1.0
    share_of_size = size / len(units) / problem.unknowns.units(point.x)
    allowed = _SLOPE_LEFT * np.maximum(slopes, share_of_size)

    pieces = _gaps(point.pieces, point)
    balance = _balance(problem, point, pieces, allowed, _GAP_LEFT * size)
    for _ in range(min(2 * len(units) + 2, _MOST_SIDES_OF_A_CORNER)):
        downhill = -balance.left / allowed / units
        if balance.holds or not downhill.any():
            break
        move = _SAME_CORNER * units * downhill / np.abs(downhill).max()
        if (side := problem.at(problem.unknowns.clip(point.x + move))) is None:
            break
        pieces = joined(pieces, _gaps(side.tangents._replace(values=point.values), point))
        balance = _balance(problem, point, pieces, allowed, _GAP_LEFT * size)
    return balance


def rows_with_false_slopes(problem: Problem, point: Point, random: np.random.Generator) -> np.ndarray:
    """Those whose change over a short move is not what their derivatives say, in most directions."""
    probes = _probes(problem, point, _DIFFERENCE * _probing_units(problem, point), random)
    misses = np.zeros(len(point.values))
    for other in probes:
        move = other.x - point.x
        foreseen = (point.slopes + other.slopes) @ move / 2
        # Across a corner the change may lie anywhere between those that the two ends foresee.
        bend = np.abs(other.slopes - point.slopes) @ np.abs(move)
        noise = _SOLVER_ERROR * np.abs(point.values) + problem.allowances(point)
        allowed = bend + _DERIVATIVE_ERROR * point.reach(np.abs(move)) + noise
        misses += np.abs(other.values - point.values - foreseen) > allowed
    return np.flatnonzero(misses > len(probes) / 2)


def _probing_units(problem: Problem, point: Point) -> Vector:
    return np.maximum(problem.unknowns.own_units(point.x), _LEAST_PROBE * problem.unknowns.units(point.x))


def _probes(problem: Problem, point: Point, reach: Vector, random: np.random.Generator) -> Sequence[Point]:
    """Opposite pairs of points, in random directions."""
    signs = random.choice([-1, 1], (_PROBES // 2, len(reach)))
    moves = reach * signs * random.uniform(0.5, 1, signs.shape)
    probes = [nudged(problem, point, move) for move in (*moves, *-moves)]
    return [probe for probe in probes if probe is not None]


def _gaps(pieces: Pieces, point: Point) -> Pieces:
    """With each value replaced by how far the piece is from binding."""
    pieces = pieces.take(np.isfinite(pieces.values))
    ceilings = np.where(pieces.rows == OBJECTIVE, point.objective, 0)
    return pieces._replace(values=np.maximum(ceilings - pieces.values, 0))


def _balance(problem: Problem, point: Point, gaps: Pieces, allowed: Vector, allowed_gap: float) -> Balance:
    """The multipliers that leave least, by nonnegative least squares. A bound is a limit like any other."""
    unknowns = problem.unknowns
    axes = np.eye(len(point.x))
    distances = np.concatenate([unknowns.high - point.x, point.x - unknowns.low])
    is_finite = np.isfinite(distances)
    slopes = np.vstack([gaps.slopes, np.vstack([axes, -axes])[is_finite]])
    all_gaps = np.append(gaps.values, distances[is_finite])
    is_objective = np.append(gaps.rows == OBJECTIVE, np.zeros(is_finite.sum(), bool))

    # The last row asks that the objective's weights add up to 1. What it misses, dividing by their sum mends.
    columns = np.vstack([(slopes / allowed).T, all_gaps / allowed_gap, is_objective])
    lengths = np.linalg.norm(columns, axis=0)
    lengths[lengths == 0] = 1
    try:
        weights = (
            nnls(columns / lengths, np.eye(len(columns))[-1], maxiter=NNLS_PASSES * len(lengths))[0] / lengths
        )
    except RuntimeError:
        weights = np.zeros(len(lengths))
    if not weights[is_objective].any():
        weights[np.where(is_objective, all_gaps, np.inf).argmin()] = 1
    weights /= weights[is_objective].sum()
    by_row = np.bincount(gaps.rows, weights[: len(gaps.rows)], minlength=len(point.values))
    return Balance(left=weights @ slopes / allowed, gap=weights @ all_gaps / allowed_gap, weights=by_row)
