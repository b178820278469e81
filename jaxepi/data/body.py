"""Telling a table's data rows from the titles, comments, totals and footers around them."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from typing import final

from jaxepi.data.cells import Column, Grid, Row, as_text, shown
from jaxepi.data.header import ROW_NAMES, find_column, find_header, header_names
from jaxepi.data.layout import Layout
from jaxepi.data.numbers import is_number
from jaxepi.data.times import is_time
from jaxepi.errors import InputError

_TOTAL = re.compile(r"(?:grand |sub-?)?(?:totals?|totale|sum|summe|gesamt|insgesamt|mean|average)\b\D*", re.I)
_REMARK = re.compile(r"[*†‡©]+ ?[^\W\d]|[^\W\d][^\d:]*:")
_SPREADSHEET_ERROR = re.compile(r"#(?:N/?[ADV]|[¡¿]?[\w/]+[!?]|##+)")
_WORD = re.compile(r"(?<!\S)[^\W\d]{3}")


@final
class Body:
    """The data rows of a grid, its column names, and a count of the rows that are not data."""

    def __init__(self, grid: Grid, wanted: Sequence[str], measured: Sequence[str], layout: Layout) -> None:
        start = find_header(grid, wanted)
        self.source = grid.source
        self.notes = list(grid.notes)
        self.skipped: Counter[str] = Counter()
        self.names = header_names(grid.rows[start], wanted, grid.separator)

        self.rows = grid.rows[:start]
        self._skip("empty", _is_empty)
        self._skip("comment", _is_marked)
        self._skip("above the header", lambda _: True)
        self.rows = grid.rows[start + 1 :]
        self._skip("empty", _is_empty)
        self._skip("repeated header", lambda row: row.cells == grid.rows[start].cells)
        self._find_row_names(grid)

        self._times = [self.column(name).position for name in layout.time_columns]
        self._values = [self.column(name).position for name in measured]
        self._skip_comments(layout.comments)
        self._skip_totals()
        self._skip_margins()
        if not self.rows:
            raise InputError(
                f"{self.source} has no data rows: nothing below the column names has a time in "
                f"{shown(self.names[self._times[0]])} or a number to fit."
            )
        if grid.separator:
            self._check_widths(grid.separator)

    def column(self, name: str) -> Column:
        return find_column(self.source, self.names, name)

    def _skip(self, reason: str, test: Callable[[Row], object]) -> None:
        kept = [row for row in self.rows if not test(row)]
        self.skipped[reason] += len(self.rows) - len(kept)
        self.rows = kept

    def _find_row_names(self, grid: Grid) -> None:
        """R writes a name before each row, and no heading above those names."""
        if grid.separator not in (" ", "\t") and not grid.quoted:
            return
        rows = [row for row in self.rows if not _is_marked(row) and any(map(is_number, row.cells))]
        longer = [row for row in rows if len(row.cells) == len(self.names) + 1]
        distinct = len({row.at(0) for row in longer}) == len(longer)
        if 2 * len(longer) > len(rows) and distinct and any(row.cells[-1] != "" for row in longer):
            self.names.insert(0, ROW_NAMES)
            self.notes.append(
                "Rows have one more cell than the header, so the first was taken as R's row name."
            )

    def _has_time(self, row: Row) -> bool:
        return is_time(row.at(self._times[0]))

    def _skip_comments(self, comments: bool | None) -> None:
        if comments is None and 0 not in (*self._times, *self._values):
            # The first column holds labels, and "#3" is as good a label as it is a disabled row.
            timed = [row for row in self.rows if self._has_time(row) and len(row.cells) >= len(self.names)]
            marked = [row for row in timed if _is_marked(row)]
            if marked and len(marked) == len(timed):
                numbers = {row.number for row in marked}
                return self._skip("comment", lambda row: _is_marked(row) and row.number not in numbers)
            if marked:
                raise InputError(
                    f"{self.source}, row {marked[0].number}: {shown(marked[0].at(0))} may begin a comment or "
                    "be a label. Set [fit] comments = true to skip such rows, or false to read them."
                )
        if comments is not False:
            self._skip("comment", _is_marked)

    def _skip_totals(self) -> None:
        self._skip("total", lambda row: _is_total(row.at(self._times[0])))
        self._skip("total", lambda row: row.at(self._times[0]) == "" and _is_total(row.at(0)))
        # A spreadsheet may have summed the times as well. A label that recurs is a series instead.
        labels = Counter(row.at(0) for row in self.rows)
        once = {label for label, count in labels.items() if count == 1 and _is_total(label)}
        last = next((r.number for r in self.rows[::-1] if r.at(0) not in once and self._has_time(r)), 0)
        self._skip("total", lambda row: row.number > last and row.at(0) in once)

    def _skip_margins(self) -> None:
        """Text may come before the first data row or after the last. Between them it is an error."""
        first = next((row.number for row in self.rows if self._is_data(row)), 0)
        last = next((row.number for row in reversed(self.rows) if self._is_data(row)), 0)
        self._skip("footer", lambda row: row.number > last)
        self._skip("text below the header", lambda row: row.number < first)

    def _is_data(self, row: Row) -> bool:
        """Whether a row is data, however damaged."""
        if self._has_time(row):
            return True
        if _REMARK.match(as_text(row.at(0))) and sum(cell != "" for cell in row.cells) != len(self.names):
            return False
        time = as_text(row.at(self._times[0]))
        if time[:1].isdecimal() and not _WORD.search(time):
            return True
        # A row with the wrong separator arrives as one cell.
        pieces = re.split(r"[,;\t]", as_text(row.at(0)))
        if len(pieces) == len(self.names) and self._has_time(Row(0, [piece.strip() for piece in pieces])):
            return True
        return any(is_number(row.at(position)) for position in self._values)

    def _check_widths(self, separator: str) -> None:
        """A lost or extra separator moves values into the wrong column."""
        named = max(position for position, name in enumerate(self.names) if name) + 1
        usual = Counter(len(row.cells) for row in self.rows).most_common(1)[0][0]
        numeric = [
            position
            for position in range(named)
            if position in (*self._times, *self._values) or any(is_number(r.at(position)) for r in self.rows)
        ]
        width = max(usual, len(self.names))
        may_end_empty = any(len(row.cells) <= width and row.at(width - 1) == "" for row in self.rows)
        for row in self.rows:
            count = len(row.cells)
            # Only text at the end of a row, such as a remark, may be left off.
            lost = count <= numeric[-1] or (count < min(usual, named) and not is_number(row.at(numeric[-1])))
            if separator == " " and count < named:
                remedy = "Write NA for a missing value, and put quotes around a name that has spaces."
            elif lost:
                remedy = "Give every column a cell, with NA for a missing value, and begin a comment with #."
            elif any(row.cells[len(self.names) :]) or (count > width and may_end_empty):
                remedy = "Name every column, and put quotes around a cell that holds the separator."
            else:
                continue
            raise InputError(
                f"{self.source}, row {row.number}: the header has {len(self.names)} columns, but this row, "
                f"which begins with {shown(row.at(0))}, has {count}. {remedy}"
            )


def _is_empty(row: Row) -> bool:
    return all(cell == "" for cell in row.cells)


def _is_marked(row: Row) -> bool:
    first = as_text(row.at(0))
    # A banner of hashes is a comment. Beside other cells it is a number too wide for its column.
    is_error = _SPREADSHEET_ERROR.fullmatch(first) and any(map(is_time, row.cells))
    return first.startswith("#") and not is_error


def _is_total(cell: object) -> bool:
    return isinstance(cell, str) and _TOTAL.fullmatch(cell) is not None
