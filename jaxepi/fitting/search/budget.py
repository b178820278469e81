"""How many solver steps a trial point may take. A wild one is stiff, and would hold up its whole batch."""

from collections.abc import Callable

import numpy as np

from jaxepi.fitting.problem.objective import Evaluation
from jaxepi.solve.status import Status

Objective = Callable[..., Evaluation]
"""`objective(z, max_steps=...)`, for a batch of points."""

_FEWEST, _MANY = 200, 5000


def first_evaluation(objective: Objective, z: np.ndarray, most: int, trusted: np.ndarray) -> Evaluation:
    """Raise the budget until it is ample for half of the points, and for those that are `trusted`."""
    budget = _FEWEST
    now = objective(z, max_steps=budget)
    while budget < most:
        spent, solved = now.status == Status.STEP_BUDGET, np.isfinite(now.cost)
        enough = solved.sum() >= max(spent.sum() / (1 if budget < _MANY else 3), 1)
        if enough and budget >= min(8 * np.median(now.steps[solved]), _MANY):
            spent &= trusted
        if not spent.any():
            break
        budget *= 5
        now.put(spent, objective(z[spent], max_steps=budget))
    return now


def trial_budget(now: Evaluation) -> np.ndarray:
    """A few times what each point took, but little more if it is slow beside the best and the rest."""
    usual = max(np.median(now.steps[np.isfinite(now.cost)]), now.steps[now.cost.argmin()])
    ceiling = np.clip(1.2 * now.steps, 8 * usual, 24 * usual)
    return np.maximum(np.minimum(3 * now.steps, ceiling), _FEWEST)
