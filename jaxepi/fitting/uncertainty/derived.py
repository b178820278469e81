"""Intervals on numbers that follow from the parameters."""

from collections.abc import Callable
from typing import Any, NamedTuple, final

import numpy as np

from jaxepi.errors import ComputationError, InputError
from jaxepi.fitting.problem.objective import Problem
from jaxepi.fitting.problem.observables import evaluate, usable_names
from jaxepi.fitting.uncertainty.covariance import differences, normal_quantile
from jaxepi.fitting.uncertainty.optimum import Optimum
from jaxepi.model.base import Model
from jaxepi.model.files.specification import expression


@final
class Estimate(NamedTuple):
    """A value and its interval: numbers, or arrays of one shape."""

    value: Any
    low: Any
    high: Any


def derive(
    problem: Problem,
    optimum: Optimum,
    quantity: str | Callable[[Model], Any],
    series: int,
    level: float,
    log: bool,
) -> Estimate:
    """The delta method. It takes differences, so that a function need not be one that JAX can trace."""
    quantile, places = normal_quantile(level), problem.space.places[series]
    if isinstance(quantity, str):
        node = expression(quantity, usable_names(problem.model) | set(problem.section.extras))
    elif not callable(quantity):
        raise InputError(f"Give a name, an expression or a function of the model, not {quantity!r:.60}.")
    else:
        node = None
    seen: dict[bytes, np.ndarray] = {}

    def at(z: np.ndarray) -> np.ndarray:
        if (key := z[places].tobytes()) not in seen:
            model, extras = problem.model_at(z, series)
            value = quantity(model) if node is None else evaluate(node, model, extras, 0.0, None)  # pyright: ignore[reportCallIssue]
            seen[key] = np.asarray(value, float)
        return seen[key]

    # A function such as R0 is less exact than the likelihood, so it gets longer steps.
    value, steps = at(optimum.z), 10 * optimum.uncertainty.steps
    slopes = differences(lambda points: np.stack(list(map(at, points))), optimum.z, steps, problem.space)
    if not np.isfinite(value).all() or not np.isfinite(slopes).all():
        raise ComputationError(
            "The quantity is not finite at the estimates, or close to them, so it has no interval."
        )
    if log and (value < 0).any():
        raise InputError("log=True is for a positive quantity, but this one is negative at the estimates.")
    reach = quantile * optimum.uncertainty.deviation(slopes, value)
    with np.errstate(all="ignore"):
        factor = np.exp(reach / value)
        by_ratio = log & (value > 0)
        low = np.where(by_ratio, value / factor, np.maximum(value - reach, 0 if log else -np.inf))
        high = np.where(by_ratio, value * factor, value + reach)
    return Estimate(*(part if part.ndim else float(part) for part in (value, low, high)))
