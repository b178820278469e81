"""Gathering the rows of one site or replicate into arrays, in order of time."""

import math
from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple, TypeAlias, final

import numpy as np

from jaxepi.data.observations import Series

Values: TypeAlias = dict[str, dict[int, float]]
"""For each variable, its value in each row that gives it, by the row's number."""

# Data rows are numbered from 1.
_NO_ROW = 0


@final
class _Entry(NamedTuple):
    """One time of a series, and the numbers of the rows that give its values."""

    time: float
    rows: list[int]

    def row_among(self, given: Mapping[int, float]) -> int:
        return next((number for number in self.rows if number in given), _NO_ROW)


def assemble_series(label: str, times: Mapping[int, float], values: Values) -> Series:
    """The series of the rows in `times`, which has each one's time by its number."""
    entries = sorted(_entries(times, values), key=lambda entry: entry.time)
    arrays = {}
    value_rows = {}
    for variable, given in values.items():
        numbers = [entry.row_among(given) for entry in entries]
        arrays[variable] = np.array([given.get(number, math.nan) for number in numbers])
        value_rows[variable] = np.array(numbers, dtype=np.int64)
    return Series(
        label=label,
        t=np.array([entry.time for entry in entries], dtype=np.float64),
        values=arrays,
        rows=np.array([entry.rows[0] for entry in entries], dtype=np.int64),
        value_rows=value_rows,
    )


def _entries(times: Mapping[int, float], values: Values) -> list[_Entry]:
    """An entry for each row, but in a long table the k-th rows of the variables at one time share one."""
    seen: Counter[tuple[float, tuple[str, ...]]] = Counter()
    entries: dict[tuple[float, int], _Entry] = {}
    for number, time in times.items():
        variables = tuple(variable for variable, given in values.items() if number in given)
        seen[time, variables] += 1
        repeat = seen[time, variables]
        entry = entries.setdefault((time, repeat), _Entry(time=time, rows=[]))
        entry.rows.append(number)
    return list(entries.values())
