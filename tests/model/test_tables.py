"""Arrays and measured series that a model file reads from the tables beside it."""

import json

import numpy as np
import pandas as pd
import pytest
from helpers import MODELS

import jaxepi as je

pytestmark = pytest.mark.unoptimised

MATRIX = [[1, 2, 3], [4, 5, 6], [7, 8, 9.5]]
BY_PATCH = [[1, 2], [4, 5], [7, 8]]


@pytest.fixture
def load(tmp_path):
    def load(entry, table, fit=""):
        (tmp_path / "table.csv").write_text(table, encoding="utf-8")
        (tmp_path / "model.toml").write_text(
            'format = 2\ndimensions = { age = ["0-4", "adult", "old"], patch = ["N", "S"], stage = 2 }\n'
            f'{entry}\nequations.x = "sum(v)"\ninitial.x = 0\n{fit}'.replace("FILE", 'file = "table.csv"')
        )
        return je.load(tmp_path / "model.toml")

    return load


@pytest.mark.parametrize(
    ("over", "table", "expected"),
    [
        ('["age", "age"]', ",old,0-4,adult\nadult,6,4,5\n0-4,3,1,2\nold,9.5,7,8", MATRIX),
        (
            '["age", "age"]',
            "Contacts\nage;Old;0–4;Adult\nAdult;6;4;5\n0–4;3;1;2\nOld;9,5;7;8\nSource: us",
            MATRIX,
        ),
        ('["age", "age"]', '"0-4" "adult" "old"\n"old" 7 8 9.5\n"0-4" 1 2 3\n"adult" 4 5 6', MATRIX),
        ('["age", "age"]', "0-4,,,adult,old,note\n1,,0-4,2,3,ok\n4,,adult,5,6,\n7,,old,8,9.5,", MATRIX),
        ('["age", "age"]', "adult,0-4,old\n5,4,6\n2,1,3\n8,7,9.5", MATRIX),
        ('["age", "age"]', "# from numpy\n1 2 3\n4 5 6\n7 8 9.5", MATRIX),
        ('["age", "patch"]', ",S,N\nold,8,7\n0-4,2,1\nadult,5,4", BY_PATCH),
        ('["age", "patch"]', "patch,adult,old,0-4\nS,5,8,2\nN,4,7,1", BY_PATCH),
        (
            '["age", "patch"]',
            ",patch,age,n\n0,N,0-4,1\n1,S,0-4,2\n2,N,old,7\n3,S,old,8\n4,N,adult,4\n5,S,adult,5",
            BY_PATCH,
        ),
        (
            '["patch", "patch"], columns = ["to", "from"]',
            "from,to,n\nN,N,1\nS,N,2\nN,S,3\nS,S,4",
            [[1, 2], [3, 4]],
        ),
        ('["stage", "stage"]', ",1,0\n0,2,1\n1,4,3", [[1, 2], [3, 4]]),
        ('["stage", "stage"]', "0,1\n1,0", [[0, 1], [1, 0]]),
        ('"age"', "old,3\n0-4,1\nadult,2", [1, 2, 3]),
        ('"age"', "group,people\nold,3\n0-4,1\nadult,2", [1, 2, 3]),
        ('"age", value = "deaths"', "age,people,deaths\nold,9,3\n0-4,9,1\nadult,9,2", [1, 2, 3]),
        ('"patch", rows = { year = 2020 }', "year,patch,n\n2019,N,9\n2020,S,2\n2020,N,1", [1, 2]),
        ('["stage", "stage"]', "1,0\n4,3\n2,1", [[1, 2], [3, 4]]),
        ('"age"', "old,0-4,adult\n3,1,2", [1, 2, 3]),
        ('"age"', "1\n2\n3", [1, 2, 3]),
        ('"patch"', "S,2\nN,1", [1, 2]),
        ('"patch"', "S,N\n2,1", [1, 2]),
        ('"stage"', "stage,n\n1,20\n0,10", [10, 20]),
    ],
)
def test_layouts_of_an_array(load, over, table, expected):
    assert load(f"parameters.v = {{ over = {over}, FILE }}", table).get("v").tolist() == expected


@pytest.mark.parametrize(
    ("over", "table", "message"),
    [
        (
            '["age", "age"]',
            ",old,0-4,adlut\nadult,6,4,5\n0-4,3,1,2\nold,9,7,8",
            "'adlut' of age. Did you mean",
        ),
        ('["age", "age"]', ",old,0-4\n0-4,3,1\nold,9,7", "'adult' of age 0 times"),
        (
            '["age", "age"]',
            ",old,0-4,adult\nadult,6,4,5\n0-4,3,,2\nold,9,7,8",
            "row 3, column '0-4'.*missing",
        ),
        ('["age", "age"]', "1,2\n3,4", r"2 rows of 2 cells.*\(3, 3\)"),
        ('["age", "patch"]', "1,4,7\n2,5,8", r"2 rows of 3 cells.*\(3, 2\)"),
        ('"age"', "age,n\nold,3\n0-4,1", "no row for 'adult'"),
        ('"age"', "age,n\nold,3\n0-4,1\nadult,2\nold,4", "'old' is given twice"),
        ('"age"', "age,people,deaths\nold,9,3\n0-4,9,1\nadult,9,2", "value = .*people, deaths"),
        ('["patch", "patch"]', "from,to,n\nN,N,1\nS,N,2\nN,S,3\nS,S,4", "columns = "),
        ('"age"', "1\n2", "2 numbers, but age has 3"),
        ('"stage"', "stage,n\n1,10\n2,20", "unknown label '2'"),
    ],
)
def test_a_table_that_does_not_fit(load, over, table, message):
    with pytest.raises(je.InputError, match=rf"model\.toml: \[parameters\] v: .*table\.csv.*{message}"):
        load(f"parameters.v = {{ over = {over}, FILE }}", table)


def slopes(model, ts):
    return [float(model.rates(float(t), x=0.0)["x"]) for t in ts]


SERIES = "day,c,N,S\n4,30,1,1\n0,10,2,NA\n2,20,NA,3\n"


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ('value = "c"', [10, 15, 25, 30, 30]),
        ('value = "c", steps = true', [10, 10, 20, 30, 30]),
        ('value = "c", every = 6', [20, 15, 25, 20, 15]),
        ('value = "c", every = 6, steps = true', [30, 10, 20, 30, 10]),
    ],
)
def test_a_series_between_and_beyond_its_points(load, keys, expected):
    model = load(f'tables.v = {{ FILE, time = "day", {keys} }}', SERIES)
    assert slopes(model, [-1, 1, 3, 5, 7]) == pytest.approx(expected)


def test_a_series_for_each_group_says_what_it_bridged(load):
    with pytest.warns(je.JaxepiWarning, match=r"\[tables\] v: .*'N' is missing in 1 of 3"):
        model = load('tables.v = { FILE, time = "day", over = "patch" }', SERIES)
    assert slopes(model, [1, 3]) == pytest.approx([1.75 + 3, 1.25 + 2])


def test_a_run_past_a_series_is_warned_of(load):
    model = load('tables.v = { FILE, time = "day", value = "c", steps = true }', SERIES)
    assert je.simulate(model, [0, 6])["x"][-1] == pytest.approx(120, rel=1e-12)
    with pytest.warns(je.JaxepiWarning, match=r"table v runs from t = 0 to 4.* to 9"):
        je.simulate(model, [0, 9])


DATED = "date,c\n2024-01-15,2\n2024-01-29,4\n2024-03-11,4\n"
DATED_ENTRY = 'parameters.k = 1\ntables.w = { FILE, time = "date", value = "c" KEYS }\ndefinitions.v = "k*w"'
FIT = """
[fit]
time = "date"
origin = 2024-01-08
unit = "week"
observe.seen = { value = "x", noise = "normal", scale = 0.1 }
estimate.k = [0.1, 10]
"""
SEEN = pd.DataFrame({"date": ["2024-01-15", "2024-01-29", "2024-02-05"], "seen": [6, 24, 36]})


def test_dates_are_counted_as_the_fit_counts_them(load):
    assert slopes(load(DATED_ENTRY.replace("KEYS", ""), DATED, FIT), [1, 2, 3]) == [2, 3, 4]
    with pytest.warns(je.JaxepiWarning, match="earliest row.*counted in days"):
        assert slopes(load(DATED_ENTRY.replace("KEYS", ""), DATED), [0, 7, 14]) == [2, 3, 4]
    model = load(DATED_ENTRY.replace("KEYS", ", origin = 2024-01-01"), DATED, FIT)
    with pytest.raises(je.InputError, match=r"from 2024-01-08 in units of 7 days.*from 2024-01-01"):
        je.fit(model, SEEN)


@pytest.mark.slow
def test_a_saved_fit_holds_its_tables_and_notices_a_change(load, tmp_path):
    entry, path = DATED_ENTRY.replace("KEYS", ""), tmp_path / "fit.json"
    je.fit(load(entry, DATED, FIT), SEEN, starts=1).save(path)
    assert json.loads(path.read_text())["format"] == 3

    edited = load(entry, DATED.replace(",2\n", ",2.5\n"), FIT)
    with pytest.warns(je.JaxepiWarning, match=r"tables\.w.*changed"):
        assert slopes(je.load_fit(path).model, [1]) == pytest.approx([6])
    with pytest.raises(je.InputError, match=r"other numbers in tables\.w"):
        je.load_fit(path, model=edited)
    (tmp_path / "table.csv").unlink()
    assert slopes(je.load_fit(path).model, [1, 3]) == pytest.approx([6, 12])


@pytest.mark.parametrize(
    ("keys", "table", "message"),
    [
        ('value = "d"', SERIES, "no column 'd'"),
        ('value = "c", every = 3', SERIES, "span 4, which is more than `every`"),
        ('value = "c", every = "t"', SERIES, "every: it depends on 't'"),
        ('value = "c"', SERIES + "2,21,1,1", "rows 4 and 5 have the same time"),
        ('value = "c"', "day,c\n0,1", "one value"),
        ('value = "c", step = true', SERIES, "Did you mean 'steps'"),
    ],
)
def test_a_faulty_series(load, keys, table, message):
    with pytest.raises(je.InputError, match=rf"model\.toml: \[tables\] v: .*{message}"):
        load(f'tables.v = {{ FILE, time = "day", {keys} }}', table)


def test_shuffling_a_table_changes_nothing(load):
    random = np.random.default_rng(0)
    frame = pd.DataFrame(MATRIX, index=["0-4", "adult", "old"], columns=["0-4", "adult", "old"])
    for separator in ",;\t" * 4:
        table = frame.iloc[random.permutation(3), random.permutation(3)].to_csv(sep=separator)
        assert load('parameters.v = { over = ["age", "age"], FILE }', table).get("v").tolist() == MATRIX


def test_paths_are_relative_to_the_model_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert je.load(MODELS / "format2" / "age_groups.toml").get("elsewhere[adult,child]") == 1.7
