"""The checked contents of a model file."""

import functools
import math
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, final

from jaxepi.data.observations import Calendar
from jaxepi.errors import InputError, suggest
from jaxepi.model.dimensions import Axes, Labels, canonical_name
from jaxepi.model.files import expressions, syntax
from jaxepi.model.files.arrays.vocabulary import Vocabulary
from jaxepi.model.files.document import Toml
from jaxepi.model.files.linear_sums import Row, matrix_rows
from jaxepi.model.files.syntax import Data, Node

# What is worked out from a specification is cached. More would save work, but keep more files in memory.
MOST_FILES_REMEMBERED = 64
# The reader's whole numbers have no limit, and one much above this cannot be made a float.
_LARGEST_NUMBER = 1e308


@final
@dataclass(frozen=True)
class PulseEntry:
    """One `[[pulses]]` table with `at`."""

    at: tuple[Node, ...]
    every: Node | None
    assignments: dict[str, Node]
    new_infections: dict[str, Node]


@final
@dataclass(frozen=True)
class Trigger:
    """One with `when`. Its assignments use the name `FIRED` for the elements that have turned true."""

    when: Node
    assignments: dict[str, Node]


FIRED = "#fired"


@final
class Flow(NamedTuple):
    """Its rate is among the definitions."""

    source: str | None
    target: str | None
    is_new: bool


@final
class Formula(NamedTuple):
    """An entry as it was written, before its dimensions are worked out."""

    tree: Node
    over: Axes | None = None
    """The dimensions that the entry declares, if it does."""


@final
@dataclass(frozen=True)
class Specification:
    """Two specifications are equal when their texts and tables are, so a file is compiled once."""

    text: str = field(repr=False)
    contents: Mapping[str, Data] = field(repr=False, hash=False)
    """What was read from other files, by the entry that names it, such as "tables.rain"."""
    source: str = field(compare=False)
    document: dict[str, Toml] = field(compare=False, repr=False)
    vocabulary: Vocabulary = field(compare=False, repr=False)
    period: Node | None = field(compare=False, repr=False)
    infected: tuple[str, ...] = field(compare=False, repr=False)
    parameters: dict[str, Node] = field(compare=False, repr=False)
    definitions: dict[str, Node] = field(compare=False, repr=False)
    """With the measured series, and the flows' rates."""
    flows: dict[str, Flow] = field(compare=False, repr=False)
    equations: dict[str, Node] = field(compare=False, repr=False)
    """Each state's whole derivative, with its flows."""
    initial: dict[str, Node] = field(compare=False, repr=False)
    new_infections: dict[str, Node] = field(compare=False, repr=False)
    pulses: tuple[PulseEntry, ...] = field(compare=False, repr=False)
    triggers: tuple[Trigger, ...] = field(compare=False, repr=False)
    calendar: Calendar | None = field(compare=False, repr=False)
    """How the dates of the measured series became model time, if they have dates."""
    reported: tuple[str, ...] = field(default=(), repr=False)
    """The names that a run gives beside the states."""

    @property
    def names(self) -> set[str]:
        """Every name that stands for a value."""
        return set(self.vocabulary.names)

    @property
    def formulas(self) -> dict[str, Node]:
        """What each name that is neither the time nor a state stands for."""
        return self.parameters | self.definitions

    @property
    def labels(self) -> Labels:
        return Labels(tuple(self.vocabulary.axes.items()))

    def after_the_start(self) -> Iterator[Node]:
        """Every expression that a solve evaluates, other than an initial value or through a name."""
        yield from self.equations.values()
        for pulse in self.pulses:
            yield from filter(None, [*pulse.at, pulse.every, *pulse.assignments.values()])
        for trigger in self.triggers:
            yield from (trigger.when, *trigger.assignments.values())

    def matrix_rows(self) -> dict[Node, Row]:
        return _matrix_rows(self)


@functools.lru_cache(maxsize=MOST_FILES_REMEMBERED)
def _matrix_rows(spec: Specification) -> dict[Node, Row]:
    single = {state for state in spec.equations if not spec.vocabulary.axes_of(state)}
    return matrix_rows([*spec.definitions.values(), *spec.equations.values()], single)


def expression(value: Toml, names: Collection[str]) -> Node:
    """A TOML number or string as a checked expression in `names`, whose dimensions are yet to be found."""
    if isinstance(value, bool) or not isinstance(value, int | float | str):
        raise InputError(f"expected a number or an expression in quotes, not {value!r:.60}.")
    if isinstance(value, str):
        node = syntax.parse(value)
        if isinstance(names, Vocabulary):
            names.refuse_labels(node)
        expressions.check(node, names)
        return node
    if abs(value) > _LARGEST_NUMBER or not math.isfinite(value):
        is_nan = isinstance(value, float) and math.isnan(value)
        raise InputError(f"the value is {'NaN' if is_nan else 'infinite'}. Give a finite number.")
    return syntax.number(value)


def one_number(value: Toml, vocabulary: Vocabulary) -> Node:
    """The same, ready to be evaluated, for an expression that must come to a single number."""
    return vocabulary.single(expression(value, vocabulary), "it")


def for_state(value: Toml, state: str, vocabulary: Vocabulary) -> Node:
    """The same for a state's rate or new value, in that state's shape."""
    shaped = vocabulary.shaped(expression(value, vocabulary))
    return shaped.fitted(vocabulary.axes_of(state), state).node


def require_keys(table: Toml, allowed: Collection[str], required: Collection[str] = ()) -> None:
    if not isinstance(table, dict):
        raise InputError(f"expected a table of names and values, not {table!r:.60}.")
    for key in table:
        if key not in allowed:
            raise InputError(f"unknown key {key!r:.60}. {suggest(key, allowed)}")
    if missing := [key for key in required if key not in table]:
        raise InputError(f"{', '.join(map(repr, missing))} is missing. Add it.")


def with_canonical_names(table: Mapping[str, Toml]) -> dict[str, Toml]:
    renamed = {canonical_name(name): value for name, value in table.items()}
    if len(renamed) < len(table):
        raise InputError("two names differ only in how a letter is encoded. Keep one of them.")
    return renamed
