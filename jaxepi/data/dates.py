"""Dates as they are written, with the order of day, month and year settled from a whole column."""

import re
from collections.abc import Sequence
from datetime import datetime, timedelta, tzinfo
from functools import lru_cache
from typing import NamedTuple, final

from jaxepi.data.cells import Cell, Column, Row, shown

_MONTHS = (
    *("january", "february", "march", "april", "may", "june", "july"),
    *("august", "september", "october", "november", "december"),
)
_ORDERS: tuple[str, ...] = ("dmy", "mdy", "ymd")
_CLOCK = re.compile(
    r"(?:t|,? +)(\d\d?):(\d\d)(?::(\d\d)(\.\d+)?)? ?([ap]m)? ?(z|utc|gmt|[+-]\d\d(?::?\d\d)?)?$"
)
_DECORATION = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*[.,]? +|(?<=\d)(?:st|nd|rd|th)\b")
_NUMERIC = re.compile(r"(\d{1,4})([-/.]) ?(\d\d?)\2 ?(\d{1,4})")
_FIXED_ORDER = [
    re.compile(pattern.replace("_", "[-/., ]{0,2}"))
    for pattern in (
        r"(?P<y>\d{4})[-/](?P<m>\d\d?)",
        r"(?P<m>\d\d?)[-/](?P<y>\d{4})",
        r"(?P<d>\d\d?)_(?P<m>[a-z]{3,9})_(?P<y>\d{4}|\d\d)",
        r"(?P<m>[a-z]{3,9})_(?P<d>\d\d?)[-/., ]{1,2}(?P<y>\d{4}|\d\d)",
        r"(?P<m>[a-z]{3,9})_(?P<y>\d{4})",
        r"(?P<y>\d{4})_(?P<m>[a-z]{3,9})(?:_(?P<d>\d\d?))?",
        r"(?P<y>\d{4})年(?P<m>\d\d?)月(?P<d>\d\d?)日",
    )
]


@final
class _Written(NamedTuple):
    """A date's year, month and day under each order that its form allows."""

    fields: dict[str, dict[str, str]]
    clock: timedelta
    zone: tzinfo | None


@lru_cache(maxsize=4096)
def _split(text: str) -> _Written | None:
    if len(text) > 60 or text.isdecimal():
        return None
    text = _DECORATION.sub("", " ".join(text.lower().split()))
    clock, zone = timedelta(), None
    if match := _CLOCK.search(text):
        text = text[: match.start()]
        hour, minute, second, fraction, half, offset = match.groups(default="")
        if half and not 1 <= int(hour) <= 12:
            return None
        hours = int(hour) % 12 + 12 * (half == "pm") if half else int(hour)
        offset = "Z" if offset.isalpha() else offset
        try:
            moment = datetime.fromisoformat(
                f"2000-01-01T{hours:02}:{minute}:{second or '00'}{fraction}{offset}"
            )
        except ValueError:
            return None
        clock, zone = moment.replace(tzinfo=None) - datetime(2000, 1, 1), moment.tzinfo
    if match := _NUMERIC.fullmatch(text):
        parts = match.group(1, 3, 4)
        fields = {order: dict(zip(order, parts, strict=True)) for order in _ORDERS}
        if len(parts[0]) == 4:
            fields = dict.fromkeys(_ORDERS, fields["ymd"])
        return _Written(fields, clock, zone)
    for pattern in _FIXED_ORDER:
        if (match := pattern.fullmatch(text)) and _month(match["m"]):
            return _Written(dict.fromkeys(_ORDERS, {"d": "1"} | match.groupdict("1")), clock, zone)
    return None


def _month(text: str) -> int:
    named = (number for number, name in enumerate(_MONTHS, 1) if name.startswith(text))
    return int(text) if text.isdecimal() else next(named, 0)


def is_date(cell: Cell) -> bool:
    """Whether a cell has the form of a date, be it a real one or 30 February."""
    return isinstance(cell, datetime) or (isinstance(cell, str) and _split(cell) is not None)


def to_date(cell: Cell, order: str, first_year: int = 1969) -> datetime | None:
    """A cell's date, if it has one. A two-digit year falls in the century that begins at `first_year`."""
    if not isinstance(cell, str):
        return cell if isinstance(cell, datetime) else None
    if (written := _split(cell)) is None:
        return None
    year, month, day = (written.fields[order][key] for key in "ymd")
    if len(year) not in (2, 4) or len(day) > 2:
        return None
    full_year = int(year) if len(year) == 4 else first_year + (int(year) - first_year) % 100
    try:
        return datetime(full_year, _month(month), int(day), tzinfo=written.zone) + written.clock
    except ValueError:
        return None


def possible_dates(cell: Cell, order: str | None) -> set[datetime]:
    return {found for option in ([order] if order else _ORDERS) if (found := to_date(cell, option))}


def read_dates(
    column: Column, rows: Sequence[Row], table: Sequence[Row], order: str | None, origin_year: int | None
) -> tuple[list[datetime], list[str]]:
    """The dates in `rows`, and notes. All the rows of the `table` help to settle their order."""
    order = order or _settle_order(column, rows, table)
    first_year = 1969 if origin_year is None else origin_year - 20
    dates: list[datetime] = []
    for row in rows:
        cell = row.at(column.position)
        if (found := to_date(cell, order, first_year)) is None:
            if possible_dates(cell, None):
                raise column.fault(row, f"{shown(cell)} is not a date in the order {order!r}. Use one order.")
            raise column.fault(row, f"{shown(cell)} is not a date. Write it like 2024-01-31.")
        if dates and (found.tzinfo is None) != (dates[0].tzinfo is None):
            raise column.fault(row, "some times have a time zone and some do not. Give all or none one.")
        dates.append(found)

    first = rows[0].at(column.position)
    short_year = to_date(first, order, first_year + 100) != dates[0]
    if short_year and origin_year is None and max(dates).year - min(dates).year > 50:
        raise column.fault(rows[0], "two-digit years leave the century open. Set [fit] origin to a date.")
    doubtful = short_year or to_date(first, "ymd") is None
    note = f"In column {shown(column.name)}, {shown(first)} was read as {dates[0].date()}."
    return dates, [note] if doubtful else []


def _settle_order(column: Column, rows: Sequence[Row], table: Sequence[Row]) -> str:
    cells = {row.at(column.position) for row in table}
    read = {order: {cell: day for cell in cells if (day := to_date(cell, order))} for order in _ORDERS}
    most = max(map(len, read.values()))
    orders = [order for order in _ORDERS if len(read[order]) == most]

    def years(order: str) -> int:
        return len({day.year for day in read[order].values()})

    # 28/03/20 is the year 2028 only to someone whose daily rows would then span many more years.
    if orders[-1] == "ymd" and most and years("ymd") > 3 * years(orders[0]):
        orders.pop()
    for row in rows:
        cell = row.at(column.position)
        options = {order: read[order][cell] for order in orders if cell in read[order]}
        if len(set(options.values())) > 1:
            choices = ", or ".join(f'"{order}" to read {day.date()}' for order, day in options.items())
            raise column.fault(
                row,
                f"{shown(cell)} is ambiguous, and the other dates do not settle it. "
                f"Set [fit] date_order to {choices}.",
            )
    return orders[0]
