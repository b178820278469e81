"""When an event acts: at a time that is known beforehand, or when a condition turns true.

A sample at a pulse's time shows the state before it. SBML's `time >= 5` is true at 5, where a sample shows
the state after it. So such a trigger is brought forward, by less than the solver's error.
"""

from typing import Literal, NamedTuple, final

from jaxepi.model.sbml.formulas import (
    COMPARISONS,
    TIME,
    ZERO,
    Formula,
    all_of,
    any_of,
    apply,
    divide,
    negation,
    number,
    symbol,
    times,
    where,
)
from jaxepi.model.sbml.model_file import ModelFile, users_of
from jaxepi.model.sbml.names import Names
from jaxepi.model.sbml.refusal import Unsupported

# A tenth of the default tolerance. The solver tells times apart to 4e-15 of a run's length, so this
# serves any event after the first 1/25,000 of a run.
_JUST_BEFORE = number(1 - 1e-10)
_BEFORE_ANY_RUN = number(-1)

_MIRRORED = {"<": ">", "<=": ">=", ">": "<", ">=": "<=", "==": "==", "!=": "!="}
_STEPS = ("floor", "ceil")


@final
class Timing(NamedTuple):
    key: Literal["at", "when"]
    moment: Formula
    time: Formula | None = None
    """The event's exact time, if that is known beforehand."""


@final
class Triggers:
    def __init__(self, file: ModelFile, names: Names) -> None:
        self.file = file
        self.meanings = file.meanings
        self.varying = users_of({TIME.name, *file.initial}, self.meanings)
        self.flowing = {TIME.name, *(state for state in file.initial if file.slope(state) != ZERO)}
        self.just_before = symbol(names.fresh("just_before"))

    def timings(self, triggers: list[Formula]) -> list[Timing]:
        """How each trigger is written. The constant that they may need is added to the file."""
        conditions = [self.file.with_values(trigger, {TIME.name: TIME}) for trigger in triggers]
        timings = [self._fixed_time(condition) or self._on_condition(condition) for condition in conditions]
        # A time that is searched for may fall a rounding away from the same time that is given. Events of
        # one instant must be found together, so if one time is searched for, all are.
        if any(timing.key == "when" and TIME.name in timing.moment.names for timing in timings):
            timings = [self._on_condition(condition) for condition in conditions]
        if any(self.just_before.name in timing.moment.names for timing in timings):
            self.file.definitions[self.just_before.name] = _JUST_BEFORE
            self.file.remarks[self.just_before.name] = "so that a sample at an event's time shows its effect"
        return timings

    def _fixed_time(self, condition: Formula) -> Timing | None:
        comparison = _with_time_first(condition)
        if comparison is None or comparison.kind not in (">", ">=", "=="):
            return None
        time = comparison.operands[1]
        if not time.names.isdisjoint(self.varying):
            return None
        if comparison.kind == ">":
            return Timing("at", time, time)
        # A trigger that is true at the start has not turned true.
        moment = where(apply(">", time, ZERO), times(time, self.just_before), _BEFORE_ANY_RUN)
        return Timing("at", moment, time)

    def _on_condition(self, condition: Formula) -> Timing:
        condition = _without_instant(condition) if self._fixed_time(condition) else condition
        self._refuse_equalities(condition, set())
        return Timing("when", self._brought_forward(condition, is_negated=False))

    def _brought_forward(self, formula: Formula, is_negated: bool) -> Formula:
        """The formula with each change that holds at its own instant made a little earlier."""
        if TIME.name not in formula.names:
            return formula
        if formula.kind == "not":
            return negation(self._brought_forward(formula.operands[0], not is_negated))
        if (comparison := _with_time_first(formula)) is not None:
            if comparison.kind not in (">=", "<"):
                return comparison
            return apply(comparison.kind, TIME, times(comparison.operands[1], self.just_before))
        ahead = formula.substitute({TIME.name: divide(TIME, self.just_before)})
        if formula.kind in ("floor", "mod"):
            return ahead
        inner = formula.map(lambda operand: self._brought_forward(operand, is_negated))
        if inner != formula:
            return inner
        if formula.kind in ("<=", ">=") and not is_negated:
            return any_of(formula, ahead)
        if formula.kind in ("<", ">") and is_negated:
            return all_of(formula, ahead)
        return formula

    def _refuse_equalities(self, formula: Formula, seen: set[str]) -> None:
        """An equality of things that flow holds for an instant, which no solver can be sure to meet."""
        for node in formula.walk():
            if node.kind in ("==", "!=") and any(self._flows(side, set()) for side in node.operands):
                raise Unsupported(
                    "event triggered by the equality of a value that changes smoothly", "Use >= or <=."
                )
        for name in formula.names & self.meanings.keys() - seen:
            seen.add(name)
            self._refuse_equalities(self.meanings[name], seen)

    def _flows(self, formula: Formula, seen: set[str]) -> bool:
        """Whether a formula may change other than by jumps."""
        if formula.is_condition or formula.kind in _STEPS:
            return False
        if formula.name in self.meanings and formula.name not in seen:
            seen.add(formula.name)
            return self._flows(self.meanings[formula.name], seen)
        return formula.name in self.flowing or any(self._flows(part, seen) for part in formula.operands)


def _with_time_first(formula: Formula) -> Formula | None:
    """A comparison of the bare time with something else, as `t < x`. None for any other formula."""
    if formula.kind not in COMPARISONS:
        return None
    left, right = formula.operands
    if left == TIME and TIME.name not in right.names:
        return formula
    if right == TIME and TIME.name not in left.names:
        return apply(_MIRRORED[formula.kind], right, left)
    return None


def _without_instant(condition: Formula) -> Formula:
    """`t >= x` for `t == x`, since the two turn true together if x is constant."""
    comparison = _with_time_first(condition)
    return apply(">=", *comparison.operands) if comparison and comparison.kind == "==" else condition
