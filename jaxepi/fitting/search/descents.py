"""Descending from many starts in the parts of a problem, all in one batch."""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple, final

import numpy as np
from jaxtyping import Bool, Int

from jaxepi.fitting.observing.samples import entry_times
from jaxepi.fitting.problem.division import Division
from jaxepi.fitting.problem.evaluation import Evaluation, Objective
from jaxepi.fitting.problem.objective import Problem
from jaxepi.fitting.problem.shapes import PartNumbers, PerPoint, Points, Rows
from jaxepi.fitting.search import lbfgs, scoring
from jaxepi.fitting.search.budget import Budget
from jaxepi.searching.watch import Watch

AGREEMENT = 0.01
"""Starts agree if their costs end this close."""

_MOST_HORIZONS = 4
# Each start in a batch holds a matrix, so this limits the memory.
_LARGEST_BATCH = 256
# Far from an optimum, a loose solve shows the way as well as a tight one.
_ROUGH_RTOL = 1e-6
# A start whose rough cost is within this of the best might prove the best.
_LEADING = 3
_MOST_FINISHED_OF_A_KIND = 4
_MOST_LOOKED_AT = 2


@final
class _Effort(NamedTuple):
    """When a descent stops. Without the information, L-BFGS must learn the curvature, so it gets longer."""

    tolerance: float
    iterations: int
    iterations_in_reverse_mode: int


# A stretch of the record only has to lead a start into the right valley.
_ON_A_STRETCH = _Effort(tolerance=0.05, iterations=15, iterations_in_reverse_mode=45)
# The tolerance is well below `AGREEMENT`, so that starts in one valley agree.
_ON_THE_WHOLE = _Effort(tolerance=1e-3, iterations=300, iterations_in_reverse_mode=600)
_TO_FINISH = _Effort(tolerance=1e-7, iterations=40, iterations_in_reverse_mode=500)


@final
class Ends(NamedTuple):
    """Where each start has come to. Its cost is infinite if it failed."""

    z: Points
    cost: PerPoint
    status: Int[np.ndarray, " points"]
    parts: PartNumbers

    def take(self, rows: Rows) -> "Ends":
        return Ends(*(array[rows] for array in self))

    def put(self, rows: Rows, other: "Ends") -> None:
        for array, new in zip(self, other, strict=True):
            array[rows] = new

    def ranked(self, part: int) -> Int[np.ndarray, " chosen"]:
        """The rows of one part that have not failed, from the best on."""
        rows = np.flatnonzero((self.parts == part) & np.isfinite(self.cost))
        return rows[np.argsort(self.cost[rows], kind="stable")]

    def agreeing(self, part: int) -> int:
        costs = self.cost[self.ranked(part)]
        return int(np.sum(costs <= costs[:1].sum() + AGREEMENT))


def joined(each: list[Ends]) -> Ends:
    return Ends(*map(np.concatenate, zip(*each, strict=True)))


@final
class Descents:
    """The local half of a search. It keeps each part's best point, so that one is there whenever it stops.

    Attributes:
        work: The solver's steps so far, each counted once for every number that it carries.
    """

    def __init__(
        self, problem: Problem, division: Division, watch: Watch, on_gain: Callable[[], None] = lambda: None
    ) -> None:
        self.problem = problem
        self.division = division
        self.watch = watch
        self.work = 0.0
        self._on_gain = on_gain
        self._budget = Budget(len(division), problem.samples.ts.shape[1], int(problem.settings.max_steps))
        self.best_z = division.own(division.base, np.arange(len(division)))
        self.best_cost = np.full(len(division), np.inf)
        self._horizons = np.array(
            [_horizons(problem, *part) for part in zip(division.series, division.unknowns, strict=True)]
        )

    def from_starts(
        self, starts: Points, parts: PartNumbers, is_trusted: Bool[np.ndarray, " points"]
    ) -> Ends:
        """Descend from each row of `starts`. One that `is_trusted` is solved however many steps it takes.

        A long record of cycles has a local optimum for each way of being out of step with it. So most starts
        see only its beginning at first, and are led through ever longer stretches.
        """
        batches = np.array_split(np.arange(len(starts)), math.ceil(len(starts) / _LARGEST_BATCH))
        return joined([self._from_batch(starts[rows], parts[rows], is_trusted[rows]) for rows in batches])

    def from_nearby(self, z: Points, parts: PartNumbers) -> Ends:
        """The same for points that are in step with the whole record already."""
        z = z.copy()
        now = self._descend(z, z.copy(), parts, np.ones(len(z), bool), np.full(len(z), np.inf))
        return Ends(z=z, cost=now.cost, status=now.status, parts=parts)

    def finish_leaders(self, ends: Ends) -> None:
        """Rough solves cannot rank the leaders, so these are solved again.

        Then a few of two kinds are finished, in place: those level with the best, and those behind it.
        """
        leaders = np.flatnonzero(
            np.isfinite(ends.cost) & (ends.cost <= self.best_cost[ends.parts] + _LEADING)
        )
        for first in range(0, len(leaders), _LARGEST_BATCH):
            rows = leaders[first : first + _LARGEST_BATCH]
            ends.put(rows, self._finished(ends.take(rows)))

    def _finished(self, rough: Ends) -> Ends:
        now = self._objective(rough.parts, rtol=0.0)(
            rough.z, rows=np.arange(len(rough.z)), max_steps=math.inf
        )
        ends = rough._replace(cost=now.cost.copy(), status=now.status)
        chosen = np.concatenate([_worth_finishing(ends, part) for part in np.unique(ends.parts)])
        z, parts, exact = ends.z[chosen], ends.parts[chosen], now.take(chosen)
        lbfgs.minimise(
            self._objective(parts, rtol=0.0),
            z,
            exact,
            self.division.bounds(self.problem.space.bounds, parts),
            tolerance=_TO_FINISH.tolerance,
            iterations=self._iterations(_TO_FINISH),
        )
        ends.put(chosen, Ends(z=z, cost=exact.cost, status=exact.status, parts=parts))
        return ends

    def _from_batch(
        self, starts: Points, parts: PartNumbers, is_trusted: Bool[np.ndarray, " points"]
    ) -> Ends:
        self._budget.screen(self._objective(parts, _ROUGH_RTOL), starts, parts, is_trusted)
        z = starts.copy()
        horizons = self._horizons[parts]
        # The starts take turns at joining each stage. The first joins last, and sees only the whole record.
        stages = np.isfinite(horizons).sum(axis=1)
        turn = np.array([np.sum(parts[:row] == part) for row, part in enumerate(parts)])
        first_stage = (turn - 1) % (stages + 1)
        for stage in range(stages.max()):
            if (led := (first_stage <= stage) & (stage < stages)).any():
                moved = z[led]
                now = self._descend(moved, starts[led], parts[led], is_trusted[led], horizons[led, stage])
                z[led] = moved
                self._look(Ends(z=moved, cost=now.cost, status=now.status, parts=parts[led]))
        now = self._descend(z, starts, parts, is_trusted, np.full(len(z), np.inf))
        return Ends(z=z, cost=now.cost, status=now.status, parts=parts)

    def _descend(
        self,
        z: Points,
        starts: Points,
        parts: PartNumbers,
        is_trusted: Bool[np.ndarray, " points"],
        horizons: PerPoint,
    ) -> Evaluation:
        """Fit the data up to the `horizons`, moving the points `z` that the `starts` have come to."""
        unlimited = self._objective(parts, _ROUGH_RTOL, horizons)

        def objective(z: Points, *, rows: Rows, max_steps: float | PerPoint = math.inf) -> Evaluation:
            ceiling = np.where(is_trusted[rows], np.inf, self._budget.ceiling(parts[rows]))
            return unlimited(z, rows=rows, max_steps=np.minimum(max_steps, ceiling))

        now = objective(z, rows=np.arange(len(z)))
        # What suited a shorter stretch may blow up in this one.
        astray = np.flatnonzero(np.isinf(now.cost) & (z != starts).any(axis=1))
        if astray.size:
            z[astray] = starts[astray]
            now.put(astray, objective(z[astray], rows=astray))

        is_whole = bool(np.isinf(horizons).all())
        effort = _ON_THE_WHOLE if is_whole else _ON_A_STRETCH
        rivals = (lambda: self.best_cost[parts]) if is_whole else None
        descend = (
            lbfgs.minimise if self.problem.reverse else functools.partial(scoring.descend, rivals=rivals)
        )
        bounds = self.division.bounds(self.problem.space.bounds, parts)
        descend(objective, z, now, bounds, tolerance=effort.tolerance, iterations=self._iterations(effort))
        return now

    def _look(self, partial: Ends) -> None:
        """Try each part's first few on the whole record, so that a search that is stopped has a point."""
        rows = np.concatenate([partial.ranked(part)[:_MOST_LOOKED_AT] for part in np.unique(partial.parts)])
        if rows.size:
            objective = self._objective(partial.parts, _ROUGH_RTOL)
            objective(partial.z[rows], rows=rows, max_steps=self._budget.ceiling(partial.parts[rows]))

    def _iterations(self, effort: _Effort) -> int:
        return effort.iterations_in_reverse_mode if self.problem.reverse else effort.iterations

    def _objective(self, parts: PartNumbers, rtol: float, horizons: PerPoint | None = None) -> Objective:
        limits = np.full(len(parts), np.inf) if horizons is None else horizons

        def objective(z: Points, *, rows: Rows, max_steps: float | PerPoint) -> Evaluation:
            self.watch.tick()
            now = self.problem.by_part(self.division, z, parts[rows], rtol, max_steps, limits[rows])
            self._note(z, parts[rows], np.where(np.isinf(limits[rows]), now.cost, np.inf), now.steps)
            self.work += self.problem.numbers_carried * float(now.steps.sum())
            return now

        return objective

    def _note(self, z: Points, parts: PartNumbers, cost: PerPoint, steps: Int[np.ndarray, " points"]) -> None:
        # The best of a part comes last, and so is what stays.
        order = np.argsort(-cost, kind="stable")
        better = order[cost[order] < self.best_cost[parts[order]]]
        self.best_z[parts[better]] = z[better]
        self.best_cost[parts[better]] = cost[better]
        self._budget.note_best(parts[better], steps[better])
        if better.size:
            self._on_gain()


def _horizons(problem: Problem, series: np.ndarray, unknowns: np.ndarray) -> list[float]:
    """Times by which a half, a quarter and so on of the values are in, while they outnumber the unknowns."""
    which, entries, _ = np.nonzero(~np.isnan(problem.samples.values[series]))
    times = np.sort(entry_times(problem.samples)[series][which, entries])
    counts = [len(times) // 2**k for k in range(1, _MOST_HORIZONS + 1)]
    horizons = {float(times[count]) for count in counts if count > len(unknowns)}
    found = sorted(horizon for horizon in horizons if 0 < horizon < times[-1])
    return found + [math.inf] * (_MOST_HORIZONS - len(found))


def _worth_finishing(ends: Ends, part: int) -> Int[np.ndarray, " chosen"]:
    ranked = ends.ranked(part)
    is_behind = ends.cost[ranked] > ends.cost[ranked[:1]] + AGREEMENT / 2
    return np.append(
        ranked[~is_behind][:_MOST_FINISHED_OF_A_KIND], ranked[is_behind][:_MOST_FINISHED_OF_A_KIND]
    )
