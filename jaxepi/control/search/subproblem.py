"""One step: the least of a quadratic model of the objective, under linear models of the constraints.

The step stays within a trust region, where the constraints may be out of reach. So their greatest excess
is allowed, at a price. This is Fletcher's sequential quadratic programming with a penalty.
"""

from typing import NamedTuple, final

import numpy as np
from jaxtyping import Float
from scipy.optimize import nnls

from jaxepi.control.problem.points import OBJECTIVE, Matrix, PerPiece, Pieces, Vector

# The changes of the objective and of the excess are unknowns too. The method needs some curvature in each,
# and this much changes a step little, since both are scaled to at most 1.
_SLIGHT_BEND = 0.05
# The scaled inverse Hessian is kept within these, beyond which rounding would spoil the step.
_LEAST_SPREAD = 1e-14
_MOST_SPREAD = 1e6
# SciPy's default of three passes for each column is too few when many pieces nearly coincide.
NNLS_PASSES = 30


@final
class Step(NamedTuple):
    move: Vector
    objective: float
    """As the linear models foresee it after the move."""
    excess: float
    """The greatest, likewise, or zero."""
    weights: PerPiece
    """Lagrange's multipliers. Those of the objective's pieces add up to 1."""


@final
class Region(NamedTuple):
    """The moves that are allowed. Neither end is beyond the radius."""

    low: Vector
    high: Vector
    radius: float


def levels(values: PerPiece, rows: np.ndarray) -> tuple[float, float]:
    """The objective, and the greatest excess or else zero."""
    is_objective = rows == OBJECTIVE
    return float(values[is_objective].max()), float(values[~is_objective].max(initial=0))


def best_step(pieces: Pieces, inverse: Matrix, region: Region, price: float, slope: float) -> Step | None:
    """None if rounding defeats it.

    Args:
        price: Of a unit of excess, in units of the objective.
        slope: The size of the objective's gradient.
    """
    objective, excess = levels(pieces.values, pieces.rows)
    chosen = np.flatnonzero(_within_reach(pieces, region.radius))
    near = pieces.take(chosen)
    is_objective = near.rows == OBJECTIVE
    scales = np.where(is_objective, slope, 1)
    gaps = (np.where(is_objective, objective, excess) - near.values) / (scales * region.radius)

    # The unknowns are the move, the objective's change and the excess's change, each scaled by the radius.
    count = len(region.low)
    own = np.eye(count + 2)
    left = np.vstack(
        [
            np.column_stack([near.slopes / scales[:, None], -1.0 * is_objective, -1.0 * ~is_objective]),
            own[:count],
            -own[:count],
            -own[-1],
        ]
    )
    right = np.concatenate([gaps, region.high, -region.low, [excess]])
    right[len(gaps) :] /= region.radius
    spreads, axes = np.linalg.eigh(inverse * slope / region.radius)
    root = own / np.sqrt(_SLIGHT_BEND)
    root[:count, :count] = axes * np.sqrt(np.clip(spreads, _LEAST_SPREAD, _MOST_SPREAD))
    root[-1] /= np.sqrt(price / slope)
    solution = _least_quadratic(root, own[-2] + price / slope * own[-1], left, right)
    if solution is None:
        return None

    of_pieces, at_high, at_low, _ = np.split(solution.multipliers, len(gaps) + count * np.arange(3))
    move = np.clip(region.radius * solution.point[:count], region.low, region.high)
    move = np.select([at_high > 0, at_low > 0], [region.high, region.low], move)
    weights = np.zeros(len(pieces.values))
    weights[chosen] = of_pieces * slope / scales / (of_pieces[is_objective].sum() or 1)
    return Step(move, *levels(pieces.values + pieces.slopes @ move, pieces.rows), weights)


def _within_reach(pieces: Pieces, radius: float) -> np.ndarray:
    """Whether each could be the greatest of its kind anywhere in the region."""
    reach = radius * np.abs(pieces.slopes).sum(axis=1)
    least_objective, least_excess = levels(pieces.values - reach, pieces.rows)
    return pieces.values + reach >= np.where(pieces.rows == OBJECTIVE, least_objective, least_excess)


@final
class _Solution(NamedTuple):
    point: Float[np.ndarray, " variables"]
    multipliers: Float[np.ndarray, " conditions"]


def _least_quadratic(
    root: Float[np.ndarray, "variables variables"],
    gradient: Float[np.ndarray, " variables"],
    left: Float[np.ndarray, "conditions variables"],
    right: Float[np.ndarray, " conditions"],
) -> _Solution | None:
    """The least of a quadratic whose inverse Hessian is `root @ root.T`, subject to `left @ point <= right`.

    This is the distance from its centre to a polyhedron, which Lawson and Hanson (Solving Least Squares
    Problems, chapter 23) reduce to nonnegative least squares.
    """
    centre = -root.T @ gradient
    normals = left @ root
    lengths = np.linalg.norm(normals, axis=1)
    # Zero is allowed, so in units of the centre's length the distance is at most 1.
    unit = np.linalg.norm(centre)
    depths = (normals @ centre - right) / lengths / unit
    columns = np.vstack([-normals.T / lengths, depths])
    target = np.eye(len(columns))[-1]
    if not np.isfinite(columns).all():
        return None
    try:
        shares, _ = nnls(columns, target, maxiter=NNLS_PASSES * len(right))
    except RuntimeError:
        return None
    residual = columns @ shares - target
    if not residual[-1] < 0:
        return None
    scale = -unit / residual[-1]
    return _Solution(root @ (centre + scale * residual[:-1]), scale * shares / lengths)
