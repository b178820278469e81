"""Checking a model file's tables, one after another, to make its specification."""

import graphlib
from collections.abc import Collection, Mapping, Sized
from dataclasses import dataclass
from typing import final

from jaxepi.errors import InputError, blaming, suggest
from jaxepi.model.files import syntax
from jaxepi.model.files.dependencies import used_by
from jaxepi.model.files.document import Toml, parse_toml
from jaxepi.model.files.expressions import has_piecewise
from jaxepi.model.files.specification import PulseEntry, Specification, expression, require_keys
from jaxepi.model.files.syntax import Node

FORMAT = 2
# The most entries under each key. They bound the time that a file can take to load and compile.
LIMITS = {"parameters": 5000, "definitions": 5000, "equations": 500, "pulses": 10_000, "at": 100_000}

_TABLES = ("parameters", "definitions", "equations", "initial", "new_infections")
_KEYS = ("format", "name", "period", "infected", "pulses", "fit", *_TABLES)
_MOST_NAMES_SHOWN_OF_A_CYCLE = 20


def read_specification(text: str, source: str) -> Specification:
    document = parse_toml(text)
    _check_header(document)
    tables = {key: _table(document, key) for key in _TABLES}
    states = tables["equations"].keys()
    names = _declared_names(tables)
    _check_initial(tables["initial"], states)
    infected = _infected(document.get("infected", []), states)
    _check_new_infections(tables["new_infections"], infected)

    parsed = {key: _expressions(key, table, names) for key, table in tables.items()}
    _refuse_cycles(parsed)
    declared = _Declared(
        format=document["format"],
        names=names,
        states=states,
        infected=infected,
        formulas=parsed["parameters"] | parsed["definitions"],
    )
    for name, node in parsed["parameters"].items():
        with blaming(f"[parameters] {name}"):
            declared.require_constant(node)
    period = declared.constant("period", document["period"]) if "period" in document else None

    return Specification(
        text=text,
        source=source,
        document=document,
        period=period,
        infected=infected,
        parameters=parsed["parameters"],
        definitions=parsed["definitions"],
        equations=parsed["equations"],
        initial=parsed["initial"],
        new_infections=parsed["new_infections"],
        pulses=_pulses(document.get("pulses", []), declared),
    )


@final
@dataclass(frozen=True)
class _Declared:
    """What a file's tables have declared, against which its period and its pulses are read."""

    format: int
    names: Collection[str]
    states: Collection[str]
    infected: Collection[str]
    formulas: Mapping[str, Node]

    def constant(self, place: str, value: Toml) -> Node:
        with blaming(place):
            node = expression(value, self.names)
            self.require_constant(node)
        return node

    def require_constant(self, node: Node) -> None:
        used = used_by([node], self.formulas)
        varying = used & {"t", *self.states}
        trees = [node, *(self.formulas[name] for name in used if name in self.formulas)]
        if varying or any(map(has_piecewise, trees)):
            raise InputError(
                f"it depends on {min(varying, default='t')!r}, but can use parameters only. "
                "What changes with time or the states belongs under [definitions]."
            )


def _check_header(document: Mapping[str, Toml]) -> None:
    version = document.get("format")
    # `isinstance` would take true for 1.
    is_whole = type(version) is int
    # A newer format has keys that are unknown here, so this comes before they are refused.
    if is_whole and version > FORMAT:
        raise InputError(
            f"format: the file has format {version}, newer than this jaxepi's {FORMAT}. Upgrade jaxepi."
        )
    require_keys(document, _KEYS)
    if not is_whole or version < 1:
        raise InputError(f"format: the file must begin with its format version, `format = 1` or {FORMAT}.")
    if not isinstance(document.get("name", ""), str):
        raise InputError("name: expected a title in quotes.")
    if not document.get("equations"):
        raise InputError("[equations] is missing or empty. Give each state's derivative there.")


def _table(document: Mapping[str, Toml], key: str) -> dict[str, Toml]:
    table = document.get(key, {})
    if not isinstance(table, dict):
        raise InputError(f"{key}: write it as [{key}], with its entries below.")
    _check_length(key, table)
    table = _with_canonical_names(table)
    if isinstance(table.get("infected"), list):
        raise InputError(f"[{key}] infected: move this line above the first [table].")
    return table


def _check_length(key: str, entries: Sized) -> None:
    if key in LIMITS and len(entries) > LIMITS[key]:
        what = "states" if key == "equations" else "entries"
        raise InputError(
            f"{key}: {len(entries):,} {what} is past the limit of {LIMITS[key]:,}. "
            "Use arrays in a Python model."
        )


def _with_canonical_names(table: Mapping[str, Toml]) -> dict[str, Toml]:
    renamed = {syntax.canonical_name(name): value for name, value in table.items()}
    if len(renamed) < len(table):
        raise InputError("two names differ only in how a letter is encoded. Keep one of them.")
    return renamed


def _declared_names(tables: Mapping[str, Mapping[str, Toml]]) -> set[str]:
    owners: dict[str, str] = {}
    for key in ("parameters", "definitions", "equations"):
        for name in tables[key]:
            with blaming(f"[{key}] {name!r:.60}"):
                if not syntax.is_name(name):
                    raise InputError("a name is a letter followed by letters, digits and _. Rename it.")
                if name in ("t", "pi"):
                    raise InputError("t and pi are reserved for the time and the constant. Rename it.")
                if name in owners:
                    raise InputError(f"the name is already used under [{owners[name]}]. Rename one of them.")
            owners[name] = key
    return {"t", *owners}


def _check_initial(initial: Mapping[str, Toml], states: Collection[str]) -> None:
    with blaming("[initial]"):
        require_keys(initial, states)
        if missing := [state for state in states if state not in initial]:
            raise InputError(
                f"the initial value of {', '.join(missing)} is missing. Give one, even if it is 0."
            )


def _infected(listed: Toml, states: Collection[str]) -> tuple[str, ...]:
    if isinstance(listed, str):
        listed = [listed]
    if not isinstance(listed, list) or not all(isinstance(name, str) for name in listed):
        raise InputError('infected: expected a list of states, such as ["E", "I"].')
    infected = tuple(dict.fromkeys(map(syntax.canonical_name, listed)))
    for name in infected:
        if name not in states:
            raise InputError(f"infected: {name!r:.60} is not a state. {suggest(name, states)}")
    return infected


def _check_new_infections(counted: Collection[str], infected: Collection[str]) -> None:
    for state in counted:
        if state not in infected:
            raise InputError(
                f"[new_infections] {state}: it is not listed in `infected`. {suggest(state, infected)}"
            )


def _expressions(key: str, table: Mapping[str, Toml], names: Collection[str]) -> dict[str, Node]:
    parsed = {}
    for name, value in table.items():
        with blaming(f"[{key}] {name}"):
            parsed[name] = expression(value, names)
    return parsed


def _refuse_cycles(parsed: Mapping[str, Mapping[str, Node]]) -> None:
    # At the start a state stands for its initial value, so those can be part of a cycle too.
    owners = {name: key for key in ("parameters", "definitions", "initial") for name in parsed[key]}
    uses = {name: parsed[key][name].names() for name, key in owners.items()}
    try:
        graphlib.TopologicalSorter(uses).prepare()
    except graphlib.CycleError as error:
        # graphlib lists each name before the one that uses it.
        cycle = error.args[1][::-1]
        shown = " -> ".join(cycle[:_MOST_NAMES_SHOWN_OF_A_CYCLE])
        raise InputError(
            f"[{owners[cycle[0]]}] {cycle[0]}: circular definition, {shown}. "
            "Give one of them without the others."
        ) from None


def _pulses(tables: Toml, declared: _Declared) -> tuple[PulseEntry, ...]:
    if not isinstance(tables, list):
        raise InputError("pulses: write it as [[pulses]], with its entries below.")
    _check_length("pulses", tables)
    pulses = []
    for k, table in enumerate(tables, start=1):
        with blaming(f"[[pulses]] number {k}"):
            pulses.append(_pulse(table, declared))
    return tuple(pulses)


def _pulse(table: Toml, declared: _Declared) -> PulseEntry:
    require_keys(table, ("at", "every", "set", "new_infections"), required=("at", "set"))
    times = table["at"] if isinstance(table["at"], list) else [table["at"]]
    _check_length("at", times)
    every = declared.constant("every", table["every"]) if "every" in table else None
    with blaming("set"):
        assignments = _by_state(table["set"], declared.states, declared.names)
    if not times or not assignments:
        raise InputError("`at` or `set` is empty. Fill it in, or remove the pulse.")
    with blaming("new_infections"):
        if "new_infections" in table and declared.format < 2:
            raise InputError("this key belongs to format 2. Begin the file with `format = 2`.")
        new_infections = _by_state(table.get("new_infections", {}), declared.states, declared.names)
        for state in new_infections:
            if state not in declared.infected or state not in assignments:
                raise InputError(
                    f"{state} must be listed in `infected`, and be changed by this pulse's `set`."
                )
    at = tuple(declared.constant("at", time) for time in times)
    return PulseEntry(at=at, every=every, assignments=assignments, new_infections=new_infections)


def _by_state(table: Toml, states: Collection[str], names: Collection[str]) -> dict[str, Node]:
    if isinstance(table, dict):
        table = _with_canonical_names(table)
    require_keys(table, states)
    return {state: expression(value, names) for state, value in table.items()}
