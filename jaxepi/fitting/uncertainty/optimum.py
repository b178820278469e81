"""The best point that a search found: polished, measured, and judged."""

from collections import Counter
from dataclasses import dataclass
from typing import Any, final

import numpy as np

from jaxepi.errors import ComputationError, JaxepiError
from jaxepi.fitting.problem.likelihood import Score
from jaxepi.fitting.problem.noise import NOISES
from jaxepi.fitting.problem.objective import Evaluation, Problem
from jaxepi.fitting.search import scoring
from jaxepi.fitting.search.multistart import Ends
from jaxepi.fitting.uncertainty.covariance import Uncertainty, hessian, measure, wald_limits
from jaxepi.solve.failures import failure
from jaxepi.solve.status import Status

CONVERGED = 1e-3
"""A fit has converged if its gradient and Hessian leave less than this to gain."""
_POLISHED, _MOST_FOR_NEWTON = 1e-6, 60


@final
@dataclass(frozen=True)
class Optimum:
    z: np.ndarray
    gradient: np.ndarray
    cost: float
    negative_log_likelihood: float
    uncertainty: Uncertainty
    converged: bool
    starts: int
    agreeing: int
    failed: int
    at_bound: tuple[str, ...]
    unidentifiable: tuple[str, ...]
    warnings: tuple[str, ...]
    notes: tuple[str, ...]


def settle(problem: Problem, ends: Ends) -> Optimum:
    if not np.isfinite(ends.cost).any():
        raise _total_failure(problem, ends)
    space, z = problem.space, ends.z[[ends.cost.argmin()]]
    bounds = space.floor, space.ceiling

    def with_hessian(z: np.ndarray, **options: Any) -> Evaluation:
        now = problem(z, **options)
        return (
            now._replace(curvature=hessian(problem, z[0], now.curvature[0])[None])
            if np.isfinite(now.cost[0])
            else now
        )

    exact = with_hessian(z)
    if not np.isfinite(exact.cost[0]):
        raise failure(exact.status[0] or Status.NOT_FINITE, "The best start could not be solved accurately")
    if scoring.gain_left(z, exact, bounds)[0] > _POLISHED and z.size <= _MOST_FOR_NEWTON:
        scoring.descend(with_hessian, z, exact, bounds, tolerance=_POLISHED, iterations=30)
    now, gain = problem(z), float(scoring.gain_left(z, exact, bounds)[0])
    uncertainty, definite = measure(now, exact.curvature[0])
    z, names = z[0], np.array(space.names, object)
    ends = ends._replace(cost=np.where(np.arange(len(ends.cost)) == ends.cost.argmin(), now.cost, ends.cost))

    low, high = wald_limits(space, z, now.gradient[0], uncertainty, 0.95)
    edge = np.minimum(z - space.floor, space.ceiling - z) <= 1e-3 * np.minimum(high - low, 1e-3)
    # Nearly flat is as bad: an interval that is wide, and thirty times what it would be were the rest known.
    inflation = np.diag(uncertainty.covariance) * np.abs(np.diag(exact.curvature[0]))
    loose = ((low <= space.floor) & (high >= space.ceiling)) | ((inflation > 1e3) & (high - low > 4))
    warnings = _warnings(ends, gain, list(names[edge]), list(names[loose]))
    if not definite and not edge.any() and not loose.any():
        warnings.append(
            "The Hessian is not positive definite, so the intervals are rough. Use profile_intervals."
        )
    score = problem.scores_at(z)
    return Optimum(
        z,
        now.gradient[0],
        float(now.cost[0]),
        float(score.cost.sum()),
        uncertainty,
        gain <= CONVERGED,
        len(ends.cost),
        ends.agreeing,
        int(np.isinf(ends.cost).sum()),
        tuple(names[edge]),
        tuple(names[loose]),
        (*problem.warnings, *warnings),
        (*problem.notes, *_failure_notes(ends), *_streak_notes(problem, score)),
    )


def _warnings(ends: Ends, gain: float, at_bound: list[str], loose: list[str]) -> list[str]:
    warnings = []
    if gain > CONVERGED:
        warnings.append(
            f"The fit did not converge: by its slope the log-likelihood could still rise by {gain:.2g}. Try "
            "narrower bounds or a smaller rtol, and check that the model is smooth in its parameters."
        )
    if ends.agreeing == 1 < len(ends.cost):
        warnings.append(
            f"Only 1 of {len(ends.cost)} starts reached the best value, so a better one may exist. "
            "Use more starts, or narrower bounds."
        )
    if at_bound:
        warnings.append(
            f"At a bound: {_listed(at_bound)}. Widen the bounds unless they are true limits; "
            "intervals there are approximate."
        )
    if len(loose) == 1:
        warnings.append(f"The data do not determine {loose[0]} within its bounds. Fix it, or observe more.")
    elif loose:
        warnings.append(
            f"The data cannot tell apart, or do not determine: {_listed(loose)}. Very different values fit "
            "about as well. Fix one of them, or observe more."
        )
    return warnings


def _listed(names: list[str]) -> str:
    return ", ".join(names[:12]) + (f" and {len(names) - 12} more" if len(names) > 12 else "")


def _failure_notes(ends: Ends) -> list[str]:
    causes = Counter(Status(code) for code in ends.status[np.isinf(ends.cost)])
    special = {Status.OK: "the data had no likelihood there", Status.STEP_BUDGET: "too many solver steps"}
    text = "; ".join(f"{special.get(c, c.reason.partition(';')[0])}: {n}" for c, n in causes.most_common())
    return (
        [f"{causes.total()} of {len(ends.cost)} starts failed and were dropped ({text})."] if causes else []
    )


def _streak_notes(problem: Problem, score: Score) -> list[str]:
    """Every interval takes the errors to be independent, so say where they plainly are not."""
    notes = []
    for k, observable in enumerate(problem.section.observables):
        values, centre, spread = (
            part[..., k] for part in (problem.samples.values, score.centre, score.spread)
        )
        used, residual = ~np.isnan(values), NOISES[observable.noise].residual
        each = [residual(*(part[s, own] for part in (values, centre, spread))) for s, own in enumerate(used)]
        correlation = sum(r[1:] @ r[:-1] for r in each) / (sum(r @ r for r in each) + 1e-300)
        if correlation > max(0.4, 3 / np.sqrt(used.sum() + 1)):
            notes.append(
                f"The residuals of {observable.column!r} run in streaks (correlation {correlation:.2f} "
                "between rows): the model misses something, and the intervals are likely too narrow."
            )
    return notes


def _total_failure(problem: Problem, ends: Ends) -> JaxepiError:
    """Why nothing worked, as seen at the model's own values."""
    what, score = f"All {len(ends.cost)} starts failed", problem.scores_at(problem.space.first)
    if score.status.any():
        return failure(score.status.max(), f"{what}. At the model's own values")
    for s, entry, k in zip(*np.nonzero(~np.isnan(problem.samples.values)), strict=True):
        observable, series = problem.section.observables[k], problem.data.series[s]
        value, centre, spread = (
            part[s, entry, k] for part in (problem.samples.values, score.centre, score.spread)
        )
        impossible = observable.noise != "normal" and (centre < 0 or (centre == 0 and value > 0))
        if impossible or not np.isfinite(centre) or not 0 < spread < np.inf:
            key = NOISES[observable.noise].spread_key
            detail = f" and the {key} is {spread:g}" if key else ""
            return ComputationError(
                f"{what}. At the model's own values, {observable.column!r} in row "
                f"{series.value_rows[observable.column][entry]} is {value:g}, which {observable.noise} noise "
                f"cannot give where the model has {centre:g}{detail}. "
                "Check the initial state, [fit] origin and what is observed."
            )
    return ComputationError(
        f"{what}: the likelihood or its gradient is not finite. Look for a root, a power or a logarithm of "
        "zero, also in the branch of a `where` that is not taken."
    )
