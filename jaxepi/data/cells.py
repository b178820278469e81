"""What every source is reduced to: numbered rows of cells, and the way their names are matched."""

import math
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from datetime import date, datetime
from decimal import Decimal
from functools import lru_cache
from itertools import islice
from numbers import Real
from typing import NamedTuple, final

from jaxepi.errors import InputError, suggest

# An empty cell is "". Only workbooks and data frames hold anything but text.
Cell = str | float | datetime

_INVISIBLE = "\ufeff\u200b\u200e\u200f\u2060"


@final
class Row(NamedTuple):
    number: int
    cells: list[Cell]

    def at(self, column: int) -> Cell:
        return self.cells[column] if column < len(self.cells) else ""


@final
@dataclass(frozen=True)
class Grid:
    """All the rows of a source, titles and footers included."""

    source: str
    rows: list[Row]
    separator: str | None = None
    quoted: bool = False  # the last row begins with a quotation mark, as R's row names do
    notes: list[str] = field(default_factory=list)


@final
class Column(NamedTuple):
    """A column's position, and the words that point a user to one of its cells."""

    source: str
    name: str
    position: int

    def fault(self, row: Row, problem: str) -> InputError:
        return InputError(f"{self.source}, row {row.number}, column {shown(self.name)}: {problem}")


def to_cell(value: object) -> Cell:
    if isinstance(value, str):
        return value.strip().strip(_INVISIBLE).strip()
    if isinstance(value, datetime):
        return value
    if isinstance(value, date):
        return datetime(value.year, value.month, value.day)
    if isinstance(value, Real | Decimal) and not isinstance(value, bool):
        try:
            return "" if math.isnan(value) else float(value)
        except OverflowError:
            return math.inf
    return str(value)


def as_text(cell: Cell) -> str:
    if isinstance(cell, datetime):
        return cell.isoformat(" ").removesuffix(" 00:00:00")
    return cell if isinstance(cell, str) else repr(cell).removesuffix(".0")


def printable(text: str, width: int = 80) -> str:
    """Users' text, shortened and with no character that a terminal would act on."""
    short = text if len(text) <= width else text[:width] + "..."
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in short)


def shown(cell: Cell) -> str:
    return f"'{printable(as_text(cell))}'"


def offer(name: str, known: Iterable[str]) -> str:
    return suggest(name, [printable(option) for option in islice(dict.fromkeys(known), 2000) if option])


@lru_cache(maxsize=4096)
def fold(name: str) -> str:
    """A name without its letter case, spaces and underscores."""
    return "".join(unicodedata.normalize("NFKC", name).casefold().replace("_", " ").split())


def find_name(name: str, names: Sequence[str]) -> list[int]:
    """The positions that match a name most closely."""
    forms: tuple[Callable[[str], str], ...] = (str.strip, lambda text: text.strip().casefold(), fold)
    for form in forms:
        sought = form(name)
        if found := [position for position, other in enumerate(names) if form(other) == sought]:
            return found
    return []
