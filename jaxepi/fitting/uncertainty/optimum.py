"""The best point that a search found: polished, measured, and judged."""

import dataclasses
import math
from dataclasses import dataclass
from itertools import compress
from typing import NamedTuple, final

import numpy as np

from jaxepi.fitting.problem.evaluation import Evaluation
from jaxepi.fitting.problem.objective import Problem
from jaxepi.fitting.problem.shapes import Matrix, PerPoint, Point, Points, Rows
from jaxepi.fitting.problem.space import Space
from jaxepi.fitting.search import scoring
from jaxepi.fitting.search.descents import AGREEMENT, Ends
from jaxepi.fitting.search.quadratic import gain_left
from jaxepi.fitting.uncertainty import diagnostics
from jaxepi.fitting.uncertainty.covariance import USUAL_LEVEL, Uncertainty, invert_curvature, wald_limits
from jaxepi.fitting.uncertainty.differences import hessian
from jaxepi.searching.watch import OutOfTime, Watch
from jaxepi.solve.failures import failure
from jaxepi.solve.status import Status

# Gains in log-likelihood that may be left. A 95% interval spans a change of 1.92, which dwarfs both.
_CONVERGED = 1e-3
_POLISHED = 1e-6
# Each of Newton's steps takes two gradients for each unknown.
_MOST_UNKNOWNS_FOR_NEWTON = 60
_MOST_NEWTON_STEPS = 30
# Too few to call for the stiff solver, which a mere comparison should not compile.
_STEPS_FOR_A_LOOK = 4000

# An estimate is at a bound if it is within a share of its interval's width, and within a distance in `z`.
_SHARE_AT_BOUND = 1e-3
_DISTANCE_AT_BOUND = 1e-6
# Nearly flat is as bad as flat: an interval that is wide in `z`, and some thirty times what it would be
# were the other unknowns known, which is a thousand times the variance.
_WIDE = 4
_INFLATED = 1e3


@final
@dataclass(frozen=True)
class Optimum:
    z: Point
    gradient: Point
    cost: float
    """What was minimised: the negative log-likelihood, less the log-prior if that is in use."""
    negative_log_likelihood: float
    uncertainty: Uncertainty
    converged: bool
    finished: bool
    starts: int
    agreeing: int
    failed: int
    at_bound: tuple[str, ...]
    unidentifiable: tuple[str, ...]
    warnings: tuple[str, ...]
    notes: tuple[str, ...]


@final
class _Polished(NamedTuple):
    z: Point
    cost: float
    gradient: Point
    information: Matrix
    hessian: Matrix
    gain_left: float


def settle(problem: Problem, ends: Ends, watch: Watch) -> Optimum:
    """Raise an error that says why, if no start succeeded."""
    if not np.isfinite(ends.cost).any():
        what = f"All {len(ends.cost)} starts failed"
        raise diagnostics.no_likelihood(problem, problem.scores_at(problem.space.first), what)
    winner = ends.cost.argmin()
    best = _polish(problem, ends.z[winner], watch)
    costs = ends.cost.copy()
    costs[winner] = best.cost
    ends = ends._replace(cost=costs)

    uncertainty, is_definite = invert_curvature(best.information, best.hessian)
    at_bound, unidentifiable = _doubtful_unknowns(problem.space, best, uncertainty)
    converged = best.gain_left <= _CONVERGED and watch.stopped_by is None
    if watch.stopped_by is None:
        of_search = diagnostics.search_warnings(ends, converged, best.gain_left)
        of_search += diagnostics.interval_warnings(at_bound, unidentifiable, is_definite)
    else:
        of_search = [diagnostics.unfinished_warning(watch.stopped_by)]
    score = problem.scores_at(best.z)
    return Optimum(
        z=best.z,
        gradient=best.gradient,
        cost=best.cost,
        negative_log_likelihood=float(score.cost.sum()),
        uncertainty=uncertainty,
        converged=converged,
        finished=watch.stopped_by is None,
        starts=len(ends.cost),
        agreeing=ends.agreeing(0),
        failed=int(np.isinf(ends.cost).sum()),
        at_bound=at_bound,
        unidentifiable=unidentifiable,
        warnings=(
            *problem.remarks.warnings,
            *of_search,
        ),
        notes=(
            *problem.remarks.notes,
            *diagnostics.failure_notes(ends),
            *diagnostics.streak_notes(problem, score),
        ),
    )


def beside_own_values(problem: Problem, optimum: Optimum) -> Optimum:
    """With a warning if the model's own values, which the search did not try, are better."""
    (cost,) = problem(problem.space.first[None], max_steps=_STEPS_FOR_A_LOOK).cost
    if not cost < optimum.cost - AGREEMENT:
        return optimum
    message = (
        f"The model's own values fit better, by {optimum.cost - cost:.3g}, than any that the random starts "
        "led to. Set own_start=True to start from them too."
    )
    return dataclasses.replace(optimum, warnings=(*optimum.warnings, message))


def _polish(problem: Problem, start: Point, watch: Watch) -> _Polished:
    """Newton's method: the search's descent on a batch of one, with the Hessian for its curvature.

    Once the `watch` has stopped the search, the information stands in for the Hessian.
    """

    def watched(z: Points) -> Evaluation:
        watch.tick()
        return problem(z)

    def with_hessian(
        z: Points, *, rows: Rows | None = None, max_steps: float | PerPoint = math.inf
    ) -> Evaluation:
        now = problem(z, max_steps=max_steps)
        if not np.isfinite(now.cost[0]):
            return now
        return now._replace(curvature=hessian(watched, z[0], now.curvature[0], bounds)[None])

    bounds = problem.space.bounds
    z = np.array([start])
    exact = None
    try:
        exact = None if watch.stopped_by else with_hessian(z)
        if exact is not None and np.isfinite(exact.cost[0]) and len(start) <= _MOST_UNKNOWNS_FOR_NEWTON:
            scoring.descend(
                with_hessian, z, exact, bounds, tolerance=_POLISHED, iterations=_MOST_NEWTON_STEPS
            )
    except (OutOfTime, KeyboardInterrupt) as cause:
        watch.stop(cause)
    now = problem(z)
    if not np.isfinite(now.cost[0]):
        raise failure(now.status[0] or Status.NOT_FINITE, "The best start could not be solved accurately")
    if exact is None:
        exact = now._replace(curvature=np.zeros((1, len(start), len(start)))) if problem.reverse else now
    return _Polished(
        z=z[0],
        cost=float(now.cost[0]),
        gradient=now.gradient[0],
        information=now.curvature[0],
        hessian=exact.curvature[0],
        gain_left=float(gain_left(z, exact, bounds)[0]),
    )


def _doubtful_unknowns(
    space: Space, best: _Polished, uncertainty: Uncertainty
) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The names of those at a bound, and of those that the data do not determine."""
    low, high = wald_limits(best.z, best.gradient, uncertainty, space.bounds, USUAL_LEVEL)
    width = high - low
    clearance = np.minimum(best.z - space.floor, space.ceiling - best.z)
    is_at_bound = clearance <= np.minimum(_SHARE_AT_BOUND * width, _DISTANCE_AT_BOUND)

    fills_bounds = (low <= space.floor) & (high >= space.ceiling)
    inflation = np.diag(uncertainty.covariance) * np.abs(np.diag(best.hessian))
    is_loose = fills_bounds | ((inflation > _INFLATED) & (width > _WIDE))
    return tuple(compress(space.names, is_at_bound)), tuple(compress(space.names, is_loose))
