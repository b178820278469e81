"""What reading a table gives."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from typing import TYPE_CHECKING, NamedTuple, final

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    from jaxepi.data.times.axis import TimeAxis


@final
class Calendar(NamedTuple):
    """How dates became model time."""

    origin: datetime
    days: float
    """The length of one unit of model time."""

    def __str__(self) -> str:
        start = self.origin.isoformat(" ").removesuffix(" 00:00:00")
        return f"from {start} in units of {self.days:g} day{'s' * (self.days != 1)}"


@final
class Censored(NamedTuple):
    """What cells such as `<5` say of their values. At other entries `low` and `high` are NaN."""

    low: NDArray[np.float64]
    high: NDArray[np.float64]
    """An open end is infinite."""
    is_strict: NDArray[np.bool_]
    """True of `<5` and `>5`, and false of `<=5` and `1-4`."""


@final
class Before(NamedTuple):
    """The last row of a variable that `from` left out."""

    t: float
    value: float
    """NaN if it is missing or cannot be read."""


@final
@dataclass(frozen=True, eq=False)
class Series:
    """One site or replicate, in order of time. Every array has one entry for each time in `t`.

    `values` holds NaN where a value is missing. `rows` is each entry's row in the file, counted from 1.
    In a long table an entry gathers several rows: `rows` has the first, and `value_rows[name]` has the
    one that gave that variable, or 0 where the variable has no row at that time.
    """

    label: str
    t: NDArray[np.float64]
    values: Mapping[str, NDArray[np.float64]]
    rows: NDArray[np.int64]
    value_rows: Mapping[str, NDArray[np.int64]]
    censored: Mapping[str, Censored] = field(default_factory=dict)
    """Only for the variables that have such cells. Their `values` are NaN there."""
    covariates: Mapping[str, Mapping[str, NDArray[np.float64]]] = field(default_factory=dict)
    """`covariates[variable][name]` is that column in the row that gave the variable, or NaN."""
    before: Mapping[str, Before] = field(default_factory=dict)
    """Only for the variables that have a row before `from`."""
    axis: "TimeAxis | None" = None
    """Converts between the data's times and `t`. The reader always sets it."""


def times_with_values(series: Series) -> NDArray[np.float64]:
    """Those at which some variable has a value, or a limit."""
    entries = [*series.values.values(), *(censored.low for censored in series.censored.values())]
    return series.t[~np.isnan(entries).all(axis=0)]


@final
@dataclass(frozen=True, eq=False)
class Observations:
    """The series of a table, with an account of every row and of every decision taken in reading it."""

    source: str
    series: tuple[Series, ...]
    rows_used: int
    skipped: Mapping[str, int]
    """How many rows were skipped for each reason."""
    notes: tuple[str, ...]
    calendar: Calendar | None = None
    """None if the times were plain numbers, or the series have different origins."""
    warnings: tuple[str, ...] = ()
    """Signs that the table does not mean what was read. Each names the key that would settle it."""

    def summary(self) -> str:
        """The rows used and skipped, and then a line for each note."""
        noun = "row" if self.rows_used == 1 else "rows"
        used = f"{self.source}: {self.rows_used} {noun} used"
        if len(self.series) > 1:
            used += f" in {len(self.series)} series"
        reasons = ", ".join(f"{reason}: {count}" for reason, count in self.skipped.items())
        skipped = f"{sum(self.skipped.values())} skipped ({reasons})" if reasons else "none skipped"
        return "\n".join([f"{used}, {skipped}.", *self.notes])
