"""Descending from several starts, and making sure of the best."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import final

import numpy as np

from jaxepi.control.problem.evaluation import Problem
from jaxepi.control.problem.points import OBJECTIVE, Point
from jaxepi.control.search import optimality
from jaxepi.control.search.descent import descend
from jaxepi.control.search.optimality import Balance

# Starts are chosen among this many points, each of which costs about a thirtieth of a descent.
_SURVEYED = 64
# By default starts are added until some agree. Past the fewest, a count of evaluations bounds the work too.
_FEWEST_STARTS = 8
_MOST_STARTS = 32
_ENOUGH_AGREEING = 6
_MOST_EVALUATIONS = 4000

# Shares of the objective's size: the gain at which a start stops, and that at which the best one does.
_ROUGH = 1e-8
_FINE = 1e-14
# Ends that differ by less than this share agree, and a descent must gain this much to unseat the best.
_AGREEMENT = 1e-4
_UNSEATING = 1e-6
# Ends this near in every unknown's units agree too, as they must where the least objective is zero.
_SAME_PLACE = 1e-6
# The best is pushed this far, in the unknowns' units, to see whether it rolls away as from a saddle.
_PUSH = 0.02
_MOST_UNSEATINGS = 5


@final
@dataclass
class Findings:
    """Filled in as the search goes, so that it says what is known if that is cut short."""

    ends: list[Point] = field(default_factory=list)
    """Where each start ended."""
    point: Point | None = None
    is_settled: bool = False
    """Whether pushing the point and descending again gained nothing."""
    balance: Balance | None = None
    false_rows: list[int] = field(default_factory=list)
    """The objective and those that bind, if their derivatives do not match their changes."""
    idle: list[int] = field(default_factory=list)
    """The unknowns on which nothing depends."""
    stepwise: list[int] = field(default_factory=list)
    """Those that change something, although every derivative by them is zero."""


def search(problem: Problem, findings: Findings, starts: int | None, seed: int) -> None:
    random = np.random.default_rng(seed)
    unknowns = problem.unknowns
    problem.survey([unknowns.first, *unknowns.draw(random, max(_SURVEYED, starts or 0))])
    for start in _in_order(problem):
        problem.state = f"start {len(findings.ends) + 1}"
        findings.ends.append(descend(problem, start, _ROUGH))
        if len(findings.ends) == starts or (starts is None and _are_enough(problem, findings.ends)):
            break

    problem.state = "checking the best"
    leader = min(range(len(findings.ends)), key=lambda k: problem.rank(findings.ends[k]))
    point, findings.is_settled = _settled(problem, findings.ends[leader], random)
    point = _without_idle_moves(problem, point, findings)
    findings.ends[leader] = point
    if problem.is_feasible(point):
        findings.balance = optimality.first_order(problem, point, random)
        false_rows = optimality.rows_with_false_slopes(problem, point, random)
        findings.false_rows = [row for row in false_rows.tolist() if findings.balance.weights[row] > 0]
    findings.point = point


def agreeing(problem: Problem, ends: list[Point], best: Point) -> int:
    reach = _SAME_PLACE * problem.unknowns.units(best.x)
    return sum(
        not problem.is_better(best, end, _AGREEMENT) or bool(np.all(np.abs(end.x - best.x) <= reach))
        for end in ends
    )


def _in_order(problem: Problem) -> Iterator[Point]:
    """The first point; and then in turn the best that is left, and the next as drawn, wherever that lies."""
    left = list(problem.surveyed)
    for count in range(len(left)):
        yield left.pop(min(range(len(left)), key=lambda k: problem.rank(left[k])) if count % 2 else 0)


def _are_enough(problem: Problem, ends: list[Point]) -> bool:
    if not _FEWEST_STARTS <= len(ends) < _MOST_STARTS:
        return len(ends) >= _MOST_STARTS
    count = agreeing(problem, ends, min(ends, key=problem.rank))
    return count >= _ENOUGH_AGREEING or problem.evaluations > _MOST_EVALUATIONS


def _settled(problem: Problem, point: Point, random: np.random.Generator) -> tuple[Point, bool]:
    """The point at full precision, and whether it stayed the best when pushed either way."""
    for _ in range(_MOST_UNSEATINGS):
        point = descend(problem, point, _FINE)
        push = _PUSH * problem.unknowns.units(point.x) * random.uniform(-1, 1, len(point.x))
        starts = [optimality.nudged(problem, point, move) for move in (push, -push)]
        # Any point that was met on the way may be better than where its descent ended.
        if problem.best is not None and problem.is_better(problem.best, point, _UNSEATING):
            starts.append(problem.best)
        rivals = [descend(problem, start, _ROUGH) for start in starts if start is not None]
        rival = min([point, *rivals], key=problem.rank)
        if not problem.is_better(rival, point, _UNSEATING):
            return point, True
        point = rival
    return point, False


def _without_idle_moves(problem: Problem, point: Point, findings: Findings) -> Point:
    """An unknown that has never had a slope goes back to its own value, if it truly changes nothing."""
    for place in np.flatnonzero(~problem.felt).tolist():
        values = [other.x[place] for other in problem.surveyed]
        tried = [problem.unknowns.first[place], min(values), max(values)]
        others = [problem.at(np.where(np.arange(len(point.x)) == place, value, point.x)) for value in tried]
        noise = problem.allowances(point) + problem.margin(point, _UNSEATING) * (problem.owners == OBJECTIVE)
        if all(other is None or np.all(np.abs(other.values - point.values) <= noise) for other in others):
            findings.idle.append(place)
            point = others[0] or point
        else:
            findings.stepwise.append(place)
    return point
