"""The checked contents of a model file."""

import graphlib
import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any, final

from jaxepi.errors import InputError, blaming, suggest
from jaxepi.model.files import expressions, syntax
from jaxepi.model.files.document import parse_toml
from jaxepi.model.files.switches import is_piecewise, reachable
from jaxepi.model.files.syntax import Node

FORMAT = 1
LIMITS = {"parameters": 5000, "definitions": 5000, "equations": 500, "pulses": 10_000, "at": 100_000}
_TABLES = ("parameters", "definitions", "equations", "initial", "new_infections")
_KEYS = ("format", "name", "period", "infected", "pulses", "fit", *_TABLES)


@final
@dataclass(frozen=True)
class PulseEntry:
    at: tuple[Node, ...]
    every: Node | None
    assignments: dict[str, Node]


@final
@dataclass(frozen=True)
class Specification:
    """Two specifications are equal when their texts are, so a file loaded twice is compiled once."""

    text: str = field(repr=False)
    source: str = field(compare=False)
    document: dict[str, Any] = field(compare=False, repr=False)
    period: Node | None = field(compare=False, repr=False)
    infected: tuple[str, ...] = field(compare=False, repr=False)
    parameters: dict[str, Node] = field(compare=False, repr=False)
    definitions: dict[str, Node] = field(compare=False, repr=False)
    equations: dict[str, Node] = field(compare=False, repr=False)
    initial: dict[str, Node] = field(compare=False, repr=False)
    new_infections: dict[str, Node] = field(compare=False, repr=False)
    pulses: tuple[PulseEntry, ...] = field(compare=False, repr=False)

    @property
    def names(self) -> set[str]:
        """Every name that an equation may use."""
        return {"t", *self.parameters, *self.definitions, *self.equations}


def expression(value: Any, names: Collection[str]) -> Node:
    """A TOML number or string as a checked expression in `names`."""
    if isinstance(value, bool) or not isinstance(value, int | float | str):
        raise InputError(f"expected a number or an expression in quotes, not {value!r:.60}.")
    if isinstance(value, str):
        node = syntax.parse(value)
        expressions.check(node, names)
        return node
    if abs(value) > 1e308 or not math.isfinite(value):
        raise InputError(f"the value is {'NaN' if value != value else 'infinite'}. Give a finite number.")
    return syntax.number(value)


def require_keys(table: Any, allowed: Collection[str], required: Collection[str] = ()) -> None:
    if not isinstance(table, dict):
        raise InputError(f"expected a table of names and values, not {table!r:.60}.")
    for key in table:
        if key not in allowed:
            raise InputError(f"unknown key {key!r:.60}. {suggest(key, allowed)}")
    if missing := [key for key in required if key not in table]:
        raise InputError(f"{', '.join(map(repr, missing))} is missing. Add it.")


def read_specification(text: str, source: str) -> Specification:
    document = parse_toml(text)
    _check_header(document)
    tables = {key: _table(document, key) for key in _TABLES}
    states, names = tables["equations"].keys(), _declared_names(tables)
    with blaming("[initial]"):
        require_keys(tables["initial"], states)
        if missing := [state for state in states if state not in tables["initial"]]:
            raise InputError(
                f"the initial value of {', '.join(missing)} is missing. Give one, even if it is 0."
            )
    infected = _infected(document.get("infected", []), states)
    for state in tables["new_infections"]:
        if state not in infected:
            raise InputError(
                f"[new_infections] {state}: it is not listed in `infected`. {suggest(state, infected)}"
            )

    parsed: dict[str, dict[str, Node]] = {key: {} for key in _TABLES}
    for key, table in tables.items():
        for name, value in table.items():
            with blaming(f"[{key}] {name}"):
                parsed[key][name] = expression(value, names)
    formulas = parsed["parameters"] | parsed["definitions"]
    _refuse_cycles(
        formulas | parsed["initial"],
        {name: key for key in ("parameters", "definitions", "initial") for name in parsed[key]},
    )

    def constant(place: str, value: Any) -> Node:
        with blaming(place):
            node = expression(value, names)
            used = reachable([node], formulas)
            parts = [
                part
                for tree in (node, *(formulas[n] for n in used & formulas.keys()))
                for part in tree.walk()
            ]
            if varying := used & {"t", *states} or {"t" for part in parts if is_piecewise(part)}:
                raise InputError(
                    f"it depends on {min(varying)!r}, but can use parameters only. "
                    "What changes with time or the states belongs under [definitions]."
                )
        return node

    for name, value in tables["parameters"].items():
        constant(f"[parameters] {name}", value)
    period = constant("period", document["period"]) if "period" in document else None
    pulses = []
    for k, table in enumerate(_limited("pulses", document.get("pulses", []), list), start=1):
        with blaming(f"[[pulses]] number {k}"):
            require_keys(table, ("at", "every", "set"), required=("at", "set"))
            times = _limited("at", table["at"] if isinstance(table["at"], list) else [table["at"]], list)
            every = constant("every", table["every"]) if "every" in table else None
            with blaming("set"):
                changes = _canonical(table["set"])
                require_keys(changes, states)
                assignments = {state: expression(value, names) for state, value in changes.items()}
            if not times or not assignments:
                raise InputError("`at` or `set` is empty. Fill it in, or remove the pulse.")
            pulses.append(PulseEntry(tuple(constant("at", time) for time in times), every, assignments))
    return Specification(text, source, document, period, infected, pulses=tuple(pulses), **parsed)


def _check_header(document: dict[str, Any]) -> None:
    version = document.get("format")
    if type(version) is int and version > FORMAT:
        raise InputError(
            f"format: the file has format {version}, newer than this jaxepi's {FORMAT}. Upgrade jaxepi."
        )
    require_keys(document, _KEYS)
    if type(version) is not int or version != FORMAT:
        raise InputError(f"format: the file must begin with `format = {FORMAT}`, its format version.")
    if not isinstance(document.get("name", ""), str):
        raise InputError("name: expected a title in quotes.")
    if not document.get("equations"):
        raise InputError("[equations] is missing or empty. Give each state's derivative there.")


def _limited(key: str, value: Any, kind: type) -> Any:
    if not isinstance(value, kind):
        raise InputError(
            f"{key}: write it as {f'[{key}]' if kind is dict else f'[[{key}]]'}, with its entries below."
        )
    if len(value) > LIMITS.get(key, math.inf):
        what = "states" if key == "equations" else "entries"
        raise InputError(
            f"{key}: {len(value):,} {what} is past the limit of {LIMITS[key]:,}. "
            "Use arrays in a Python model."
        )
    return value


def _canonical(table: Any) -> Any:
    if not isinstance(table, dict):
        return table
    renamed = {syntax.canonical_name(name): value for name, value in table.items()}
    if len(renamed) < len(table):
        raise InputError("two names differ only in how a letter is encoded. Keep one of them.")
    return renamed


def _table(document: dict[str, Any], key: str) -> dict[str, Any]:
    table = _canonical(_limited(key, document.get(key, {}), dict))
    if isinstance(table.get("infected"), list):
        raise InputError(f"[{key}] infected: move this line above the first [table].")
    return table


def _declared_names(tables: Mapping[str, dict[str, Any]]) -> set[str]:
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


def _infected(listed: Any, states: Collection[str]) -> tuple[str, ...]:
    listed = [listed] if isinstance(listed, str) else listed
    if not isinstance(listed, list) or not all(isinstance(name, str) for name in listed):
        raise InputError('infected: expected a list of states, such as ["E", "I"].')
    infected = tuple(dict.fromkeys(map(syntax.canonical_name, listed)))
    for name in infected:
        if name not in states:
            raise InputError(f"infected: {name!r:.60} is not a state. {suggest(name, states)}")
    return infected


def _refuse_cycles(formulas: Mapping[str, Node], owners: Mapping[str, str]) -> None:
    try:
        graphlib.TopologicalSorter({name: node.names() for name, node in formulas.items()}).prepare()
    except graphlib.CycleError as error:
        cycle = error.args[1][::-1]
        raise InputError(
            f"[{owners[cycle[0]]}] {cycle[0]}: circular definition, {' -> '.join(cycle[:20])}. "
            "Give one of them without the others."
        ) from None
