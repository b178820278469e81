"""Profile likelihoods: each unknown is walked away from its estimate while the others are fitted again."""

from collections.abc import Sequence

import numpy as np

from jaxepi.fitting.problem.objective import Problem
from jaxepi.fitting.search import lbfgs, scoring
from jaxepi.fitting.uncertainty.optimum import Optimum

Profile = tuple[np.ndarray, np.ndarray]
"""Increasing values of one coordinate, and how far the cost there is above the optimum's."""

_STRIDE, _MOST_POINTS, _MOST_RETRIES = 0.4, 40, 6


def trace(problem: Problem, optimum: Optimum, places: Sequence[int], quantile: float) -> list[Profile]:
    """Follow both sides of every profile, in one batch, until each is past the quantile or at a bound."""
    space, covariance = problem.space, optimum.uncertainty.covariance
    place, side = np.repeat(places, 2), np.tile([-1.0, 1.0], len(places))
    deviation = optimum.uncertainty.deviation(np.eye(len(optimum.z)))[place]
    stride, edge = (
        np.minimum(_STRIDE * deviation, 0.25),
        np.where(side < 0, space.floor[place], space.ceiling[place]),
    )
    # How the other unknowns move with this one: at first by the covariance, then as they last did.
    heading = covariance[place] / np.maximum(covariance[place, place], 1e-300)[:, None]
    heading[np.isinf(deviation)] = 0
    z, root, retries = np.tile(optimum.z, (len(place), 1)), np.zeros(len(place)), np.zeros(len(place), int)
    found = [[(optimum.z[k], 0.0)] for k in place]
    walking = optimum.z[place] != edge
    for _ in range(_MOST_POINTS):
        if not (rows := np.flatnonzero(walking)).size:
            break
        own = np.arange(len(rows)), place[rows]
        before = z[rows][own]
        target = np.clip(before + (side * stride)[rows], space.floor[own[1]], space.ceiling[own[1]])
        trial = np.clip(z[rows] + heading[rows] * (target - before)[:, None], space.floor, space.ceiling)
        trial[own] = target
        rises = _refit(problem, trial, own) - optimum.cost
        for k, point, rise, moved in zip(rows, trial, rises, target - before, strict=True):
            new_root = np.sqrt(2 * max(rise, 0))
            if new_root - root[k] > 3 * _STRIDE and retries[k] < _MOST_RETRIES:
                stride[k], retries[k] = abs(moved) / 4, retries[k] + 1
                continue
            walking[k] = new_root < quantile + _STRIDE and point[place[k]] != edge[k]
            if np.isfinite(rise):
                found[k].append((point[place[k]], rise))
                stride[k] = min(abs(moved) * min(_STRIDE / max(new_root - root[k], 1e-9), 2), 2)
                heading[k], z[k], root[k], retries[k] = (point - z[k]) / moved, point, new_root, 0
    joined = [np.array(left[::-1] + right[1:]) for left, right in zip(found[::2], found[1::2], strict=True)]
    return [(points[:, 0], points[:, 1]) for points in joined]


def limits(profile: Profile, quantile: float, floor: float, ceiling: float) -> tuple[float, float]:
    """The outermost crossings of the quantile. Where the profile never gets there, the bound."""
    z, roots = profile[0], np.sqrt(2 * np.maximum(profile[1], 0))
    first, last = np.flatnonzero(roots <= quantile)[[0, -1]]

    def crossing(inner: int, outer: int) -> float:
        return float(np.interp(quantile, roots[[inner, outer]], z[[inner, outer]]))

    return floor if first == 0 else crossing(first, first - 1), ceiling if last == len(z) - 1 else crossing(
        last, last + 1
    )


def _refit(problem: Problem, z: np.ndarray, held: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
    """Move each row of `z` to its optimum with one coordinate held, and return the costs."""
    floor, ceiling = (np.tile(edge, (len(z), 1)) for edge in (problem.space.floor, problem.space.ceiling))
    floor[held] = ceiling[held] = z[held]
    now = problem(z)
    if not problem.reverse:
        scoring.descend(problem, z, now, (floor, ceiling), tolerance=1e-3, iterations=60)
    lbfgs.minimise(
        problem, z, now, (floor, ceiling), tolerance=1e-4, iterations=300 if problem.reverse else 30
    )
    return now.cost
