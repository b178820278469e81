"""Prepared columns as the arrays that the likelihood takes, in one shape for all series."""

from collections.abc import Iterable, Sequence
from typing import Generic, NamedTuple, final

import jax
import numpy as np
from jaxtyping import Float, Int

from jaxepi.array_types import ArrayT
from jaxepi.fitting.observing.censoring import Range, terms_needed
from jaxepi.fitting.observing.columns import ByEntry, Column
from jaxepi.fitting.observing.observables import Observable
from jaxepi.runtime.blocks import shared_length

# Small tables then share a compilation.
_FEWEST_ENTRIES = 8


@final
class Samples(NamedTuple, Generic[ArrayT]):
    """One series, or several along a first axis. An entry is a row of data, and a column an observable.

    A rate's intervals may leave gaps, or overlap. So their ends cut its column's time into *pieces*, each
    named by the place in `ts` at which it ends. A place past the end of `ts` stands for none.
    """

    ts: ArrayT
    """Time 0, and then the distinct times of the entries and of their intervals' starts."""
    at: ArrayT
    """Each entry's place in `ts`."""
    ends: ArrayT
    """For each time and column, the piece that holds what has accumulated since the time before."""
    pieces: ArrayT
    """For each entry and column, the pieces that make up its interval."""
    values: ArrayT
    """For each entry and column, what was observed, or NaN."""
    trials: ArrayT
    covariates: dict[str, ArrayT]
    within: dict[int, Range[ArrayT]]
    """For each column that has censored cells, by its number."""
    offsets: dict[int, ArrayT]
    """For the same, 0, 1, ... up to the most counts that a range needs."""


@final
class _Shape(NamedTuple):
    entries: int
    times: int
    pieces: int
    terms: dict[int, int]
    covariates: tuple[str, ...]


def samples_of(columns: Sequence[Sequence[Column]], observables: Sequence[Observable]) -> Samples[np.ndarray]:
    """Every series, given its columns in the order of the `observables`."""
    entries = max(_FEWEST_ENTRIES, *(len(own[0].t) for own in columns))
    terms = {
        k: shared_length(max(terms_needed(observable.noise, own[k].within) for own in columns))
        for k, observable in enumerate(observables)
        if any(own[k].is_censored.any() for own in columns)
    }
    shape = _Shape(
        entries=entries,
        times=max(entries + 1, *(len(_times(own)) for own in columns)),
        pieces=max(_piece_counts(column).max(initial=1) for own in columns for column in own),
        terms=terms,
        covariates=tuple(dict.fromkeys(name for observable in observables for name in observable.covariates)),
    )
    each = [_arranged(own, shape) for own in columns]
    return jax.tree.map(lambda *parts: np.stack(parts), *each)


def entry_times(samples: Samples[np.ndarray]) -> Float[np.ndarray, "series entries"]:
    return np.take_along_axis(samples.ts, samples.at, axis=1)


def up_to(samples: Samples[np.ndarray], horizons: Float[np.ndarray, " series"]) -> Samples[np.ndarray]:
    """In the same shape, but with no value after its horizon, and no need to solve past it."""
    if np.isinf(horizons).all():
        return samples
    is_late = entry_times(samples) > horizons[:, None]
    return samples._replace(
        ts=np.minimum(samples.ts, horizons[:, None]),
        values=np.where(is_late[..., None], np.nan, samples.values),
    )


def _arranged(columns: Sequence[Column], shape: _Shape) -> Samples[np.ndarray]:
    ts = _times(columns)
    t = np.maximum(columns[0].t, 0)
    spare = shape.entries - len(t)

    def padded(values: ByEntry) -> ByEntry:
        return np.pad(values, (0, spare), constant_values=np.nan)

    def table(by_column: Iterable[ByEntry]) -> Float[np.ndarray, "entries columns"]:
        return np.stack([padded(values) for values in by_column], axis=1)

    ones = np.ones(len(t))
    return Samples(
        ts=np.pad(ts, (0, shape.times - len(ts)), mode="edge"),
        at=np.pad(np.searchsorted(ts, t), (0, spare)),
        ends=np.stack([_ends(column, ts, shape) for column in columns], axis=1),
        pieces=np.stack([_pieces(column, ts, shape) for column in columns], axis=1),
        values=table(column.values for column in columns),
        # NaN would reach the gradient even where there is no value, so ones stand in for it.
        trials=np.nan_to_num(table(column.trials for column in columns), nan=1.0),
        covariates={
            name: np.nan_to_num(table(column.covariates.get(name, ones) for column in columns), nan=1.0)
            for name in shape.covariates
        },
        within={k: Range(*map(padded, columns[k].within)) for k in shape.terms},
        offsets={k: np.arange(count, dtype=float) for k, count in shape.terms.items()},
    )


def _times(columns: Sequence[Column]) -> Float[np.ndarray, " times"]:
    return np.unique(np.concatenate([[0.0], np.maximum(columns[0].t, 0), *map(_cuts, columns)]))


def _cuts(column: Column) -> Float[np.ndarray, " cuts"]:
    """The times at which its intervals start and end."""
    has_interval = ~np.isnan(column.starts)
    return np.union1d(column.starts[has_interval], column.t[has_interval])


def _piece_counts(column: Column) -> Int[np.ndarray, " entries"]:
    cuts = _cuts(column)
    counts = np.searchsorted(cuts, column.t) - np.searchsorted(cuts, column.starts)
    return np.where(np.isnan(column.starts), 0, counts)


def _ends(column: Column, ts: np.ndarray, shape: _Shape) -> Int[np.ndarray, " times"]:
    cuts = np.searchsorted(ts, _cuts(column))
    return np.append(cuts, shape.times)[np.searchsorted(cuts, np.arange(shape.times))]


def _pieces(column: Column, ts: np.ndarray, shape: _Shape) -> Int[np.ndarray, "entries pieces"]:
    cuts = _cuts(column)
    places = np.append(np.searchsorted(ts, cuts), shape.times)
    back = np.arange(shape.pieces)
    chosen = np.searchsorted(cuts, column.t)[:, None] - back
    pieces = places[np.where(back < _piece_counts(column)[:, None], chosen, -1)]
    return np.pad(pieces, ((0, shape.entries - len(pieces)), (0, 0)), constant_values=shape.times)
