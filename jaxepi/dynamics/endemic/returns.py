"""When a path comes back to where it began."""

from typing import NamedTuple, final

import numpy as np

from jaxepi.dynamics.flow.advancing import MUCH_CLOSER

# Gaps below this are the error of interpolation, and equally close.
_GAP_NOISE = 1e-8
# Each is a search of its own.
_MOST_RECORDS = 4
# A state that moves by less than this share of itself shows only the solver's error.
_LEAST_MOVE = 1e-7


@final
class Returns(NamedTuple):
    """When a path comes back to where it began, and by how much it misses, relative to the states' sizes."""

    times: np.ndarray
    gaps: np.ndarray

    def records(self, widest: float) -> list[float]:
        """The times of returns that are much closer than any before them."""
        found = []
        nearest = np.inf
        for time, gap in zip(self.times, self.gaps + _GAP_NOISE, strict=True):
            if gap < MUCH_CLOSER * nearest:
                nearest = gap
                if gap < widest:
                    found.append(float(time))
        return found[:_MOST_RECORDS]


NO_RETURNS = Returns(np.zeros(0), np.zeros(0))


def returns_of(ts: np.ndarray, xs: np.ndarray) -> Returns:
    """The times at which the quickest state passes its first value again, in the same direction."""
    is_positive = (xs > 0).all(axis=0)
    ys = np.where(is_positive, np.log(np.where(is_positive, xs, 1)), xs)
    # A state that only fades, or that hardly moves, says nothing of the cycle.
    moves = np.ptp(xs, axis=0) > _LEAST_MOVE * np.abs(xs).max(axis=0)
    turns = (np.diff(np.sign(np.diff(ys, axis=0)), axis=0) != 0).any(axis=0)
    cycles = moves & turns
    if (lasting := cycles & ~_fades(xs)).any():
        cycles = lasting
    if not cycles.any():
        return NO_RETURNS
    ys = (ys[:, cycles] - ys[0, cycles]) / np.ptp(ys[:, cycles], axis=0)
    quickest = np.abs(ys[1]).argmax()
    height = ys[:, quickest] * np.sign(ys[1, quickest])
    before = np.flatnonzero((height[:-1] < 0) & (height[1:] >= 0))
    share = height[before] / (height[before] - height[before + 1])
    points = ys[before] + share[:, None] * (ys[before + 1] - ys[before])
    return Returns(ts[before] + share * (ts[1] - ts[0]) - ts[0], np.abs(points).max(axis=1, initial=0))


def _fades(xs: np.ndarray) -> np.ndarray:
    """Whether each quarter of the path peaks a tenth lower than the one before."""
    quarters = np.array([np.abs(part).max(axis=0) for part in np.array_split(xs, min(4, len(xs)))])
    return np.all(quarters[1:] < 0.9 * quarters[:-1], axis=0)
