"""Observations as the arrays that the likelihood takes."""

from collections.abc import Sequence
from typing import Any, NamedTuple, final

import numpy as np

from jaxepi.data.observations import Observations, Series
from jaxepi.errors import InputError
from jaxepi.fitting.problem.noise import NOISES
from jaxepi.fitting.problem.observables import Observable

# Predictions are made in pieces of the data's own shape, which must leave them some room.
_FEWEST_ENTRIES = 8


@final
class Samples(NamedTuple):
    """One series, or several along a first axis. Columns are observables."""

    ts: Any
    """Time 0, and then the distinct times. There is always one more than there are entries."""
    at: Any
    """Each entry's place in `ts`."""
    ends: Any
    """For each time and column, the place in `ts` at which its interval of accumulation ends."""
    values: Any
    """For each entry and column, what was observed, or NaN."""


def arrange(t: np.ndarray, values: np.ndarray, has_row: np.ndarray, entries: int) -> Samples:
    """Entries at the sorted times `t`, filled up to a length of `entries`, so that series share a shape."""
    ts = np.unique(np.append(t, 0.0))
    at, places = np.searchsorted(ts, t), np.arange(entries + 1)
    rows = [np.append(at[column], entries) for column in has_row.T]
    ends = np.stack([own[np.searchsorted(own, places)] for own in rows], axis=1)
    # What accumulates after a column's last row belongs to no interval.
    ends = np.where(places[:, None] > np.array([own[:-1].max(initial=0) for own in rows]), entries + 1, ends)
    spare = entries - len(t)
    return Samples(
        np.pad(ts, (0, entries + 1 - len(ts)), mode="edge"),
        np.pad(at, (0, spare)),
        ends,
        np.pad(values, ((0, spare), (0, 0)), constant_values=np.nan),
    )


def prepare(data: Observations, observables: Sequence[Observable]) -> tuple[Samples, list[str], list[str]]:
    """Every series' samples; warnings about them; and notes."""
    entries = max(_FEWEST_ENTRIES, *(len(series.t) for series in data.series))
    each, warnings, notes = [], [], []
    for series in data.series:
        values = np.stack([series.values[o.column] for o in observables], axis=1)
        has_row = np.stack([series.value_rows[o.column] > 0 for o in observables], axis=1)
        for k, observable in enumerate(observables):
            _require_usable(data.source, series, observable)
            if observable.accumulates:
                warnings += _check_first_interval(series, observable, values[:, k])
                notes += _describe_intervals(series, observable)
                values[series.t <= 0, k] = np.nan
        each.append(arrange(np.maximum(series.t, 0), values, has_row, entries))
    samples = Samples(*map(np.stack, zip(*each, strict=True)))
    if np.isnan(samples.values).all():
        raise InputError(
            f"{data.source}: no value lies after time 0, so no rate can accumulate. Set [fit] origin earlier."
        )
    first, last = min(series.t[0] for series in data.series), samples.ts.max()
    if first > 10 * (last - first) > 0:
        warnings.append(
            f"The model starts at time 0, but the data span only {first:g} to {last:g}. Unless that long "
            "run-up is meant, set [fit] origin to the data's time at which the model starts."
        )
    return samples, _merged(warnings), _merged(notes)


def _merged(messages: list[str]) -> list[str]:
    return messages if len(messages) <= 4 else [*messages[:3], f"{len(messages) - 3} more like these."]


def _require_usable(source: str, series: Series, observable: Observable) -> None:
    values, noise = series.values[observable.column], NOISES[observable.noise]
    present = ~np.isnan(values)

    def place(faulty: np.ndarray) -> str:
        row = series.value_rows[observable.column][faulty.argmax()]
        more = f" (and {faulty.sum() - 1} more)" if faulty.sum() > 1 else ""
        return f"{source}, row {row}{more}, column {observable.column!r}"

    if (early := present & (series.t < 0)).any():
        raise InputError(
            f"{place(early)}: its model time is {series.t[early][0]:g}, before the model starts at 0. "
            "Set [fit] origin to the first row's time or earlier, or leave the row out."
        )
    if (refused := present & ~(noise.accepts(values) & np.isfinite(values))).any():
        value = values[refused][0]
        remedy = (
            "If it marks a missing value, list it in [fit] missing; otherwise choose normal noise."
            if value < 0
            else "Choose poisson or negative_binomial for counts, or normal."
            if observable.noise == "lognormal"
            else "Give the raw counts, or choose lognormal or normal noise."
        )
        raise InputError(
            f"{place(refused)}: {observable.noise} noise takes {noise.takes}, not {value:g}. {remedy}"
        )


def _check_first_interval(series: Series, observable: Observable, values: np.ndarray) -> list[str]:
    rows = series.value_rows[observable.column]
    if (empty := (series.t == 0) & ~np.isnan(values)).any():
        return [
            f"{observable.column!r} in row {', '.join(map(str, rows[empty]))} was left out: it lies at the "
            "origin, so its rate has no time to accumulate. To use it, set [fit] origin one interval earlier."
        ]
    t, values = series.t[rows > 0], values[rows > 0]
    gaps = np.diff(np.unique(t))
    if len(gaps) > 1 and t[0] > 3 * gaps.max() and not np.isnan(values[0]):
        return [
            f"{observable.column!r} in row {rows[rows > 0][0]} is taken as the total since the origin, over "
            f"{t[0]:g} time units, where later rows cover about {np.median(gaps):g}. If that is not meant, "
            "move [fit] origin, or add a row with an empty value one interval before it."
        ]
    return []


def _describe_intervals(series: Series, observable: Observable) -> list[str]:
    rows = series.value_rows[observable.column]
    t, values, rows = series.t[rows > 0], series.values[observable.column][rows > 0], rows[rows > 0]
    gaps, notes = np.diff(t), []
    if (gaps == 0).any():
        notes.append(f"Rows of {observable.column!r} with one time are repeated counts of one interval.")
    if (gaps > 0).any() and (long := (gaps > 1.9 * np.median(gaps[gaps > 0])) & ~np.isnan(values[1:])).any():
        notes.append(
            f"{observable.column!r} accumulates over an unusually long gap before row {rows[1:][long][0]} "
            f"({long.sum()} such). If reports are missing there, add their rows with empty values."
        )
    return notes
