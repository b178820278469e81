"""How observations scatter about the model."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, final

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

_HALF_LOG_TWO_PI = 0.5 * float(np.log(2 * np.pi))
# A count that is expected to be zero may come out of a subtraction as a rounding error below it.
_ROUNDING = 1e-9
_LARGEST_POISSON_MEAN = 1e15


@final
@dataclass(frozen=True)
class Noise:
    """A family of distributions with a `centre` (the median for lognormal, else the mean) and a `spread`."""

    spread_key: str | None
    takes: str
    accepts: Callable[[np.ndarray], np.ndarray]
    cost: Callable[[Array, Array, Array], Array]
    """The negative log-density of a value, constants included. It is not finite where none exists."""
    precision: Callable[[Array, Array], tuple[Array, Array]]
    """The roots of the Fisher information in the centre and in the spread."""
    residual: Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]
    draw: Callable[[np.random.Generator, np.ndarray, np.ndarray], np.ndarray]
    """A row of values for each row of centres. A row shares its random numbers, which makes bands smooth."""


def _normal(value: Array, centre: Array, scale: Array) -> Array:
    return 0.5 * ((value - centre) / scale) ** 2 + jnp.log(scale) + _HALF_LOG_TWO_PI


def _lognormal(value: Array, centre: Array, scale: Array) -> Array:
    return _normal(jnp.log(value), jnp.log(centre), scale) + jnp.log(value)


def _count_term(value: Array, mean: Array) -> Array:
    """`log(value!) - value log(mean)`, with a finite derivative where both are zero."""
    term = lax.lgamma(value + 1) - value * jnp.log(jnp.where(value > 0, mean, 1))
    return jnp.where(mean < -_ROUNDING, jnp.inf, term)


def _poisson(value: Array, mean: Array, _: Array) -> Array:
    return mean + _count_term(value, mean)


def _negative_binomial(value: Array, mean: Array, size: Array) -> Array:
    # log(Γ(value + size) / Γ(size) / size^value). For a great size the difference would lose every digit.
    direct = lax.lgamma(value + size) - lax.lgamma(size) - value * jnp.log(size)
    stirling = (value + size - 0.5) * jnp.log1p(value / size) - value - value / (12 * size * (value + size))
    rising = jnp.where(size > 1e4, stirling, direct)
    return (value + size) * jnp.log1p(mean / size) - rising + _count_term(value, mean)


def _count_precision(mean: Array, size: Any) -> tuple[Array, Array]:
    """The part for the size has no closed form, so it is that of a normal with the same variance."""
    mean = jnp.maximum(mean, jnp.finfo(mean.dtype).tiny)
    return 1 / jnp.sqrt(mean) / jnp.sqrt(1 + mean / size), 0.5**0.5 * mean / (mean + size) / size


def _count_residual(value: np.ndarray, mean: np.ndarray, size: Any) -> np.ndarray:
    return (value - mean) / np.sqrt(np.where(mean > 0, mean * (1 + mean / size), 1))


def _draw_counts(random: np.random.Generator, mean: np.ndarray) -> np.ndarray:
    exact = random.poisson(np.clip(np.nan_to_num(mean), 0, _LARGEST_POISSON_MEAN))
    return np.where(mean <= _LARGEST_POISSON_MEAN, exact, mean)


def _draw_factors(random: np.random.Generator, size: np.ndarray) -> np.ndarray:
    size = size[:, :1] if np.allclose(size, size[:, :1]) else size
    return random.gamma(size, 1 / size)


def _is_count(values: np.ndarray) -> np.ndarray:
    return (values >= 0) & (np.abs(values - np.round(values)) <= _ROUNDING * np.maximum(values, 1))


NOISES = {
    "normal": Noise(
        "scale",
        "finite numbers",
        np.isfinite,
        _normal,
        lambda centre, scale: (1 / scale, 2**0.5 / scale),
        lambda value, centre, scale: (value - centre) / scale,
        lambda random, centre, scale: centre + scale * random.normal(size=(len(centre), 1)),
    ),
    "lognormal": Noise(
        "scale",
        "values above zero",
        lambda values: values > 0,
        _lognormal,
        lambda centre, scale: (1 / scale / centre, 2**0.5 / scale),
        lambda value, centre, scale: np.log(value / centre) / scale,
        lambda random, centre, scale: centre * np.exp(scale * random.normal(size=(len(centre), 1))),
    ),
    "poisson": Noise(
        None,
        "whole numbers from zero up",
        _is_count,
        _poisson,
        lambda mean, _: _count_precision(mean, jnp.inf),
        lambda value, mean, _: _count_residual(value, mean, np.inf),
        lambda random, mean, _: _draw_counts(random, mean),
    ),
    "negative_binomial": Noise(
        "size",
        "whole numbers from zero up",
        _is_count,
        _negative_binomial,
        _count_precision,
        _count_residual,
        lambda random, mean, size: _draw_counts(random, mean * _draw_factors(random, size)),
    ),
}
