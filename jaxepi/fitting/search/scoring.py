"""Fisher scoring in a trust region, within bounds, for a batch of points.

Forward derivatives give the information along with the gradient at no cost, and with it a descent
takes tens of solves where a method that has to learn the curvature takes hundreds.
"""

import numpy as np

from jaxepi.fitting.problem.evaluation import Bounds, Evaluation, Objective
from jaxepi.fitting.problem.shapes import PerPoint, Points
from jaxepi.fitting.search.budget import trial_budget
from jaxepi.fitting.search.quadratic import gain_foreseen, gain_left, lowest_within

# A step is good, or poor, by the share that it gains of what the quadratic model foresaw. The radius then
# changes by a factor. Bolder values cross easy ground in fewer steps, and have more steps refused.
_GOOD_SHARE = 0.6
_POOR_SHARE = 0.2
_WIDENING = 2
_NARROWING = 0.35
# In the units of `z`. Two bounds on a linear scale are four apart.
_LONGEST_STEP = 2.0
_SHORTEST_STEP = 1e-10

# Progress is judged over this many iterations, since any one step may be refused.
_PATIENCE = 10
# A point stays in a race if this many times its recent progress would catch up with the best.
_CATCHING_UP = 30
# A point whose radius is smaller than these is not given up: it may be slow only for its short steps.
_RADIUS_EXCUSING_A_STALL = 1e-3
_RADIUS_EXCUSING_A_LAG = 1e-5


def descend(
    objective: Objective,
    z: Points,
    now: Evaluation,
    bounds: Bounds,
    *,
    tolerance: float,
    iterations: int,
    racing: bool = False,
) -> None:
    """Move each row of `z`, and `now` with it, until less than `tolerance` is left to gain.

    When `racing`, a point is given up once its pace shows that it will not catch up with the best.
    """
    bounds = bounds.for_each(z)
    radius = np.ones(len(z))
    moving = np.isfinite(now.cost)
    past_costs = []
    for _ in range(iterations):
        rows = np.flatnonzero(moving)
        moving[rows] = gain_left(z[rows], now.take(rows), bounds.take(rows)) > tolerance
        moving &= radius > _SHORTEST_STEP
        past_costs.append(np.where(np.isfinite(now.cost), now.cost, 0))
        if len(past_costs) > _PATIENCE:
            progress = past_costs[-1 - _PATIENCE] - past_costs[-1]
            moving &= (progress > tolerance) | (radius < _RADIUS_EXCUSING_A_STALL)
            if racing:
                lag = now.cost - now.cost.min()
                moving &= (_CATCHING_UP * progress > lag) | (radius < _RADIUS_EXCUSING_A_LAG)
        if not moving.any():
            return

        # Points that take about as many solver steps share a block.
        rows = np.flatnonzero(moving)[np.argsort(-now.steps[moving], kind="stable")]
        old = now.take(rows)
        trial = lowest_within(z[rows], old, bounds.take(rows), radius[rows])
        new = objective(trial, max_steps=trial_budget(now)[rows])

        step = trial - z[rows]
        gained = old.cost - new.cost
        radius[rows] = _next_radius(radius[rows], step, gained, gain_foreseen(old, step))
        is_better = gained > 0
        z[rows[is_better]] = trial[is_better]
        now.put(rows[is_better], new.take(is_better))


def _next_radius(radius: PerPoint, step: Points, gained: PerPoint, foreseen: PerPoint) -> PerPoint:
    length = np.linalg.norm(step, axis=1)
    is_good = gained > _GOOD_SHARE * foreseen
    is_poor = (gained < _POOR_SHARE * foreseen) | (gained <= 0)
    wider = np.where(is_good, np.maximum(radius, _WIDENING * length), radius)
    narrower = _NARROWING * np.minimum(length, radius)
    return np.where(is_poor, narrower, np.minimum(wider, _LONGEST_STEP))
