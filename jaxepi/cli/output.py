"""Tables, JSON and files. Text that came from a user stays text in each."""

import csv
import json
import math
import os
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from jaxepi.atomic_write import atomic_path
from jaxepi.errors import InputError

Table = Mapping[str, Any]
"""Columns by name, each a sequence or an array."""
_SEPARATORS = {".csv": ",", ".tsv": "\t"}


def printable(text: str) -> str:
    """The text with its control characters spelt out, so that it cannot steer a terminal."""
    return "".join(c if c.isprintable() or c == "\n" else c.encode("unicode_escape").decode() for c in text)


def print_table(table: Table, *, header: bool = True) -> None:
    columns = []
    for name, values in table.items():
        cells = [printable(cell).replace("\n", " ") for cell in [name] * header + list(map(_cell, values))]
        width, is_text = max(map(len, cells), default=0), any(isinstance(value, str) for value in values)
        columns.append([cell.ljust(width) if is_text else cell.rjust(width) for cell in cells])
    for row in zip(*columns, strict=True):
        print("  ".join(row).rstrip())


def print_notes(notes: Iterable[str]) -> None:
    if lines := [
        textwrap.fill(printable(note), 100, initial_indent="- ", subsequent_indent="  ") for note in notes
    ]:
        print("", *lines, sep="\n")


def _cell(value: Any) -> str:
    value = _plain(value, keep_infinite=True)
    if isinstance(value, bool):
        return "yes" if value else "no"
    return "-" if value is None else f"{value:.7g}" if isinstance(value, float) else str(value)


def json_text(document: Any) -> str:
    return json.dumps(_plain(document), allow_nan=False)


def _plain(value: Any, *, keep_infinite: bool = False) -> Any:
    """The types of JSON, in which a number that is not finite is null."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, Mapping):
        return {str(key): _plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_plain, value))
    is_lost = isinstance(value, float) and (math.isnan(value) or (math.isinf(value) and not keep_infinite))
    return None if is_lost else value


def check_formats(out: Path | None, plot: Path | None) -> None:
    if out is not None and out.suffix.lower() not in (*_SEPARATORS, ".json"):
        raise InputError(f"--out {out}: the name must end in .csv, .tsv or .json.")
    if plot is not None:
        from jaxepi.plot.saving import figure_format

        figure_format(plot)


def check_targets(targets: Sequence[Path | None], sources: Sequence[Any]) -> None:
    """Refuse now what could not be written after a long computation, or would replace another file."""
    paths = list(filter(None, targets))
    if len({path.resolve() for path in paths}) < len(paths):
        raise InputError("Two outputs have the same path. Give each its own.")
    for path in paths:
        if path.is_dir() or not path.parent.is_dir() or not os.access(path.parent, os.W_OK):
            raise InputError(f"Cannot write {path}. Name a file in a folder that exists and can be written.")
        if path.exists() and any(os.path.exists(source) and path.samefile(source) for source in sources):
            raise InputError(f"{path} is an input of this command. Choose another name for the output.")


def write_out(path: Path, document: Any, table: Table) -> None:
    with atomic_path(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
        if path.suffix.lower() == ".json":
            file.write(json_text(document) + "\n")
            return
        writer = csv.writer(file, delimiter=_SEPARATORS[path.suffix.lower()])
        writer.writerow(map(_inert, table))
        writer.writerows(map(_inert, row) for row in zip(*table.values(), strict=True))


def _inert(value: Any) -> Any:
    """A cell that a spreadsheet will not run as a formula."""
    value = _plain(value, keep_infinite=True)
    is_formula = isinstance(value, str) and (
        value.lstrip().startswith(tuple("=+-@")) or value.startswith(("\t", "\r"))
    )
    return f"'{value}" if is_formula else value
