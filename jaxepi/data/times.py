"""From a table's numbers, dates or weeks to model time."""

import calendar
from collections.abc import Sequence
from datetime import datetime, timedelta
from decimal import Decimal
from typing import final

from jaxepi.data.cells import Cell, Column, Row, as_text, shown, to_cell
from jaxepi.data.dates import is_date, possible_dates, read_dates, to_date
from jaxepi.data.layout import DAYS_IN, Layout
from jaxepi.data.numbers import NumberReader, is_number, readings
from jaxepi.data.weeks import SYSTEMS, read_weeks, to_week, week_start
from jaxepi.errors import InputError

_SPREADSHEET_DAY_ZERO = datetime(1899, 12, 30)


def is_time(cell: Cell) -> bool:
    return is_number(cell) or is_date(cell) or to_week(cell) is not None


@final
class TimeReader:
    """Reads the time column, or the columns of year and week, of one table."""

    def __init__(
        self, columns: Sequence[Column], table: Sequence[Row], numbers: NumberReader, layout: Layout
    ) -> None:
        self.notes: list[str] = []
        self._columns = columns
        self._column = columns[-1]
        self._table = table
        self._numbers = numbers
        self._layout = layout
        self._origin: Cell | None = None if layout.origin is None else to_cell(layout.origin)
        if isinstance(self._origin, str):
            self._origin = readings(self._origin).get(".", self._origin)

    def read(self, rows: Sequence[Row]) -> list[float]:
        cells = [row.at(self._column.position) for row in rows]
        # The majority decides the kind, so that an error points at the odd cell.
        dates = sum(map(is_date, cells))
        bare_weeks = self._layout.weeks and all(to_week(cell, bare=True) for cell in cells)
        if len(self._columns) == 2 or bare_weeks or 2 * sum(bool(to_week(c)) for c in cells) > len(cells):
            elapsed = self._from_weeks(rows)
        elif dates > sum(map(is_number, cells)):
            elapsed = self._from_dates(rows)
        elif not any(map(is_time, cells)):
            raise self._column.fault(
                rows[0], f"{shown(cells[0])} is not a time. Write a number, 2024-01-31 or 2024-W05."
            )
        else:
            elapsed = self._from_numbers(rows)
        scale = _exact(self._layout.time_scale)
        return [float(_exact(time) * scale) for time in elapsed]

    def _from_numbers(self, rows: Sequence[Row]) -> list[float]:
        values, origin, unit = self._numbers.read(self._column, rows), self._origin, self._layout.unit
        if _within(values, 1e7, 3e7) and _is_packed_date(values) and origin != 0:
            return self._since_origin([self._unpack(*pair) for pair in zip(rows, values, strict=True)], "day")
        if origin is not None and not isinstance(origin, float):
            return self._from_calendar_numbers(rows, values)
        if unit not in (None, "year") and origin and _within([*values, origin], 1500, 2200):
            raise self._fault(
                f"the times look like years, but [fit] unit = {unit!r} applies to dates only. Give origin "
                f"as a date ({int(origin)}-01-01) to count them in {unit}s, or remove unit."
            )
        if origin is None and min(values) > 5 * (max(values) - min(values)):
            self.notes.append(
                f"The model starts at time 0, long before the first row at {min(values):g}; "
                "[fit] origin moves the start."
            )
        return [float(_exact(value) - _exact(origin or 0.0)) for value in values]

    def _unpack(self, row: Row, value: float) -> datetime:
        if (day := _packed_date(value)) is None:
            raise self._column.fault(row, f"{shown(value)} is not a date. Write it like 2024-01-31.")
        return day

    def _from_calendar_numbers(self, rows: Sequence[Row], values: list[float]) -> list[float]:
        """Numbers measured from a date are decimal years, or a spreadsheet's count of days."""
        if _within(values, 1000, 3000):
            unit, origin = self._layout.unit or "year", self._origin_date()
            if unit not in ("month", "year") or origin is None:
                return self._since_origin([_date_of_year(value) for value in values], unit)
            start = _exact(_year_of_date(origin))
            return [float((_exact(value) - start) * (12 if unit == "month" else 1)) for value in values]
        if _within(values, 10_000, 80_000):
            dates = [_SPREADSHEET_DAY_ZERO + timedelta(seconds=round(value * 86400)) for value in values]
            self.notes.append(f"The time {values[0]:g} was read as a spreadsheet's date, {dates[0].date()}.")
            return self._since_origin(dates, "day")
        raise self._column.fault(
            rows[0],
            "[fit] origin is not a number, but the times are numbers, and not all of them years or dates. "
            "Give origin as a number.",
        )

    def _from_dates(self, rows: Sequence[Row]) -> list[float]:
        order, origin = self._layout.date_order, self._origin_date()
        dates, notes = read_dates(self._column, rows, self._table, order, origin.year if origin else None)
        self.notes += notes
        return self._since_origin(dates, "day")

    def _from_weeks(self, rows: Sequence[Row]) -> list[float]:
        weeks = read_weeks(self._columns, rows)
        # 2024-W05 is ISO's own notation. Bare numbers may belong to either calendar.
        stated = self._layout.weeks or ("iso" if len(self._columns) == 1 else None)
        starts = {
            name: [week_start(week, name) for week in weeks] for name in ([stated] if stated else SYSTEMS)
        }
        valid = {name: [day for day in days if day] for name, days in starts.items() if all(days)}
        if not valid:
            name = min(starts, key=lambda name: starts[name].count(None))
            index = starts[name].index(None)
            year, week = weeks[index]
            raise self._column.fault(
                rows[index], f"{year} has no week {week} in the {name} calendar. Check it, and [fit] weeks."
            )
        first, *others = (self._since_origin(days, "week", name) for name, days in valid.items())
        if any(other != first for other in others):
            raise self._fault(
                'the times depend on the calendar of weeks. Set [fit] weeks = "iso" (from Monday) '
                'or weeks = "mmwr" (from Sunday, as in US surveillance).'
            )
        if not stated and not others:
            self.notes.append(
                f"Weeks were read in the {next(iter(valid))} calendar, which alone has them all."
            )
        return first

    def _since_origin(self, dates: list[datetime], default_unit: str, system: str = "iso") -> list[float]:
        origin, unit = self._origin_date(system) or min(dates), self._layout.unit or default_unit
        if self._origin is None:
            self.notes.append("Model time 0 is the earliest row's time; [fit] origin changes this.")
        if self._layout.unit is None:
            self.notes.append(f"Time is counted in {unit}s; [fit] unit changes this.")
        if origin.tzinfo is None or dates[0].tzinfo is None:
            origin = origin.replace(tzinfo=min(dates).tzinfo)
        step = timedelta(days=DAYS_IN[unit])
        return [(_universal(day) - _universal(origin)) / step for day in dates]

    def _origin_date(self, system: str = "iso") -> datetime | None:
        origin = self._origin
        if origin is None or isinstance(origin, datetime):
            return origin
        if week := to_week(origin, bare=bool(self._layout.weeks) and len(as_text(origin)) > 5):
            options = {week_start(week, self._layout.weeks or system)}
        elif isinstance(origin, float):
            options = {_date_of_year(origin) if 1000 <= origin <= 3000 else _packed_date(origin)}
        else:
            options = set(possible_dates(origin, self._layout.date_order))
        if len(options) != 1 or None in options:
            raise self._fault(
                f"[fit] origin = {shown(origin)} is not one definite date. "
                'Write it like 2024-01-31 or "2024-W05".'
            )
        return options.pop()

    def _fault(self, problem: str) -> InputError:
        return InputError(f"{self._column.source}, column {shown(self._column.name)}: {problem}")


def _exact(value: float) -> Decimal:
    """The number as it was written, so that 1900.1 - 1900 is 0.1 and a sample at a pulse stays there."""
    return Decimal(repr(value))


def _within(values: Sequence[float], low: float, high: float) -> bool:
    return all(low <= value <= high for value in values)


def _universal(moment: datetime) -> timedelta:
    return moment.replace(tzinfo=None) - datetime.min - (moment.utcoffset() or timedelta())


def _packed_date(value: float) -> datetime | None:
    text = as_text(value)
    return to_date(f"{text[:4]}-{text[4:6]}-{text[6:]}", "ymd") if len(text) == 8 else None


def _is_packed_date(values: Sequence[float]) -> bool:
    return 2 * sum(_packed_date(value) is not None for value in values) > len(values)


def _year_length(year: int) -> timedelta:
    return timedelta(days=365 + calendar.isleap(year))


def _date_of_year(value: float) -> datetime:
    return datetime(int(value), 1, 1) + (value % 1) * _year_length(int(value))


def _year_of_date(day: datetime) -> float:
    return day.year + (day.replace(tzinfo=None) - datetime(day.year, 1, 1)) / _year_length(day.year)
