"""Public data sets, as published. Expected values are read from the files by eye or by pandas."""

from datetime import date

import numpy as np
import pandas as pd
import pytest

from jaxepi.errors import InputError
from jaxepi.fitting.tables import Layout, read_observations


@pytest.fixture
def load(real_data):
    return lambda name, *columns, **keys: read_observations(real_data / name, columns, Layout(**keys))


@pytest.mark.parametrize(
    ("name", "column", "keys", "rows", "first", "last"),
    [
        ("lynx_hare.csv", "Hare", dict(time="Year", origin=1900), 21, (0, 30), (20, 24.7)),
        ("boarding_school.csv", "in_bed", dict(time="date", origin=date(1978, 1, 21)), 14, (1, 3), (14, 4)),
        ("boarding_school_r_table.txt", "B", dict(time="day"), 14, (1, 1), (14, 4)),
        ("boarding_school_r_table.txt", "C", dict(time="row.names"), 14, (0, 0), (13, 22)),
        ("bombay_plague.csv", "mort", dict(time="week"), 30, (1, 8), (30, 28)),
        ("london_measles.csv", "London", dict(time="time", origin=44), 546, (0, 180), (20.96153846, 1476)),
        ("isle_royale.csv", "moose", dict(time="year", origin=1959), 61, (0, 538), (60, 2060)),
        ("chemostat.csv", "algae (10^6 cells/ml)", dict(time="time (days)"), None, (0, 1.5), (373.95, 0.79)),
        ("us_ilinet.csv", "ILITOTAL", dict(time=["YEAR", "WEEK"]), 26, (0, 50165), (25, 75523)),
        ("us_coronaviruses.csv", "CoV229E", dict(time="RepWeekDate"), 104, (0, 0.0668513), (721, 0.2893184)),
        ("german_nowcast.csv", "Schätzer_Neuerkrankungen", dict(time="Datum"), 360, (0, 304), (359, 9220)),
    ],
)
def test_ends_of_each_file(load, name, column, keys, rows, first, last):
    data = load(name, column, **keys)
    (series,) = data.series
    points = list(zip(series.t, series.values[column], strict=True))
    assert (points[0], points[-1]) == (first, last)
    assert rows in (None, data.rows_used)


def test_niamey_has_three_communities_and_one_gap(load):
    data = load("niamey_measles.csv", "measles", time="biweek", series="community")
    assert [series.label for series in data.series] == ["A", "B", "C"]
    np.testing.assert_array_equal(data.series[2].values["measles"][:6], [0, 0, 0, 2, np.nan, 4])
    assert (data.rows_used, data.skipped) == (47, {"no observed value": 1})


def test_daphnia_runs_forwards_in_real_days(load):
    keys = dict(time="day", origin=-0.4, time_scale=5, rows={"parasite": 1}, series="rep")
    data = load("daphnia_fungus.csv", "dent.inf", **keys)
    assert "".join(series.label for series in data.series) == "KLMNOPQS"
    assert data.series[-1].t.tolist() == [5 * day + 2 for day in range(1, 11)]
    assert data.series[-1].values["dent.inf"][:7].tolist() == [0, 2, 2, 0, 34, 12, 5]
    assert data.skipped == {"not chosen by rows": 100}


def test_german_marks_agree_with_pandas(load, real_data):
    path = real_data / "german_nowcast.csv"
    options = dict(sep=";", decimal=",", thousands=".", na_values=".", nrows=360)
    expected = pd.read_csv(path, **options).drop(columns="Datum")
    data = load(path.name, *expected.columns, time="Datum")
    for name in expected:
        np.testing.assert_allclose(data.series[0].values[name], expected[name], rtol=1e-15)
    assert data.skipped == {"empty": 4, "footer": 14}


@pytest.mark.parametrize(
    ("name", "time", "skip", "columns"),
    [
        ("isle_royale.csv", "year", 1, ["wolves", "kill rate", "springtime growing degree days"]),
        ("chemostat.csv", "time (days)", 0, ["algae (10^6 cells/ml)", "rotifers (animals/ml)"]),
    ],
)
def test_missing_markers_agree_with_pandas(load, real_data, name, time, skip, columns):
    options = dict(skiprows=skip, skipinitialspace=True, na_values=["NA yet", "N/A yet"])
    expected = pd.read_csv(real_data / name, **options).dropna(subset=time)
    (series,) = load(name, *columns, time=time).series
    for column in columns:
        np.testing.assert_allclose(series.values[column], expected[column], rtol=1e-15)


def test_an_estimate_with_its_error_in_brackets_is_refused(load):
    with pytest.raises(InputError, match=r"row 43, column 'Juvenile Survival': '0.79 \(0.12\)'"):
        load("isle_royale.csv", "juvenile survival", time="year")


def test_mmwr_weeks_start_on_sunday(load):
    keys = dict(time=["YEAR", "WEEK"], weeks="mmwr", origin=date(2024, 9, 29), unit="days")
    assert load("us_ilinet.csv", "AGE 65", **keys).series[0].t.tolist() == list(range(0, 182, 7))
