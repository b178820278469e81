"""Parameters that take other values from some time on."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias, final

import numpy as np
import numpy.typing as npt

from jaxepi.array_types import AnyArray
from jaxepi.errors import InputError, blaming
from jaxepi.fitting.forecast import times
from jaxepi.fitting.forecast.times import ModelTimes, Time
from jaxepi.fitting.observing.intervals import snapped
from jaxepi.fitting.problem.expectation import Observer
from jaxepi.fitting.problem.objective import Problem
from jaxepi.model import access
from jaxepi.model.base import Model
from jaxepi.model.dimensions import canonical_name
from jaxepi.model.files.dependencies import used_by
from jaxepi.model.files.expressions import Scope
from jaxepi.model.files.file_model import FileModel
from jaxepi.model.files.formulas import constant_names, usable_names
from jaxepi.model.files.specification import for_state, one_number
from jaxepi.model.files.syntax import Node

Written: TypeAlias = Mapping[str, str | npt.ArrayLike]
"""For each name, a new value or an expression in the fitted ones."""

_DOTTED_NAME = re.compile(r"(?<![\w.])[^\W\d]\w*(?:\.[^\W\d]\w*)+")
_IN_PLACE_OF_A_DOT = "_dot_"


@final
@dataclass(frozen=True)
class Rule:
    """One name's change. Without a formula its value is a number, which is no part of the program."""

    name: str
    formula: Node | None = None
    dotted: tuple[str, ...] = ()
    """The names in the formula, such as `beta.mean`, that an expression could not otherwise hold."""


@final
class Change(NamedTuple):
    rules: tuple[Rule, ...]
    numbers: dict[str, np.ndarray]
    since: ModelTimes
    """For each series. It is infinite if nothing changes."""


def read_change(problem: Problem, fitted: Observer, written: Written | None, since: Time | None) -> Change:
    """`fitted` is any series' model at the estimates, on which the change is tried."""
    if not isinstance(written, Mapping | None):
        raise InputError('change takes a dict of names and values, such as {"beta": "0.5*beta"}.')
    if not written:
        if since is not None:
            raise InputError("`since` is the time of a change, so give `change` too.")
        return Change(rules=(), numbers={}, since=np.full(len(problem.labels), np.inf))
    with blaming("`since`"):
        starts = _starts(problem, since)
    rules = []
    numbers = {}
    for given, value in written.items():
        name = canonical_name(str(given))
        with blaming(f"The change of {name:.60}"):
            if isinstance(value, str):
                rules.append(_rule_of(problem, name, value))
            else:
                rules.append(Rule(name))
                numbers[name] = _as_numbers(value)
            if not np.isfinite(_new_values(fitted, (rules[-1],), numbers)[name]).all():
                raise InputError("its new value is not finite. Give a finite one.")
            changed(fitted, (rules[-1],), numbers)
            if name not in fitted.extras:
                _require_effect(problem, name, is_late=bool(starts.any()))
    return Change(rules=tuple(rules), numbers=numbers, since=starts)


def changed(fitted: Observer, rules: tuple[Rule, ...], numbers: Mapping[str, AnyArray]) -> Observer:
    values = _new_values(fitted, rules, numbers)
    extras = {name: values.pop(name, old) for name, old in fitted.extras.items()}
    if any(np.shape(value) for value in extras.values()):
        raise InputError("it is one number. Give it one.")
    return Observer(fitted.observables, fitted.model.replace(values), extras)


def _new_values(
    fitted: Observer, rules: tuple[Rule, ...], numbers: Mapping[str, AnyArray]
) -> dict[str, AnyArray]:
    """Every formula sees the fitted values, and none sees another's result."""
    model = fitted.model
    values = {}
    for rule in rules:
        if rule.formula is None:
            values[rule.name] = numbers[rule.name]
            continue
        names = {**fitted.extras, **{_undotted(name): model.get(name) for name in rule.dotted}}
        if isinstance(model, FileModel):
            values[rule.name] = model.scope().with_names(names)(rule.formula)
        else:
            values[rule.name] = Scope(model.parameters | names, {})(rule.formula)
    return values


def _starts(problem: Problem, since: Time | None) -> ModelTimes:
    series = problem.data.series
    if since is None:
        return np.array([times.end_of_data(one) for one in series])
    if isinstance(since, str) and since == "origin":
        return np.zeros(len(series))
    times.warn_if_origin_is_lost(problem, "since", since)
    starts = np.concatenate([snapped(np.array([times.own_time(one, since)]), one.t) for one in series])
    if starts.max() < 0:
        raise InputError(
            f"{since} is before the model starts, at {times.shown(series[0], 0)}. Give a later time in the "
            'data\'s own terms, or since="origin".'
        )
    # A season that begins after the change has it throughout.
    return np.maximum(starts, 0)


def _as_numbers(value: npt.ArrayLike) -> np.ndarray:
    try:
        return np.asarray(value, float)
    except (TypeError, ValueError):
        raise InputError(f"give a number, an array or an expression in quotes, not {value!r:.60}.") from None


def _rule_of(problem: Problem, name: str, text: str) -> Rule:
    model = problem.model
    dotted = tuple(dict.fromkeys(_DOTTED_NAME.findall(text)))
    known = usable_names(model).including([*problem.section.extras, *map(_undotted, dotted)])
    text = _DOTTED_NAME.sub(lambda match: _undotted(match[0]), text)
    is_array = name in known and known.axes_of(name)
    formula = for_state(text, name, known) if is_array else one_number(text, known)
    steady = {*constant_names(model), *model.parameters, *problem.section.extras, *map(_undotted, dotted)}
    if varying := [used for used in sorted(formula.names() - steady) if used in known]:
        raise InputError(
            f"its new value is set once, from the fitted parameters, but {varying[0]} is not a constant "
            "parameter. Change one that it is made of, or write initial.S for a state's first value."
        )
    return Rule(name, formula, dotted)


def _undotted(name: str) -> str:
    return name.replace(".", _IN_PLACE_OF_A_DOT)


def _state_of(model: Model, name: str) -> str | None:
    state = access.element_of(model, name)[0].removeprefix("initial.")
    return state if state in model.states else None


def _require_effect(problem: Problem, name: str, *, is_late: bool) -> None:
    state = _state_of(problem.model, name)
    if is_late and (state is not None or _only_sets_the_start(problem, name)):
        raise InputError(
            'it only sets an initial value, which cannot change after time 0. Give since="origin" to change '
            "the whole run."
        )
    for label, steady in problem.section.preequilibration.items():
        if state is not None and state not in steady.reset:
            raise InputError(f"the series {label!r} takes it from a steady state. Change a parameter.")


def _only_sets_the_start(problem: Problem, name: str) -> bool:
    """False where that cannot be told, since Python's functions do not say what they use."""
    model = problem.model
    observed = [part for one in problem.section.observables for part in (one.quantity, one.spread)]
    later = [part for part in observed if isinstance(part, Node)]
    if not isinstance(model, FileModel) or len(later) < len(observed):
        return False
    spec = model.spec
    later += spec.after_the_start()
    whole, _ = access.element_of(model, name)
    return whole in used_by(spec.initial.values(), spec.formulas) - used_by(later, spec.formulas)
