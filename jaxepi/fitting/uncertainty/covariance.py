"""The covariance of the estimates, from the curvature at the optimum, and the intervals that follow."""

from dataclasses import dataclass
from statistics import NormalDist
from typing import final

import numpy as np
from jaxtyping import Float

from jaxepi.errors import InputError, is_number
from jaxepi.fitting.problem.evaluation import Bounds
from jaxepi.fitting.problem.shapes import Matrix, Point
from jaxepi.fitting.uncertainty.differences import difference_steps

USUAL_LEVEL = 0.95

# Eigenvalues of a matrix scaled to a unit diagonal: below these it is singular, or differences are noise.
_FLAT_INFORMATION = 1e-11
_FLAT_HESSIAN = 1e-6
_CLEARLY_NEGATIVE = -1e-3
# An unknown that the data ignore has a zero on the diagonal, which cannot be scaled to 1.
_LEAST_DIAGONAL = 1e-8
# Along an axis where the Hessian is less than this share of the information, it is not believed.
_LEAST_RATIO = 1e-3

# Slopes are inexact, so one along a flat direction counts only past these shares of the whole slope and of
# the value.
_NOISE_OF_SLOPE = 1e-3
_NOISE_OF_VALUE = 1e-5


@final
@dataclass(frozen=True)
class Uncertainty:
    """In the coordinates `z`."""

    covariance: Matrix
    """It leaves out the flat directions."""
    flat: Float[np.ndarray, "unknowns directions"]
    """Orthonormal columns, along which the data say nothing at all."""
    steps: Point
    """Suited to finite differences."""

    def deviation(
        self, slopes: Float[np.ndarray, "*shape unknowns"], value: Float[np.ndarray, "*shape"] | float = 0.0
    ) -> Float[np.ndarray, "*shape"]:
        """The standard error of values with these slopes. It is infinite if they vary along a flat."""
        variance = np.sum(slopes @ self.covariance * slopes, axis=-1)
        noise = _NOISE_OF_SLOPE * np.linalg.norm(slopes, axis=-1) + _NOISE_OF_VALUE * np.abs(value)
        drifts = np.linalg.norm(slopes @ self.flat, axis=-1) > noise
        return np.where(drifts, np.inf, np.sqrt(np.maximum(variance, 0)))

    @property
    def standard_errors(self) -> Point:
        return self.deviation(np.eye(len(self.covariance)))


def normal_quantile(level: float) -> float:
    """How many standard errors an interval reaches to each side."""
    if not is_number(level) or not 0 < level < 1:
        raise InputError(f"level must lie between 0 and 1, such as 0.95, not {level!r}.")
    return NormalDist().inv_cdf(0.5 + float(level) / 2)


def invert_curvature(information: Matrix, hessian: Matrix) -> tuple[Uncertainty, bool]:
    """The inverse of the Hessian, and whether that is positive definite, as far as the data say anything.

    The information is exact, so it decides which directions are flat, and stands in where the Hessian fails.
    """
    reference = information if information.size else hessian
    least = _FLAT_INFORMATION if information.size else _FLAT_HESSIAN
    scale = np.sqrt(np.maximum(np.abs(np.diag(reference)), _LEAST_DIAGONAL))
    bends, axes = np.linalg.eigh(reference / scale / scale[:, None])
    axes = axes / scale[:, None]
    is_firm = bends > least
    flat, _ = np.linalg.qr(axes[:, ~is_firm])

    # Along these axes the reference is the identity, so the Hessian's eigenvalues are its ratios to it.
    whitened = axes[:, is_firm] / np.sqrt(bends[is_firm])
    is_clear = bends[is_firm] > _FLAT_HESSIAN
    relative = np.where(np.outer(is_clear, is_clear), whitened.T @ hessian @ whitened, np.eye(len(is_clear)))
    ratios, turns = np.linalg.eigh(relative)
    is_believed = ratios > _LEAST_RATIO
    root = whitened @ turns / np.sqrt(np.where(is_believed, ratios, 1))

    steps = difference_steps(information, len(hessian))
    is_definite = bool(is_believed.all() and (bends > _CLEARLY_NEGATIVE).all())
    return Uncertainty(covariance=root @ root.T, flat=flat, steps=steps), is_definite


def wald_limits(
    z: Point, gradient: Point, uncertainty: Uncertainty, bounds: Bounds, level: float
) -> tuple[Point, Point]:
    """Where the quadratic model of the cost has risen enough, in `z`. At a bound its slope counts too."""
    quantile = normal_quantile(level)
    deviation = uncertainty.standard_errors
    slope = np.where((z <= bounds.floor) | (z >= bounds.ceiling), np.abs(gradient), 0)
    # The positive root of slope * reach + (reach / deviation)² / 2 = quantile² / 2.
    with np.errstate(divide="ignore"):
        reach = quantile**2 / (slope + np.sqrt(slope**2 + (quantile / deviation) ** 2))
    reach = np.where(np.isinf(deviation), np.inf, reach)
    return np.maximum(z - reach, bounds.floor), np.minimum(z + reach, bounds.ceiling)
