"""Profile likelihoods: each unknown is walked away from its estimate while the others are fitted again.

A walk measures its way by the root, sqrt(2 * rise), which is the distance in standard errors where the
cost is quadratic.
"""

from collections.abc import Sequence
from typing import NamedTuple, final

import numpy as np
from jaxtyping import Float

from jaxepi.fitting.problem.evaluation import Bounds
from jaxepi.fitting.problem.objective import Problem
from jaxepi.fitting.problem.shapes import TINY, PerPoint, Point, Points
from jaxepi.fitting.search import lbfgs, scoring
from jaxepi.fitting.uncertainty.optimum import Optimum

# The rise in the root that a stride aims at. Less would interpolate the limits better, from more fits.
_PACE = 0.4
# A stride that rises by more is tried again, shorter.
_OVERSHOOT = 3 * _PACE
_SHORTENING = 4
_MOST_RETRIES = 6
_MOST_STRIDES = 40
# In the units of `z`. Where a profile is flat, these keep each fit close enough to start from the last.
_LONGEST_FIRST_STRIDE = 0.25
_LONGEST_STRIDE = 2
_MOST_LENGTHENING = 2
_LEAST_CLIMB = 1e-9

# The limits lie at a rise of about 2, so the fits along the way need less care than the optimum did.
_SCORING_TOLERANCE = 1e-3
_SCORING_ITERATIONS = 60
_LBFGS_TOLERANCE = 1e-4
_LBFGS_ITERATIONS_TO_FINISH = 30
_LBFGS_ITERATIONS_ALONE = 300


@final
class Profile(NamedTuple):
    z: Float[np.ndarray, " points"]
    """Increasing values of one coordinate."""
    rise: Float[np.ndarray, " points"]
    """How far the cost there is above the optimum's."""


@final
class _Walk:
    """One side of the profile of the unknown at `place`. `side` is -1 or 1."""

    def __init__(self, optimum: Optimum, bounds: Bounds, place: int, side: int, error: float) -> None:
        self.bounds = bounds
        self.place = place
        self.side = side
        self.edge = bounds.floor[place] if side < 0 else bounds.ceiling[place]

        self.z = optimum.z
        self.root = 0.0
        self.stride = min(_PACE * error, _LONGEST_FIRST_STRIDE)
        self.retries = 0
        self.is_over = self.z[place] == self.edge
        # How the other unknowns move with this one: at first by the covariance, then as they last did.
        covariance = optimum.uncertainty.covariance[place]
        self.heading = np.zeros(len(self.z)) if np.isinf(error) else covariance / max(covariance[place], TINY)

        self.coordinates: list[float] = []
        self.rises: list[float] = []

    def next_guess(self) -> Point:
        here = self.z[self.place]
        floor, ceiling = self.bounds.take(self.place)
        target = np.clip(here + self.side * self.stride, floor, ceiling)
        guess = self.bounds.clip(self.z + self.heading * (target - here))
        guess[self.place] = target
        return guess

    def advance(self, point: Point, rise: float, quantile: float) -> None:
        """Move to `point`, the guess fitted again, unless the stride proved too long."""
        moved = point[self.place] - self.z[self.place]
        root = np.sqrt(2 * max(rise, 0))
        climb = root - self.root
        if climb > _OVERSHOOT and self.retries < _MOST_RETRIES:
            self.stride = abs(moved) / _SHORTENING
            self.retries += 1
            return
        self.is_over = root >= quantile + _PACE or point[self.place] == self.edge
        if not np.isfinite(rise):
            return
        self.coordinates.append(point[self.place])
        self.rises.append(rise)
        lengthening = min(_PACE / max(climb, _LEAST_CLIMB), _MOST_LENGTHENING)
        self.stride = min(abs(moved) * lengthening, _LONGEST_STRIDE)
        self.heading = (point - self.z) / moved
        self.z = point
        self.root = root
        self.retries = 0


def trace(problem: Problem, optimum: Optimum, places: Sequence[int], quantile: float) -> list[Profile]:
    """Follow both sides of every profile, in one batch, until each is past the quantile or at a bound."""
    errors = optimum.uncertainty.standard_errors
    pairs = [
        [_Walk(optimum, problem.space.bounds, place, side, errors[place]) for side in (-1, 1)]
        for place in places
    ]
    for _ in range(_MOST_STRIDES):
        walks = [walk for pair in pairs for walk in pair if not walk.is_over]
        if not walks:
            break
        points = np.stack([walk.next_guess() for walk in walks])
        costs = _refit(problem, points, held=[walk.place for walk in walks])
        for walk, point, cost in zip(walks, points, costs, strict=True):
            walk.advance(point, cost - optimum.cost, quantile)
    return [
        Profile(
            z=np.array([*reversed(down.coordinates), optimum.z[down.place], *up.coordinates]),
            rise=np.array([*reversed(down.rises), 0.0, *up.rises]),
        )
        for down, up in pairs
    ]


def limits(profile: Profile, quantile: float, floor: float, ceiling: float) -> tuple[float, float]:
    """The outermost crossings of the quantile. Where the profile never gets there, the bound."""
    roots = np.sqrt(2 * np.maximum(profile.rise, 0))
    first, last = np.flatnonzero(roots <= quantile)[[0, -1]]

    def crossing(inner: int, outer: int) -> float:
        return float(np.interp(quantile, roots[[inner, outer]], profile.z[[inner, outer]]))

    low = floor if first == 0 else crossing(first, first - 1)
    high = ceiling if last == len(roots) - 1 else crossing(last, last + 1)
    return low, high


def _refit(problem: Problem, z: Points, held: Sequence[int]) -> PerPoint:
    """Move each row of `z` to its optimum with one coordinate held, and return the costs."""
    is_held = np.arange(z.shape[1]) == np.array(held)[:, None]
    bounds = Bounds(
        floor=np.where(is_held, z, problem.space.floor), ceiling=np.where(is_held, z, problem.space.ceiling)
    )
    now = problem(z)
    if not problem.reverse:
        scoring.descend(problem, z, now, bounds, tolerance=_SCORING_TOLERANCE, iterations=_SCORING_ITERATIONS)
    iterations = _LBFGS_ITERATIONS_ALONE if problem.reverse else _LBFGS_ITERATIONS_TO_FINISH
    lbfgs.minimise(problem, z, now, bounds, tolerance=_LBFGS_TOLERANCE, iterations=iterations)
    return now.cost
