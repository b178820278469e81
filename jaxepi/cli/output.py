"""The files that a command writes. Text that came from a user stays text in each."""

import csv
import os
from collections.abc import Sequence
from pathlib import Path

from jaxepi.cli.documents import Document, Entry, Table, for_table, json_text
from jaxepi.errors import InputError
from jaxepi.paths import atomic_path, folded, real_path

_SEPARATORS = {".csv": ",", ".tsv": "\t"}
# As text these take about 200 MB, a minute to write, and several times that memory.
_MOST_NUMBERS_WRITTEN = 10_000_000


def check_formats(out: Path | None, plot: Path | None) -> None:
    if out is not None and out.suffix.lower() not in (*_SEPARATORS, ".json"):
        raise InputError(f"--out {out}: the name must end in .csv, .tsv or .json.")
    if plot is not None:
        from jaxepi.plot.saving import figure_format

        figure_format(plot)  # raises if there is none


def check_targets(targets: Sequence[Path | None], sources: Sequence[str | Path]) -> None:
    """Refuse now what could not be written after a long computation, or would replace another file."""
    places = [(path, real_path(path)) for path in targets if path is not None]
    if len({folded(str(place)) for _, place in places}) < len(places):
        raise InputError(
            "Two outputs have the same path, or one that differs only in case. Give each its own."
        )
    # A source may be a scenario's name, which is no file.
    inputs = [place for place in map(real_path, sources) if os.path.exists(place)]
    for path, place in places:
        if os.path.isdir(place) or not os.path.isdir(place.parent) or not os.access(place.parent, os.W_OK):
            raise InputError(f"Cannot write {path}. Name a file in a folder that exists and can be written.")
        if os.path.exists(place) and any(map(place.samefile, inputs)):
            raise InputError(f"{path} is an input of this command. Choose another name for the output.")


def check_size(numbers: int, remedy: str) -> None:
    if numbers > _MOST_NUMBERS_WRITTEN:
        raise InputError(
            f"--json or --out would hold {numbers:,} numbers, past the limit of {_MOST_NUMBERS_WRITTEN:,}. "
            f"{remedy}"
        )


def check_outside(store: Path, targets: Sequence[Path | None]) -> None:
    folder = Path(folded(str(real_path(store))))
    for path in targets:
        if path is not None and Path(folded(str(real_path(path)))).is_relative_to(folder):
            raise InputError(f"{path} would be written into the store. Choose a path outside {store}.")


def write_out(path: Path, document: Document, table: Table) -> None:
    """Write the document or the table, as the name's suffix asks."""
    suffix = path.suffix.lower()
    with atomic_path(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
        if suffix == ".json":
            file.write(json_text(document) + "\n")
            return
        writer = csv.writer(file, delimiter=_SEPARATORS[suffix])
        writer.writerow(map(_inert, table))
        for row in zip(*table.values(), strict=True):
            writer.writerow(map(_inert, row))


def _inert(entry: Entry) -> Document:
    """A cell that a spreadsheet will not run as a formula."""
    value = for_table(entry)
    if isinstance(value, str) and _may_be_formula(value):
        return f"'{value}"
    return value


def _may_be_formula(text: str) -> bool:
    return text.lstrip().startswith(("=", "+", "-", "@")) or text.startswith(("\t", "\r"))
