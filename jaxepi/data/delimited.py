"""Splitting text into rows and cells, at the separator that reveals the wanted column names."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from itertools import islice

from jaxepi.data.cells import Grid, Row, to_cell
from jaxepi.data.header import rate_header
from jaxepi.data.limits import HEADER_ROWS, check_size
from jaxepi.data.numbers import is_number
from jaxepi.errors import InputError

_SEPARATORS = ("\t", ";", ",", "|", " ")


def split_text(source: str, text: str, wanted: Sequence[str], notes: list[str]) -> Grid:
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    check_size(source, "rows", text.count("\n"))
    separator = max(_SEPARATORS, key=lambda option: _rate(source, text[:1_000_000], option, wanted))
    if separator == " ":
        text = re.sub(r"[ \t]+", " ", text)
    check_size(source, "cells", text.count(separator) + text.count("\n"))
    quoted = text.rstrip().rpartition("\n")[2].startswith('"')
    return Grid(source, list(_rows(source, text, separator)), separator, quoted, notes)


def _rate(source: str, head: str, separator: str, wanted: Sequence[str]) -> tuple[int, bool]:
    rows: list[Row] = []
    try:
        for row in islice(_rows(source, head, separator), HEADER_ROWS):
            rows.append(row)
    except InputError:
        pass  # reported when the whole text is split, if this is its separator
    splits_numbers = any(len(row.cells) > 1 and any(map(is_number, row.cells)) for row in rows)
    return max((rate_header(row, wanted) for row in rows), default=0), splits_numbers


def _rows(source: str, text: str, separator: str) -> Iterator[Row]:
    lines = (
        line.replace("\t", " ").strip() + "\n" if separator == " " else line for line in io.StringIO(text)
    )
    number = 1
    for line in lines:
        taken = [line]

        def record(taken: list[str] = taken) -> Iterator[str]:
            yield taken[0]
            # A quotation mark in a comment opens nothing.
            if not taken[0].startswith("#"):
                for following in lines:
                    taken.append(following)
                    yield following
                raise csv.Error

        try:
            cells = next(csv.reader(record(), delimiter=separator, skipinitialspace=True), [])
            if any(_is_whole_row(later, separator, len(cells)) for later in taken[1:]):
                raise csv.Error
        except csv.Error:
            raise InputError(
                f'{source}, row {number}: a quotation mark (") is not closed, or a cell is longer than '
                f"{csv.field_size_limit():,} characters. Correct that row."
            ) from None
        check_size(source, "columns", len(cells))
        yield Row(number, [to_cell(cell) for cell in cells])
        number += len(taken)


def _is_whole_row(line: str, separator: str, width: int) -> bool:
    """Whether a line inside a quoted cell is really a data row that a stray quotation mark swallowed."""
    cells = line.partition('"')[0].split(separator)
    return len(cells) >= max(width, 2) and any(is_number(cell.strip()) for cell in cells)
