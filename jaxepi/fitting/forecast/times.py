"""Times as a user gives them and as a table shows them, through each series' own axis."""

import math
import numbers
from collections.abc import Iterable, Sequence
from datetime import date
from typing import TypeAlias

import numpy as np
import numpy.typing as npt
import pandas as pd
from jaxtyping import Float

from jaxepi.data.observations import Series, times_with_values
from jaxepi.data.times.axis import TimeAxis
from jaxepi.data.times.notation import time_cell
from jaxepi.data.times.numeric_dates import YEARS
from jaxepi.errors import InputError, warn
from jaxepi.fitting.observing.intervals import SAME_TIME
from jaxepi.fitting.problem.objective import Problem

Time: TypeAlias = float | str | date | np.datetime64
Times: TypeAlias = Time | Sequence[Time] | npt.ArrayLike
ModelTimes: TypeAlias = Float[np.ndarray, " times"]

MOST_TIMES = 100_000
"""Each has thousands of draws behind its band."""

# A number this many times later than the data's end is hardly meant as a model time.
_FAR_PAST_THE_DATA = 20
_SIX_DIGITS = range(100_000, 1_000_000)


def listed(times: Times) -> list[object]:
    if getattr(times, "ndim", 1) > 1:
        raise InputError("times has several axes. Give a list of times, such as [10, 11, 12].")
    if hasattr(times, "__array__") and not isinstance(times, pd.Series | pd.Index):
        values = list(np.atleast_1d(np.asarray(times)))
    else:
        values = list(times) if isinstance(times, Iterable) and not isinstance(times, str) else [times]
    if not 1 <= len(values) <= MOST_TIMES:
        raise InputError(f"Give from 1 to {MOST_TIMES:,} times, not {len(values):,}.")
    return list(values)


def model_times(series: Series, values: Sequence[object]) -> ModelTimes:
    """A plain number is a model time. Text and dates are in the data's own terms."""
    plain = [_plain_number(value) for value in values]
    _warn_if_like_the_datas(series, [number for number in plain if number is not None])
    return np.array(
        [
            own_time(series, value) if number is None or _code(series, number) else number
            for value, number in zip(values, plain, strict=True)
        ]
    )


def own_time(series: Series, value: object) -> float:
    """The model time of one in the data's own terms. Among dates, a plain number can only be a model time."""
    number = _plain_number(time_cell(value) if isinstance(value, str) else value)
    axis = series.axis
    if axis is None:
        if number is None:
            raise InputError(
                f"This fit has no calendar, so it cannot place {value!s:.40}. Give a number in model time. "
                "If its table has dates, fit the model to it again, and that fit will know them."
            )
        return number
    if number is not None and (code := _code(series, number)):
        value = code
    # The axis refuses 2025 among dates, which may be a year or a model time.
    elif number is not None and axis.kind in ("date", "week") and not YEARS.covers([number]):
        return number
    return float(axis.model_times([value])[0])


def last_time_within(series: Series, value: object) -> float:
    """As `own_time`, but text that names a month, a week or a day stands for all of it."""
    first = own_time(series, value)
    cell = time_cell(value) if isinstance(value, str) else None
    if series.axis is None or not isinstance(cell, str):
        return first
    period = series.axis.period(cell)
    if period is None or period.end is None:
        return first
    end = series.axis.model_time(period.end)
    # It must stay short of the next period by more than two times may differ and be one.
    return end - 10 * SAME_TIME * abs(end)


def warn_if_origin_is_lost(problem: Problem, argument: str, value: Time | None) -> None:
    """An old file has no axis, so a number in the data's own terms can only be read as a model time."""
    layout = problem.section.layout
    series = problem.data.series[0]
    if value is None or series.axis is not None or layout is None:
        return
    if layout.origin or layout.time_scale != 1:
        warn(
            f"This fit has no record of its data's own times, so {argument} {own_time(series, value):g} is "
            "taken as a model time. Fit the model to its table again to use those."
        )


def end_of_data(series: Series) -> float:
    """The time of the last value. Empty rows may follow it."""
    return float(times_with_values(series).max(initial=0))


def shown(series: Series, t: float) -> str:
    """One model time in the data's own terms, for a message."""
    own = t if series.axis is None else series.axis.written(t)[0]
    return own if isinstance(own, str) else f"{own:.10g}"


def with_own_times(table: pd.DataFrame, series: Sequence[Series]) -> pd.DataFrame:
    """The table with the column `time`, which is its `t` in the data's own terms."""
    axes = {one.label: one.axis for one in series}
    parts = [
        pd.Series(_own_times(axes[str(label)], t.to_numpy()), index=t.index)
        for label, t in table.groupby("series")["t"]
    ]
    return table.assign(time=pd.concat(parts))


def _own_times(axis: TimeAxis | None, t: ModelTimes) -> np.ndarray | list[float] | list[str] | None:
    if axis is None:
        return t
    return axis.dates(t) if axis.kind == "date" else axis.written(t)


def _plain_number(value: object) -> float | None:
    if isinstance(value, bool | np.bool_ | np.timedelta64):
        raise InputError(f"{value!r} is not a time. Give a number, a date or a week.")
    if not isinstance(value, numbers.Real):
        return None
    if not math.isfinite(value):
        raise InputError("A time is NaN or infinite. Give finite times.")
    return float(value)


def _code(series: Series, number: float) -> str | None:
    """The week, month or day that a number such as 202405 stands for, if it cannot be a model time."""
    axis = series.axis
    if axis is None or axis.kind not in ("date", "week") or not number.is_integer():
        return None
    if number < max(_SIX_DIGITS.start, _FAR_PAST_THE_DATA * series.t[-1]):
        return None
    digits = f"{number:.0f}"
    if axis.kind == "week" and int(number) in _SIX_DIGITS:
        return f"{digits[:4]}-W{digits[4:]}"
    return digits if axis.period(number) else None


def _warn_if_like_the_datas(series: Series, plain: Sequence[float]) -> None:
    axis = series.axis
    if axis is None or not plain or not axis.is_own_number(first := min(plain)):
        return
    if 0 <= axis.model_time(first) <= _FAR_PAST_THE_DATA * series.t[-1] < first:
        warn(
            f"Numbers in `times` are model times, so {first:g} means the data's {shown(series, first)}. "
            f'For the data\'s own {first:g}, give it as text: "{first:g}".'
        )
