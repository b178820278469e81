"""Signs that a column does not mean what the fit takes it for. Each message names the key that settles it."""

import re

import numpy as np

from jaxepi.data.observations import Observations
from jaxepi.fitting.observing.columns import Column
from jaxepi.fitting.observing.intervals import SAME_GAP

# Each of these trades a missed mistake against a needless warning.
_LONG_RUN_UP = 10  # times the span of the data
_LONG_GAP = 1.9  # times the median gap: just under the two that one absent report leaves
_LONG_FIRST_INTERVAL = 1.5  # times the longest later one
_SHORT_FIRST_INTERVAL = 0.75  # times the shortest later one, if those are even
_STEEP_FIRST_RISE = 5  # times the steepest later rise of a running total

# A running total seldom falls, and then only by a little.
_MOST_SHARE_OF_FALLS = 0.2
_DEEPEST_FALL = 0.15
_FEWEST_RISES = 4
_FEWEST_RISES_IF_SO_NAMED = 2
_NAME_OF_A_TOTAL = re.compile("cum|kum|total|gesamt|running", re.IGNORECASE)


def long_run_up(data: Observations) -> list[str]:
    first = min(series.t[0] for series in data.series)
    last = max(series.t[-1] for series in data.series)
    if last > first and first > _LONG_RUN_UP * (last - first):
        return [
            f"The model starts at time 0, but the data span only {first:g} to {last:g}. Unless that long "
            "run-up is meant, set [fit] origin to the data's time at which the model starts."
        ]
    return []


def running_total(column: Column) -> list[str]:
    values = column.values[column.is_present & ~column.is_censored]
    changes = np.diff(values)
    is_so_named = _NAME_OF_A_TOTAL.search(column.name)
    if (changes > 0).sum() < (_FEWEST_RISES_IF_SO_NAMED if is_so_named else _FEWEST_RISES):
        return []
    falls = changes < 0
    # In a long record, one report may have been mistyped or left at zero.
    deep_falls = changes < -_DEEPEST_FALL * values[:-1]
    if falls.mean() > _MOST_SHARE_OF_FALLS or deep_falls.mean() > _MOST_SHARE_OF_FALLS**2:
        return []
    if values[-1] < (1 - _DEEPEST_FALL) * np.quantile(values, 1 - _MOST_SHARE_OF_FALLS**2):
        return []
    return [
        f"{column.name!r} hardly ever falls, so it may be a running total, but is fitted as each row's new "
        "cases. In its entry of [fit.observe] set cumulative = true if it is one, or false if it is not."
    ]


def left_out(read: Column, kept: Column) -> list[str]:
    lost = read.is_present & ~kept.is_present
    if not lost.any():
        return []
    rows = ", ".join(map(str, read.rows[lost][:5]))
    reason = "it lies at the origin" if read.t[lost][-1] == 0 else "its interval begins before the origin"
    return [
        f"{read.name!r} in row {rows} was left out: {reason}, so its rate has no time "
        "to accumulate. To use it, set [fit] origin one interval earlier."
    ]


def odd_first_interval(column: Column) -> list[str]:
    """For a column whose first row is taken to cover all the time since the origin."""
    has_row = column.rows > 0
    times = np.unique(column.t[has_row])
    gaps = np.diff(times)
    if not gaps.size or times[0] <= 0 or not column.is_present[has_row][0]:
        return []
    is_even = gaps.max() <= (1 + SAME_GAP) * gaps.min()
    is_short = is_even and len(gaps) > 1 and times[0] < _SHORT_FIRST_INTERVAL * gaps.min()
    if not is_short and times[0] <= _LONG_FIRST_INTERVAL * gaps.max():
        return []
    usual = np.median(gaps)
    return [
        f"{column.name!r} in row {column.rows[has_row][0]} is taken as the total since the origin, over "
        f"{times[0]:g} time units, where later rows cover about {usual:g}. {_advice(usual)}"
    ]


def uneven_gaps(column: Column) -> list[str]:
    """For a column whose rows are taken to cover all the time since the row before."""
    times = np.unique(column.t[column.rows > 0])
    gaps = np.diff(times)
    if not gaps.size:
        return []
    usual = np.median(gaps[gaps <= (1 + SAME_GAP) * gaps.min()])
    multiples = gaps / usual
    is_on_grid = (np.abs(multiples - np.round(multiples)) <= SAME_GAP).all()
    if not is_on_grid:
        usual = np.median(gaps)
    is_long = np.round(multiples) > 1 if is_on_grid else gaps > _LONG_GAP * usual
    follows_gap = np.isin(column.t, times[1:][is_long]) & column.is_present
    if not follows_gap.any():
        return []
    return [
        f"{column.name!r} has uneven gaps: row {column.rows[follows_gap][0]} is taken to cover "
        f"{(column.t - column.starts)[follows_gap][0]:g} time units, where others cover {usual:g} "
        f"({follows_gap.sum()} such). Reports may be absent there. {_advice(usual)}"
    ]


def steep_first_rise(column: Column) -> list[str]:
    """For a running total that is taken to be zero at the origin."""
    rises = (column.values / (column.t - column.starts))[column.is_present]
    if len(rises) < 3 or column.starts[column.is_present][0] > 0:
        return []
    if rises[0] <= _STEEP_FIRST_RISE * rises[1:].max() or not rises[0]:
        return []
    return [
        f"The first total of {column.name!r}, in row {column.rows[column.is_present][0]}, is taken to have "
        "arisen since the origin, which is far quicker than it rises later. If it holds earlier cases, set "
        "[fit] origin to that row's time, or move the origin back to when the count began."
    ]


def corrected(read: Column, merged: Column) -> str:
    falls = read.values < 0
    return (
        f"{read.name!r} falls by {-read.values[falls][0]:g} in row {read.rows[falls][0]} "
        f"({falls.sum()} such). Each fall was merged with the reports around it, which leaves "
        f"{merged.is_present.sum()} of {read.is_present.sum()} values and the same total."
    )


def repeats(column: Column) -> list[str]:
    if (np.diff(column.t[column.rows > 0]) == 0).any():
        return [f"Rows of {column.name!r} with one time are repeated counts of one interval."]
    return []


def _advice(usual: float) -> str:
    return (
        f"If every row covers {usual:g}, set [fit] interval = {usual:g}; if each covers the time since the "
        'last, set interval = "gap".'
    )
