"""All the goals as one function of the unknowns, and what counts as feasible and as better."""

import math
from collections.abc import Sequence
from typing import final

import numpy as np

from jaxepi.control.problem.derivatives import Differentiated, Untraceable
from jaxepi.control.problem.goals import Goal
from jaxepi.control.problem.points import OBJECTIVE, PerRow, Point, Vector, joined
from jaxepi.control.problem.unknowns import Unknowns
from jaxepi.errors import ComputationError, InputError
from jaxepi.searching.watch import Watch

# A limit may be exceeded by this share of itself, or by what such a share of the unknowns would change.
# It is a hundred times the solver's default tolerance.
_FEASIBLE = 1e-7
# Rounding in the unknowns, as a share of their units. It serves where the limit and the unknowns are zero.
_ROUNDING = 1e-13
# In the unknowns' units. Any nearer, and a root's slope would drown all the others.
_JUST_INSIDE = 1e-8
_EPSILON = float(np.finfo(float).eps)
# Infeasible points whose excesses differ by less than this share are equally far off.
_SAME_EXCESS = 1e-4


@final
class Problem:
    """It keeps the best point that it has seen, so that a search can stop at any time.

    Attributes:
        owners: For each row, the place of its goal.
        best: None until a point has succeeded.
        surveyed: The points from which starts are chosen, less those that failed.
        felt: For each unknown, whether any row has ever had a slope by it, beyond rounding.
        state: What the search is doing, for the line of progress.
    """

    def __init__(self, goals: Sequence[Goal], unknowns: Unknowns, watch: Watch) -> None:
        self.goals = goals
        self.unknowns = unknowns
        self.best: Point | None = None
        self.surveyed: list[Point] = []
        self.felt = np.zeros(len(unknowns.names), bool)
        self.evaluations = 0
        self.failures = 0
        self.first_failure = ""
        self.state = "choosing starts"
        self._watch = watch
        self._spread = math.inf
        self._row_sizes: PerRow | float = 1.0

    def survey(self, points: Sequence[Vector]) -> None:
        """Compile the goals, and learn their sizes from these points."""
        self._functions = [Differentiated(goal, self.unknowns, points, self._tick) for goal in self.goals]
        limits = [function.goal.rows(function.shape).limits for function in self._functions]
        self._limits = np.concatenate(limits)
        self.owners = np.repeat(np.arange(len(limits)), list(map(len, limits)))
        for x in points:
            if (point := self.at(x)) is not None:
                self.surveyed.append(point)
        if not self.surveyed:
            raise ComputationError(
                f"All {len(points)} points tried have failed. Narrow the bounds to where the model can be "
                f"solved, or give it values at which it can. {self._diagnosis(points[0])}"
            )
        objectives = np.array([point.objective for point in self.surveyed])
        # The median, since an objective may be astronomically bad in a corner.
        self._spread = float(np.median(objectives) - objectives.min() or np.ptp(objectives) or math.inf)
        self._row_sizes = np.median([self.row_sizes(point) for point in self.surveyed], axis=0)
        self.best = min(self.surveyed, key=self.rank)

    def at(self, x: Vector) -> Point | None:
        """None where a goal fails, or it or its slope is not finite."""
        self._tick()
        self.evaluations += 1
        parts = []
        for function in self._functions:
            label = function.goal.label
            try:
                part = self._part(function, x)
            except Untraceable:
                raise
            except (ComputationError, InputError) as error:
                return self._failed(f"{label} failed ({str(error).rstrip('.')})")
            if not np.isfinite(part.values).all():
                return self._failed(f"{label} was not finite")
            if not np.isfinite(part.slopes).all():
                return self._failed(f"the derivative of {label} was not finite")
            parts.append(part)
        point = _stacked(parts)
        changes = np.abs(point.slopes) * self.unknowns.units(x)
        self.felt |= (changes > _ROUNDING * self.row_sizes(point)[:, None]).any(axis=0)
        if self.best is None or self.rank(point) < self.rank(self.best):
            self.best = point
        return point

    def allowances(self, point: Point) -> PerRow:
        """By how much each limit may be exceeded."""
        units = self.unknowns.units(point.x)
        sizes = np.where(
            self._limits == 0, point.reach(np.minimum(np.abs(point.x), units)), np.abs(self._limits)
        )
        rounding = np.maximum(np.abs(point.x), self.unknowns.own_units(point.x))
        return _FEASIBLE * sizes + _ROUNDING * point.reach(rounding)

    def broken_rows(self, point: Point) -> np.ndarray:
        return np.flatnonzero((point.values > self.allowances(point)) & (self.owners != OBJECTIVE))

    def is_feasible(self, point: Point) -> bool:
        return self.broken_rows(point).size == 0

    def row_sizes(self, point: Point, units: Vector | None = None) -> PerRow:
        """What to divide each row by, so that neither it nor its change over a unit is above 1."""
        units = self.unknowns.units(point.x) if units is None else units
        sizes = np.maximum(point.reach(units), np.abs(point.values))
        return np.where(sizes > 0, sizes, 1)

    def size(self, point: Point) -> float:
        """What a change of the objective is compared with: its value, or how much it varies if less."""
        return min(abs(point.objective), self._spread)

    def margin(self, point: Point, precision: float) -> float:
        """A change of the objective that is too small to count."""
        spread = self._spread if math.isfinite(self._spread) else 0
        return precision * self.size(point) + _EPSILON * (abs(point.objective) + precision * spread)

    def rank(self, point: Point) -> tuple[float, float]:
        """Less is better: first by how far it is from feasible, and then by the objective."""
        excess = (point.values / self._row_sizes)[self.broken_rows(point)].max(initial=0)
        return float(excess), point.objective

    def is_better(self, point: Point, other: Point, precision: float) -> bool:
        """Whether it is better by a margin that counts."""
        excess, _ = self.rank(point)
        other_excess, _ = self.rank(other)
        if excess or other_excess:
            return excess < (1 - _SAME_EXCESS) * other_excess
        return point.objective < other.objective - self.margin(point, precision)

    def _part(self, function: Differentiated, x: Vector) -> Point:
        """A root such as `sqrt(effort)` has no slope on a bound of zero, so that just inside stands in."""
        part = function(x)
        if np.isfinite(part.slopes).all() or not np.isfinite(part.values).all():
            return part
        inwards = 1.0 * (x == self.unknowns.low) - (x == self.unknowns.high)
        if not inwards.any():
            return part
        inside = function(x + _JUST_INSIDE * inwards * self.unknowns.own_units(x))
        shifts = (part.values - inside.values)[inside.pieces.rows]
        return Point(
            x, part.values, inside.slopes, inside.pieces._replace(values=inside.pieces.values + shifts)
        )

    def _tick(self) -> None:
        if self.best is not None and self.is_feasible(self.best):
            self._watch.tell(self.best.objective, self.state)
        elif self.best is not None or self.failures:
            self._watch.tell(math.inf, self.state)
        self._watch.tick()

    def _failed(self, cause: str) -> None:
        self.failures += 1
        self.first_failure = self.first_failure or cause

    def _diagnosis(self, x: Vector) -> str:
        """A compiled solve fails with NaN alone, but a plain one says why."""
        try:
            for goal in self.goals:
                goal.value(self.unknowns.model_at(x))
        except (ComputationError, InputError) as error:
            return f"At the first: {error}"
        return f"At the first, {self.first_failure}."


def _stacked(parts: Sequence[Point]) -> Point:
    offsets = np.cumsum([0, *(len(part.values) for part in parts)])
    pieces = [
        part.pieces._replace(rows=part.pieces.rows + at) for part, at in zip(parts, offsets, strict=False)
    ]
    return Point(
        x=parts[0].x,
        values=np.concatenate([part.values for part in parts]),
        slopes=np.vstack([part.slopes for part in parts]),
        pieces=joined(*pieces),
    )
