"""What to predict of each column of each series: the times, their intervals and their covariates."""

import dataclasses
import math
from dataclasses import dataclass
from typing import NamedTuple, final

import numpy as np

from jaxepi.data.observations import Series
from jaxepi.errors import InputError, blaming, require_whole, warn
from jaxepi.fitting.forecast import times
from jaxepi.fitting.forecast.covariates import Given, constants_of, filled
from jaxepi.fitting.forecast.reporting import Reporting
from jaxepi.fitting.forecast.times import ModelTimes, Time, Times
from jaxepi.fitting.observing.columns import ByEntry, Column, trials_of
from jaxepi.fitting.observing.intervals import snapped
from jaxepi.fitting.observing.noise import is_count
from jaxepi.fitting.observing.observables import Observable
from jaxepi.fitting.problem.objective import Problem

# This trades smoother curves against time.
_CURVE_POINTS = 201


@final
class When(NamedTuple):
    """The arguments of `predict` that choose its times. With none, they are those of the data."""

    times: Times | None
    until: Time | None
    ahead: int | None


@final
@dataclass(frozen=True)
class Target:
    """The rows of the result for one column of one series, in order of time."""

    t: ByEntry
    starts: ByEntry
    """NaN unless the column is a rate."""
    trials: ByEntry
    covariates: dict[str, ByEntry]


@final
class _Source(NamedTuple):
    """One column of one series."""

    series: Series
    observable: Observable
    column: Column
    reporting: Reporting


def targets_of(problem: Problem, when: When, given: Given) -> list[list[Target]]:
    """For each series and observable."""
    if sum(choice is not None for choice in when) > 1:
        raise InputError("Give only one of `times`, `until` and `ahead`.")
    times.warn_if_origin_is_lost(problem, "until", when.until)
    sources = [_sources(problem, number) for number in range(len(problem.labels))]
    if when.times is not None:
        targets = _at_times(sources, times.listed(when.times), given)
    elif when.until is not None or when.ahead is not None:
        targets = _past_the_data(sources, when, given)
    elif given:
        raise InputError("The data's rows have their own covariates. Give `times`, `until` or `ahead` too.")
    else:
        targets = [[_like_the_data(source) for source in own] for own in sources]
    if not any(target.t.size for own in targets for target in own):
        raise InputError("A rate accumulates from time 0, so give a time at least one interval after that.")
    _warn_if_unused(given, targets)
    return targets


def _sources(problem: Problem, number: int) -> list[_Source]:
    series = problem.data.series[number]
    length = problem.section.layout.interval_length if problem.section.layout else None
    return [
        # A running total rises from one row to the next, whatever [fit] interval says.
        _Source(
            series, observable, column, Reporting(series, column, None if observable.cumulative else length)
        )
        for observable, column in zip(problem.section.observables, problem.columns[number], strict=True)
    ]


def _at_times(sources: list[list[_Source]], values: list[object], given: Given) -> list[list[Target]]:
    by_series = [snapped(times.model_times(own[0].series, values), own[0].series.t) for own in sources]
    # A date may well lie before a later season's origin, but not before all.
    if (is_early := np.max(by_series, axis=0) < 0).any():
        raise InputError(
            f"The time {values[is_early.argmax()]} is before the model starts. Model times must not be "
            f"negative, and the origin is {times.shown(sources[0][0].series, 0)}."
        )
    targets = []
    for own, asked in zip(sources, by_series, strict=True):
        t, first = np.unique(asked, return_index=True)
        if len(t) < len(asked) and any(value.ndim for value in given.values()):
            raise InputError("With a covariate for each time, no time may repeat. Give each once.")
        _require_one_each(given, len(asked))
        in_order = {name: value[first[t >= 0]] if value.ndim else value for name, value in given.items()}
        targets.append([_target(source, t[t >= 0], in_order) for source in own])
    return targets


def _past_the_data(sources: list[list[_Source]], when: When, given: Given) -> list[list[Target]]:
    if when.ahead is not None:
        require_whole("`ahead`", when.ahead, 1, times.MOST_TIMES)
    targets = []
    for own in sources:
        with blaming("`until`"):
            until = math.inf if when.until is None else times.last_time_within(own[0].series, when.until)
        targets.append([])
        for source in own:
            t = source.reporting.upcoming(when.ahead, until)
            if t.size:
                _require_one_each({n: v for n, v in given.items() if n in source.column.covariates}, len(t))
            targets[-1].append(_target(source, t, given, is_upcoming=True))
    if not any(target.t.size for own in targets for target in own):
        series, *_, reporting = sources[0][0]
        raise InputError(
            f"`until` is {when.until}, but the first report after the data is at "
            f"{times.shown(series, reporting.upcoming(1, math.inf)[0])}. Give that or a later time."
        )
    return targets


def _like_the_data(source: _Source) -> Target:
    """A rate keeps its rows' intervals. A value gets a fine grid too, unless its covariates vary."""
    series, observable, column, reporting = source
    is_steady = len(constants_of(column)) == len(column.covariates)
    if is_steady and not observable.accumulates:
        grid = np.linspace(0, max(series.t[-1], 0), _CURVE_POINTS)
        return _target(source, np.union1d(grid, series.t[series.t > 0]), {})
    is_usable = (column.rows > 0) & (column.t >= 0)
    for values in column.covariates.values():
        is_usable &= ~np.isnan(values)
    starts = np.full(len(column.t), np.nan)
    if observable.accumulates:
        starts = reporting.starts_as_fitted()
        is_usable &= ~np.isnan(starts)
    # Of the rows of one time, only that with the value may know that its interval was merged.
    rows = np.flatnonzero(is_usable)
    rows = rows[np.argsort(~column.is_present[rows], kind="stable")]
    t, first = np.unique(column.t[rows], return_index=True)
    complete = {name: np.where(is_usable, values, np.nan) for name, values in column.covariates.items()}
    source = source._replace(column=dataclasses.replace(column, covariates=complete))
    return _with_covariates(source, t, starts[rows[first]], {})


def _target(source: _Source, t: ModelTimes, given: Given, is_upcoming: bool = False) -> Target:
    _, observable, column, reporting = source
    if not (column.rows > 0).any() and column.covariates.keys() - given.keys():
        t = t[:0]  # This series never had the column, so nothing says how it would be observed.
    if not observable.accumulates:
        return _with_covariates(source, t, np.full(len(t), np.nan), given)
    starts = reporting.starts_upcoming(t) if is_upcoming else reporting.starts(t)
    has_room = ~np.isnan(starts)
    if (early := t[~has_room & (t > 0)]).size:
        warn(
            f"{column.name!r} is left out at {early.size} of the times, up to "
            f"{times.shown(source.series, early[-1])}, since [fit] interval reaches back past the origin."
        )
    own = {name: given[name] for name in column.covariates if name in given and t.size}
    own = {name: value[has_room] if value.ndim else value for name, value in own.items()}
    return _with_covariates(source, t[has_room], starts[has_room], own)


def _with_covariates(source: _Source, t: ModelTimes, starts: ModelTimes, given: Given) -> Target:
    place, covariates = filled(source.series, source.column, t, given)
    trials = trials_of(source.observable.trials, covariates, len(place))
    if (odd := ~is_count(trials)).any():
        raise InputError(
            f"The trials of {source.column.name!r} come to {trials[odd][0]:g}. "
            "Give a whole number from zero up."
        )
    return Target(t=t[place], starts=starts[place], trials=trials, covariates=covariates)


def _require_one_each(given: Given, count: int) -> None:
    for name, value in given.items():
        if value.ndim and len(value) != count:
            raise InputError(
                f"The covariate {name} has {len(value)} values for {count} times. "
                "Give one number, or one for each time."
            )


def _warn_if_unused(given: Given, targets: list[list[Target]]) -> None:
    for name, value in given.items():
        used = [target.covariates[name] for own in targets for target in own if name in target.covariates]
        if not value.ndim and not any(value in values for values in used):
            warn(
                f"{name} = {value:g} is not used, since the data have their own at every time asked for. "
                "To replace those, give a list with a value for each time."
            )
