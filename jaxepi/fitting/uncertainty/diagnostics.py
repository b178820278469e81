"""What a fit says of itself: its warnings, its notes, and why it failed."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from jaxepi.display import listed
from jaxepi.errors import ComputationError, JaxepiError
from jaxepi.fitting.problem.likelihood import Score
from jaxepi.fitting.problem.objective import Problem
from jaxepi.fitting.problem.shapes import TINY
from jaxepi.fitting.search.descents import Ends
from jaxepi.fitting.uncertainty.residuals import standardised
from jaxepi.solve.failures import failure
from jaxepi.solve.status import Status

MOST_NAMES_LISTED = 12

# Residuals run in streaks if their correlation is both large enough to matter and beyond chance. For
# n independent ones, its standard error is about 1 / sqrt(n).
_LARGE_CORRELATION = 0.4
_STANDARD_ERRORS_BEYOND_CHANCE = 3


def search_warnings(ends: Ends, converged: bool, gain_left: float) -> list[str]:
    warnings = []
    if not converged:
        warnings.append(
            f"The fit did not converge: by its slope the log-likelihood could still rise by {gain_left:.2g}. "
            "Try narrower bounds or a smaller rtol, and check that the model is smooth in its parameters."
        )
    if ends.agreeing(0) == 1 and len(ends.cost) > 1:
        warnings.append(
            f"Only 1 of {len(ends.cost)} starts reached the best value, so a better one may exist. "
            "Use more starts, or narrower bounds."
        )
    return warnings


def unfinished_warning(stopped_by: str) -> str:
    return (
        f"The fit is unfinished: {stopped_by} stopped it. This is the best point so far, which need not be "
        "an optimum, so its intervals may mean little. Fit again with more time, or with narrower bounds."
    )


def interval_warnings(at_bound: Sequence[str], loose: Sequence[str], is_definite: bool) -> list[str]:
    warnings = []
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
    # Either of the above would explain it better.
    if not is_definite and not warnings:
        warnings.append(
            "The Hessian is not positive definite, so the intervals are rough. Use profile_intervals."
        )
    return warnings


def _listed(names: Sequence[str]) -> str:
    return listed(names, MOST_NAMES_LISTED)


def failure_notes(ends: Ends) -> list[str]:
    causes = Counter(Status(code) for code in ends.status[np.isinf(ends.cost)])
    if not causes:
        return []
    counts = "; ".join(f"{_cause(status)}: {count}" for status, count in causes.most_common())
    return [f"{causes.total()} of {len(ends.cost)} starts failed and were dropped ({counts})."]


def _cause(status: Status) -> str:
    if status == Status.OK:
        return "the data had no likelihood there"
    if status == Status.STEP_BUDGET:
        return "too many solver steps"
    cause, _, _ = status.reason.partition(";")
    return cause


def streak_notes(problem: Problem, score: Score[np.ndarray]) -> list[str]:
    """Every interval takes the errors to be independent, so say where they plainly are not."""
    notes = []
    for column, observable in enumerate(problem.section.observables):
        each = [standardised(problem, score, series, column) for series in range(len(problem.labels))]
        each = [residuals[~np.isnan(residuals)] for residuals in each]
        correlation = sum(r[1:] @ r[:-1] for r in each) / (sum(r @ r for r in each) + TINY)
        by_chance = _STANDARD_ERRORS_BEYOND_CHANCE / np.sqrt(sum(map(len, each)) + 1)
        if correlation > max(_LARGE_CORRELATION, by_chance):
            notes.append(
                f"The residuals of {observable.column!r} run in streaks (correlation {correlation:.2f} "
                "between rows): the model misses something, and the intervals are likely too narrow."
            )
    return notes


def no_likelihood(problem: Problem, score: Score[np.ndarray], what: str) -> JaxepiError:
    """Why there is none, given the score at the model's own values."""
    if score.status.any():
        return failure(score.status.max(), f"{what}. At the model's own values")
    if (impossible := _first_impossible_value(problem, score)) is not None:
        return ComputationError(
            f"{what}. At the model's own values, {impossible}. "
            "Check the initial state, [fit] origin and what is observed."
        )
    return ComputationError(
        f"{what}: the likelihood or its gradient is not finite. Look for a root, a power or a logarithm of "
        "zero, also in the branch of a `where` that is not taken."
    )


def _first_impossible_value(problem: Problem, score: Score[np.ndarray]) -> str | None:
    for series, entry, column in np.argwhere(~np.isnan(problem.samples.values)).tolist():
        observable = problem.section.observables[column]
        value = problem.samples.values[series, entry, column]
        centre = score.expected.centre[series, entry, column]
        spread = score.expected.spread[series, entry, column]
        out_of_reach = observable.noise_name != "normal" and (centre < 0 or (centre == 0 and value > 0))
        trials = score.expected.trials[series, entry, column]
        out_of_reach |= observable.noise.has_trials and (centre > trials or centre == trials > value)
        if out_of_reach or not np.isfinite(centre) or not 0 < spread < np.inf:
            row = problem.data.series[series].value_rows[observable.column][entry]
            key = observable.noise.spread_key
            detail = f" and the {key} is {spread:g}" if key else ""
            detail += (
                f", a probability of {centre / trials:g}" if observable.noise.has_trials and trials else ""
            )
            return (
                f"{observable.column!r} in row {row} is {value:g}, which {observable.noise_name} noise "
                f"cannot give where the model has {centre:g}{detail}"
            )
    return None
