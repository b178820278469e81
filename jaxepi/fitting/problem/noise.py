"""How observations scatter about the model."""

import abc
from typing import ClassVar, NamedTuple, final

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

_HALF_LOG_TWO_PI = 0.5 * float(np.log(2 * np.pi))
# A count that is expected to be zero may come out of a subtraction as a rounding error below it.
_ROUNDING = 1e-9
# NumPy refuses a mean near 2**63. Past this one, a draw would differ from it by some parts in 1e8.
_LARGEST_POISSON_MEAN = 1e15
# A difference of two log-gammas loses digits as the size grows, while Stirling's series gains them.
_SIZE_FOR_STIRLING = 1e4

_Draws = Float[np.ndarray, "draws times"]


@final
class Precision(NamedTuple):
    """The roots of the Fisher information in the centre and in the spread."""

    centre: Array
    spread: Array


class Noise(abc.ABC):
    """A family of distributions with a `centre` (the median for lognormal, else the mean) and a `spread`."""

    spread_key: ClassVar[str | None]
    """What [fit.observe] calls the spread, if there is one."""
    takes: ClassVar[str]
    """What `accepts` accepts, in words."""

    @abc.abstractmethod
    def accepts(self, values: np.ndarray) -> np.ndarray:
        """Whether each value is one that this noise can give."""

    @abc.abstractmethod
    def cost(self, value: Array, centre: Array, spread: Array) -> Array:
        """The negative log-density of a value, constants included. It is not finite where none exists."""

    @abc.abstractmethod
    def precision(self, centre: Array, spread: Array) -> Precision:
        """How much one value says about the centre and the spread."""

    @abc.abstractmethod
    def residual(self, value: np.ndarray, centre: np.ndarray, spread: np.ndarray) -> np.ndarray:
        """The distance from the centre, in standard deviations."""

    @abc.abstractmethod
    def draw(self, random: np.random.Generator, centre: _Draws, spread: _Draws) -> _Draws:
        """New values. A row shares its random numbers where it can, which makes bands smooth."""


@final
class _Normal(Noise):
    spread_key = "scale"
    takes = "finite numbers"

    def accepts(self, values: np.ndarray) -> np.ndarray:
        return np.isfinite(values)

    def cost(self, value: Array, centre: Array, spread: Array) -> Array:
        return _normal_cost(value, centre, spread)

    def precision(self, centre: Array, spread: Array) -> Precision:
        return Precision(centre=1 / spread, spread=2**0.5 / spread)

    def residual(self, value: np.ndarray, centre: np.ndarray, spread: np.ndarray) -> np.ndarray:
        return (value - centre) / spread

    def draw(self, random: np.random.Generator, centre: _Draws, spread: _Draws) -> _Draws:
        return centre + spread * random.normal(size=(len(centre), 1))


@final
class _LogNormal(Noise):
    spread_key = "scale"
    takes = "values above zero"

    def accepts(self, values: np.ndarray) -> np.ndarray:
        return values > 0

    def cost(self, value: Array, centre: Array, spread: Array) -> Array:
        return _normal_cost(jnp.log(value), jnp.log(centre), spread) + jnp.log(value)

    def precision(self, centre: Array, spread: Array) -> Precision:
        return Precision(centre=1 / spread / centre, spread=2**0.5 / spread)

    def residual(self, value: np.ndarray, centre: np.ndarray, spread: np.ndarray) -> np.ndarray:
        return np.log(value / centre) / spread

    def draw(self, random: np.random.Generator, centre: _Draws, spread: _Draws) -> _Draws:
        return centre * np.exp(spread * random.normal(size=(len(centre), 1)))


class _Counts(Noise):
    takes = "whole numbers from zero up"

    def accepts(self, values: np.ndarray) -> np.ndarray:
        is_whole = np.abs(values - np.round(values)) <= _ROUNDING * np.maximum(values, 1)
        return (values >= 0) & is_whole


@final
class _Poisson(_Counts):
    """The negative binomial of infinite size."""

    spread_key = None

    def cost(self, value: Array, centre: Array, spread: Array) -> Array:
        return centre + _count_term(value, centre)

    def precision(self, centre: Array, spread: Array) -> Precision:
        return _count_precision(centre, size=jnp.inf)

    def residual(self, value: np.ndarray, centre: np.ndarray, spread: np.ndarray) -> np.ndarray:
        return _count_residual(value, centre, size=np.inf)

    def draw(self, random: np.random.Generator, centre: _Draws, spread: _Draws) -> _Draws:
        return _draw_poisson(random, centre)


@final
class _NegativeBinomial(_Counts):
    """Its variance is mean + mean² / size."""

    spread_key = "size"

    def cost(self, value: Array, centre: Array, spread: Array) -> Array:
        rising = _log_rising_factor(value, size=spread)
        return (value + spread) * jnp.log1p(centre / spread) - rising + _count_term(value, centre)

    def precision(self, centre: Array, spread: Array) -> Precision:
        return _count_precision(centre, size=spread)

    def residual(self, value: np.ndarray, centre: np.ndarray, spread: np.ndarray) -> np.ndarray:
        return _count_residual(value, centre, size=spread)

    def draw(self, random: np.random.Generator, centre: _Draws, spread: _Draws) -> _Draws:
        """A Poisson count whose mean has a gamma-distributed factor."""
        first = spread[:, :1]
        size = first if np.allclose(spread, first) else spread
        return _draw_poisson(random, centre * random.gamma(size, 1 / size))


NOISES: dict[str, Noise] = {
    "normal": _Normal(),
    "lognormal": _LogNormal(),
    "poisson": _Poisson(),
    "negative_binomial": _NegativeBinomial(),
}


def _normal_cost(value: Array, mean: Array, scale: Array) -> Array:
    return 0.5 * ((value - mean) / scale) ** 2 + jnp.log(scale) + _HALF_LOG_TWO_PI


def _count_term(value: Array, mean: Array) -> Array:
    """`log(value!) - value log(mean)`, with a finite derivative where both are zero."""
    term = lax.lgamma(value + 1) - value * jnp.log(jnp.where(value > 0, mean, 1))
    return jnp.where(mean < -_ROUNDING, jnp.inf, term)


def _log_rising_factor(value: Array, size: Array) -> Array:
    """`log(Γ(value + size) / Γ(size) / size^value)`."""
    direct = lax.lgamma(value + size) - lax.lgamma(size) - value * jnp.log(size)
    stirling = (value + size - 0.5) * jnp.log1p(value / size) - value - value / (12 * size * (value + size))
    return jnp.where(size > _SIZE_FOR_STIRLING, stirling, direct)


def _count_precision(mean: Array, size: Array | float) -> Precision:
    """The part for the size has no closed form, so it is that of a normal with the same variance."""
    mean = jnp.maximum(mean, jnp.finfo(mean.dtype).tiny)
    return Precision(
        centre=1 / jnp.sqrt(mean) / jnp.sqrt(1 + mean / size),
        spread=0.5**0.5 * mean / (mean + size) / size,
    )


def _count_residual(value: np.ndarray, mean: np.ndarray, size: np.ndarray | float) -> np.ndarray:
    variance = np.where(mean > 0, mean * (1 + mean / size), 1)
    return (value - mean) / np.sqrt(variance)


def _draw_poisson(random: np.random.Generator, mean: _Draws) -> _Draws:
    exact = random.poisson(np.clip(np.nan_to_num(mean), 0, _LARGEST_POISSON_MEAN))
    return np.where(mean <= _LARGEST_POISSON_MEAN, exact, mean)
