"""The steps from a file or a data frame to observations."""

import math
import os
from collections import Counter
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple, final

import numpy as np

from jaxepi.data.body import Body
from jaxepi.data.cells import Row, shown
from jaxepi.data.layout import Layout
from jaxepi.data.numbers import NumberReader
from jaxepi.data.observations import Observations, Series
from jaxepi.data.selection import group_rows, label, matching_labels, unify_spellings
from jaxepi.data.sources import open_file, open_frame
from jaxepi.data.times import TimeReader
from jaxepi.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

# For each variable, its value in each row that gives it, by the row's number.
_Values = dict[str, dict[int, float]]


@final
class _Entry(NamedTuple):
    time: float
    rows: list[int]


def read_observations(
    source: "str | os.PathLike[str] | pd.DataFrame", columns: Sequence[str], layout: Layout
) -> Observations:
    """Read the variables named by `columns` from a text table, an xlsx workbook or a data frame.

    Raises `InputError` for a damaged row, and for an ambiguity that the table does not settle.
    """
    variables = list(dict.fromkeys([columns] if isinstance(columns, str) else columns))
    if not variables or not all(isinstance(name, str) and name.strip() for name in variables):
        raise InputError("Name at least one column of the data to observe, and no column by an empty name.")
    measured = [layout.values_from] if layout.values_from else variables
    wanted = list(dict.fromkeys([*layout.time_columns, *measured, *layout.label_columns]))
    grid = open_file(source, wanted, layout) if isinstance(source, str | os.PathLike) else open_frame(source)
    body = Body(grid, wanted, measured, layout)
    numbers = NumberReader(body.rows, grid.separator, layout)
    times = TimeReader([body.column(name) for name in layout.time_columns], body.rows, numbers, layout)

    _tidy_labels(body, layout)
    rows = _with_times(body, _filtered(body, layout), measured, numbers, layout)
    values = _read_values(body, rows, variables, numbers, layout)
    rows = [row for row in rows if any(row.number in given for given in values.values())]
    t = times.read(rows)
    for row, time in zip(rows, t, strict=True):
        if not math.isfinite(time):
            raise body.column(layout.time_columns[0]).fault(row, "the time is missing or too large.")

    groups = group_rows([body.column(name) for name in layout.series], rows)
    series = tuple(
        _assemble(name, [_Entry(t[i], [rows[i].number]) for i in positions], values)
        for name, positions in groups.items()
    )
    used = {number for given in values.values() for number, value in given.items() if not math.isnan(value)}
    body.skipped["no observed value"] += len(rows) - len(used)
    notes = [*body.notes, *numbers.notes, *times.notes, *_missing_notes(values)]
    if repeats := sum(len(one.t) - len(np.unique(one.t)) for one in series):
        notes.append(
            f"Repeated times were kept ({repeats}). If the rows belong to different sites or replicates, "
            "set [fit] series or rows."
        )
    return Observations(body.source, series, len(used), dict(+body.skipped), tuple(dict.fromkeys(notes)))


def _tidy_labels(body: Body, layout: Layout) -> None:
    times = [body.column(name) for name in layout.time_columns]
    labels = [column for column in map(body.column, layout.label_columns) if column not in times]
    for column in labels:
        context = [*times, *(other for other in labels if other != column)]
        body.notes += unify_spellings(column, context, body.rows)


def _filtered(body: Body, layout: Layout) -> list[Row]:
    rows = body.rows
    for name, accepted in layout.rows:
        column = body.column(name)
        labels = {
            text for value in accepted for text in matching_labels(column, body.rows, value, "[fit] rows")
        }
        for row in rows:
            if (text := label(row.at(column.position))) not in labels:
                body.skipped["not chosen by rows" if text else f"nothing in {shown(column.name)}"] += 1
        rows = [row for row in rows if label(row.at(column.position)) in labels]
    if not rows:
        raise InputError(f"{body.source}: no row meets all the conditions of [fit] rows at once.")
    return rows


def _with_times(
    body: Body, rows: list[Row], measured: Sequence[str], numbers: NumberReader, layout: Layout
) -> list[Row]:
    """The rows that have a time. One without may go only if it has no value to lose."""
    times = [body.column(name) for name in layout.time_columns]
    positions = [body.column(name).position for name in measured]
    kept = []
    for row in rows:
        absent = [column for column in times if numbers.is_missing(row.at(column.position))]
        if not absent:
            kept.append(row)
        elif all(numbers.is_missing(row.at(position)) for position in positions):
            body.skipped["no time and no value"] += 1
        else:
            raise absent[0].fault(row, "the row has a value but no time. Fill it in, or remove the row.")
    return kept


def _read_values(
    body: Body, rows: list[Row], variables: Sequence[str], numbers: NumberReader, layout: Layout
) -> _Values:
    if layout.names_from and layout.values_from:
        names, column = body.column(layout.names_from), body.column(layout.values_from)
        for row in rows:
            if row.at(names.position) == "" and not numbers.is_missing(row.at(column.position)):
                raise names.fault(row, "the cell is empty. Every value must name its variable.")
        sources = {}
        for name in variables:
            labels = matching_labels(names, rows, name, "[fit.observe]")
            sources[name] = column, [row for row in rows if label(row.at(names.position)) in labels]
        taken = {row.number for _, own in sources.values() for row in own}
        body.skipped["another variable"] += len(rows) - len(taken)
    else:
        sources = {name: (body.column(name), rows) for name in variables}

    values: _Values = {}
    for name, (column, own) in sources.items():
        values[name] = dict(zip((row.number for row in own), numbers.read(column, own), strict=True))
        if all(map(math.isnan, values[name].values())):
            raise InputError(
                f"{body.source}: {shown(name)} has no values in the rows that are read. "
                "Check the file and [fit] rows, or take it out of [fit.observe]."
            )
    return values


def _missing_notes(values: _Values) -> list[str]:
    return [
        f"{shown(name)} is missing in {count} of {len(given)} rows."
        for name, given in values.items()
        if (count := sum(map(math.isnan, given.values())))
    ]


def _assemble(name: str, singles: list[_Entry], values: _Values) -> Series:
    """Sort a series by time. In a long table the k-th rows of the variables at one time share an entry."""
    seen: Counter[tuple[float, tuple[str, ...]]] = Counter()
    merged: dict[tuple[float, int], _Entry] = {}
    for time, (number,) in singles:
        key = time, tuple(variable for variable, given in values.items() if number in given)
        seen[key] += 1
        merged.setdefault((time, seen[key]), _Entry(time, [])).rows.append(number)
    entries = sorted(merged.values(), key=lambda entry: entry.time)
    value_rows = {
        variable: [next((number for number in entry.rows if number in given), 0) for entry in entries]
        for variable, given in values.items()
    }
    return Series(
        label=name,
        t=np.array([entry.time for entry in entries], dtype=np.float64),
        values={
            variable: np.array([values[variable].get(number, math.nan) for number in numbers])
            for variable, numbers in value_rows.items()
        },
        rows=np.array([entry.rows[0] for entry in entries], dtype=np.int64),
        value_rows={variable: np.array(numbers, dtype=np.int64) for variable, numbers in value_rows.items()},
    )
