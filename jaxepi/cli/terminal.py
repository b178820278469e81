"""Printing tables and notes. Text that came from a user stays text."""

import math
import textwrap
from collections.abc import Sequence

from jaxepi.cli.documents import Column, Entry, Table, for_table

DIGITS = 7
"""How many significant digits are printed. JSON and files have them all."""

_NOTE_WIDTH = 100
# About a screenful.
_MOST_ROWS_PRINTED = 60


def printable(text: str) -> str:
    """The text with its control characters spelt out, so that it cannot steer a terminal."""
    return "".join(
        char if char.isprintable() or char == "\n" else char.encode("unicode_escape").decode()
        for char in text
    )


def print_table(table: Table, *, header: bool = True) -> None:
    columns = [_aligned(name if header else None, column) for name, column in table.items()]
    for row in zip(*columns, strict=True):
        print("  ".join(row).rstrip())


def print_sample(table: Table, rows: str) -> None:
    """A long table by every so many of its rows, with a note that says so. `rows` is what they are."""
    count = max(map(len, table.values()))
    stride = math.ceil(count / _MOST_ROWS_PRINTED)
    print_table({name: values[::stride] for name, values in table.items()})
    if stride > 1:
        print_notes([f"One in {stride} of {count:,} {rows} is shown. --out or --json gives all."])


def print_notes(notes: Sequence[str]) -> None:
    if notes:
        print()
    for note in notes:
        print(textwrap.fill(printable(note), _NOTE_WIDTH, initial_indent="- ", subsequent_indent="  "))


def _aligned(heading: str | None, column: Column) -> list[str]:
    """A column's lines, all of one width: to the left if it has text, and to the right if not."""
    texts = [_as_text(entry) for entry in column]
    if heading is not None:
        texts.insert(0, heading)
    lines = [printable(text).replace("\n", " ") for text in texts]
    width = max(map(len, lines), default=0)
    if any(isinstance(entry, str) for entry in column):
        return [line.ljust(width) for line in lines]
    return [line.rjust(width) for line in lines]


def _as_text(entry: Entry) -> str:
    value = for_table(entry)
    if value is None:
        return "-"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:.{DIGITS}g}"
    return str(value)
