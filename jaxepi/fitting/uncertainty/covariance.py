"""The curvature of the likelihood at its optimum, and the intervals that follow from it."""

from collections.abc import Callable
from dataclasses import dataclass
from statistics import NormalDist
from typing import final

import numpy as np

from jaxepi.errors import InputError
from jaxepi.fitting.problem.objective import Evaluation, Problem
from jaxepi.fitting.problem.space import Space

# Eigenvalues of a matrix scaled to a unit diagonal: below these it is singular, or differences are noise.
_FLAT_INFORMATION, _FLAT_HESSIAN = 1e-11, 1e-6


@final
@dataclass(frozen=True)
class Uncertainty:
    """In the coordinates `z`. Along the orthonormal columns of `flat` the data say nothing at all, and
    `covariance` leaves those directions out. `steps` are suited to finite differences.
    """

    covariance: np.ndarray
    flat: np.ndarray
    steps: np.ndarray

    def deviation(self, slopes: np.ndarray, value: np.ndarray | float = 0.0) -> np.ndarray:
        """The standard error of values with these slopes by `z`, which run along the last axis."""
        variance = np.sum(slopes @ self.covariance * slopes, axis=-1)
        noise = 1e-3 * np.linalg.norm(slopes, axis=-1) + 1e-5 * np.abs(value)
        drifts = np.linalg.norm(slopes @ self.flat, axis=-1) > noise
        return np.where(drifts, np.inf, np.sqrt(np.maximum(variance, 0)))


def normal_quantile(level: float) -> float:
    if isinstance(level, bool) or not isinstance(level, int | float) or not 0 < level < 1:
        raise InputError(f"level must lie between 0 and 1, such as 0.95, not {level!r}.")
    return NormalDist().inv_cdf(0.5 + level / 2)


def differences(
    function: Callable[[np.ndarray], np.ndarray], z: np.ndarray, steps: np.ndarray, space: Space
) -> np.ndarray:
    """The slopes, along a last axis, of a function of a batch of points.

    They are central, except at a bound or beside a point where the function is NaN.
    """
    above = np.minimum(z + np.diag(steps), space.ceiling)
    below = np.maximum(z - np.diag(steps), space.floor)
    values = np.moveaxis(function(np.concatenate([z[None], above, below])), 0, -1)
    middle, ends = values[..., :1], np.stack(np.split(values[..., 1:], 2, axis=-1))
    widths = np.stack([np.diag(above) - z, z - np.diag(below)]).reshape(2, *[1] * (values.ndim - 1), -1)
    high, low = np.where(np.isnan(ends), middle, ends)
    with np.errstate(invalid="ignore"):
        return (high - low) / np.where(np.isnan(ends), 0, widths).sum(axis=0)


def difference_steps(information: np.ndarray, size: int) -> np.ndarray:
    """A small part of each standard error, were the other unknowns known."""
    return 0.02 / np.sqrt(np.maximum(np.diag(information), 4e4)) if information.size else np.full(size, 1e-5)


def hessian(problem: Problem, z: np.ndarray, information: np.ndarray) -> np.ndarray:
    """By differences of exact gradients, which needs no second compilation."""

    def gradients(points: np.ndarray) -> np.ndarray:
        batch = max(16, 2**22 // len(z) ** 2)
        parts = [problem(points[k : k + batch])[:2] for k in range(0, len(points), batch)]
        return np.concatenate([np.where(np.isfinite(cost)[:, None], slope, np.nan) for cost, slope in parts])

    matrix = np.nan_to_num(differences(gradients, z, difference_steps(information, len(z)), problem.space))
    return (matrix + matrix.T) / 2


def measure(now: Evaluation, hessian: np.ndarray) -> tuple[Uncertainty, bool]:
    """The inverse of the Hessian, and whether that is positive definite, as far as the data say anything.

    The information is exact, so it decides which directions are flat, and stands in where the Hessian fails.
    """
    information, size = now.curvature[0], len(hessian)
    reference, least = (information, _FLAT_INFORMATION) if information.size else (hessian, _FLAT_HESSIAN)
    scale = np.sqrt(np.maximum(np.abs(np.diag(reference)), 1e-8))
    bends, axes = np.linalg.eigh(reference / scale / scale[:, None])
    firm, axes = bends > least, axes / scale[:, None]
    whitened = axes[:, firm] / np.sqrt(bends[firm])
    clear = bends[firm] > _FLAT_HESSIAN
    relative = np.where(np.outer(clear, clear), whitened.T @ hessian @ whitened, np.eye(firm.sum()))
    ratios, turns = np.linalg.eigh(relative)
    root = whitened @ turns / np.sqrt(np.where(ratios > 1e-3, ratios, 1))
    flat = np.linalg.qr(axes[:, ~firm])[0]
    definite = bool((ratios > 1e-3).all() and (bends > -1e-3).all())
    return Uncertainty(root @ root.T, flat, difference_steps(information, size)), definite


def wald_limits(
    space: Space, z: np.ndarray, gradient: np.ndarray, uncertainty: Uncertainty, level: float
) -> tuple[np.ndarray, np.ndarray]:
    """Where the quadratic model of the cost has risen enough, in `z`. At a bound its slope counts too."""
    deviation, quantile = uncertainty.deviation(np.eye(len(z))), normal_quantile(level)
    slope = np.where((z <= space.floor) | (z >= space.ceiling), np.abs(gradient), 0)
    with np.errstate(divide="ignore"):
        reach = quantile**2 / (slope + np.sqrt(slope**2 + (quantile / deviation) ** 2))
    reach = np.where(np.isinf(deviation), np.inf, reach)
    return np.maximum(z - reach, space.floor), np.minimum(z + reach, space.ceiling)
