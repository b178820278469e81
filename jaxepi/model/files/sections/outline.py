"""A model file's header and tables, checked as far as their names go."""

from collections.abc import Collection, Mapping
from typing import NamedTuple, final

from jaxepi.errors import InputError, blaming, suggest
from jaxepi.model.dimensions import canonical_name
from jaxepi.model.files import syntax
from jaxepi.model.files.document import Toml
from jaxepi.model.files.sections.declared import check_length, require_format_2
from jaxepi.model.files.specification import require_keys, with_canonical_names

FORMAT = 2
_TABLES_OF_FORMAT_2 = ("dimensions", "flows", "tables")
_TABLES = ("parameters", "definitions", "equations", "initial", "new_infections", *_TABLES_OF_FORMAT_2)
_KEYS = ("format", "name", "period", "infected", "pulses", "fit", *_TABLES)


@final
class Outline(NamedTuple):
    format: int
    tables: dict[str, dict[str, Toml]]
    """Every table of names, whether the file has it or not."""
    states: tuple[str, ...]
    infected: tuple[str, ...]
    names: tuple[str, ...]
    """All that stand for a value."""


def read_outline(document: Mapping[str, Toml]) -> Outline:
    version = _checked_format(document)
    if not isinstance(document.get("name", ""), str):
        raise InputError("name: expected a title in quotes.")
    if not document.get("equations") and not document.get("flows"):
        remedy = "Give each state's derivative there" + (", or give [flows]." if version > 1 else ".")
        raise InputError(f"[equations] is missing or empty. {remedy}")
    tables = {key: _table(document, key) for key in _TABLES}
    declaring = "equations" if version == 1 else "initial"
    states = tuple(tables[declaring])
    names = _declared_names(tables, declaring)
    _check_initial(tables, states)
    infected = _infected(document.get("infected", []), states)
    for state in tables["new_infections"]:
        if state not in infected:
            raise InputError(
                f"[new_infections] {state}: it is not listed in `infected`. {suggest(state, infected)}"
            )
    return Outline(format=version, tables=tables, states=states, infected=infected, names=names)


def _checked_format(document: Mapping[str, Toml]) -> int:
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
    for key in _TABLES_OF_FORMAT_2:
        if key in document:
            require_format_2(version, f"[{key}]")
    return version


def _table(document: Mapping[str, Toml], key: str) -> dict[str, Toml]:
    table = document.get(key, {})
    if not isinstance(table, dict):
        raise InputError(f"{key}: write it as [{key}], with its entries below.")
    check_length(key, table)
    table = with_canonical_names(table)
    if key != "dimensions" and isinstance(table.get("infected"), list):
        raise InputError(f"[{key}] infected: move this line above the first [table].")
    return table


def _declared_names(tables: Mapping[str, Mapping[str, Toml]], declaring_states: str) -> tuple[str, ...]:
    owners: dict[str, str] = {}
    for key in ("dimensions", "parameters", "tables", "definitions", "flows", declaring_states):
        for name in tables[key]:
            with blaming(f"[{key}] {name!r:.60}"):
                if not syntax.is_name(name):
                    raise InputError("a name is a letter followed by letters, digits and _. Rename it.")
                if name in ("t", "pi"):
                    raise InputError("t and pi are reserved for the time and the constant. Rename it.")
                if name in owners:
                    raise InputError(f"the name is already used under [{owners[name]}]. Rename one of them.")
            owners[name] = key
    return ("t", *(name for name, key in owners.items() if key != "dimensions"))


def _check_initial(tables: Mapping[str, Mapping[str, Toml]], states: Collection[str]) -> None:
    with blaming("[initial]"):
        require_keys(tables["initial"], states)
        if missing := [state for state in tables["equations"] if state not in tables["initial"]]:
            raise InputError(
                f"the initial value of {', '.join(missing)} is missing. Give one, even if it is 0."
            )


def _infected(listed: Toml, states: Collection[str]) -> tuple[str, ...]:
    if isinstance(listed, str):
        listed = [listed]
    if not isinstance(listed, list) or not all(isinstance(name, str) for name in listed):
        raise InputError('infected: expected a list of states, such as ["E", "I"].')
    infected = tuple(dict.fromkeys(map(canonical_name, listed)))
    for name in infected:
        if name not in states:
            raise InputError(f"infected: {name!r:.60} is not a state. {suggest(name, states)}")
    return infected
