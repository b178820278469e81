"""Telling a table's data rows from the titles, comments, totals and footers around them."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from typing import final

from jaxepi.data.cells import Cell, Column, Grid, Row, as_text, shown
from jaxepi.data.header import find_column, find_header, header_names
from jaxepi.data.layout import Layout
from jaxepi.data.numbers import has_number, is_number
from jaxepi.data.times.model_time import is_time
from jaxepi.data.widths import check_widths
from jaxepi.errors import InputError

_ROW_NAMES = "row.names"
# "Total", "Subtotal (all sites)", "Mean"
_TOTAL = re.compile(r"(?:grand |sub-?)?(?:totals?|totale|sum|summe|gesamt|insgesamt|mean|average)\b\D*", re.I)
# "* provisional", "Source: ..."
_REMARK = re.compile(r"[*†‡©]+ ?[^\W\d]|[^\W\d][^\d:]*:")
# "#N/A", "#REF!", "#¿NOMBRE?", and "####" for a number too wide for its column
_SPREADSHEET_ERROR = re.compile(r"#(?:N/?[ADV]|[¡¿]?[\w/]+[!?]|##+)")
# Three letters at the start of a word
_WORD = re.compile(r"(?<!\S)[^\W\d]{3}")


@final
class Body:
    """The data rows of a grid, its column names, and a count of the rows that are not data.

    Args:
        wanted: The names of all the columns that will be read. They identify the header.
        measured: Those among them that hold observed values.
    """

    def __init__(self, grid: Grid, wanted: Sequence[str], measured: Sequence[str], layout: Layout) -> None:
        start = find_header(grid, wanted)
        header = grid.rows[start]
        self.source = grid.source
        self.notes = list(grid.notes)
        self.skipped: Counter[str] = Counter()
        self.names = header_names(header, wanted, grid.separator)

        self.rows = grid.rows[:start]
        self._skip("empty", Row.is_empty)
        self._skip("comment", _looks_like_comment)
        self.skipped["above the header"] += len(self.rows)

        self.rows = grid.rows[start + 1 :]
        self._skip("empty", Row.is_empty)
        self._skip("repeated header", lambda row: row.cells == header.cells)
        if self._has_row_names(grid):
            self.names.insert(0, _ROW_NAMES)
            self.notes.append(
                "Rows have one more cell than the header, so the first was taken as R's row name."
            )

        self.time_columns = self.columns(layout.time_columns)
        self.value_columns = self.columns(measured)
        self._time = self.time_columns[0].position
        self._numeric = {column.position for column in (*self.time_columns, *self.value_columns)}
        self._skip_comments(layout.comments)
        self._skip_totals()
        self._skip_margins()
        if not self.rows:
            raise InputError(
                f"{self.source} has no data rows: nothing below the column names has a time in "
                f"{shown(self.names[self._time])} or a number to fit."
            )
        if grid.separator:
            check_widths(self.source, self.names, self.rows, self._numeric, grid.separator)

    def column(self, name: str) -> Column:
        return find_column(self.source, self.names, name)

    def columns(self, names: Iterable[str]) -> list[Column]:
        return [self.column(name) for name in names]

    def _skip(self, reason: str, test: Callable[[Row], bool]) -> None:
        kept = [row for row in self.rows if not test(row)]
        self.skipped[reason] += len(self.rows) - len(kept)
        self.rows = kept

    def _has_row_names(self, grid: Grid) -> bool:
        """R writes a name before each row, and no heading above those names."""
        if grid.separator not in (" ", "\t") and not grid.quoted:
            return False
        rows = [row for row in self.rows if not _looks_like_comment(row) and has_number(row)]
        longer = [row for row in rows if len(row.cells) == len(self.names) + 1]
        most_are_longer = 2 * len(longer) > len(rows)
        names_differ = len({row.at(0) for row in longer}) == len(longer)
        # A separator at the end of each row would make it longer too.
        last_is_used = any(row.cells[-1] != "" for row in longer)
        return most_are_longer and names_differ and last_is_used

    def _has_time(self, row: Row) -> bool:
        return is_time(row.at(self._time))

    def _skip_comments(self, comments: bool | None) -> None:
        if comments is False:
            return
        first_column_has_labels = 0 not in self._numeric
        labelled = self._rows_with_hash_labels() if comments is None and first_column_has_labels else set()
        self._skip("comment", lambda row: _looks_like_comment(row) and row.number not in labelled)

    def _rows_with_hash_labels(self) -> set[int]:
        """`#3` is as good a label as it is a disabled row. It is a label if every data row begins so."""
        timed = [row for row in self.rows if self._has_time(row) and len(row.cells) >= len(self.names)]
        marked = [row for row in timed if _looks_like_comment(row)]
        if 0 < len(marked) < len(timed):
            raise InputError(
                f"{self.source}, row {marked[0].number}: {shown(marked[0].at(0))} may begin a comment or "
                "be a label. Set [fit] comments = true to skip such rows, or false to read them."
            )
        return {row.number for row in marked}

    def _skip_totals(self) -> None:
        self._skip("total", lambda row: _is_total(row.at(self._time)))
        self._skip("total", lambda row: row.at(self._time) == "" and _is_total(row.at(0)))
        # A spreadsheet may have summed the times as well. A label that recurs is a series instead.
        labels = Counter(row.at(0) for row in self.rows)
        totals = {label for label, count in labels.items() if count == 1 and _is_total(label)}
        last = _first_number(reversed(self.rows), lambda row: row.at(0) not in totals and self._has_time(row))
        self._skip("total", lambda row: row.number > last and row.at(0) in totals)

    def _skip_margins(self) -> None:
        """Text may come before the first data row or after the last. Between them it is an error."""
        first = _first_number(self.rows, self._is_data)
        last = _first_number(reversed(self.rows), self._is_data)
        self._skip("footer", lambda row: row.number > last)
        self._skip("text below the header", lambda row: row.number < first)

    def _is_data(self, row: Row) -> bool:
        """Whether a row is data, however damaged."""
        if self._has_time(row):
            return True
        if _REMARK.match(as_text(row.at(0))) and row.count_filled() != len(self.names):
            return False
        return (
            _is_mistyped_time(row.at(self._time))
            or self._has_wrong_separator(row)
            or any(is_number(row.at(column.position)) for column in self.value_columns)
        )

    def _has_wrong_separator(self, row: Row) -> bool:
        """Such a row arrives as one cell."""
        pieces = re.split(r"[,;\t]", as_text(row.at(0)))
        return len(pieces) == len(self.names) and is_time(pieces[self._time].strip())


def _first_number(rows: Iterable[Row], test: Callable[[Row], bool]) -> int:
    """The number of the first row that passes, or else 0, which is before every data row."""
    return next((row.number for row in rows if test(row)), 0)


def _looks_like_comment(row: Row) -> bool:
    if not row.begins_with_hash():
        return False
    # A banner of hashes is a comment. Beside other cells it is a number too wide for its column.
    is_error = _SPREADSHEET_ERROR.fullmatch(as_text(row.at(0))) and any(map(is_time, row.cells))
    return not is_error


def _is_mistyped_time(cell: Cell) -> bool:
    """True of `2x`, and false of a footer such as `2024 figures are provisional`."""
    text = as_text(cell)
    return text[:1].isdecimal() and not _WORD.search(text)


def _is_total(cell: Cell) -> bool:
    return isinstance(cell, str) and _TOTAL.fullmatch(cell) is not None
