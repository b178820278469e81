"""Seeking the global optimum: rounds of starts, until enough of them agree in every part of the problem."""

from typing import final

import numpy as np
from jaxtyping import Int

from jaxepi.fitting.problem.division import Division, independent_parts, own_unknowns, undivided
from jaxepi.fitting.problem.objective import Problem
from jaxepi.fitting.problem.shapes import PartNumbers, Points
from jaxepi.fitting.search.descents import AGREEMENT, Descents, Ends, joined
from jaxepi.searching.watch import OutOfTime, Watch

_STARTS_IN_A_ROUND = 32
# A better optimum that draws half as many starts as the best one found is then missed 4 times in 100.
_ENOUGH_AGREEING = 8
# Fewer will do where a round ends in one recombined point, or where more rounds would take too long.
_FEWEST_AGREEING = 3
_MOST_ROUNDS = 16
_MOST_ROUNDS_AT_ANY_COST = 6
# In the units of `Descents.work`: a minute or two on two cores. Unlike a time, it gives one seed one result.
_MOST_WORK = 1e9
_MOST_SWEEPS = 4


def search(problem: Problem, watch: Watch, *, starts: int | None, seed: int, own_start: bool) -> Ends:
    """The starts' ends, as points of the whole problem. With `own_start` the first is the model's own."""
    division = independent_parts(problem.uses, problem.space.first)
    whole = _Search(problem, division, np.random.default_rng(seed), watch)
    try:
        whole.run(starts, own_start)
    except (OutOfTime, KeyboardInterrupt) as cause:
        watch.stop(cause)
        if not whole.rescue():
            raise
    return whole.as_one()


def search_from(problem: Problem, starts: Points) -> Ends:
    """Descend from each row of `starts`, and no others."""
    descents = Descents(problem, undivided(problem.uses), Watch())
    ends = descents.from_starts(starts, np.zeros(len(starts), int), is_trusted=np.arange(len(starts)) == 0)
    descents.finish_leaders(ends)
    return ends


@final
class _Search:
    """`ends` has a row for each start in each part, which keeps the best that the start has led to."""

    def __init__(
        self, problem: Problem, division: Division, random: np.random.Generator, watch: Watch
    ) -> None:
        self.problem = problem
        self.division = division
        self.random = random
        self.watch = watch
        self.descents = Descents(problem, division, watch, on_gain=self._tell)
        self.ends = Ends(np.zeros((0, division.width)), np.zeros(0), np.zeros(0, int), np.zeros(0, int))
        self.is_recombined = np.zeros(len(division), bool)
        self.work_apart = 0.0
        self.state = "first starts"

    def run(self, starts: int | None, own_start: bool) -> None:
        parts = np.arange(len(self.division))
        self._add_round(parts, starts or _STARTS_IN_A_ROUND, own_start)
        for done in range(1, 1 if starts else _MOST_ROUNDS):
            is_affordable = (self.descents.work + self.work_apart) * (done + 1) / done <= _MOST_WORK
            if not is_affordable and done >= _MOST_ROUNDS_AT_ANY_COST:
                return
            needed = np.where(is_affordable & ~self.is_recombined, _ENOUGH_AGREEING, _FEWEST_AGREEING)
            unsettled = parts[self._agreeing() < needed]
            if not unsettled.size:
                return
            self._add_round(unsettled, _STARTS_IN_A_ROUND, own_start=False)

    def rescue(self) -> bool:
        """Count the best points so far among the ends, and say whether they make up a whole point."""
        parts = np.arange(len(self.division))
        best = Ends(self.descents.best_z, self.descents.best_cost, np.zeros(len(parts), int), parts)
        is_new = [
            not (self.ends.cost[self.ends.parts == part] <= best.cost[part] + AGREEMENT).any()
            for part in parts
        ]
        self.ends = joined([self.ends, best.take(np.array(is_new))])
        return bool(np.isfinite(best.cost).all())

    def as_one(self) -> Ends:
        """The ends of the part in which the fewest agree, with every other part at its best."""
        parts = np.arange(len(self.division))
        hardest = int(self._agreeing().argmin())
        best = self.ends.take(_best_rows(self.ends, parts))
        own = self.ends.take(self.ends.parts == hardest)
        z = np.tile(self.division.joined(best.z), (len(own.z), 1))
        places = self.division.unknowns[hardest]
        z[:, places] = own.z[:, : len(places)]
        cost = own.cost + np.delete(best.cost, hardest).sum()
        return Ends(z=z, cost=cost, status=own.status, parts=np.zeros(len(z), int))

    def _add_round(self, parts: PartNumbers, count: int, own_start: bool) -> None:
        fresh = _drawn(self.descents, parts, count, self.random, from_base=own_start)
        self._recombine(fresh)
        self.descents.finish_leaders(fresh)
        self.ends = joined([self.ends, fresh])
        agreeing = self._agreeing()
        self.state = f"{agreeing.min()} of {np.sum(self.ends.parts == agreeing.argmin())} starts agree"
        self._tell()

    def _agreeing(self) -> Int[np.ndarray, " parts"]:
        return np.array([self.ends.agreeing(part) for part in range(len(self.division))])

    def _recombine(self, fresh: Ends) -> None:
        """Where series share some unknowns, no one start need be lucky in all of their own.

        So with the shared ones held at a round's best, each series is searched alone, and then all together
        again. That start's end improves in place.
        """
        parts = np.array(
            [part for part in np.unique(fresh.parts) if self._is_worth_dividing(fresh, part)], int
        )
        for _ in range(_MOST_SWEEPS):
            if not parts.size:
                return
            rows = _best_rows(fresh, parts)
            z = self.division.own(self.division.base, np.arange(len(self.division)))
            z[parts] = fresh.z[rows]
            among = np.concatenate([self.division.series[part] for part in parts])
            by_series = own_unknowns(self.problem.uses, self.division.joined(z), among)
            if by_series is None:
                return
            alone = Descents(self.problem, by_series, self.watch)
            each = np.arange(len(by_series))
            found = _drawn(alone, each, _STARTS_IN_A_ROUND, self.random, from_base=True)
            self.work_apart += alone.work
            self.is_recombined[parts] = True
            combined = by_series.joined(found.z[_best_rows(found, each)])
            together = self.descents.from_nearby(self.division.own(combined, parts), parts)
            gain = fresh.cost[rows] - together.cost
            fresh.put(rows[gain > 0], together.take(gain > 0))
            parts = parts[gain > AGREEMENT]

    def _is_worth_dividing(self, fresh: Ends, part: int) -> bool:
        return len(self.division.series[part]) > 1 and 0 < fresh.agreeing(part) < _ENOUGH_AGREEING

    def _tell(self) -> None:
        if np.isfinite(best := float(self.descents.best_cost.sum())):
            self.watch.tell(best, self.state)


def _drawn(
    descents: Descents, parts: PartNumbers, count: int, random: np.random.Generator, from_base: bool
) -> Ends:
    """The ends of `count` random starts in each of these parts. The first may be the division's base."""
    division = descents.division
    drawn = descents.problem.space.draw(random, count)
    if from_base:
        drawn[0] = division.base
    z = np.concatenate([division.own(drawn, np.full(count, part)) for part in parts])
    is_base = from_base & (np.arange(len(z)) % count == 0)
    return descents.from_starts(z, np.repeat(parts, count), is_trusted=is_base)


def _best_rows(ends: Ends, parts: PartNumbers) -> Int[np.ndarray, " parts"]:
    rows = [np.flatnonzero(ends.parts == part) for part in parts]
    return np.array([own[ends.cost[own].argmin()] for own in rows])
