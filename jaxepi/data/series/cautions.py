"""Signs in the finished series that the table means something other than what was read."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from jaxepi.data.cells import shown
from jaxepi.data.layout import Layout
from jaxepi.data.observations import Series, times_with_values
from jaxepi.data.times.codes import advice_on_codes
from jaxepi.data.times.origins import given_origins, is_yearly

# A second season starts about its own length after the origin, or later. Half allows for a short first one.
_LATE_SHARE_OF_SPAN = 0.5
_LAST_WEEKS = (52, 53)
# In days. Ten months are no run-up to a season.
_LATE_IN_A_YEAR = 300


def notes_on_repeats(series: Sequence[Series]) -> list[str]:
    repeats = sum(len(one.t) - len(np.unique(one.t)) for one in series)
    if not repeats:
        return []
    return [
        f"Repeated times were kept ({repeats}). If the rows belong to different sites or replicates, "
        "set [fit] series or rows."
    ]


def warnings_on_times(series: Sequence[Series], layout: Layout) -> list[str]:
    return [
        *_warnings_on_seasons(series, layout),
        *_warnings_on_week_numbers(series),
        *warnings_on_codes(series, layout),
    ]


def _warnings_on_seasons(series: Sequence[Series], layout: Layout) -> list[str]:
    if any(map(is_yearly, given_origins(layout))):
        return _warnings_on_early_seasons(series, layout)
    if layout.own_origins:
        return []
    # Samples that are each taken once, at different times, are no seasons.
    spans = {one: span for one in series if (span := _span(one, layout))[0] < span[1]}
    if len(spans) < 2:
        return []
    first = min(spans, key=lambda one: spans[one][1])
    for one, (start, end) in spans.items():
        if start > spans[first][1] and start > _LATE_SHARE_OF_SPAN * (end - start):
            return [
                f"The series {shown(one.label)} begins at model time {start:g}, after {shown(first.label)} "
                "has ended, yet both are solved from one origin. If they are seasons, give each its own: "
                '[fit] origin = { label = time, ... }, or a yearly one such as "10-01" or "W40".'
            ]
    return []


def _warnings_on_early_seasons(series: Sequence[Series], layout: Layout) -> list[str]:
    """A season that begins just before its yearly origin is counted from that of the year before."""
    for one in series:
        start, _ = _span(one, layout)
        dates = None if one.axis is None else one.axis.dates([0, start])
        if dates is not None and (days := (dates[1] - dates[0]) / np.timedelta64(1, "D")) > _LATE_IN_A_YEAR:
            within = f" of the series {shown(one.label)}" if one.label else ""
            return [
                f"The first row{within} lies {days:.0f} days after its yearly origin, and so just before the "
                "next. If it belongs to that one, make [fit] origin earlier, or give it with its year."
            ]
    return []


def _span(series: Series, layout: Layout) -> tuple[float, float]:
    """The first and last time with a value, or in a line list with a case."""
    if layout.count:
        times = series.t[np.any([cases > 0 for cases in series.values.values()], axis=0)]
    else:
        times = times_with_values(series)
    return (float(times[0]), float(times[-1])) if len(times) else (0.0, 0.0)


def _warnings_on_week_numbers(series: Sequence[Series]) -> list[str]:
    """Weeks 40 to 52 and then 1 to 20, with no year, would be sorted with the spring before the autumn."""
    for one in series:
        if one.axis is None or one.axis.kind != "number":
            continue
        in_file_order = one.axis.written(one.t[np.argsort(one.rows, kind="stable")])
        if len(set(in_file_order)) < len(in_file_order) or max(map(float, in_file_order)) > max(_LAST_WEEKS):
            continue
        if len(in_file_order) > 2 and any(a in _LAST_WEEKS and b == 1 for a, b in pairwise(in_file_order)):
            return [
                "The times fall from 52 or 53 to 1, as week numbers do at a new year, and were sorted "
                'as plain numbers. Add a column of years, and set [fit] time = ["year", "week"].'
            ]
    return []


def warnings_on_codes(series: Sequence[Series], layout: Layout) -> list[str]:
    """Codes of one year have the gaps of plain numbers, so only what is asked of a later year goes wrong."""
    if layout.time_kind or any(one.axis is None or one.axis.kind != "number" for one in series):
        return []
    times = sorted({float(time) for one in series if one.axis for time in one.axis.written(one.t)})
    if (advice := advice_on_codes(times)) is None:
        return []
    return [f"The times were read as plain numbers, which goes wrong past the end of a year, but {advice}"]
