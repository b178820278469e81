"""Seeking the global optimum from many starts."""

import functools
from typing import NamedTuple, final

import numpy as np

from jaxepi.fitting.problem.objective import Evaluation, Problem
from jaxepi.fitting.search import lbfgs, scoring
from jaxepi.fitting.search.budget import first_evaluation

AGREEMENT = 0.01
"""Starts agree if their costs end this close."""
ROUND, MOST_ROUNDS, ENOUGH_AGREEING = 32, 4, 3
_ROUGH_RTOL, _MOST_WINDOWS, _LARGEST_BATCH = 1e-6, 4, 256


@final
class Ends(NamedTuple):
    """Where each start ended. Its cost is infinite if it failed."""

    z: np.ndarray
    cost: np.ndarray
    status: np.ndarray

    @property
    def agreeing(self) -> int:
        return int(np.sum(np.isfinite(self.cost) & (self.cost <= self.cost.min() + AGREEMENT)))


def search(problem: Problem, starts: int | None, seed: int) -> Ends:
    """The first start is the model's own values. Without a number of starts, draw more until a few agree."""
    random = np.random.default_rng(seed)
    z = problem.space.draw(random, starts or ROUND)
    z[0] = problem.space.first
    ends = _joined(
        [search_from(problem, z[k : k + _LARGEST_BATCH]) for k in range(0, len(z), _LARGEST_BATCH)]
    )
    while starts is None and ends.agreeing < ENOUGH_AGREEING and len(ends.z) < ROUND * MOST_ROUNDS:
        ends = _joined([ends, search_from(problem, problem.space.draw(random, ROUND))])
    return ends


def search_from(problem: Problem, starts: np.ndarray) -> Ends:
    """Descend from each row of `starts`.

    A long record of cycles has a local optimum for each way of being out of step with it. So most starts
    see only its beginning at first, and are led through ever longer stretches.
    """
    z, bounds = starts.copy(), (problem.space.floor, problem.space.ceiling)
    horizons = _horizons(problem)
    joins = (np.arange(len(z)) - 1) % (len(horizons) + 1)
    for stage, horizon in enumerate(horizons):
        if (led := joins <= stage).any():
            z[led] = _improved(problem, z[led], starts[led], horizon, tolerance=0.05, iterations=15)[0]
    z, now = _improved(problem, z, starts, np.inf, tolerance=1e-3, iterations=200)

    # Rough solves cannot rank the leaders, so these are solved again, and a few of each kind are finished.
    if (leaders := np.flatnonzero(np.isfinite(now.cost) & (now.cost <= now.cost.min() + 3))).size:
        now.put(leaders, problem(z[leaders]))
        ranked = leaders[np.argsort(now.cost[leaders])]
        behind = now.cost[ranked] > now.cost[ranked[0]] + AGREEMENT / 2
        chosen = np.append(ranked[~behind][:4], ranked[behind][:4])
        best, exact = z[chosen], now.take(chosen)
        lbfgs.minimise(
            problem, best, exact, bounds, tolerance=1e-7, iterations=500 if problem.reverse else 40
        )
        z[chosen] = best
        now.put(chosen, exact)
    return Ends(z, now.cost, now.status)


def _joined(parts: list[Ends]) -> Ends:
    return Ends(*map(np.concatenate, zip(*parts, strict=True)))


def _improved(
    problem: Problem, z: np.ndarray, starts: np.ndarray, horizon: float, *, tolerance: float, iterations: int
) -> tuple[np.ndarray, Evaluation]:
    objective = functools.partial(problem, rtol=_ROUGH_RTOL, horizon=horizon)
    is_own = (starts == problem.space.first).all(axis=1)
    now = first_evaluation(objective, z, int(problem.settings.max_steps), is_own)
    # What suited a shorter stretch may blow up in this one.
    if (astray := np.isinf(now.cost) & (z != starts).any(axis=1)).any():
        z[astray] = starts[astray]
        now.put(astray, objective(z[astray], max_steps=now.steps.max() + 200))
    arguments = objective, z, now, (problem.space.floor, problem.space.ceiling)
    if problem.reverse:
        lbfgs.minimise(*arguments, tolerance=tolerance, iterations=3 * iterations)
    else:
        scoring.descend(*arguments, tolerance=tolerance, iterations=iterations, racing=horizon == np.inf)
    return z, now


def _horizons(problem: Problem) -> list[float]:
    """Times by which a half, a quarter and so on of the values are in, while they outnumber the unknowns."""
    ts, at, _, values = problem.samples
    times = np.sort(np.take_along_axis(ts, at, axis=1)[np.nonzero(~np.isnan(values))[:2]])
    counts = [len(times) >> k for k in range(1, _MOST_WINDOWS + 1)]
    horizons = {float(times[count]) for count in counts if count > len(problem.space.names)}
    return sorted(horizons - {0.0, float(times[-1])})
