"""Fisher scoring in a trust region, within bounds, for a batch of points.

Forward derivatives give the information along with the gradient at no cost, and with it a descent
takes tens of solves where a method that has to learn the curvature takes hundreds.
"""

import numpy as np

from jaxepi.fitting.problem.objective import Evaluation
from jaxepi.fitting.search.budget import Objective, trial_budget

_LONGEST_STEP, _SHORTEST_STEP, _PATIENCE = 2.0, 1e-10, 10


def descend(
    objective: Objective,
    z: np.ndarray,
    now: Evaluation,
    bounds: tuple[np.ndarray, np.ndarray],
    *,
    tolerance: float,
    iterations: int,
    racing: bool = False,
) -> None:
    """Move each row of `z`, and `now` with it, until less than `tolerance` is left to gain.

    When `racing`, a point is given up once its pace shows that it will not catch up with the best.
    """
    floor, ceiling = (np.broadcast_to(edge, z.shape) for edge in bounds)
    radius, moving, history = np.ones(len(z)), np.isfinite(now.cost), []
    for _ in range(iterations):
        rows = np.flatnonzero(moving)
        moving[rows] = gain_left(z[rows], now.take(rows), (floor[rows], ceiling[rows])) > tolerance
        history.append(np.where(np.isfinite(now.cost), now.cost, 0))
        if len(history) > _PATIENCE:
            progress = history[-1 - _PATIENCE] - history[-1]
            moving &= (progress > tolerance) | (radius < 1e-3)
            moving &= (not racing) | (30 * progress > now.cost - now.cost.min()) | (radius < 1e-5)
        moving &= radius > _SHORTEST_STEP
        if not moving.any():
            return
        # Points that take about as many steps share a block.
        rows = np.flatnonzero(moving)[np.argsort(-now.steps[moving], kind="stable")]
        old = now.take(rows)
        trial = _trial_points(z[rows], old, (floor[rows], ceiling[rows]), radius[rows])
        new, step = objective(trial, max_steps=trial_budget(now)[rows]), trial - z[rows]
        foreseen = -np.sum(step * (old.gradient + 0.5 * _times(old.curvature, step)), axis=1)
        gained, length = old.cost - new.cost, np.linalg.norm(step, axis=1)
        wider = np.where(gained > 0.6 * foreseen, np.maximum(radius[rows], 2 * length), radius[rows])
        poor = (gained < 0.2 * foreseen) | (gained <= 0)
        radius[rows] = np.where(
            poor, 0.35 * np.minimum(length, radius[rows]), np.minimum(wider, _LONGEST_STEP)
        )
        z[rows[gained > 0]] = trial[gained > 0]
        now.put(rows[gained > 0], new.take(gained > 0))


def is_free(z: np.ndarray, gradient: np.ndarray, bounds: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
    """False where a bound stands in the way of going downhill."""
    return ~(((z <= bounds[0]) & (gradient >= 0)) | ((z >= bounds[1]) & (gradient <= 0)))


def gain_left(z: np.ndarray, now: Evaluation, bounds: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
    """How much lower the quadratic model gets within a step of 1 along each of its axes."""
    bends, _, slopes = principal_axes(now.gradient, now.curvature, is_free(z, now.gradient, bounds))
    reach = np.abs(slopes) / np.maximum(np.maximum(bends, np.abs(slopes)), 1e-300)
    return np.sum(reach * (np.abs(slopes) - 0.5 * bends * reach), axis=1)


def principal_axes(
    gradient: np.ndarray, curvature: np.ndarray, free: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Among the free coordinates: the curvature along each axis, the axes as columns, and the slopes."""
    bends, axes = np.linalg.eigh(curvature * free[:, :, None] * free[:, None, :])
    return np.abs(bends), axes, np.einsum("mij,mi->mj", axes, gradient * free)


def _trial_points(
    z: np.ndarray, now: Evaluation, bounds: tuple[np.ndarray, np.ndarray], radius: np.ndarray
) -> np.ndarray:
    """A coordinate that would cross a bound stops there, and the others are chosen again."""
    free, trial = is_free(z, now.gradient, bounds), z
    for _ in range(3):
        pinned = np.where(free, z, trial)
        gradient = now.gradient + _times(now.curvature, pinned - z)
        wanted = pinned + free * _step_within(*principal_axes(gradient, now.curvature, free), radius)
        trial = np.clip(wanted, *bounds)
        if (trial == wanted).all():
            break
        free = free & (trial == wanted)
    return trial


def _step_within(bends: np.ndarray, axes: np.ndarray, slopes: np.ndarray, radius: np.ndarray) -> np.ndarray:
    """The model's minimum within the radius, by Newton's method on the damping (Moré and Sorensen 1983)."""
    radius = radius[:, None]
    least = 1e-14 * bends.max(axis=1, keepdims=True) + 1e-9
    damping = np.maximum((np.abs(slopes) / radius - bends).max(axis=1, keepdims=True), least)
    for _ in range(6):
        step = slopes / (bends + damping)
        length = np.linalg.norm(step, axis=1, keepdims=True)
        shrinkage = np.sum(step**2 / (bends + damping), axis=1, keepdims=True) + 1e-300
        damping = damping + np.maximum(length / radius - 1, 0) * length**2 / shrinkage
    return -_times(axes, slopes / (bends + damping))


def _times(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return np.einsum("mij,mj->mi", matrices, vectors)
