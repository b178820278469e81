"""Workbooks, data frames and the limits on size."""

import io
import zipfile
from datetime import date, datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest

from jaxepi.data.limits import LIMITS
from jaxepi.errors import InputError
from jaxepi.fitting.tables import Layout, read_observations

TABLE = [["t", "y"], [1, 2]]


def workbook(cells=(), **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    for address, value in cells:
        sheet[address] = value
        sheet[address].number_format = "0.0"
    book.save(saved := io.BytesIO())
    return saved.getvalue()


def with_part(content, name, chunks):
    saved = io.BytesIO(content)
    archive = zipfile.ZipFile(saved, "a", zipfile.ZIP_DEFLATED, compresslevel=1)
    with archive, archive.open(name, "w") as part:
        part.writelines(chunks)
    return saved.getvalue()


def test_the_sheet_with_the_columns_is_read(read):
    rows = [[], [None, "Counts"], [None, "t", "y"], [None, date(2024, 1, 1), 1.125]]
    content = workbook(About=[["Notes"]], Data=[*rows, [None, datetime(2024, 1, 2, 12), "2,5"]])
    (series,) = read(content).series
    np.testing.assert_equal([series.t, series.values["y"], series.rows], [[0, 1.5], [1.125, 2.5], [4, 5]])


def test_two_such_sheets_need_a_choice(read, points):
    content = workbook(A=TABLE, B=[["t", "y"], [3, 4]])
    with pytest.raises(InputError, match=r"\[fit\] sheet"):
        read(content)
    assert points(content, sheet="b") == [(3, 4)]


def test_an_error_cell_is_not_a_missing_value(read):
    with pytest.raises(InputError, match="sheet 'A', row 3, column 'y': '#DIV/0!'"):
        read(workbook(A=[*TABLE, [2, "#DIV/0!"]]))


def test_a_formula_that_was_never_computed_is_not_a_missing_value(read):
    with pytest.raises(InputError, match=r"row 3, column 'y'.*formula"):
        read(workbook(A=[*TABLE, [2, "=1+1"]]))


def test_a_far_cell_is_refused_unless_it_is_only_formatted(read, points):
    with pytest.raises(InputError, match="5,000,000 cells"):
        read(workbook([("XFD900000", 1)], A=TABLE))
    assert points(workbook([("XFD900000", None)], A=TABLE)) == [(1, 2)]


def test_workbooks_that_expand_are_refused(read):
    content = workbook(A=TABLE)
    with pytest.raises(InputError, match="200,000,000 bytes when unpacked"):
        read(with_part(content, "xl/big.xml", [b" " * 1_000_000] * 201))
    strings = [b"<sst><si><t>", b"a" * 1_000_000, b"</t></si></sst>"]
    cells = [b"<row>", b'<c t="s"><v>0</v></c>' * 201, b"</row>"]
    with pytest.raises(InputError, match="200,000,000 bytes when unpacked"):
        read(with_part(with_part(content, "xl/sharedStrings2.xml", strings), "xl/more.xml", cells))
    with pytest.raises(InputError, match="damaged"):
        read(with_part(content, "xl/more.xml", [b'<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>']))


def test_damaged_workbooks_are_read_right_or_refused(points):
    content, rng, refused = workbook(A=TABLE), np.random.default_rng(0), 0
    for _ in range(150):
        damaged = bytearray(content)
        damaged[rng.integers(4, len(content))] ^= int(rng.integers(1, 256))
        try:
            assert points(bytes(damaged)) == [(1, 2)]
        except InputError:
            refused += 1
    assert refused > 30


@pytest.mark.parametrize(
    ("what", "piece", "count"),
    [
        ("bytes", "1", 50_000_001),
        ("rows", "\n", 1_000_001),
        ("columns", ",", 16_384),
        ("cells", ",", 5_000_001),
    ],
)
def test_large_text_is_refused(read, what, piece, count):
    with pytest.raises(InputError, match=f"more than {LIMITS[what]:,} {what}"):
        read("t,y\n" + piece * count)


def test_too_many_series_are_refused(read):
    with pytest.raises(InputError, match="10,000 series"):
        read("t,y\n" + "".join(f"{i},1\n" for i in range(10_001)), series="t")


@pytest.mark.parametrize("name", ["absent.csv", "."])
def test_a_path_that_is_no_file(tmp_path, name):
    with pytest.raises(InputError, match="Cannot read"):
        read_observations(tmp_path / name, ["y"], Layout("t"))


@pytest.mark.parametrize(
    "index", [pd.date_range("2024-01-01", periods=3), pd.period_range("2024-01-01", periods=3)]
)
def test_a_frame_with_times_in_its_index(index):
    frame = pd.DataFrame({"Y": pd.array([1, None, 3], dtype="Int64")}, index=index.rename("day"))
    (series,) = read_observations(frame, ["y"], Layout("day")).series
    np.testing.assert_equal(
        [series.t, series.values["y"], series.rows], [[0, 1, 2], [1, np.nan, 3], [1, 2, 3]]
    )


def test_a_frame_s_bad_cell():
    with pytest.raises(InputError, match="data frame, row 2, column 'y'"):
        read_observations(pd.DataFrame({"t": [1, 2], "y": [1.0, np.inf]}), ["y"], Layout("t"))
