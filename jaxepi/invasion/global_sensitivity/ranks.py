"""Ranks, and partial correlations between them."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple, final

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import stats

from jaxepi.invasion.global_sensitivity.evaluation import Points, Values
from jaxepi.runtime.progress import progress_bar

_LEVEL = 0.95
# The jackknife leaves out one of this many groups at a time. Its interval is then 2.5% wider than with all.
_MOST_GROUPS = 50
# Ranks depend on the other samples, which adds noise. It is measured on this many random halves of them.
_HALVES = 24
# That measure is rough, and with less allowance the intervals were seen to miss too often.
_NOISE_ALLOWANCE = 1.5
# A correlation of ranks that is within this of 1, or a share of their variance below it, is rounding.
_ROUNDING = 1e-12


@final
class Correlations(NamedTuple):
    value: Float[np.ndarray, " parameters"]
    low: Float[np.ndarray, " parameters"]
    high: Float[np.ndarray, " parameters"]


@final
class Directions(NamedTuple):
    """Whether the output was ever seen to rise, and to fall, as each parameter alone was raised."""

    rises: Bool[np.ndarray, " parameters"]
    falls: Bool[np.ndarray, " parameters"]


def levels(values: Values, errors: Values) -> Int[np.ndarray, " points"]:
    """Whole numbers in the order of the values. Those that agree to within their errors get the same."""
    order = np.argsort(values)
    found = np.empty(len(values), int)
    level, floor, floor_error = 0, values[order[0]], errors[order[0]]
    for place, value, error in zip(order, values[order].tolist(), errors[order].tolist(), strict=True):
        # Measured from the level's least value, so that a slope of many small steps is not taken for flat.
        if value > floor + min(error, floor_error):
            level, floor, floor_error = level + 1, value, error
        found[place] = level
    return found


@final
class _Regression(NamedTuple):
    """Of the output's ranks on those of all the parameters."""

    correlations: Float[np.ndarray, " parameters"]
    unexplained: float
    """The variance of the residuals, with ranks as shares of the sample."""


def _regression(points: Points, output: Values) -> _Regression:
    count, parameters = points.shape
    ranks = stats.rankdata(np.column_stack([points, output]), axis=0) / count
    ranks -= ranks.mean(axis=0)
    x, y = ranks[:, :-1], ranks[:, -1]
    # One regression on all the parameters gives every partial correlation (Frisch, Waugh and Lovell).
    inverse = np.linalg.inv(x.T @ x)
    slopes = inverse @ (x.T @ y)
    residual = np.square(y - x @ slopes).sum()
    explained_alone = np.square(slopes) / np.diag(inverse)
    left_by_others = explained_alone + residual
    # Where the others fix the output's order, nothing is left to correlate with.
    rounding = _ROUNDING * np.square(y).sum()
    shares = explained_alone / np.where(left_by_others > rounding, left_by_others, np.inf)
    return _Regression(
        correlations=np.sign(slopes) * np.sqrt(shares) + 0.0,  # which turns -0.0 into 0.0
        unexplained=residual / (count - parameters - 1),
    )


def partial_correlations(
    points: Points, output: Values, seen: Directions, random: np.random.Generator, *, progress: bool = False
) -> Correlations:
    """Between the ranks of each parameter and of the output, less their linear fits on the other ranks.

    The intervals are for the values that endless samples would give. They are the jackknife's, on Fisher's
    scale, since the textbook variance is for normal data, which ranks are not.
    """
    count = len(points)
    groups = min(count, _MOST_GROUPS)
    all_but_one = (np.arange(count) % groups != group for group in range(groups))
    halves = (random.permutation(count)[: count // 2] for _ in range(_HALVES))
    parts = []
    with progress_bar("intervals" if progress else None, groups + _HALVES) as advance:
        for rows in itertools.chain(all_but_one, halves):
            parts.append(_regression(points[rows], output[rows]))
            advance(1)

    whole = _regression(points, output)
    centre = _fisher(whole.correlations)
    spread = _fisher(np.array([part.correlations for part in parts[:groups]])).var(axis=0)
    reach = stats.t.ppf((1 + _LEVEL) / 2, groups - 1) * np.sqrt((groups - 1) * spread)
    low, high = np.tanh(centre - reach), np.tanh(centre + reach)

    # The noise draws every correlation towards zero, most of all where one parameter rules the output.
    # It can hide only an effect that exists, so an interval grows only in a direction that was seen.
    noise = _noise_share(whole, parts[groups:], count)
    low = np.where(seen.falls, -_raised(-low, noise), low)
    high = np.where(seen.rises, _raised(high, noise), high)
    value = whole.correlations
    return Correlations(value=value, low=np.minimum(low, value), high=np.maximum(high, value))


def _noise_share(whole: _Regression, halves: Sequence[_Regression], count: int) -> float:
    """How much of the residuals' variance may be noise, which doubles when the samples are halved."""
    # Ranks are whole numbers, so residuals of less than one place are all rounding.
    if whole.unexplained * count**2 < 1:
        return 1
    growth = np.mean([half.unexplained for half in halves]) / whole.unexplained - 1
    return float(np.clip(_NOISE_ALLOWANCE * growth, 0, 1))


def _raised(correlations: np.ndarray, noise: float) -> np.ndarray:
    """The most that they could be with this share of the residuals' variance gone."""
    if noise == 1:
        return np.where(correlations >= 0, 1.0, correlations)
    squares = np.square(correlations)
    return np.maximum(correlations, correlations / np.sqrt(squares + (1 - noise) * (1 - squares)))


def _fisher(correlations: np.ndarray) -> np.ndarray:
    return np.arctanh(np.clip(correlations, _ROUNDING - 1, 1 - _ROUNDING))
