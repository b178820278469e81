"""The interval that each count covers, and the counts that running totals and corrections amount to."""

import dataclasses
from typing import NamedTuple, final

import numpy as np

from jaxepi.data.times.axis import TimeAxis
from jaxepi.fitting.observing.columns import ByEntry, Column, Mask

# Times that differ by under this share of the latest are one time. A date in years is seldom exact.
SAME_TIME = 1e-10
# An interval's start is one subtraction from its row's time, so it has less rounding than a forecast's times.
_SAME_START = 1e-11
# The share by which gaps may differ and be the same, as those of months are.
SAME_GAP = 0.15
# A total of at least this many that loses this share of itself, and stays down, has been set back to zero.
_LEAST_TOTAL_TO_RESET = 20
_SHARE_LOST_IN_A_RESET = 0.5


@final
class _Span(NamedTuple):
    """Successive reports that are taken as one, by their places among the entries."""

    first: int
    last: int
    cases: float


def with_intervals(
    column: Column, axis: TimeAxis | None, length: float | None, row_before: float | None
) -> Column:
    """Each row covers this `length`, or else the time since the row before.

    A row has no interval if that would begin before time 0, and then its value is dropped.

    Args:
        row_before: The time of the row before the first, if [fit] from has left one out.
    """
    has_row = column.rows > 0
    times = np.unique(column.t[has_row])
    if length is None:
        # An empty row before time 0 does not keep the next from counting since the origin.
        earlier = np.append(0.0 if row_before is None else row_before, np.maximum(times, 0))
        starts = earlier[np.searchsorted(times, column.t)]
    else:
        starts = snapped(earlier_by(length, column.t, axis), np.union1d(times, 0.0), _SAME_START)
    is_usable = has_row & (starts >= 0) & (starts < column.t)
    return _keeping(dataclasses.replace(column, starts=starts), is_usable)


def earlier_by(length: float, t: ByEntry, axis: TimeAxis | None) -> ByEntry:
    return t - length if axis is None else axis.earlier(t, length)


def as_increments(column: Column, time_before: float, total_before: float) -> Column:
    """A running total's rise since its last value. If the total before the first is NaN, that has none."""
    places = np.flatnonzero(column.is_present)
    _refuse_resets(column, places)
    starts = np.full(len(column.t), np.nan)
    counts = np.full(len(column.t), np.nan)
    starts[places] = np.append(time_before, column.t[places])[:-1]
    counts[places] = np.diff(column.values[places], prepend=total_before)
    is_usable = (starts >= 0) & (starts < column.t) & ~np.isnan(counts)
    return _keeping(dataclasses.replace(column, starts=starts, values=counts), is_usable)


def with_falls_merged(column: Column) -> Column:
    """Each negative count becomes one report with those around it, until their sum is not negative.

    A fall takes back cases from earlier reports, or is a dip that the next report makes up for. Either way
    the sum over all of them is right.
    """
    spans = [_Span(k, k, column.values[k]) for k in np.flatnonzero(column.is_present).tolist()]
    place = 0
    while place < len(spans):
        if spans[place].cases >= 0:
            place += 1
            continue
        first, last = _around(column, spans, place)
        merged = spans[first : last + 1]
        spans[first : last + 1] = [_Span(merged[0].first, merged[-1].last, sum(s.cases for s in merged))]
        place = first

    starts = column.starts.copy()
    counts = column.values.copy()
    for span in spans:
        reports = np.flatnonzero(column.is_present[span.first : span.last + 1]) + span.first
        if len(reports) > 1:
            _require_alike(column, reports)
            starts[reports] = np.nan
            counts[reports] = np.nan
            starts[span.last] = column.starts[span.first]
            counts[span.last] = span.cases
    return dataclasses.replace(column, starts=starts, values=counts)


def _around(column: Column, spans: list[_Span], fall: int) -> tuple[int, int]:
    """The first and last span to merge with a fall: any falls that follow it, and one more on each side."""

    def meets_next(place: int) -> bool:
        if not 0 <= place < len(spans) - 1:
            return False
        return column.starts[spans[place + 1].first] == column.t[spans[place].last]

    last = fall
    while meets_next(last) and spans[last].cases < 0:
        last += 1
    first = fall - 1 if meets_next(fall - 1) else fall
    if first == last:
        raise column.fault(
            _among(column, np.flatnonzero(column.values[: spans[fall].last + 1] < 0)[-1:]),
            "this fall is more than the reports next to it hold. If it marks a missing value, list it in "
            "[fit] missing; otherwise correct it, or leave it out with [fit] from or to.",
        )
    return first, last


def _require_alike(column: Column, reports: np.ndarray) -> None:
    differing = [name for name, values in column.covariates.items() if np.ptp(values[reports]) > 0]
    if differing or column.is_censored[reports].any():
        obstacle = f"they differ in {differing[0]}" if differing else "one of them is censored"
        raise column.fault(
            _among(column, reports[column.values[reports] < 0]),
            f"this fall cannot be merged with the reports around it, since {obstacle}. Correct those rows.",
        )


def _refuse_resets(column: Column, places: np.ndarray) -> None:
    totals = column.values[places]
    # The last value has no next one that could show it to be a passing dip.
    best_after = np.maximum(totals[1:], np.append(totals[2:], 0)[: len(totals) - 1])
    is_lost = best_after < (1 - _SHARE_LOST_IN_A_RESET) * totals[:-1]
    is_reset = is_lost & (totals[:-1] >= _LEAST_TOTAL_TO_RESET)
    if is_reset.any():
        before = totals[:-1][is_reset][0]
        raise column.fault(
            _among(column, places[1:][is_reset]),
            f"the running total falls from {before:g} to {totals[1:][is_reset][0]:g} and stays down. If it "
            "starts again each season or year, name that column in [fit] series, or keep one with [fit] from "
            "and to. If the cells stand for no report, empty them.",
        )


def _among(column: Column, places: np.ndarray) -> Mask:
    return np.isin(np.arange(len(column.t)), places)


def _keeping(column: Column, is_kept: Mask) -> Column:
    return dataclasses.replace(
        column,
        starts=np.where(is_kept, column.starts, np.nan),
        values=np.where(is_kept, column.values, np.nan),
    )


def snapped(times: np.ndarray, known: np.ndarray, within: float = SAME_TIME) -> np.ndarray:
    """Each time that is a rounding away from one of the sorted `known` ones becomes that one."""
    slack = within * np.abs(known).max()
    nearest = known[np.minimum(np.searchsorted(known, times - slack), len(known) - 1)]
    return np.where(np.abs(nearest - times) <= slack, nearest, times)
