"""Choosing and grouping rows by their labels."""

from collections import Counter
from collections.abc import Sequence

from jaxepi.data.cells import Cell, Column, Row, as_text, find_name, fold, offer, printable, shown
from jaxepi.data.limits import check_size
from jaxepi.data.numbers import readings
from jaxepi.errors import InputError


def label(cell: Cell) -> str:
    """A cell as a label, in which 1.0 is 1, as it would be in a workbook."""
    text = as_text(cell)
    whole, _, fraction = text.replace(",", ".").partition(".")
    return whole if whole.isdecimal() and fraction in ("0", "00") else text


def matching_labels(column: Column, rows: Sequence[Row], value: Cell, key: str) -> set[str]:
    """The labels in a column that a value from the model file stands for."""
    labels = list(dict.fromkeys(label(row.at(column.position)) for row in rows))
    if isinstance(value, float):
        found = {text for text in labels if value in _numbers(text)}
    else:
        found = {labels[position] for position in find_name(label(value), labels)}
    if not found:
        raise InputError(
            f"{column.source}: no row has {shown(value)} in column {shown(column.name)}, as {key} asks. "
            f"{offer(as_text(value), labels)}"
        )
    return found


def _numbers(text: str) -> list[float]:
    found = readings(text)
    return [found["."]] if "." in found else list(found.values())


def unify_spellings(column: Column, context: Sequence[Column], rows: Sequence[Row]) -> list[str]:
    """Give `Prey`, `prey.` and `prey` one spelling, in place, and return notes of what was done.

    They stay apart if they are short codes (`Aa` and `AA`) or meet in one `context`, such as a time and
    site, since a slip of the hand does not add a row.
    """
    families: dict[str, list[Row]] = {}
    for row in rows:
        families.setdefault(_stem(row.at(column.position)), []).append(row)
    notes = []
    for stem, family in families.items():
        counts = Counter(label(row.at(column.position)) for row in family)
        if len(counts) == 1 or not stem:
            continue
        usual, other, *_ = sorted(counts, key=lambda text: (text.endswith("."), -counts[text]))
        places = {
            (tuple(_stem(row.at(c.position)) for c in context), label(row.at(column.position)))
            for row in family
        }
        same = sum(map(str.isalpha, stem)) > 2 and len(places) == len({place for place, _ in places})
        if same:
            for row in family:
                row.cells[column.position] = usual
        verdict = "taken to be the same" if same else "kept apart"
        notes.append(f"In column {shown(column.name)}, {shown(usual)} and {shown(other)} were {verdict}.")
    return notes


def _stem(cell: Cell) -> str:
    return fold(label(cell)).removesuffix(".")


def group_rows(columns: Sequence[Column], rows: Sequence[Row]) -> dict[str, list[int]]:
    """The positions of each series' rows, in order of first appearance."""
    groups: dict[tuple[str, ...], list[int]] = {}
    for position, row in enumerate(rows):
        key = tuple(label(row.at(column.position)) for column in columns)
        if "" in key:
            raise columns[key.index("")].fault(row, "the cell is empty. Every row must name its series.")
        groups.setdefault(key, []).append(position)
    labelled = {printable("/".join(key), width=1000): positions for key, positions in groups.items()}
    if columns:
        check_size(columns[0].source, "series", len(groups))
    if len(labelled) < len(groups):
        raise InputError(f"{columns[0].source}: two series get one label when joined by '/'. Rename one.")
    return labelled
