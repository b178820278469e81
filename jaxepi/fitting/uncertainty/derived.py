"""Intervals on numbers that follow from the parameters."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias, final

import numpy as np
import numpy.typing as npt

from jaxepi.errors import ComputationError, InputError
from jaxepi.fitting.problem.objective import Problem
from jaxepi.fitting.problem.shapes import Point, Points
from jaxepi.fitting.uncertainty.covariance import normal_quantile
from jaxepi.fitting.uncertainty.differences import differences
from jaxepi.fitting.uncertainty.optimum import Optimum
from jaxepi.model.base import Model
from jaxepi.model.files.formulas import Extras, evaluate, usable_names
from jaxepi.model.files.specification import one_number

Quantity: TypeAlias = str | Callable[[Model], npt.ArrayLike]
"""An expression, or a function of the model."""

# A function such as R0 is less exact than the likelihood, so its differences take longer steps.
_LONGER_STEPS = 10


@final
class Estimate(NamedTuple):
    """A value and its interval: numbers, or arrays of one shape."""

    value: float | np.ndarray
    low: float | np.ndarray
    high: float | np.ndarray


def derive(
    problem: Problem, optimum: Optimum, quantity: Quantity, *, series: int, level: float, log: bool
) -> Estimate:
    """The delta method. It takes differences, so that a function need not be one that JAX can trace."""
    quantile = normal_quantile(level)
    function = _as_function(problem, quantity)
    # Points that differ only in another series' unknowns have the same value.
    seen: dict[bytes, np.ndarray] = {}

    def at(z: Point) -> np.ndarray:
        key = z[problem.space.places[series]].tobytes()
        if key not in seen:
            observer = problem.observer_at(z, series)
            seen[key] = np.asarray(function(observer.model, observer.extras), float)
        return seen[key]

    def at_each(points: Points) -> np.ndarray:
        return np.stack([at(z) for z in points])

    value = at(optimum.z)
    slopes = differences(at_each, optimum.z, _LONGER_STEPS * optimum.uncertainty.steps, problem.space.bounds)
    if not np.isfinite(value).all() or not np.isfinite(slopes).all():
        raise ComputationError(
            "The quantity is not finite at the estimates, or close to them, so it has no interval."
        )
    reach = quantile * optimum.uncertainty.deviation(slopes, value)
    low, high = _limits_by_ratio(value, reach) if log else (value - reach, value + reach)
    if value.ndim == 0:
        return Estimate(float(value), float(low), float(high))
    return Estimate(value, low, high)


def _as_function(problem: Problem, quantity: Quantity) -> Callable[[Model, Extras], npt.ArrayLike]:
    if isinstance(quantity, str):
        node = one_number(quantity, usable_names(problem.model).including(problem.section.extras))
        return lambda model, extras: evaluate(node, model, extras)
    if not callable(quantity):
        raise InputError(f"Give a name, an expression or a function of the model, not {quantity!r:.60}.")
    return lambda model, _: quantity(model)


def _limits_by_ratio(value: np.ndarray, reach: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Symmetric in the logarithm. A value of zero has none, so its interval runs from zero to its reach."""
    if (value < 0).any():
        raise InputError("log=True is for a positive quantity, but this one is negative at the estimates.")
    with np.errstate(all="ignore"):
        factor = np.exp(reach / value)
        return np.where(value > 0, value / factor, 0.0), np.where(value > 0, value * factor, reach)
