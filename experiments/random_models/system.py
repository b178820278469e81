"""What the reference is told about a model: equations written by hand in NumPy, in years and heads."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from experiments.random_models.seasons import Season
from experiments.random_models.timing import Schedule

Entry = float | np.ndarray
Rows = Sequence[Sequence[Entry]]

# Cuts that agree to so many decimals of a year are one cut.
DATE_DECIMALS = 13


class Unsure(Exception):
    """The reference cannot vouch for an answer."""


@dataclass(frozen=True)
class Pulse:
    schedule: Schedule
    residents: Callable[[np.ndarray], Sequence[Entry]]
    """The residents after the pulse, from those before it."""
    infected: Callable[[np.ndarray], np.ndarray]
    """The matrix that multiplies the infected, from the residents before the pulse."""


@dataclass(frozen=True)
class Stretch:
    """A time in which all is smooth, run through by a clock from 0 to 1 that stands still at both ends.

    That clock makes a square root at either end smooth, and gives no weight to the value at a jump.
    """

    start: float
    end: float
    begins_with_pulse: bool

    def time(self, clock: np.ndarray) -> np.ndarray:
        return self.start + (self.end - self.start) * np.sin(np.pi * clock / 2) ** 2

    def pace(self, clock: np.ndarray) -> np.ndarray:
        return (self.end - self.start) * np.pi / 2 * np.sin(np.pi * clock)


@dataclass(frozen=True)
class System:
    """Residents with x' = flow(t, x), and a few infected with y' = (F(t, x) - V(t, x)) y.

    The residents must have one attractor, and no conserved total. Each function takes many points at once.
    """

    residents: dict[str, float]
    """A typical, positive size of each. Without the first there could be no infection."""
    flow: Callable[[np.ndarray, np.ndarray], Sequence[Entry]]
    F: Callable[[np.ndarray, np.ndarray], Rows]
    V: Callable[[np.ndarray, np.ndarray], Rows]
    seasons: Iterable[Season]
    pulse: Pulse | None = None

    @property
    def period(self) -> int:
        return self.pulse.schedule.period if self.pulse else 1

    def stretches(self) -> list[Stretch]:
        """One period, cut at each pulse, jump, kink and peak."""
        pulses = {round(date, DATE_DECIMALS) for date in self.pulse.schedule.dates} if self.pulse else set()
        yearly = [cut % 1 for season in self.seasons for cut in season.cuts]
        cuts = {round(year + cut, DATE_DECIMALS) for year in range(self.period) for cut in yearly}
        edges = sorted({0, self.period} | pulses | cuts)
        return [Stretch(start, end, start in pulses) for start, end in pairwise(edges)]
