"""How often a column is reported, and so which times come next and what a rate covers at each."""

import calendar
from dataclasses import dataclass
from datetime import datetime
from typing import final

import numpy as np

from jaxepi.data.observations import Series
from jaxepi.data.times.axis import TimeAxis
from jaxepi.errors import InputError
from jaxepi.fitting.forecast.times import MOST_TIMES, ModelTimes, end_of_data
from jaxepi.fitting.observing.columns import Column
from jaxepi.fitting.observing.intervals import SAME_GAP, SAME_TIME, earlier_by, snapped

# Two times may be any two of interest. It takes three to show a grid.
_FEWEST_TIMES_OF_A_GRID = 3
_LONGEST_MONTH = 31
# A sum of steps is rounded to these, so that 0.1 + 0.2 is 0.3 and a report at a pulse stays there.
_SOUND_DIGITS = 14


@final
@dataclass(frozen=True)
class _Fixed:
    """A step of one length."""

    length: float

    def shifted(self, t: float, steps: int) -> float:
        return float(f"{t + steps * self.length:.{_SOUND_DIGITS}g}")


@final
@dataclass(frozen=True)
class _Months:
    """A step along the calendar, between reports on this `day` of the month, or its last if it is shorter."""

    axis: TimeAxis
    months: int
    day: int

    def shifted(self, t: float, steps: int) -> float:
        (moment,) = _moments(self.axis, np.array([t]))
        year, month = divmod(12 * moment.year + moment.month - 1 + steps * self.months, 12)
        if not datetime.min.year <= year <= datetime.max.year:
            raise InputError("The reports would leave the years 1 to 9999. Ask for fewer.")
        day = self.day if _is_on(moment, self.day) else moment.day
        day = min(day, calendar.monthrange(year, month + 1)[1])
        return self.axis.model_time(moment.replace(year=year, month=month + 1, day=day))


@final
class Reporting:
    """One column of one series. `length` is that of every report, if [fit] interval gives it."""

    def __init__(self, series: Series, column: Column, length: float | None) -> None:
        self._series = series
        self._column = column
        self._length = length
        self._rows = np.unique(column.t[column.rows > 0])

    def upcoming(self, count: int | None, until: float) -> ModelTimes:
        """The reports after the series' last value: this many, or else all up to a time."""
        end = end_of_data(self._series)
        times = self._rows[self._rows > end].tolist()
        last = self._rows[-1] if self._rows.size else self._series.t[-1]
        until += SAME_TIME * abs(until)
        step = self._usual_step()
        steps = 0
        while len(times) < (count or MOST_TIMES + 1):
            steps += 1
            t = step.shifted(last, steps)
            if t > until:
                break
            if t > end * (1 + SAME_TIME):
                times.append(t)
        if len(times) > MOST_TIMES:
            raise InputError(f"That is more than {MOST_TIMES:,} reports ahead. Give an earlier end.")
        return np.array([t for t in times[:count] if t <= until])

    def starts_as_fitted(self) -> ModelTimes:
        """For each entry of the column. It is NaN where there is no row, or one that was merged away."""
        column = self._column
        has_row = column.rows > 0
        starts = np.full(len(column.t), np.nan)
        starts[has_row] = self.starts(self._rows)[np.searchsorted(self._rows, column.t[has_row])]
        if self._length is None:
            for start, end in zip(column.starts[column.is_present], column.t[column.is_present], strict=True):
                starts[(start < column.t) & (column.t < end)] = np.nan
        return np.where(np.isnan(column.starts), starts, column.starts)

    def starts(self, t: ModelTimes) -> ModelTimes:
        """When the interval begins that ends at each of these rising times. NaN if it has no room."""
        if not t.size:
            return t
        if self._length is not None:
            starts = _joined(earlier_by(self._length, t, self._series.axis), t)
            return np.where(starts >= 0, starts, np.nan)
        if _is_grid(t):
            starts = np.append(_step_of(t, self._series.axis).shifted(t[0], -1), t[:-1])
        else:
            step = self._usual_step()
            starts = _joined(np.array([step.shifted(one, -1) for one in t]), t)
        starts = np.maximum(_joined(self._between_rows(t, starts), t), 0)
        return np.where(starts < t, starts, np.nan)

    def starts_upcoming(self, t: ModelTimes) -> ModelTimes:
        """The same for `upcoming` reports, each of which follows on from the last."""
        if self._length is not None or not t.size:
            return self.starts(t)
        if t[0] in self._rows[1:]:
            first = self._rows[np.searchsorted(self._rows, t[0]) - 1]
        else:
            first = self._usual_step().shifted(t[0], -1)
        return np.maximum(np.append(snapped(np.array([first]), self._series.t), t[:-1]), 0)

    def _between_rows(self, t: ModelTimes, starts: ModelTimes) -> ModelTimes:
        """Successive rows of the data keep the intervals that they have there, however uneven."""
        place = np.where(np.isin(t, self._rows), np.searchsorted(self._rows, t), np.nan)
        starts = np.where(np.diff(place, prepend=np.nan) == 1, np.roll(t, 1), starts)
        fitted = self._column.starts[self._column.t == t[0]]
        if place[0] == 0 and np.isin(self._rows, t).all() and not np.isnan(fitted).all():
            starts[0] = np.nanmin(fitted)
        return starts

    def _usual_step(self) -> _Fixed | _Months:
        if len(self._rows) > 1:
            return _step_of(self._rows, self._series.axis)
        if self._length is not None:
            return _Fixed(self._length)
        # A lone count covers its own interval. Any other column can only follow the rest of the table.
        lengths = (self._column.t - self._column.starts)[self._column.is_present]
        if lengths.size and lengths[0] > 0:
            return _Fixed(float(lengths[0]))
        times = np.unique(self._series.t)
        times = times if len(times) > 1 else np.union1d(times, 0.0)
        if len(times) == 1:
            raise InputError(
                f"{self._column.name!r} has data at time 0 alone, so it has no usual gap between reports. "
                "Give three or more evenly spaced times."
            )
        return _step_of(times, self._series.axis)


def _joined(starts: ModelTimes, ends: ModelTimes) -> ModelTimes:
    return snapped(starts, np.union1d(ends, 0.0))


def _is_grid(t: ModelTimes) -> bool:
    gaps = np.diff(t)
    return len(t) >= _FEWEST_TIMES_OF_A_GRID and bool(gaps.max() <= (1 + SAME_GAP) * gaps.min())


def _step_of(t: ModelTimes, axis: TimeAxis | None) -> _Fixed | _Months:
    """The usual gap between two or more rising times."""
    if axis is not None and (moments := _moments(axis, t)):
        is_at_ends = all(_is_on(moment, _LONGEST_MONTH) for moment in moments)
        day = _LONGEST_MONTH if is_at_ends else max(moment.day for moment in moments)
        months = np.diff([12 * moment.year + moment.month for moment in moments])
        if months.all() and all(_is_on(moment, day) for moment in moments):
            return _Months(axis, months=int(_middle(months)), day=day)
    return _Fixed(_middle(np.diff(t)))


def _middle(gaps: np.ndarray) -> float:
    """A median that is one of them."""
    return float(np.quantile(gaps, 0.5, method="lower"))


def _moments(axis: TimeAxis, t: ModelTimes) -> list[datetime]:
    dates = None if axis.kind == "week" else axis.dates(t)
    return [] if dates is None else dates.tolist()


def _is_on(moment: datetime, day: int) -> bool:
    return moment.day == min(day, calendar.monthrange(moment.year, moment.month)[1])
