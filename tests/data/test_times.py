from datetime import date

import pytest

from jaxepi.errors import InputError


@pytest.fixture
def times(read):
    def read_times(*cells, **keys):
        content = "t;y\n" + "".join(f"{cell};1\n" for cell in cells)
        return read(content, **keys).series[0].t.tolist()

    return read_times


@pytest.mark.parametrize(
    "cells",
    [
        ("2024-01-31", "2024-03-01"),
        ("2024/1/31", "2024/3/1"),
        ("31.01.2024", "01.03.2024"),
        ("1/31/24", "3/1/24"),
        ("31 Jan 2024", "1st March 2024"),
        ("Wed, Jan 31, 2024", "01MAR2024"),
        ("31-Jan-24", "1-Mar-24"),
        ("1/31/2024 12:00 AM", "3/1/2024 0:00"),
        ("2024-01-31T00:00:00Z", "2024-03-01T02:00:00+02:00"),
        ("20240131", "20240301"),
        ("45322", "45352"),
    ],
)
def test_ways_to_write_a_date(times, cells):
    assert times(*cells, origin=date(2024, 1, 1)) == [30, 60]


@pytest.mark.parametrize(
    ("cells", "keys", "expected"),
    [
        (["3", "1"], {}, [1, 3]),
        (["1900,1", "1901"], dict(origin=1900), [0.1, 1]),
        (["1", "2"], dict(origin=-0.4, time_scale=5), [7, 12]),
        (["2024-01-15", "2024-01-01"], dict(unit="weeks"), [0, 2]),
        (["2024-01-01 06:00"], dict(origin="1 Jan 2024", unit="hour"), [6]),
        (["2024-01-01"], dict(origin=2020, unit="year"), [4]),
        (["2024-01", "2024-03"], {}, [0, 60]),
        (["2023.5", "2024"], dict(origin=date(2023, 1, 1), unit="day"), [182.5, 365]),
        (["2023.5", "2024"], dict(origin=date(2023, 1, 1)), [0.5, 1]),
        (["01/02/2024", "02/02/2024"], dict(date_order="dmy"), [0, 1]),
        (["01/02/2024", "02/02/2024"], dict(date_order="mdy"), [0, 31]),
        ([f"{day}/03/20" for day in range(13, 18)], {}, [0, 1, 2, 3, 4]),
        (["31.12.68", "01.01.69"], dict(origin=date(1968, 12, 30)), [1, 2]),
        (["2020-W53", "2021-W01"], dict(origin="2020-W52"), [1, 2]),
        (["202001", "202002"], dict(weeks="mmwr", origin=date(2019, 12, 29), unit="day"), [0, 7]),
    ],
)
def test_model_time(times, cells, keys, expected):
    assert times(*cells, **keys) == expected


@pytest.mark.parametrize(
    ("cells", "keys", "message"),
    [
        (["01/02/2024", "02/02/2024"], {}, "row 2.*ambiguous.*date_order"),
        (["20-03-13", "20-03-14"], {}, "ambiguous.*date_order"),
        (["13/01/2024", "14/01/2024", "01/15/2024"], {}, "row 4.*order 'dmy'"),
        (["2023-02-28", "2023-02-29"], {}, "row 3.*not a date"),
        (["20230227", "20230228", "20230229"], {}, "row 4.*not a date"),
        (["2023-02-27", "2023-02-28", "7"], {}, "row 4.*not a date"),
        (["31.12.68", "01.01.69"], {}, "century"),
        (["2024-01-01 00:00Z", "2024-01-02 00:00"], {}, "time zone"),
        (["2024-01-01"], dict(origin="01/02/2024"), "origin"),
        (["2024-01-01"], dict(origin=0), "origin"),
        (["1", "2"], dict(origin=date(2024, 1, 1)), "Give origin as a number"),
        (["1900", "1901"], dict(origin=1900, unit="day"), "look like years"),
        (["2021-W53"], {}, "2021 has no week 53"),
        (["1e308"], dict(time_scale=10), "too large"),
    ],
)
def test_doubtful_times_are_refused(times, cells, keys, message):
    with pytest.raises(InputError, match=message):
        times(*cells, **keys)


def test_rows_that_are_filtered_out_still_settle_the_date_order(read):
    data = read("t,y,s\n01/02/2024,1,A\n02/02/2024,1,A\n13/02/2024,1,B\n", rows={"s": "A"})
    assert data.series[0].t.tolist() == [0, 1]


def test_year_and_week(points):
    # 2014 has 53 MMWR weeks and 52 ISO weeks.
    keys = dict(time=["year", "week"])
    gap = "year,week,y\n2014,52,1\n2015,1,2\n"
    assert points(gap, weeks="iso", **keys) == [(0, 1), (1, 2)]
    assert points(gap, weeks="MMWR", **keys) == [(0, 1), (2, 2)]
    assert points(gap + "2014,53,3\n", **keys) == [(0, 1), (1, 3), (2, 2)]
    with pytest.raises(InputError, match=r"\[fit\] weeks"):
        points(gap, **keys)
    with pytest.raises(InputError, match="year and week"):
        points("year,month,y\n2014,1,1\n", time=["year", "month"])
