"""Searching for the weights of a Lyapunov function, which is a linear programme."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import final

import numpy as np

from jaxepi.errors import ComputationError, InputError
from jaxepi.model.base import Model
from jaxepi.papers.criterion import describe
from jaxepi.papers.findings import Findings, Inequalities
from jaxepi.papers.grid import Grid
from jaxepi.papers.queries import ask
from jaxepi.tracing import inside_jit, is_traced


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
    return ask(model, functools.partial(_read, weights), horizon=horizon) or {}


def _read(given: Sequence[float] | None, findings: Findings, grid: Grid) -> dict[str, Weights]:
    return {name: _judged(problem, given, grid) for name, problem in findings.attractivity.items()}


def _judged(problem: Inequalities, given: Sequence[float] | None, grid: Grid) -> Weights:
    names, hypotheses = problem.weights, {name: bool(holds) for name, holds in problem.hypotheses.items()}
    if given is not None and (np.shape(given) != (len(names),) or not all(w > 0 for w in given)):
        raise InputError(f"weights must be {len(names)} positive numbers, for {', '.join(names)}.")
    terms = np.stack([np.stack(row, axis=-1) for row in problem.rows])
    if not np.isfinite(terms[:, grid.late]).all():
        return Weights(None, (np.nan,) * len(terms), hypotheses, "The inequalities are undefined here.")
    weights = _best(terms[:, grid.late].reshape(-1, len(names))) if given is None else np.array(given, float)
    margins = tuple(float(grid.inf(row @ weights)) for row in terms)
    if min(margins) > 0 and weights.min() > 0:
        found = dict(zip(names, weights.tolist(), strict=True))
        return Weights(found, margins, hypotheses, describe(grid, "These weights meet every inequality."))
    failure = "No positive weights meet" if given is None else "The given weights do not meet"
    return Weights(None, margins, hypotheses, describe(grid, f"{failure} all the inequalities."))


def _best(rows: np.ndarray) -> np.ndarray:
    """The weights of mean 1 that maximise the least of `rows @ weights`."""
    from scipy.optimize import linprog

    count = rows.shape[1]
    rows = rows / (np.abs(rows).max() or 1)
    # Few of the rows bind, so the programme starts with some and adds any that its answer breaks.
    chosen = np.arange(0, len(rows), max(1, len(rows) // 200))
    while True:
        result = linprog(
            np.append(np.zeros(count), -1),
            A_ub=np.column_stack([-rows[chosen], np.ones(len(chosen))]),
            b_ub=np.zeros(len(chosen)),
            A_eq=[np.append(np.ones(count), 0)],
            b_eq=[count],
            bounds=[(0, None)] * count + [(None, None)],
            options={"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10},
        )
        if not result.success:
            raise ComputationError(f"The search for Lyapunov weights failed: {result.message}")
        values = rows @ result.x[:count]
        worst = np.argsort(values)[:50]
        if not len(broken := np.setdiff1d(worst[values[worst] < result.x[-1]], chosen)):
            return result.x[:count]
        chosen = np.append(chosen, broken)
