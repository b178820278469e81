"""The checked contents of a model file."""

import functools
import math
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import final

from jaxepi.errors import InputError, suggest
from jaxepi.model.files import expressions, syntax
from jaxepi.model.files.document import Toml
from jaxepi.model.files.linear_sums import Row, matrix_rows
from jaxepi.model.files.syntax import Node

# What is worked out from a specification is cached. More would save work, but keep more files in memory.
MOST_FILES_REMEMBERED = 64
# The reader's whole numbers have no limit, and one much above this cannot be made a float.
_LARGEST_NUMBER = 1e308


@final
@dataclass(frozen=True)
class PulseEntry:
    """One `[[pulses]]` table."""

    at: tuple[Node, ...]
    every: Node | None
    assignments: dict[str, Node]
    new_infections: dict[str, Node]


@final
@dataclass(frozen=True)
class Specification:
    """Two specifications are equal when their texts are, so a file loaded twice is compiled once."""

    text: str = field(repr=False)
    source: str = field(compare=False)
    document: dict[str, Toml] = field(compare=False, repr=False)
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

    @property
    def formulas(self) -> dict[str, Node]:
        """What each name that is neither the time nor a state stands for."""
        return self.parameters | self.definitions

    def matrix_rows(self) -> dict[Node, Row]:
        return _matrix_rows(self)


@functools.lru_cache(maxsize=MOST_FILES_REMEMBERED)
def _matrix_rows(spec: Specification) -> dict[Node, Row]:
    return matrix_rows([*spec.definitions.values(), *spec.equations.values()], spec.equations)


def expression(value: Toml, names: Collection[str]) -> Node:
    """A TOML number or string as a checked expression in `names`."""
    if isinstance(value, bool) or not isinstance(value, int | float | str):
        raise InputError(f"expected a number or an expression in quotes, not {value!r:.60}.")
    if isinstance(value, str):
        node = syntax.parse(value)
        expressions.check(node, names)
        return node
    if abs(value) > _LARGEST_NUMBER or not math.isfinite(value):
        is_nan = isinstance(value, float) and math.isnan(value)
        raise InputError(f"the value is {'NaN' if is_nan else 'infinite'}. Give a finite number.")
    return syntax.number(value)


def require_keys(table: Toml, allowed: Collection[str], required: Collection[str] = ()) -> None:
    if not isinstance(table, dict):
        raise InputError(f"expected a table of names and values, not {table!r:.60}.")
    for key in table:
        if key not in allowed:
            raise InputError(f"unknown key {key!r:.60}. {suggest(key, allowed)}")
    if missing := [key for key in required if key not in table]:
        raise InputError(f"{', '.join(map(repr, missing))} is missing. Add it.")
