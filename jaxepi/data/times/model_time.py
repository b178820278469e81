"""From a table's numbers, dates or weeks to model time."""

from collections.abc import Sequence
from datetime import datetime, timedelta
from decimal import Decimal
from typing import final

from jaxepi.data.cells import Cell, Column, Row, as_text, shown, to_cell
from jaxepi.data.layout import DAYS_IN, WEEK_CALENDARS, Layout
from jaxepi.data.numbers import NumberReader, is_number, readings
from jaxepi.data.observations import Calendar
from jaxepi.data.times.date_column import read_dates
from jaxepi.data.times.dates import is_date, possible_dates
from jaxepi.data.times.numeric_dates import (
    SPREADSHEET_DAYS,
    YEARS,
    Range,
    are_packed_dates,
    date_of_year,
    packed_date,
    spreadsheet_date,
    year_of_date,
)
from jaxepi.data.times.weeks import read_week_starts, to_week, week_start
from jaxepi.errors import InputError

# Narrower than YEARS, since these plain numbers are refused for merely looking like years.
_LIKELY_YEARS = Range(1500, 2200)
# Data that begin this many times their own span after 0, as years do, probably need an origin.
_LATE_START = 5
# The units that decimal years convert to exactly, with no calendar.
_UNITS_IN_A_YEAR = {"year": 1, "month": 12}


def is_time(cell: Cell) -> bool:
    return is_number(cell) or is_date(cell) or to_week(cell) is not None


@final
class TimeReader:
    """Reads the time column, or the columns of year and week, of one table."""

    def __init__(
        self, columns: Sequence[Column], table: Sequence[Row], numbers: NumberReader, layout: Layout
    ) -> None:
        self.notes: list[str] = []
        self.calendar: Calendar | None = None
        self._columns = columns
        self._column = columns[-1]
        self._table = table
        self._numbers = numbers
        self._layout = layout
        self._origin = _origin_cell(layout)

    def read(self, rows: Sequence[Row]) -> list[float]:
        """The model time of each row."""
        cells = self._column.cells(rows)
        # The majority decides the kind, so that an error points at the odd cell.
        if self._are_weeks(cells):
            elapsed = self._from_weeks(rows)
        elif sum(map(is_date, cells)) > sum(map(is_number, cells)):
            elapsed = self._from_dates(rows)
        elif any(map(is_time, cells)):
            elapsed = self._from_numbers(rows)
        else:
            raise self._column.fault(
                rows[0], f"{shown(cells[0])} is not a time. Write a number, 2024-01-31 or 2024-W05."
            )
        scale = _exact(self._layout.time_scale)
        return [float(_exact(time) * scale) for time in elapsed]

    def _are_weeks(self, cells: Sequence[Cell]) -> bool:
        if len(self._columns) == 2:
            return True
        if self._layout.weeks and all(to_week(cell, bare=True) for cell in cells):
            return True
        return 2 * sum(to_week(cell) is not None for cell in cells) > len(cells)

    def _from_numbers(self, rows: Sequence[Row]) -> list[float]:
        values = self._numbers.read(self._column, rows)
        origin = self._origin
        # An origin of 0 says that the times are plain numbers, however like dates they look.
        if origin != 0 and are_packed_dates(values):
            return self._from_packed_dates(rows, values)
        if origin is None:
            self._note_late_start(values)
            origin = 0.0
        if not isinstance(origin, float):
            return self._from_calendar_numbers(rows, values)
        unit = self._layout.unit
        if unit not in (None, "year") and _LIKELY_YEARS.covers([*values, origin]):
            raise self._fault(
                f"the times look like years, but [fit] unit = {unit!r} applies to dates only. Give origin "
                f"as a date ({int(origin)}-01-01) to count them in {unit}s, or remove unit."
            )
        start = _exact(origin)
        return [float(_exact(value) - start) for value in values]

    def _note_late_start(self, values: Sequence[float]) -> None:
        first = min(values)
        if first > _LATE_START * (max(values) - first):
            self.notes.append(
                f"The model starts at time 0, long before the first row at {first:g}; "
                "[fit] origin moves the start."
            )

    def _from_packed_dates(self, rows: Sequence[Row], values: Sequence[float]) -> list[float]:
        dates = []
        for row, value in zip(rows, values, strict=True):
            day = packed_date(value)
            if day is None:
                raise self._column.fault(row, f"{shown(value)} is not a date. Write it like 2024-01-31.")
            dates.append(day)
        return self._since_origin(dates, "day")

    def _from_calendar_numbers(self, rows: Sequence[Row], values: Sequence[float]) -> list[float]:
        """Numbers measured from a date are decimal years, or a spreadsheet's count of days."""
        if YEARS.covers(values):
            return self._from_decimal_years(values)
        if SPREADSHEET_DAYS.covers(values):
            dates = [spreadsheet_date(value) for value in values]
            self.notes.append(f"The time {values[0]:g} was read as a spreadsheet's date, {dates[0].date()}.")
            return self._since_origin(dates, "day")
        raise self._column.fault(
            rows[0],
            "[fit] origin is not a number, but the times are numbers, and not all of them years or dates. "
            "Give origin as a number.",
        )

    def _from_decimal_years(self, years: Sequence[float]) -> list[float]:
        unit = self._layout.unit or "year"
        origin = self._origin_date()
        if unit not in _UNITS_IN_A_YEAR or origin is None:
            return self._since_origin([date_of_year(year) for year in years], unit)
        self._note_calendar(origin, unit)
        start = _exact(year_of_date(origin))
        return [float((_exact(year) - start) * _UNITS_IN_A_YEAR[unit]) for year in years]

    def _from_dates(self, rows: Sequence[Row]) -> list[float]:
        found = read_dates(self._column, rows, self._table, self._layout.date_order, self._origin_date())
        self.notes += found.notes
        return self._since_origin(found.dates, "day")

    def _from_weeks(self, rows: Sequence[Row]) -> list[float]:
        if self._layout.weeks:
            calendars = [self._layout.weeks]
        elif len(self._columns) == 1:
            calendars = ["iso"]  # 2024-W05 is ISO's own notation
        else:
            calendars = WEEK_CALENDARS
        starts = read_week_starts(self._columns, rows, calendars)
        times, *others = (self._since_origin(days, "week", calendar) for calendar, days in starts.items())
        if any(other != times for other in others):
            raise self._fault(
                'the times depend on the calendar of weeks. Set [fit] weeks = "iso" (from Monday) '
                'or weeks = "mmwr" (from Sunday, as in US surveillance).'
            )
        if len(starts) < len(calendars):
            (calendar,) = starts
            self.notes.append(f"Weeks were read in the {calendar} calendar, which alone has them all.")
        return times

    def _since_origin(self, dates: list[datetime], default_unit: str, calendar: str = "iso") -> list[float]:
        origin = self._origin_date(calendar)
        if origin is None:
            origin = min(dates)
            self.notes.append("Model time 0 is the earliest row's time; [fit] origin changes this.")
        unit = self._layout.unit
        if unit is None:
            unit = default_unit
            self.notes.append(f"Time is counted in {unit}s; [fit] unit changes this.")
        # Unless both have a time zone, the origin is on the data's clock.
        if origin.tzinfo is None or dates[0].tzinfo is None:
            origin = origin.replace(tzinfo=min(dates).tzinfo)
        self._note_calendar(origin, unit)
        start = _universal(origin)
        step = timedelta(days=DAYS_IN[unit])
        return [(_universal(day) - start) / step for day in dates]

    def _note_calendar(self, origin: datetime, unit: str) -> None:
        self.calendar = Calendar(origin.replace(tzinfo=None), DAYS_IN[unit] / self._layout.time_scale)

    def _origin_date(self, calendar: str = "iso") -> datetime | None:
        """The origin as a date. `calendar` serves if it is a week and the layout names none."""
        origin = self._origin
        if origin is None or isinstance(origin, datetime):
            return origin
        # Five digits, as in 45322, are too doubtful to take for a year and a week.
        may_be_bare_week = self._layout.weeks is not None and len(as_text(origin)) >= len("YYYYWW")
        if week := to_week(origin, bare=may_be_bare_week):
            found = week_start(week, self._layout.weeks or calendar)
        elif isinstance(origin, float):
            found = date_of_year(origin) if YEARS.covers([origin]) else packed_date(origin)
        else:
            options = possible_dates(origin, self._layout.date_order)
            found = options.pop() if len(options) == 1 else None
        if found is None:
            raise self._fault(
                f"[fit] origin = {shown(origin)} is not one definite date. "
                'Write it like 2024-01-31 or "2024-W05".'
            )
        return found

    def _fault(self, problem: str) -> InputError:
        return InputError(f"{self._column.source}, column {shown(self._column.name)}: {problem}")


def _origin_cell(layout: Layout) -> Cell | None:
    """The origin, in which a number in quotes is a number."""
    if layout.origin is None:
        return None
    cell = to_cell(layout.origin)
    return readings(cell).get(".", cell) if isinstance(cell, str) else cell


def _exact(value: float) -> Decimal:
    """The number as it was written, so that 1900.1 - 1900 is 0.1 and a sample at a pulse stays there."""
    return Decimal(repr(value))


def _universal(moment: datetime) -> timedelta:
    """The time since year 1 in UTC. Subtracting two datetimes of one zone would ignore summer time."""
    offset = moment.utcoffset() or timedelta()
    return moment.replace(tzinfo=None) - datetime.min - offset
