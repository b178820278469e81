"""Refusing data that a likelihood cannot take, and remarking on data that may not mean what was intended."""

from collections.abc import Sequence
from typing import NamedTuple, final

import numpy as np

from jaxepi.data.observations import Observations, Series
from jaxepi.errors import InputError
from jaxepi.fitting.problem.observables import Observable
from jaxepi.fitting.problem.samples import Samples

# Each of these trades a missed mistake against a needless remark.
_LONG_RUN_UP = 10  # times the span of the data
_LONG_FIRST_INTERVAL = 3  # times the longest later one
_LONG_GAP = 1.9  # times the median gap: just under the two that one absent report leaves

_MOST_MESSAGES = 4


@final
class Remarks(NamedTuple):
    """Warnings are raised as well as kept. Notes are only kept."""

    warnings: list[str]
    notes: list[str]


@final
class _Column(NamedTuple):
    """The entries of a series at which one column has a row in the file."""

    name: str
    t: np.ndarray
    is_present: np.ndarray
    rows: np.ndarray


def check_data(
    data: Observations, observables: Sequence[Observable], samples: Samples[np.ndarray]
) -> Remarks:
    warnings = []
    notes = []
    for series in data.series:
        for observable in observables:
            _require_usable(data.source, series, observable)
            if observable.accumulates:
                column = _column(series, observable.column)
                warnings += _first_interval_warnings(column)
                notes += _gap_notes(column)
    if np.isnan(samples.values).all():
        raise InputError(
            f"{data.source}: no value lies after time 0, so no rate can accumulate. Set [fit] origin earlier."
        )
    first = min(series.t[0] for series in data.series)
    last = samples.ts.max()
    if last > first and first > _LONG_RUN_UP * (last - first):
        warnings.append(
            f"The model starts at time 0, but the data span only {first:g} to {last:g}. Unless that long "
            "run-up is meant, set [fit] origin to the data's time at which the model starts."
        )
    return Remarks(warnings=_shortened(warnings), notes=_shortened(notes))


def _shortened(messages: list[str]) -> list[str]:
    if len(messages) <= _MOST_MESSAGES:
        return messages
    kept = messages[: _MOST_MESSAGES - 1]
    return [*kept, f"{len(messages) - len(kept)} more like these."]


def _require_usable(source: str, series: Series, observable: Observable) -> None:
    values = series.values[observable.column]
    is_present = ~np.isnan(values)

    def place(faulty: np.ndarray) -> str:
        row = series.value_rows[observable.column][faulty.argmax()]
        more = f" (and {faulty.sum() - 1} more)" if faulty.sum() > 1 else ""
        return f"{source}, row {row}{more}, column {observable.column!r}"

    early = is_present & (series.t < 0)
    if early.any():
        raise InputError(
            f"{place(early)}: its model time is {series.t[early][0]:g}, before the model starts at 0. "
            "Set [fit] origin to the first row's time or earlier, or leave the row out."
        )
    refused = is_present & ~(observable.noise.accepts(values) & np.isfinite(values))
    if refused.any():
        value = values[refused][0]
        raise InputError(
            f"{place(refused)}: {observable.noise_name} noise takes {observable.noise.takes}, not {value:g}. "
            + _remedy(observable.noise_name, value)
        )


def _remedy(noise_name: str, refused: float) -> str:
    if refused < 0:
        return "If it marks a missing value, list it in [fit] missing; otherwise choose normal noise."
    if noise_name == "lognormal":
        return "Choose poisson or negative_binomial for counts, or normal."
    return "Give the raw counts, or choose lognormal or normal noise."


def _column(series: Series, name: str) -> _Column:
    has_row = series.value_rows[name] > 0
    return _Column(
        name=name,
        t=series.t[has_row],
        is_present=~np.isnan(series.values[name][has_row]),
        rows=series.value_rows[name][has_row],
    )


def _first_interval_warnings(column: _Column) -> list[str]:
    at_origin = (column.t == 0) & column.is_present
    if at_origin.any():
        rows = ", ".join(map(str, column.rows[at_origin]))
        return [
            f"{column.name!r} in row {rows} was left out: it lies at the origin, so its rate has no time "
            "to accumulate. To use it, set [fit] origin one interval earlier."
        ]
    gaps = np.diff(np.unique(column.t))
    if len(gaps) > 1 and column.t[0] > _LONG_FIRST_INTERVAL * gaps.max() and column.is_present[0]:
        return [
            f"{column.name!r} in row {column.rows[0]} is taken as the total since the origin, over "
            f"{column.t[0]:g} time units, where later rows cover about {np.median(gaps):g}. If that is not "
            "meant, move [fit] origin, or add a row with an empty value one interval before it."
        ]
    return []


def _gap_notes(column: _Column) -> list[str]:
    gaps = np.diff(column.t)
    notes = []
    if (gaps == 0).any():
        notes.append(f"Rows of {column.name!r} with one time are repeated counts of one interval.")
    if (gaps > 0).any():
        is_long = (gaps > _LONG_GAP * np.median(gaps[gaps > 0])) & column.is_present[1:]
        if is_long.any():
            row = column.rows[1:][is_long][0]
            notes.append(
                f"{column.name!r} accumulates over an unusually long gap before row {row} "
                f"({is_long.sum()} such). If reports are missing there, add their rows with empty values."
            )
    return notes
