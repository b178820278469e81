"""The steps from a file or a data frame to observations."""

import math
import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple, final

import numpy as np

from jaxepi.data.assembly import Values, assemble_series
from jaxepi.data.body import Body
from jaxepi.data.cells import Column, Row, shown
from jaxepi.data.formats.files import open_file
from jaxepi.data.formats.frames import open_frame
from jaxepi.data.labels import group_rows, label, matching_labels, unify_spellings
from jaxepi.data.layout import Layout
from jaxepi.data.numbers import NumberReader
from jaxepi.data.observations import Observations, Series
from jaxepi.data.times.model_time import TimeReader
from jaxepi.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from jaxepi.paths import FilePath


@final
class _Place(NamedTuple):
    """Where a variable's values are."""

    column: Column
    rows: list[Row]


def read_observations(
    source: "FilePath | pd.DataFrame", columns: Sequence[str], layout: Layout
) -> Observations:
    """Read the variables named by `columns` from a text table, an xlsx workbook or a data frame.

    Raises `InputError` for a damaged row, and for an ambiguity that the table does not settle.
    """
    variables = _variable_names(columns)
    measured = [layout.values_from] if layout.values_from else variables
    wanted = list(dict.fromkeys([*layout.time_columns, *measured, *layout.label_columns]))
    grid = open_file(source, wanted, layout) if isinstance(source, str | os.PathLike) else open_frame(source)
    body = Body(grid, wanted, measured, layout)
    number_reader = NumberReader(body.rows, grid.separator, layout)
    time_reader = TimeReader(body.time_columns, body.rows, number_reader, layout)

    _tidy_labels(body, layout)
    rows = _chosen_rows(body, layout)
    rows = _rows_with_times(body, rows, number_reader)
    values = _read_values(body, rows, variables, number_reader, layout)
    # A long table may have rows for variables that are not observed.
    rows = [row for row in rows if any(row.number in given for given in values.values())]
    times = _read_times(body, rows, time_reader)
    series = tuple(
        assemble_series(name, {row.number: times[row.number] for row in group}, values)
        for name, group in group_rows(body.columns(layout.series), rows).items()
    )

    used = {number for given in values.values() for number, value in given.items() if not math.isnan(value)}
    body.skipped["no observed value"] += len(rows) - len(used)
    notes = [
        *body.notes,
        *number_reader.notes,
        *time_reader.notes,
        *_notes_on_missing(values),
        *_notes_on_repeats(series),
    ]
    return Observations(
        source=body.source,
        series=series,
        rows_used=len(used),
        skipped={reason: count for reason, count in body.skipped.items() if count > 0},
        notes=tuple(dict.fromkeys(notes)),
        calendar=time_reader.calendar,
    )


def _variable_names(columns: Sequence[str]) -> list[str]:
    names = [columns] if isinstance(columns, str) else list(dict.fromkeys(columns))
    if not names or not all(isinstance(name, str) and name.strip() for name in names):
        raise InputError("Name at least one column of the data to observe, and no column by an empty name.")
    return names


def _tidy_labels(body: Body, layout: Layout) -> None:
    labels = [column for column in body.columns(layout.label_columns) if column not in body.time_columns]
    for column in labels:
        others = [other for other in labels if other != column]
        body.notes += unify_spellings(column, [*body.time_columns, *others], body.rows)


def _chosen_rows(body: Body, layout: Layout) -> list[Row]:
    """The rows that meet every condition of [fit] rows."""
    rows = body.rows
    for name, accepted in layout.rows:
        column = body.column(name)
        labels: set[str] = set()
        for value in accepted:
            labels |= matching_labels(column, body.rows, value, "[fit] rows")
        kept = []
        for row in rows:
            text = label(row.at(column.position))
            if text in labels:
                kept.append(row)
            elif text:
                body.skipped["not chosen by rows"] += 1
            else:
                body.skipped[f"nothing in {shown(column.name)}"] += 1
        rows = kept
    if not rows:
        raise InputError(f"{body.source}: no row meets all the conditions of [fit] rows at once.")
    return rows


def _rows_with_times(body: Body, rows: list[Row], reader: NumberReader) -> list[Row]:
    """The rows that have a time. One without may go only if it has no value to lose."""
    kept = []
    for row in rows:
        absent = [column for column in body.time_columns if reader.is_missing(row.at(column.position))]
        if not absent:
            kept.append(row)
        elif all(reader.is_missing(row.at(column.position)) for column in body.value_columns):
            body.skipped["no time and no value"] += 1
        else:
            raise absent[0].fault(row, "the row has a value but no time. Fill it in, or remove the row.")
    return kept


def _read_values(
    body: Body, rows: list[Row], variables: Sequence[str], reader: NumberReader, layout: Layout
) -> Values:
    if layout.names_from:
        places = _places_in_long_table(body, rows, variables, reader, body.column(layout.names_from))
    else:
        places = {name: _Place(column=body.column(name), rows=rows) for name in variables}

    values: Values = {}
    for name, place in places.items():
        numbers = reader.read(place.column, place.rows)
        if all(map(math.isnan, numbers)):
            raise InputError(
                f"{body.source}: {shown(name)} has no values in the rows that are read. "
                "Check the file and [fit] rows, or take it out of [fit.observe]."
            )
        values[name] = {row.number: number for row, number in zip(place.rows, numbers, strict=True)}
    return values


def _places_in_long_table(
    body: Body, rows: list[Row], variables: Sequence[str], reader: NumberReader, name_column: Column
) -> dict[str, _Place]:
    """All the values share one column, and `name_column` says which variable each row gives."""
    (value_column,) = body.value_columns
    for row in rows:
        if row.at(name_column.position) == "" and not reader.is_missing(row.at(value_column.position)):
            raise name_column.fault(row, "the cell is empty. Every value must name its variable.")
    places = {}
    for name in variables:
        labels = matching_labels(name_column, rows, name, "[fit.observe]")
        own = [row for row in rows if label(row.at(name_column.position)) in labels]
        places[name] = _Place(column=value_column, rows=own)
    taken = {row.number for place in places.values() for row in place.rows}
    body.skipped["another variable"] += len(rows) - len(taken)
    return places


def _read_times(body: Body, rows: list[Row], reader: TimeReader) -> dict[int, float]:
    """Each row's model time, by the row's number."""
    times = {}
    for row, time in zip(rows, reader.read(rows), strict=True):
        if not math.isfinite(time):
            raise body.time_columns[0].fault(row, "the time is missing or too large.")
        times[row.number] = time
    return times


def _notes_on_missing(values: Values) -> list[str]:
    notes = []
    for name, given in values.items():
        if count := sum(map(math.isnan, given.values())):
            notes.append(f"{shown(name)} is missing in {count} of {len(given)} rows.")
    return notes


def _notes_on_repeats(series: Sequence[Series]) -> list[str]:
    repeats = sum(len(one.t) - len(np.unique(one.t)) for one in series)
    if not repeats:
        return []
    return [
        f"Repeated times were kept ({repeats}). If the rows belong to different sites or replicates, "
        "set [fit] series or rows."
    ]
