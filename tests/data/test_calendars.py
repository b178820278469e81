"""Codes for weeks, windows, origins of seasons, and the way back from model time."""

import random
from dataclasses import astuple, replace
from datetime import date, datetime, timedelta

import epiweeks
import numpy as np
import pandas as pd
import pytest

from jaxepi.errors import InputError
from jaxepi.fitting.tables import Layout, TimeAxis

SEASONS = "s,t,y\n22/23,2022-10-03,1\n22/23,2023-01-02,2\n23/24,2023-10-03,1\n23/24,2023-10-04,2\n"
WEEKS = dict(time=["year", "week"])


def table(*cells):
    return "t;y\n" + "".join(f"{cell};{k}\n" for k, cell in enumerate(cells))


@pytest.mark.parametrize("form", ["{}{:02}", "{}-{:02}", "{}/{:02}", "{}{:02}.0"])
@pytest.mark.parametrize("origin", [202250, "2022-W50", None, 0])
def test_week_codes_need_their_key(read, form, origin):
    content = table(*(form.format(*week) for week in [(2022, 51), (2022, 52), (2023, 1), (2023, 2)]))
    with pytest.raises(InputError, match=r"\[fit\] weeks"):
        read(content, origin=origin)
    for calendar in ("iso", "mmwr") if origin else ():
        assert read(content, origin=origin, weeks=calendar).series[0].t.tolist() == [1, 2, 3, 4]


@pytest.mark.parametrize(
    ("cells", "keys", "message"),
    [
        ([202301, 202302], dict(origin=202252), "weeks"),
        ([202252, 202300, 202301], {}, "weeks"),
        ([202212, 202301], {}, 'weeks.*time_kind = "month"'),
        ([20240131, 20240201], dict(origin=0), 'dates.*time_kind = "number"'),
        ([2022.51, 2022.52, 2023.01, 2023.02], dict(origin=2022), "year and a week"),
        ([1, 2], {"from_": 3}, "no row lies between"),
        ([1, 2], {"from_": 2, "to": 1}, "later than"),
        ([1, 2], {"to": "2024-01-01"}, r"\[fit\] to"),
        (["2024-01-01"], dict(origin="13-01"), "origin"),
    ],
)
def test_doubtful_times_are_refused(read, cells, keys, message):
    with pytest.raises(InputError, match=message):
        read(table(*cells), **keys)


@pytest.mark.parametrize(
    ("cells", "keys", "expected"),
    [
        ([202252, 202301], dict(origin=202251, time_kind="number"), [1, 50]),
        ([202301, 202302], dict(origin=202300), [1, 2]),
        ([202301, 202302], dict(origin=202212, time_kind="month"), [31, 62]),
        ([20240131, 20240201], dict(origin=20240130), [1, 2]),
        ([200000, 201000, 202010], dict(origin=200000), [0, 1000, 2010]),
        ([1, 2, 3, 4], dict(from_=2, to=3), [2, 3]),
        (["30.01.2024", "01.02.2024", "02.02.2024"], dict(from_="01.02.2024"), [0, 1]),
        (["2024-01-01", "2024-01-31", "2024-02-01"], dict(to="2024-01"), [0, 30]),
        (["2024-01-01", "2024-01-07", "2024-01-08"], dict(to="2024-W01"), [0, 6]),
        (["2024-01-01 00:00", "2024-01-01 12:00", "2024-01-02 00:00"], dict(to=date(2024, 1, 1)), [0, 0.5]),
        (["2024-W01", "2024-W02", "2024-W03"], dict(from_=202402, to="2024-W03"), [0, 1]),
    ],
)
def test_model_time(read, cells, keys, expected):
    assert read(table(*cells), **keys).series[0].t.tolist() == expected


@pytest.mark.parametrize(("calendar", "system"), [("iso", "iso"), ("mmwr", "cdc")])
@pytest.mark.parametrize("weekday", [0, 3, 6])
@pytest.mark.parametrize("step", [1, -1])
def test_a_calendar_year_beside_the_week(points, calendar, system, weekday, step):
    first = epiweeks.Week(2009, 40, system).startdate()
    days = [first + timedelta(7 * k + weekday) for k in range(800)]
    rows = [f"{day.year},{epiweeks.Week.fromdate(day, system).week},{k}\n" for k, day in enumerate(days)]
    assert points("year,week,y\n" + "".join(rows[::step]), weeks=calendar, **WEEKS) == [
        (k, k) for k in range(800)
    ]


def test_week_53_is_noted_and_only_the_order_moves_a_week(read, points):
    data = read("year,week,y\n2020,52,1\n2021,53,1\n2021,1,1\n", origin="2020-W51", **WEEKS)
    assert data.series[0].t.tolist() == [1, 2, 3]
    assert "2020-W53" in data.summary()
    assert points("year,week,y\n2022,1,1\n2022,52,2\n", **WEEKS) == [(0, 1), (51, 2)]
    with pytest.raises(InputError, match="parts of 2020-W53"):
        read("year,week,y\n2020,52,1\n2020,53,1\n2021,53,1\n2021,1,1\n", **WEEKS)


def test_the_row_before_the_window(read):
    data = read("t,y,z\n1,oops,1\n2,5,oops\n3,6,7\n4,oops,1\n", ["y", "z"], from_=3, to=3, origin=2.5)
    np.testing.assert_equal(dict(data.series[0].before), {"y": (-0.5, 5), "z": (-0.5, np.nan)})
    assert data.skipped == {"before from": 2, "after to": 1}
    assert read(table(1, 2), from_=1).series[0].before == {}


def test_signs_of_a_misreading_are_warned_of(read):
    assert "from and to" in read(table(1, 2, 3), rows={"t": [1, 3]}).warnings[0]
    assert read(table(1, 2, 3), rows={"t": [1, 2]}).warnings == ()
    assert "column of years" in read(table(51, 52, 1, 2)).warnings[0]
    data = read(SEASONS, series="s")
    assert "origin" in data.warnings[0] and data.warnings[0] not in data.summary()


def test_a_series_begins_with_its_first_limit(read):
    text = "s,t,y\na,1,5\na,2,6\nb,1,{}\nb,9,7\nb,10,8\n"
    assert "seasons" in read(text.format("NA"), series="s").warnings[0]
    assert read(text.format("<5"), series="s").warnings == ()


@pytest.mark.parametrize(
    ("origin", "expected"),
    [
        ({"22/23": "2022-10-01", "23/24": date(2023, 10, 2)}, [[2, 93], [1, 2]]),
        ("10-01", [[2, 93], [2, 3]]),
        ("10-04", [[364, 455], [364, 365]]),
        ("W40", [[0, 91], [1, 2]]),
    ],
)
def test_an_origin_for_each_season(read, origin, expected):
    data = read(SEASONS, series="s", origin=origin)
    assert [series.t.tolist() for series in data.series] == expected
    assert data.calendar is None
    assert len(data.warnings) == (origin == "10-04")
    layout = Layout({"y": "t"}, series="s", origin=origin)
    assert {layout, replace(layout)} == {layout}


def test_a_series_without_an_origin_is_refused(read):
    with pytest.raises(InputError, match="no time for the series '23/24'"):
        read(SEASONS, series="s", origin={"22/23": "2022-10-01"})


def test_an_unknown_time_is_counted(read):
    data = read("t,y\nNA,3\n1,10\nDate unknown,4\n", missing="Date unknown")
    assert (data.rows_used, data.skipped) == (1, {"unknown time": 2})
    assert "with 7 in all" in data.summary()


@pytest.mark.parametrize(
    ("cells", "keys", "written"),
    [
        (["1900.1", "1901"], dict(origin=1900, time_scale=5), [1900.1, 1901]),
        (["01/02/2024", "13/02/2024"], dict(unit="month"), ["2024-02-01", "2024-02-13"]),
        (["20240131", "20240301"], dict(unit="year"), ["2024-01-31", "2024-03-01"]),
        (["45322"], dict(origin="2024-01-01"), ["2024-01-31"]),
        (["2024-01-01T06:00+02:00"], dict(origin="2024-01-01"), ["2024-01-01T06:00:00+02:00"]),
        (["201453", "201501"], dict(weeks="mmwr", unit="day"), ["2014-W53", "2015-W01"]),
        (["202212", "202301"], dict(time_kind="month"), ["2022-12-01", "2023-01-01"]),
        (["2023.5", "2024.25"], dict(origin="2023-01-01", unit="month"), [2023.5, 2024.25]),
        (["2023.5", "2024.25"], dict(origin="2023-01-01", unit="day"), [2023.5, 2024.25]),
    ],
)
def test_the_axis_goes_both_ways(read, cells, keys, written):
    (series,) = read(table(*cells), **keys).series
    assert all(isinstance(value, str | float | datetime | None) for value in astuple(series.axis))
    axis = TimeAxis(*astuple(series.axis))
    assert axis.written(series.t) == written
    assert axis.model_times(cells).tolist() == axis.model_times(written).tolist() == series.t.tolist()
    assert (axis.dates(series.t) is None) == (axis.kind == "number")


def test_the_axis_agrees_with_pandas(read):
    axis = read(table("2024-01-01"), unit="week").series[0].axis
    rng = random.Random(0)
    hours = np.array([rng.randrange(-(10**5), 10**5) for _ in range(50)])
    dates = pd.Timestamp("2024-01-01") + pd.to_timedelta(hours, "h")
    for form in (dates, dates.to_numpy(), list(dates), dates.astype(str)):
        np.testing.assert_array_equal(axis.model_times(form), hours / 168)
    np.testing.assert_array_equal(axis.dates(hours / 168), dates.to_numpy())
    for bad in (5, 2000, "soon", "01/02/2024", pd.NaT, np.datetime64("NaT", "D"), None):
        with pytest.raises(InputError):
            axis.model_times([bad])


def test_an_open_calendar_is_not_guessed_later(read):
    axis = read("year,week,y\n2014,50,1\n", **WEEKS).series[0].axis
    assert axis.model_times(["2014-W52"]) == [2]
    with pytest.raises(InputError, match=r"\[fit\] weeks"):
        axis.model_times(["2015-W01"])
