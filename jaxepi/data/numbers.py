"""Numbers as they are written around the world, and the marks that stand for a missing one."""

import math
import re
from collections.abc import Iterable, Sequence
from functools import cached_property, lru_cache
from typing import final

from jaxepi.data.cells import Cell, Column, Row, as_text, fold, shown
from jaxepi.data.layout import Layout

_MISSING = frozenset(
    {"", "na", "n/a", "n.a.", "#n/a", "#nv", "<na>", "nayet", "n/ayet", "nan", "null", "none", "missing"}
    | {"nd", "n.d.", "x", "?", ".", "..", "...", "-", "--", "–", "—"}
)
_PLAIN = str.maketrans("−–－＋．，\u00a0\u202f\u2009’'", "---+.,     ")


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    grouped = rf"(?!0)\d{{1,3}}(?:(?:[{thousands}]\d{{3}})+|(?: \d{{3}})+|(?:,\d\d)+,\d{{3}}(?!,))"
    return re.compile(rf"[+-]?(?:(?:\d+|{grouped})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][+-]?\d+)?")


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


@lru_cache(maxsize=4096)
def readings(cell: Cell) -> dict[str, float]:
    """A cell's value under each decimal mark that can read it."""
    if not isinstance(cell, str):
        return dict.fromkeys(_PATTERNS, cell) if isinstance(cell, float) else {}
    if cell.isdecimal():
        return dict.fromkeys(_PATTERNS, float(cell))
    text = cell.translate(_PLAIN)
    return {
        mark: float(text.replace(" ", "").replace(other, "").replace(mark, "."))
        for mark, other in (".,", ",.")
        if len(text) < 400 and text.count(mark) < 2 and _PATTERNS[mark].fullmatch(text)
    }


def is_number(cell: Cell) -> bool:
    return bool(readings(cell))


def _telling(cells: Iterable[Cell]) -> list[str]:
    """The decimal mark of each cell that only one mark can read."""
    return [next(iter(found)) for found in map(readings, cells) if len(found) == 1]


@final
class NumberReader:
    """Reads the columns of one table, settling `1.010` from the column first and then from the rest."""

    def __init__(self, table: Sequence[Row], separator: str | None, layout: Layout) -> None:
        self.notes: list[str] = []
        self._table = table
        self._separator = separator
        self._decimal = layout.decimal
        self._markers = _MISSING | {fold(as_text(marker)) for marker in layout.missing}
        self._codes = {readings(marker).get(".") for marker in layout.missing} - {None}

    def is_missing(self, cell: Cell) -> bool:
        return fold(as_text(cell)) in self._markers

    def read(self, column: Column, rows: Sequence[Row]) -> list[float]:
        """The column's values in these rows, with NaN where one is missing."""
        present = [row for row in rows if not self.is_missing(row.at(column.position))]
        mark = self._decimal or self._settle(column, present)
        values = {row.number: self._value(column, row, mark) for row in present}
        markers = {as_text(row.at(column.position)) for row in rows if row.number not in values} - {""}
        if markers:
            self.notes.append(
                f"In column {shown(column.name)}, {' and '.join(map(shown, sorted(markers)))} meant missing."
            )
        return [values.get(row.number, math.nan) for row in rows]

    def _value(self, column: Column, row: Row, mark: str) -> float:
        cell = row.at(column.position)
        found = readings(cell)
        if not found:
            raise column.fault(
                row,
                f"{shown(cell)} is not a number. Correct it, or, if it means that there is no value, "
                "list it in [fit] missing.",
            )
        if mark not in found:
            reason = "[fit] decimal is" if self._decimal else "other cells have the decimal mark"
            raise column.fault(row, f"{shown(cell)} cannot be read, as {reason} {mark!r}. Use one mark.")
        if math.isinf(found[mark]):
            raise column.fault(row, f"{shown(cell)} is not a finite number. Correct it, or leave it empty.")
        return math.nan if found[mark] in self._codes else found[mark]

    @cached_property
    def _marks_in_table(self) -> set[str]:
        return set(_telling(cell for row in self._table for cell in row.cells))

    def _settle(self, column: Column, rows: Sequence[Row]) -> str:
        cells = [row.at(column.position) for row in rows]
        if own := _telling(cells):
            return max(".,", key=own.count)
        doubtful = [row for row in rows if len(set(readings(row.at(column.position)).values())) > 1]
        if not doubtful:
            return "."
        example = as_text(doubtful[0].at(column.position))
        marks = set(_telling(row.at(column.position) for row in self._table)) or self._marks_in_table
        if not marks and self._separator == ",":
            # Such a file has decimal points, unless the column's whole numbers say otherwise:
            # beside 984, the mark in 1.010 or "1,010" looks like one for thousands.
            whole = [float(cell) for cell in map(as_text, cells) if cell.isdecimal()]
            if (100 <= max(whole, default=0) < 1000) == ("," in example):
                marks = {"."}
        point, comma = (as_text(readings(example)[mark]) for mark in ".,")
        if len(marks) != 1:
            raise column.fault(
                doubtful[0],
                f"{shown(example)} is ambiguous, and the rest of the table does not settle it. "
                f'Set [fit] decimal = "." to read {point}, or decimal = "," to read {comma}.',
            )
        (mark,) = marks
        value = point if mark == "." else comma
        self.notes.append(
            f"In column {shown(column.name)}, {shown(example)} was read as {value}, "
            "to agree with the rest of the table; [fit] decimal overrides this."
        )
        return mark
