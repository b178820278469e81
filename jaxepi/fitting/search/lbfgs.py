"""optax's L-BFGS within bounds, for a batch of points.

It finishes what scoring began, since the information is not the true curvature of a model that fits
badly, and does all the work when the parameters are too many for forward derivatives. The line search is
done here, a solve at a time, so that the likelihood is not compiled again inside optax's own.
"""

from typing import Any

import jax
import numpy as np
import optax

from jaxepi.fitting.problem.objective import Evaluation
from jaxepi.fitting.search.budget import Objective, trial_budget
from jaxepi.fitting.search.scoring import is_free, principal_axes

_LBFGS = optax.scale_by_lbfgs(memory_size=20)
_begin, _update = jax.jit(_LBFGS.init), jax.jit(_LBFGS.update)
_MOST_BACKTRACKS = 12


def minimise(
    objective: Objective,
    z: np.ndarray,
    now: Evaluation,
    bounds: tuple[np.ndarray, np.ndarray],
    *,
    tolerance: float,
    iterations: int,
) -> None:
    """Move each row of `z`, and `now` with it, until less than `tolerance` seems left to gain."""
    floor, ceiling = (np.broadcast_to(edge, z.shape) for edge in bounds)
    moving, memories = np.isfinite(now.cost), dict[int, Any]()
    steps, backtracks = np.zeros(z.shape), np.zeros(len(z), int)
    whiten, colour = _preconditioners(now, is_free(z, now.gradient, bounds))

    def direction(k: int) -> np.ndarray:
        free = is_free(z[k], now.gradient[k], (floor[k], ceiling[k]))
        gradient, position = colour[k] @ (now.gradient[k] * free), whiten[k] @ z[k]
        is_fresh = k not in memories
        update, memories[k] = _update(gradient, _begin(position) if is_fresh else memories[k], position)
        step = -(colour[k] @ np.asarray(update)) * free
        if not is_fresh and not -step @ now.gradient[k] > tolerance:
            del memories[k]
            return direction(k)
        return step / max(1, float(np.linalg.norm(step)))

    for _ in range(iterations):
        for k in np.flatnonzero(moving & (backtracks == 0)):
            steps[k] = direction(int(k))
            moving[k] = -steps[k] @ now.gradient[k] > tolerance
        if not (rows := np.flatnonzero(moving)).size:
            return
        trial = np.clip(z[rows] + steps[rows], floor[rows], ceiling[rows])
        new = objective(trial, max_steps=trial_budget(now)[rows])
        foreseen = np.abs(np.sum((trial - z[rows]) * now.gradient[rows], axis=1))
        good = now.cost[rows] - new.cost > 1e-4 * foreseen
        z[rows[good]] = trial[good]
        now.put(rows[good], new.take(good))
        steps[rows] *= 0.3
        backtracks[rows] = np.where(good, 0, backtracks[rows] + 1)
        moving &= backtracks <= _MOST_BACKTRACKS


def _preconditioners(now: Evaluation, free: np.ndarray) -> tuple[Any, Any]:
    """For each point, symmetric maps to and from coordinates in which the information is the identity."""
    if not now.curvature.size:
        identities = [np.eye(free.shape[1])] * len(free)
        return identities, identities
    bends, axes, _ = principal_axes(now.gradient, now.curvature, free)
    roots = np.sqrt(bends + 1e-2)[:, None, :]
    return (axes * roots) @ axes.mT, (axes / roots) @ axes.mT
