"""Judging the fate of the infected from a long run."""

import numpy as np
from numpy.typing import ArrayLike

# Every run saves this many times, so that all runs of a system share one compilation.
POINTS = 4001

# Between these two peaks a run is left unsettled, since a rare disease may yet go either way.
_GONE = 1e-14
_PRESENT = 1e-8
# Saved times miss each peak a little, so a steady disease may seem to fall slightly.
_STEADY_SHARE = 0.98


def outcome(earlier: ArrayLike, later: ArrayLike) -> np.ndarray:
    """The fate of the infected, from their peaks in the last two quarters of a long run."""
    later = np.asarray(later)
    steady = (later > _PRESENT) & (later > _STEADY_SHARE * np.asarray(earlier))
    return np.select([later < _GONE, steady], ["dies out", "persists"], "unsettled")
