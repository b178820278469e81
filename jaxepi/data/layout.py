"""The keys of a model file's [fit] table that say how to read the data."""

import codecs
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from datetime import date, datetime
from functools import partial
from typing import Any, ClassVar, Self, final

from jaxepi.data.cells import Cell, offer, printable, shown, to_cell
from jaxepi.errors import InputError

DAYS_IN = {
    "second": 1 / 86400,
    "minute": 1 / 1440,
    "hour": 1 / 24,
    "day": 1.0,
    "week": 7.0,
    "biweek": 14.0,
    "fortnight": 14.0,
    "month": 365.25 / 12,
    "year": 365.25,
}


@final
@dataclass(frozen=True)
class Layout:
    """Where a table keeps its times and values. The fields are described in docs/data-files.md.

    Fields take what a model file would hold, and are stored in a checked, hashable form.
    """

    time: str | tuple[str, ...]
    origin: float | date | str | None = None
    unit: str | None = None
    time_scale: float = 1.0
    rows: tuple[tuple[str, tuple[Cell, ...]], ...] = ()
    series: tuple[str, ...] = ()
    names_from: str | None = None
    values_from: str | None = None
    weeks: str | None = None
    date_order: str | None = None
    decimal: str | None = None
    missing: tuple[Cell, ...] = ()
    comments: bool | None = None
    encoding: str | None = None
    sheet: str | None = None

    KEYS: ClassVar[tuple[str, ...]]

    def __post_init__(self) -> None:
        for field in fields(self):
            value = getattr(self, field.name)
            if value is None and field.default is None:
                continue
            try:
                object.__setattr__(self, field.name, _CHECKS[field.name](value))
            except ValueError as error:
                raise InputError(f"[fit] {field.name} = {printable(repr(value))}: {error}") from None
        if (self.names_from is None) != (self.values_from is None):
            raise InputError(
                "[fit] names_from and values_from go together: the column that names each row's "
                "variable, and the column that holds its value."
            )

    @classmethod
    def from_mapping(cls, settings: Mapping[str, Any]) -> Self:
        for key in settings:
            if key not in cls.KEYS:
                raise InputError(f"[fit] has an unknown key {shown(str(key))}. {offer(key, cls.KEYS)}")
        if "time" not in settings:
            raise InputError('[fit] needs the key time, which names the column of times: time = "date".')
        return cls(**settings)

    @property
    def time_columns(self) -> tuple[str, ...]:
        return (self.time,) if isinstance(self.time, str) else self.time

    @property
    def label_columns(self) -> tuple[str, ...]:
        """The columns whose cells choose or group the rows."""
        variable = (self.names_from,) if self.names_from else ()
        return (*self.series, *(name for name, _ in self.rows), *variable)


def _several(value: object) -> tuple[Any, ...]:
    return tuple(value) if isinstance(value, list | tuple) else (value,)


def _name(value: object) -> str:
    if not isinstance(value, str) or not value.strip():
        raise ValueError("expected a name in quotes.")
    return value


def _names(value: object) -> tuple[str, ...]:
    return tuple(map(_name, _several(value)))


def _time(value: object) -> str | tuple[str, ...]:
    names = _names(value)
    if len(names) not in (1, 2):
        raise ValueError('expected one column, or two for year and week: ["YEAR", "WEEK"].')
    return names[0] if len(names) == 1 else names


def _cell(value: object) -> Cell:
    if not isinstance(value, str | date) and not isinstance(to_cell(value), float | datetime):
        raise ValueError("expected a number, a date or text.")
    if isinstance(cell := to_cell(value), float) and math.isinf(cell):
        raise ValueError("expected a finite number.")
    return cell


def _cells(value: object) -> tuple[Cell, ...]:
    return tuple(str(item) if isinstance(item, bool) else _cell(item) for item in _several(value))


def _scale(value: object) -> float:
    scale = to_cell(value)
    if not isinstance(scale, float) or not 0 < scale < math.inf:
        raise ValueError("expected a positive number.")
    return scale


def _filters(value: Any) -> tuple[tuple[str, tuple[Cell, ...]], ...]:
    pairs = tuple(value.items()) if isinstance(value, Mapping) else _several(value)
    if not all(isinstance(pair, list | tuple) and len(pair) == 2 and _several(pair[1]) for pair in pairs):
        raise ValueError('expected columns and the values to keep: { site = "A", year = [2019, 2020] }.')
    return tuple((_name(name), _cells(kept)) for name, kept in pairs)


def _choice(options: tuple[str, ...], value: object) -> str:
    word = str(value).strip().lower()
    for form in (word, word.removesuffix("s")):
        if form in options:
            return form
    raise ValueError(f"expected one of {', '.join(map(repr, options))}.")


def _flag(value: object) -> bool:
    if not isinstance(value, bool):
        raise ValueError("expected true or false.")
    return value


def _encoding(value: object) -> str:
    try:
        "".encode(_name(value))  # refuses codecs that are not for text, such as zlib
        return codecs.lookup(_name(value)).name
    except LookupError:
        raise ValueError('expected a text encoding, such as "utf-8", "cp1250" or "shift_jis".') from None


_CHECKS: dict[str, Callable[[Any], object]] = {
    "time": _time,
    "origin": _cell,
    "unit": partial(_choice, tuple(DAYS_IN)),
    "time_scale": _scale,
    "rows": _filters,
    "series": _names,
    "names_from": _name,
    "values_from": _name,
    "weeks": partial(_choice, ("iso", "mmwr")),
    "date_order": partial(_choice, ("dmy", "mdy", "ymd")),
    "decimal": partial(_choice, (".", ",")),
    "missing": _cells,
    "comments": _flag,
    "encoding": _encoding,
    "sheet": _name,
}
Layout.KEYS = tuple(_CHECKS)
