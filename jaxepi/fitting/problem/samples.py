"""Observations as the arrays that the likelihood takes."""

from collections.abc import Sequence
from typing import Generic, NamedTuple, final

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxepi.data.observations import Observations
from jaxepi.fitting.problem.observables import Observable
from jaxepi.fitting.problem.shapes import ArrayT

# Predictions are made in pieces of the data's own shape, which must leave them some room.
_FEWEST_ENTRIES = 8


@final
class Samples(NamedTuple, Generic[ArrayT]):
    """One series, or several along a first axis. An entry is a row of data, and a column an observable."""

    ts: ArrayT
    """Time 0, and then the distinct times. There is always one more than there are entries."""
    at: ArrayT
    """Each entry's place in `ts`."""
    ends: ArrayT
    """For each time and column, the place in `ts` at which its interval of accumulation ends."""
    values: ArrayT
    """For each entry and column, what was observed, or NaN."""


def samples_of(data: Observations, observables: Sequence[Observable]) -> Samples[np.ndarray]:
    """Every series, in one shape. A rate has accumulated nothing by time 0, so its value there is dropped."""
    entries = max(_FEWEST_ENTRIES, *(len(series.t) for series in data.series))
    accumulates = np.array([o.accumulates for o in observables])
    each = []
    for series in data.series:
        values = np.stack([series.values[o.column] for o in observables], axis=1)
        values[np.ix_(series.t <= 0, accumulates)] = np.nan
        has_row = np.stack([series.value_rows[o.column] > 0 for o in observables], axis=1)
        each.append(arrange(np.maximum(series.t, 0), values, has_row, entries))
    return stacked(each)


def arrange(
    t: Float[np.ndarray, " given"],
    values: Float[np.ndarray, "given columns"],
    has_row: Bool[np.ndarray, "given columns"],
    entries: int,
) -> Samples[np.ndarray]:
    """Entries at the sorted times `t`, filled up to a length of `entries`, so that series share a shape."""
    ts = np.unique(np.append(t, 0.0))
    at = np.searchsorted(ts, t)
    spare = entries - len(t)
    return Samples(
        ts=np.pad(ts, (0, entries + 1 - len(ts)), mode="edge"),
        at=np.pad(at, (0, spare)),
        ends=np.stack([_interval_ends(at[column], entries + 1) for column in has_row.T], axis=1),
        values=np.pad(values, ((0, spare), (0, 0)), constant_values=np.nan),
    )


def _interval_ends(rows: Int[np.ndarray, " rows"], times: int) -> Int[np.ndarray, " times"]:
    """For each place in `ts`, the first at or after it among the places of a column's `rows`."""
    places = np.arange(times)
    ends = np.append(rows, times - 1)[np.searchsorted(rows, places)]
    # What accumulates after the last row belongs to no interval, so it is sent out of range.
    return np.where(places > rows.max(initial=0), times, ends)


def stacked(each: Sequence[Samples[np.ndarray]]) -> Samples[np.ndarray]:
    return Samples(*map(np.stack, zip(*each, strict=True)))


def selected(samples: Samples[np.ndarray], series: Int[np.ndarray, " chosen"]) -> Samples[np.ndarray]:
    return Samples(*(part[series] for part in samples))


def entry_times(samples: Samples[np.ndarray]) -> Float[np.ndarray, "series entries"]:
    return np.take_along_axis(samples.ts, samples.at, axis=1)


def up_to(samples: Samples[np.ndarray], horizon: float) -> Samples[np.ndarray]:
    """In the same shape, but with no value after `horizon`, and no need to solve past it."""
    is_late = entry_times(samples) > horizon
    return samples._replace(
        ts=np.minimum(samples.ts, horizon),
        values=np.where(is_late[..., None], np.nan, samples.values),
    )
