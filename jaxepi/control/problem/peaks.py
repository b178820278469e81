"""Opening up each `max` and `min` of a function, so that a search sees every sample that could be the peak.

The lowest peak is nearly always one where several samples tie. The function has a corner there, and its
gradient, which is that of one sample, leads nowhere.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, final

import jax
import jax.numpy as jnp
from jax.extend.core import ClosedJaxpr, JaxprEqn
from jaxtyping import Array, Float, Int

from jaxepi.runtime.rewriting import jaxprs

_SIGNS = {"reduce_max": 1.0, "reduce_min": -1.0}
# Every sample's slopes are kept at each point. A greater array stays closed, and is a corner like any other.
_MOST_SLOPES = 2_000_000

NO_ROW = -1


@final
class Samples(NamedTuple):
    """What a row would be if another sample were the peak, to first order."""

    values: Float[Array, " samples"]
    rows: Int[Array, " samples"]
    """`NO_ROW` where no row rises with that peak."""


@final
class Opened:
    """A function from vector to vector, traced once. A least value is taken as the peak of its negative."""

    def __init__(self, function: Callable[[Array], Array], like: Array) -> None:
        nested = jax.make_jaxpr(function)(like)
        self._traced = jax.make_jaxpr(lambda x: _unnested(nested, [x])[0])(like)
        (self.rows,) = self._traced.out_avals[0].shape
        self._peaks = [equation for equation in self._traced.jaxpr.eqns if self._is_peak(equation, like)]

    @property
    def has_peaks(self) -> bool:
        return bool(self._peaks)

    def __call__(self, x: Float[Array, " unknowns"]) -> tuple[Float[Array, " rows"], Samples]:
        lifts = [jnp.zeros_like(jaxprs.output_types(equation)[0]) for equation in self._peaks]
        if not lifts:
            return self._lifted(x, lifts)[0], Samples(jnp.zeros(0, x.dtype), jnp.zeros(0, int))

        def twice(lifts: list[Array]) -> tuple[Array, tuple[Array, list[Array]]]:
            values, sampled = self._lifted(x, lifts)
            return values, (values, sampled)

        weights, (values, sampled) = jax.jacrev(twice, has_aux=True)(lifts)
        parts = [
            _samples(values, peaks, weight.reshape(self.rows, -1))
            for peaks, weight in zip(sampled, weights, strict=True)
        ]
        return values, Samples(*map(jnp.concatenate, zip(*parts, strict=True)))

    def _lifted(self, x: Array, lifts: list[Array]) -> tuple[Array, list[Array]]:
        """The value with these amounts added to the peaks, and the samples of each."""
        sampled: list[Array] = []

        def apply(equation: JaxprEqn, inputs: list[Array]) -> list[Array]:
            outputs = jaxprs.bind(equation, inputs)
            if not any(equation is peak for peak in self._peaks):
                return outputs
            lift = lifts[len(sampled)]
            sign = _SIGNS[equation.primitive.name]
            axes = equation.params["axes"]
            reduced_last = jnp.moveaxis(inputs[0], axes, range(-len(axes), 0))
            sampled.append(sign * reduced_last.reshape(lift.size, -1))
            return [outputs[0] + sign * lift]

        (values,) = jaxprs.interpret(self._traced, [x], apply, constant=lambda value: value)
        return jnp.asarray(values), sampled

    def _is_peak(self, equation: JaxprEqn, like: Array) -> bool:
        if equation.primitive.name not in _SIGNS or jaxprs.output_types(equation)[0].dtype != like.dtype:
            return False
        samples = math.prod(getattr(equation.invars[0].aval, "shape", ()))
        peaks = math.prod(jaxprs.output_types(equation)[0].shape)
        return samples > peaks > 0 and max(samples * like.size, peaks * self.rows) <= _MOST_SLOPES


def _unnested(function: ClosedJaxpr, arguments: Sequence[Array]) -> list[Array]:
    """Its outputs, with the peaks taken out of any `jit` that the user has put around them."""

    def apply(equation: JaxprEqn, inputs: list[Array]) -> list[Array]:
        inner = jaxprs.called(equation)
        if inner is not None and jaxprs.holds(inner, _SIGNS):
            return _unnested(inner, inputs)
        return jaxprs.bind(equation, inputs)

    return jaxprs.interpret(function, arguments, apply, constant=lambda value: value)


def _samples(
    values: Float[Array, " rows"], peaks: Float[Array, "peaks samples"], weights: Float[Array, "rows peaks"]
) -> Samples:
    """Each peak serves the row that rises most with it. A row that falls with it is never least at a tie."""
    weights = jax.lax.stop_gradient(weights)
    rows = weights.argmax(axis=0)
    weight = weights.max(axis=0)
    shortfalls = peaks - peaks.max(axis=1, keepdims=True)
    others = values[rows][:, None] + weight[:, None] * shortfalls
    return Samples(others.ravel(), jnp.repeat(jnp.where(weight > 0, rows, NO_ROW), peaks.shape[1]))
