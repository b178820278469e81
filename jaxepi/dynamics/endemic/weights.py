"""Conserved totals as rows of weights on the states."""

from typing import NamedTuple, cast, final

import numpy as np
import scipy.linalg

from jaxepi.dynamics.totals import Totals

# A step is at most one e-fold, so this many cross every decade that a population could span.
_MOST_STEPS = 200


def weights_of(totals: Totals) -> np.ndarray:
    """A row for each total, whose greatest weight is 1. A state outside a total has weight 0."""
    strengths, directions = np.linalg.eigh(np.asarray(totals.projector))
    rows = solved_for(directions[:, strengths > 0.5].T, np.ones(len(strengths))).totals
    rows = np.where(np.abs(rows) > np.finfo(rows.dtype).eps ** 0.65, rows, 0) / np.asarray(totals.units)
    return rows / np.abs(rows).max(axis=1, keepdims=True)


@final
class Solved(NamedTuple):
    pivots: np.ndarray
    """A large state for each total."""
    totals: np.ndarray
    """The same totals, arranged so that each alone holds its pivot, with weight 1."""


def solved_for(totals: np.ndarray, sizes: np.ndarray) -> Solved:
    if not len(totals):
        return Solved(np.zeros(0, int), totals)
    order = cast(np.ndarray, scipy.linalg.qr(totals * sizes, mode="r", pivoting=True)[-1])
    pivots = order[: len(totals)]
    return Solved(pivots, np.linalg.solve(totals[:, pivots], totals))


def with_totals(xs: np.ndarray, totals: np.ndarray, target: np.ndarray) -> np.ndarray:
    """Rows of positive states, each multiplied by as little as gives it the totals of `target`; else NaN.

    This is Newton's method on the logarithms of the factors.
    """
    if not len(totals):
        return xs
    wanted = totals @ target
    for _ in range(_MOST_STEPS):
        slopes = np.einsum("ai,mi,bi->mab", totals, xs, totals)
        # Totals may differ by many decades, which would be lost in the inverse.
        units = np.sqrt(np.einsum("maa->ma", slopes)) + 1e-150
        inverse = np.linalg.pinv(slopes / units[:, None] / units[:, :, None])
        gaps = (wanted - xs @ totals.T) / units
        steps = (np.einsum("mab,mb->ma", inverse, gaps) / units) @ totals
        xs = xs * np.exp(steps / np.maximum(np.abs(steps).max(axis=1, keepdims=True), 1))
        if np.abs(steps).max() < 1e-13:
            break
    is_kept = np.abs(wanted - xs @ totals.T) <= 1e-11 * (xs @ np.abs(totals).T) + 1e-60
    return np.where(is_kept.all(axis=1, keepdims=True), xs, np.nan)
