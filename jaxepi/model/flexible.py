"""Periodic coefficients of no set shape, for a seasonality that is to be learnt from data."""

import math
from typing import final

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxepi.array_types import Numbers, Scalar, ScalarLike
from jaxepi.errors import InputError, require_whole
from jaxepi.model.coefficients import Coefficient
from jaxepi.model.events import Jumps, declared
from jaxepi.model.numbers import as_floats
from jaxepi.model.trigonometry import cos, sin


@final
class Spline(Coefficient):
    """A periodic cubic B-spline. `values[k]` draws the curve to itself around `k * period / len(values)`.

    The curve stays within the range of the values, so bounds on them hold for it, and its mean is theirs.
    """

    values: Float[Array, "knots ..."]
    period: Scalar

    def __init__(self, values: Numbers, period: ScalarLike = 1.0) -> None:
        self.values = as_floats(values, "Spline's values")
        self.period = as_floats(period, "Spline's period")
        if self.values.ndim == 0 or len(self.values) < 3:
            raise InputError(f"Spline's values have shape {self.values.shape}. Give a list of three or more.")

    @declared
    def __call__(self, t: ScalarLike) -> Array:
        count = len(self.values)
        position = jnp.asarray(t) / self.period * count
        knot = jnp.floor(position)
        after = position - knot
        before = 1 - after
        # Six times the cubic B-splines of the four nearest knots, by their places relative to `knot`.
        weights = {
            -1: before**3,
            0: 4 - 6 * after**2 + 3 * after**3,
            1: 4 - 6 * before**2 + 3 * before**3,
            2: after**3,
        }
        total = jnp.zeros_like(knot)
        for place, weight in weights.items():
            total = total + weight * self.values[(knot.astype(int) + place) % count]
        return total / 6

    def jumps(self) -> Jumps:
        # The third derivative jumps at each knot, which would cost a high-order method many rejected steps.
        count = len(self.values)
        knots = np.arange(count, dtype=jnp.result_type(self.period))
        return Jumps(self.period * knots / count, self.period)


@final
class Neural(Coefficient):
    """`level * exp(network(cos, sin))` of the angle `2 pi t / period`, with one layer of `width` tanh units.

    `weights` has a row for each unit: its weights on the cosine and the sine, its bias, and its weight in
    the output. By default the units face evenly round the year and the curve is flat at `level`.
    """

    level: Float[Array, "..."]
    weights: Float[Array, "width 4"]
    period: Scalar

    def __init__(
        self, level: Numbers, period: ScalarLike = 1.0, *, width: int = 4, weights: Numbers | None = None
    ) -> None:
        if weights is None:
            weights = _flat_weights(width)
        self.level = as_floats(level, "Neural's level")
        self.period = as_floats(period, "Neural's period")
        self.weights = as_floats(weights, "Neural's weights")
        if self.weights.shape[1:] != (4,):
            raise InputError(f"Neural's weights have shape {self.weights.shape}. Give four for each unit.")

    def __call__(self, t: ScalarLike) -> Array:
        angle = 2 * jnp.pi / self.period * t
        on_cos, on_sin, bias, output = self.weights.T
        units = jnp.tanh(on_cos * cos(angle) + on_sin * sin(angle) + bias)
        return self.level * jnp.exp(jnp.sum(output * units))


def _flat_weights(width: int) -> Float[np.ndarray, "width 4"]:
    require_whole("Neural's width", width, 1)
    # Half a turn covers every direction, since an output weight may take either sign.
    angles = math.pi * np.arange(width) / width
    # With no bias a unit has odd harmonics only. A large one would start it where tanh is flat.
    biases = 0.5 * (-1) ** np.arange(width)
    outputs = np.zeros(width)
    return np.stack([np.cos(angles), np.sin(angles), biases, outputs], axis=1)
