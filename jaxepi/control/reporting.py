"""Turning what a search found into a result, and saying in words what is amiss."""

from collections.abc import Iterable, Iterator, Mapping

import numpy as np
import pandas as pd

from jaxepi.array_types import AnyArray
from jaxepi.control.problem.evaluation import Problem
from jaxepi.control.problem.points import OBJECTIVE, Point
from jaxepi.control.result import Optimum
from jaxepi.control.search.multistart import Findings, agreeing
from jaxepi.display import listed
from jaxepi.errors import InputError, warn

# A limit binds if its part in cancelling the objective's gradient is at least this share of the whole.
_LEAST_PART = 1e-6
# And if it is within this many times its allowance.
_NEAR_A_LIMIT = 100
# A solve with derivatives takes other steps than one without, but agrees to this share even in float32.
_SAME_VALUE = 1e-4

_OF_JUMPS = (
    "A sample jumps when a pulse's time passes it: count a total in a state of the model, and for a peak "
    "add the pulses' times to those of the samples."
)


def report(problem: Problem, findings: Findings, point: Point, stopped_by: str | None) -> Optimum:
    unknowns = problem.unknowns
    if len(findings.idle) == len(unknowns.names):
        raise InputError(
            f"Neither the objective nor any constraint changes with {listed(unknowns.shapes)}. Check that "
            "each function uses the model that it is given, and that the bounds name the right parameters."
        )
    model = unknowns.model_at(point.x)
    # These plain calls are what a user would get, and give any warning that belongs to this point.
    objective, *limited = (np.asarray(goal.value(model), float) for goal in problem.goals)
    if stopped_by:
        faults = [f"The search was stopped by {stopped_by}. Give its model to optimise to go on from there."]
    else:
        faults = list(_faults(problem, findings, point))
    faults = [
        *_broken(problem, point, [objective, *limited]),
        *_unrepeated(problem, point, [objective, *limited]),
        *faults,
    ]
    caveats = [f"Not converged. {fault}" for fault in faults]
    if findings.idle and not stopped_by:
        idle = _names(problem, findings.idle)
        caveats.append(f"Nothing depends on {idle}, so the model's own value is kept, within the bounds.")
    for caveat in caveats:
        warn(caveat)

    columns = {"value": point.x, "given": unknowns.given, "low": unknowns.low, "high": unknowns.high}
    count = agreeing(problem, findings.ends, point)
    return Optimum(
        model=model,
        objective=float(objective),
        converged=not faults,
        feasible=problem.is_feasible(point),
        finished=not stopped_by,
        values=_plain(unknowns.by_name(point.x)),
        constraints=_plain(
            {goal.name: value for goal, value in zip(problem.goals[1:], limited, strict=True)}
        ),
        binding=_binding(problem, findings, point),
        starts=len(findings.ends),
        starts_agreeing=count,
        ends=_ends(problem, findings.ends),
        notes=(*caveats, *_remarks(problem, len(findings.ends), count)),
        _table=pd.DataFrame(columns, pd.Index(unknowns.names, name="parameter")),
    )


def _broken(problem: Problem, point: Point, values: list[np.ndarray]) -> Iterator[str]:
    broken = problem.broken_rows(point)
    for owner in np.unique(problem.owners[broken]):
        goal, value = problem.goals[owner], values[owner]
        own = broken[problem.owners[broken] == owner]
        worst = own[point.values[own].argmax()] - np.argmax(problem.owners == owner)
        rows = goal.rows(value.shape)
        place = np.unravel_index(rows.places[worst], value.shape)
        which = f"its element {list(map(int, place))}" if place else "it"
        side = "at most" if rows.signs[worst] > 0 else "at least"
        yield (
            f"No point was found that meets all the constraints. At the nearest, {goal.label} fails: {which} "
            f"is {value[place]:.8g}, and must be {side} {rows.limits[worst]:.8g}. "
            "Loosen it, or widen the bounds."
        )


def _unrepeated(problem: Problem, point: Point, values: list[np.ndarray]) -> Iterator[str]:
    """Compiling fixes whatever a function reads from outside, such as NumPy's random numbers."""
    sizes = np.maximum(problem.row_sizes(point), problem.allowances(point) / _SAME_VALUE)
    for owner, (goal, value) in enumerate(zip(problem.goals, values, strict=True)):
        is_own = problem.owners == owner
        difference = goal.rows(value.shape).excesses(value) - point.values[is_own]
        if not np.all(np.abs(difference) <= _SAME_VALUE * sizes[is_own]):
            yield (
                f"Called again, {goal.label} gives another value than in the search. Draw any random "
                "numbers once, outside it."
            )


def _faults(problem: Problem, findings: Findings, point: Point) -> Iterator[str]:
    if findings.stepwise:
        yield (
            f"The derivatives by {_names(problem, findings.stepwise)} are zero, yet the values change, as "
            "with counts, argmax or a plain number such as averaged_r0. Use a quantity that changes smoothly."
        )
    elif findings.false_rows:
        yield (
            f"The derivative of {problem.goals[problem.owners[findings.false_rows[0]]].label} does not match "
            "how it changes. Take out any stop_gradient, and any plain number such as averaged_r0. "
            f"{_OF_JUMPS}"
        )
    if findings.balance is None:
        return
    if (endless := problem.unknowns.run_off(point.x)).size:
        yield f"The objective falls without end along {_names(problem, endless)}. Give finite bounds."
    elif not findings.balance.holds:
        steepest = problem.unknowns.names[np.abs(findings.balance.left).argmax()]
        beside_failures = "beside points that fail, or " if problem.failures else ""
        yield (
            f"The objective still has a slope, by {steepest} most of all. The best point may lie "
            f"{beside_failures}at a corner or a jump. Narrow the bounds, or give this result's model to "
            f"optimise to go on. {_OF_JUMPS}"
        )
    elif not findings.is_settled:
        yield "Better points kept turning up nearby. Give this result's model to optimise to go on."


def _remarks(problem: Problem, starts: int, count: int) -> Iterator[str]:
    if count < starts:
        advice = " A better one may have been missed: try more starts." if count <= 1 else ""
        yield f"{count} of {starts} starts reached this optimum.{advice}"
    if problem.failures:
        yield (
            f"{problem.failures:,} of {problem.evaluations:,} points failed and were passed over. "
            f"At the first, {problem.first_failure}."
        )


def _binding(problem: Problem, findings: Findings, point: Point) -> tuple[str, ...]:
    if findings.balance is None:
        return ()
    parts = findings.balance.weights * point.reach(problem.unknowns.units(point.x))
    is_near = point.values >= -_NEAR_A_LIMIT * problem.allowances(point)
    owners = problem.owners[is_near & (parts > _LEAST_PART * parts[OBJECTIVE])]
    return tuple(problem.goals[owner].name for owner in np.unique(owners) if owner != OBJECTIVE)


def _ends(problem: Problem, ends: list[Point]) -> pd.DataFrame:
    rows = [(end.objective, problem.is_feasible(end), *end.x) for end in ends]
    index = pd.RangeIndex(1, len(rows) + 1, name="start")
    return pd.DataFrame(rows, index, pd.Index(["objective", "feasible", *problem.unknowns.names]))


def _names(problem: Problem, places: Iterable[int]) -> str:
    return listed(problem.unknowns.names[place] for place in places)


def _plain(arrays: Mapping[str, AnyArray]) -> dict[str, float | np.ndarray]:
    return {name: np.array(array) if array.ndim else float(array) for name, array in arrays.items()}
