"""`[[pulses]]`: those with times, and those that a condition triggers."""

from typing import NamedTuple, final

from jaxepi.errors import InputError, blaming
from jaxepi.model.dimensions import described
from jaxepi.model.files.arrays.shaped import Shaped
from jaxepi.model.files.document import Toml
from jaxepi.model.files.sections.declared import Declared, check_length, require_format_2
from jaxepi.model.files.specification import (
    FIRED,
    PulseEntry,
    Trigger,
    expression,
    for_state,
    require_keys,
    with_canonical_names,
)
from jaxepi.model.files.syntax import Node


@final
class Pulses(NamedTuple):
    timed: list[PulseEntry]
    triggered: list[Trigger]


def read_pulses(tables: Toml, declared: Declared) -> Pulses:
    if not isinstance(tables, list):
        raise InputError("pulses: write it as [[pulses]], with its entries below.")
    check_length("pulses", tables)
    pulses = Pulses(timed=[], triggered=[])
    for k, table in enumerate(tables, start=1):
        with blaming(f"[[pulses]] number {k}"):
            if isinstance(table, dict) and "when" in table:
                pulses.triggered.append(_trigger(table, declared))
                check_length("when", pulses.triggered)
            else:
                pulses.timed.append(_timed(table, declared))
    return pulses


def _timed(table: Toml, declared: Declared) -> PulseEntry:
    require_keys(table, ("at", "when", "every", "set", "new_infections"), required=("at", "set"))
    times = table["at"] if isinstance(table["at"], list) else [table["at"]]
    check_length("at", times)
    every = declared.constant("every", table["every"]) if "every" in table else None
    assignments = _by_state("set", table, declared)
    if not times or not assignments:
        raise InputError("`at` or `set` is empty. Fill it in, or remove the pulse.")
    if "new_infections" in table:
        require_format_2(declared.format, "new_infections: this key")
    new_infections = _by_state("new_infections", table, declared)
    for state in new_infections:
        if state not in declared.infected or state not in assignments:
            raise InputError(
                f"new_infections: {state} must be listed in `infected`, and be changed by this pulse's `set`."
            )
    at = tuple(declared.constant("at", time) for time in times)
    return PulseEntry(at=at, every=every, assignments=assignments, new_infections=new_infections)


def _trigger(table: Toml, declared: Declared) -> Trigger:
    require_format_2(declared.format, "when: this key")
    if others := table.keys() & {"at", "every", "new_infections"}:
        raise InputError(f"a pulse with `when` takes no `{min(others)}`. Remove one of the two.")
    require_keys(table, ("when", "set"), required=("set",))
    vocabulary = declared.vocabulary
    with blaming("when"):
        when, axes = vocabulary.shaped(expression(table["when"], vocabulary))
    assignments = {}
    for state, value in _by_state("set", table, declared).items():
        own_axes = vocabulary.axes_of(state)
        if not set(axes) <= set(own_axes):
            raise InputError(
                f"set: `when` is {described(axes)}, so each group acts alone, but {state} is "
                f"{described(own_axes)}. Give {state} those dimensions, or use sum(...) in the condition."
            )
        fired = Shaped(Node("name", FIRED), axes).aligned(own_axes)
        assignments[state] = Node("call", "where", (fired, value, Node("name", state)))
    if not assignments:
        raise InputError("`set` is empty. Fill it in, or remove the pulse.")
    return Trigger(when, assignments)


def _by_state(key: str, pulse: Toml, declared: Declared) -> dict[str, Node]:
    table = pulse.get(key, {})
    with blaming(key):
        if isinstance(table, dict):
            table = with_canonical_names(table)
        require_keys(table, declared.states)
        return {state: for_state(value, state, declared.vocabulary) for state, value in table.items()}
