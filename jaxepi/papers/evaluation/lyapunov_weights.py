"""Searching for the weights of a Lyapunov function, which is a linear programme."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import final

import numpy as np
from jaxtyping import Float

from jaxepi.errors import ComputationError, InputError
from jaxepi.model.base import Model
from jaxepi.papers.evaluation.options import checked_options
from jaxepi.papers.evaluation.refinement import Evaluation, apply_in_each_run
from jaxepi.papers.toolkit.criterion import with_limits
from jaxepi.papers.toolkit.paper_model import PaperModel
from jaxepi.tracing import inside_jit, is_traced

# Few of the rows bind, so the programme starts with some and adds the worst that its answer breaks.
# Larger numbers mean fewer rounds, each of them slower.
_FIRST_ROWS = 200
_ROWS_ADDED = 50
# The least that SciPy's solver, HiGHS, accepts.
_FEASIBILITY = 1e-10


@final
@dataclass(frozen=True)
class Weights:
    """What one theorem on global attractivity says about a model."""

    weights: dict[str, float] | None
    """The weights that give the widest margin, scaled to a mean of 1. None if no weights serve."""
    margins: tuple[float, ...]
    """The least value over time of each inequality, at the best weights or at those that were given."""
    hypotheses: dict[str, bool]
    note: str

    @property
    def margin(self) -> float:
        """The least of `margins`. The theorem needs it to be positive."""
        return float(np.min(self.margins))

    @property
    def hypotheses_hold(self) -> bool:
        return all(self.hypotheses.values())

    @property
    def conclusion(self) -> str:
        """One of "globally attractive", "inconclusive" and "not applicable"."""
        if not self.hypotheses_hold or np.isnan(self.margin):
            return "not applicable"
        return "inconclusive" if self.weights is None else "globally attractive"


def attractivity(
    model: Model, *, weights: Sequence[float] | None = None, horizon: float | None = None
) -> dict[str, Weights]:
    """For each attractivity condition of the model's paper, the best Lyapunov weights, if any serve.

    Args:
        weights: Weights to test, in the paper's order, in place of the search.
        horizon: How long a run stands for infinite time when the model has no period.
    """
    if is_traced(model) or inside_jit():
        raise InputError("attractivity solves a linear programme, so call it outside jit, vmap and grad.")
    options = checked_options(model, horizon=horizon)
    if not isinstance(model, PaperModel):
        return {}
    runs = apply_in_each_run(model, options, Evaluation)
    first = next(runs)
    if not first.results.attractivity:
        return {}
    evaluations = [first, *runs]
    with np.errstate(all="ignore"):
        return {name: _weigh(name, weights, evaluations) for name in first.results.attractivity}


def _weigh(theorem: str, given: Sequence[float] | None, evaluations: Sequence[Evaluation]) -> Weights:
    """One set of weights must serve in every run."""
    conditions = [one.results.attractivity[theorem] for one in evaluations]
    grids = [one.grid for one in evaluations]
    names = list(conditions[0].rows[0])
    if given is not None and (np.shape(given) != (len(names),) or not all(w > 0 for w in given)):
        raise InputError(f"weights must be {len(names)} positive numbers, for {', '.join(names)}.")
    hypotheses: dict[str, bool] = {}
    for condition in conditions:
        for name, holds in condition.hypotheses.items():
            hypotheses[name] = hypotheses.get(name, True) and bool(holds)

    # In each run, the axes are rows, panels, nodes and weights.
    terms = [
        np.stack([np.stack([row[name] for name in names], axis=-1) for row in condition.rows])
        for condition in conditions
    ]
    runs = list(zip(terms, grids, strict=True))
    late_terms = np.concatenate([rows[:, grid.late].reshape(-1, len(names)) for rows, grid in runs])
    if not np.isfinite(late_terms).all():
        note = "The inequalities are undefined here."
        return Weights(weights=None, margins=(np.nan,) * len(terms[0]), hypotheses=hypotheses, note=note)

    weights = _best_weights(late_terms) if given is None else np.array(given, float)
    margins = tuple(np.min([grid.inf(rows @ weights) for rows, grid in runs], axis=0).tolist())
    serve = min(margins) > 0 and weights.min() > 0
    if serve:
        statement = "These weights meet every inequality."
    elif given is None:
        statement = "No positive weights meet all the inequalities."
    else:
        statement = "The given weights do not meet all the inequalities."
    return Weights(
        weights=dict(zip(names, weights.tolist(), strict=True)) if serve else None,
        margins=margins,
        hypotheses=hypotheses,
        note=with_limits(grids[0], f"{conditions[0].source} {statement}".lstrip()),
    )


def _best_weights(rows: Float[np.ndarray, "rows weights"]) -> Float[np.ndarray, " weights"]:
    """The weights of mean 1 that maximise the least of `rows @ weights`."""
    # The solver's tolerances are absolute.
    rows = rows / (np.abs(rows).max() or 1)
    chosen = np.arange(0, len(rows), max(1, len(rows) // _FIRST_ROWS))
    while True:
        weights, margin = _widest_margin(rows[chosen])
        values = rows @ weights
        worst = np.argsort(values)[:_ROWS_ADDED]
        broken = np.setdiff1d(worst[values[worst] < margin], chosen)
        if broken.size == 0:
            return weights
        chosen = np.append(chosen, broken)


def _widest_margin(rows: Float[np.ndarray, "rows weights"]) -> tuple[Float[np.ndarray, " weights"], float]:
    """The programme itself, whose unknowns are the weights and then the margin."""
    from scipy.optimize import linprog

    count = rows.shape[1]
    result = linprog(
        # Maximise the margin,
        np.append(np.zeros(count), -1),
        # which is at most each row's weighted sum,
        A_ub=np.column_stack([-rows, np.ones(len(rows))]),
        b_ub=np.zeros(len(rows)),
        # among nonnegative weights of mean 1.
        A_eq=[np.append(np.ones(count), 0)],
        b_eq=[count],
        bounds=[(0, None)] * count + [(None, None)],
        options={"primal_feasibility_tolerance": _FEASIBILITY, "dual_feasibility_tolerance": _FEASIBILITY},
    )
    if not result.success:
        raise ComputationError(f"The search for Lyapunov weights failed: {result.message}")
    return result.x[:count], result.x[count]
