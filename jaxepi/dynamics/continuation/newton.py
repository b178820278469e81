"""Newton's method: back to a branch from beside it, or to any solution from afar."""

from dataclasses import dataclass, replace
from typing import cast, final

import numpy as np
import scipy.linalg

from jaxepi.dynamics.continuation.equations import Linear, NoSolution, by_parameter, linearised
from jaxepi.dynamics.continuation.family import Family
from jaxepi.dynamics.continuation.solutions import Solution, units_of, weights_at

# From beside a branch the method needs few steps, each shorter than the last. From afar it may need many.
_FEW_STEPS, _MANY_STEPS = 10, 30
# No step is longer than this many e-folds or sizes. One from afar is halved so often before it is given up.
_LONGEST_STEP, _MOST_HALVINGS = 3.0, 4
# A search has come near enough to be finished as a correction.
_NEAR = 1e-4
# A population whose peak has fallen to this share of the guess's is bound for zero, which it cannot reach.
_VANISHED = 1e-8
# After a longer step than this, the derivative by the parameter is taken again.
_STALE = 1e-3
# An equilibrium's equations have only rounding errors, and an orbit's this many of the solver's tolerance.
_REST_NOISE, _TOLERANCES_OF_NOISE = 1e-11, 30
# Ill-conditioned equations magnify their noise. Steps that stop shrinking within this factor are that noise.
_MOST_MAGNIFIED = 1e3
# Weaker directions of the scaled matrix than this are rounding.
_WEAKEST = 1e-13


@final
@dataclass(frozen=True, eq=False)
class Point:
    """A solution on its branch."""

    solution: Solution
    linear: Linear
    tangent: np.ndarray
    """The vector's change for a unit of distance along the branch."""
    weights: np.ndarray

    @property
    def value(self) -> float:
        return self.solution.value

    def distance(self, change: np.ndarray) -> float:
        return float(np.linalg.norm(self.weights * change))

    def turned(self) -> "Point":
        return replace(self, tangent=-self.tangent)


def correct(family: Family, guess: Solution, across: np.ndarray | None = None) -> Point:
    """Where a branch meets the plane through the guess that lies `across` a direction.

    By default the parameter is kept. The tangent points along the direction, or to greater values.
    """
    units, weights = units_of(family, guess), weights_at(family, guess)
    plane = guess.packed(np.zeros(1), value=1) if across is None else across * weights**2
    noise = _REST_NOISE if guess.is_equilibrium else _TOLERANCES_OF_NOISE * family.typical.rtol
    solution, column, last = guess, np.zeros(0), np.inf
    for _ in range(_FEW_STEPS):
        linear = linearised(family, solution)
        if last > _STALE:
            column = by_parameter(family, solution, linear)
        system = _System(np.vstack([np.column_stack([linear.matrix, column]), plane]) * units)
        residual = np.append(linear.residual, 0)
        step = system.solve(-residual)
        length = np.abs(step).max()
        if length <= noise or last / 2 < length <= _MOST_MAGNIFIED * noise:
            if system.size(residual) > _MOST_MAGNIFIED * noise:  # The totals contradict the rest.
                break
            tangent = units * system.solve(np.append(np.zeros_like(column), 1))
            return Point(solution, linear, tangent / np.linalg.norm(weights * tangent), weights)
        if length > min(last, _LONGEST_STEP):
            break
        if across is None:
            step[-1] = 0
        solution, last = solution.moved_to(solution.vector + units * step), length
    raise NoSolution


def search(family: Family, guess: Solution) -> Point:
    """Some solution at the guess's own value, with the same states present."""
    solution = guess
    linear = linearised(family, solution, is_trial=True)
    for _ in range(_MANY_STEPS):
        units = units_of(family, solution)[:-1]
        system = _System(linear.matrix * units)
        step = system.solve(-linear.residual)
        length = np.abs(step).max(initial=0)
        if length < _NEAR:
            point = correct(family, solution)
            if _closes(family, point):
                return point
            break
        if (solution.nodes.max(axis=0) < _VANISHED * guess.nodes.max(axis=0))[guess.in_logs].any():
            break
        for share in min(1, _LONGEST_STEP / length) / 2 ** np.arange(_MOST_HALVINGS):
            trial = solution.moved_to(solution.vector + np.append(share * units * step, 0))
            try:
                linear = linearised(family, trial, is_trial=True)
            except NoSolution:
                continue
            # Deuflhard's test, which does not depend on how the equations are scaled.
            if np.linalg.norm(system.solve(linear.residual)) < np.linalg.norm(step):
                solution = trial
                break
        else:
            break
    raise NoSolution


def _closes(family: Family, point: Point) -> bool:
    """A short step does not prove it of an orbit.

    A population that has all but died out has vast slopes, from the traces of the absent states that feed it.
    Beside those any gap seems small. The root of the solver's tolerance is well above a true orbit's gaps.
    """
    solution = point.solution
    gaps = point.linear.residual[: len(solution.nodes) * solution.present.sum()]
    return solution.is_equilibrium or np.abs(gaps).max(initial=0) < family.typical.rtol**0.5


def is_isolated(family: Family, point: Point) -> bool:
    """Whether no others lie beside it at the same value, as they do after an outbreak without births."""
    matrix = point.linear.matrix * units_of(family, point.solution)[:-1]
    noise = _WEAKEST if point.solution.is_equilibrium else family.typical.rtol
    # An orbit's rows are in proportion already, and scaling would magnify one that is all noise.
    rows = _System(matrix).matrix if point.solution.is_equilibrium else matrix
    return not rows.size or bool(np.linalg.svd(rows, compute_uv=False).min() > _TOLERANCES_OF_NOISE * noise)


def direction_at(family: Family, solution: Solution, across: np.ndarray | None = None) -> np.ndarray:
    """The direction, either way, in which the equations change least.

    Where two branches cross, the one that lies `across` the first branch leads towards the second.
    """
    units, weights = units_of(family, solution), weights_at(family, solution)
    linear = linearised(family, solution)
    rows = np.column_stack([linear.matrix, by_parameter(family, solution, linear)]) * units
    if across is None:
        rows = _System(rows).matrix
    else:
        # Here a row may be all but zero, and scaling would make a condition of it.
        plane = across * weights**2 * units
        rows = np.vstack([rows, plane * max(np.abs(rows).max(), 1) / np.abs(plane).max()])
    direction = units * np.linalg.svd(rows).Vh[-1]
    return direction / np.linalg.norm(weights * direction)


@final
class _System:
    """Linear equations, of which some may be redundant. Slow rates weigh as much as quick ones."""

    def __init__(self, matrix: np.ndarray) -> None:
        sizes = np.abs(matrix).max(axis=1, initial=0)
        self.sizes = np.where(sizes > 0, sizes, 1)
        self.matrix = matrix / self.sizes[:, None]

    def solve(self, right: np.ndarray) -> np.ndarray:
        if not self.matrix.size:
            return np.zeros(self.matrix.shape[1])
        found = scipy.linalg.lstsq(self.matrix, right / self.sizes, cond=_WEAKEST, lapack_driver="gelsy")
        return cast(tuple[np.ndarray, ...], found)[0]

    def size(self, residual: np.ndarray) -> float:
        return float(np.abs(residual / self.sizes).max(initial=0))
