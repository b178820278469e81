"""Years and week numbers, in the ISO and MMWR calendars."""

import re
from collections.abc import Sequence
from datetime import datetime, time

from epiweeks import Week

from jaxepi.data.cells import Cell, Column, Row, as_text, shown

YearWeek = tuple[int, int]
SYSTEMS = {"iso": "iso", "mmwr": "cdc"}
_WEEK = re.compile(r"(\d{4})[- ]?W(\d\d?)", re.IGNORECASE)
_BARE_WEEK = re.compile(r"(\d{4})[-/ ]?(\d\d?)")


def to_week(cell: Cell, *, bare: bool = False) -> YearWeek | None:
    """The year and week of `2024-W05`. With `bare`, also of `2024-05` and `202405`, which could be months."""
    text = as_text(cell)
    match = _WEEK.fullmatch(text) or (_BARE_WEEK.fullmatch(text) if bare else None)
    return (int(match[1]), int(match[2])) if match else None


def week_start(week: YearWeek, system: str) -> datetime | None:
    """The first day of a week, if that calendar has such a week."""
    try:
        return datetime.combine(Week(*week, system=SYSTEMS[system]).startdate(), time())
    except (ValueError, OverflowError):
        return None


def read_weeks(columns: Sequence[Column], rows: Sequence[Row]) -> list[YearWeek]:
    if len(columns) == 2:
        return [(_year(columns[0], row), _week_number(columns[1], row)) for row in rows]
    weeks = []
    for row in rows:
        cell = row.at(columns[0].position)
        if (week := to_week(cell, bare=True)) is None:
            raise columns[0].fault(row, f"{shown(cell)} is not a week. Write it like 2024-W05.")
        weeks.append(week)
    return weeks


def _year(column: Column, row: Row) -> int:
    cell = row.at(column.position)
    if not (match := re.fullmatch(r"(\d{4})(?:[.,]0{1,2})?", as_text(cell))):
        raise column.fault(row, f"{shown(cell)} is not a four-digit year. [fit] time lists year, then week.")
    return int(match[1])


def _week_number(column: Column, row: Row) -> int:
    cell = row.at(column.position)
    if "month" in column.name.casefold():
        raise column.fault(row, "two time columns are year and week. Put months in one, like 2024-01.")
    if not (match := re.fullmatch(r"(?:w|week|kw)? ?(\d\d?)(?:[.,]0+)?", as_text(cell).lower())):
        raise column.fault(row, f"{shown(cell)} is not a week number. Weeks run from 1 to 53.")
    return int(match[1])
