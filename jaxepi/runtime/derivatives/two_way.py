"""A linear map with a way of its own in each direction.

A rule for derivatives is not told whether `jvp` or `grad` has called it. So it returns this map, which `jvp`
evaluates and `grad` transposes. JAX's public forms of such a map trace both directions at once, and so
could share neither among threads.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeAlias, final

import jax
import jax.numpy as jnp
from jax import Array
from jax.core import ShapedArray
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

from jaxepi.runtime.derivatives.jacobian import with_leaves

Arrays: TypeAlias = Sequence[Array]
Weights: TypeAlias = Sequence[Array | None]
"""For each output its cotangent, or None if it is not used."""


@final
@dataclass(frozen=True, eq=False)
class TwoWay:
    """Both functions take the `fixed` arrays first, and must close over no tracer."""

    forward: Callable[[Arrays, Arrays], Arrays]
    """JAX can transform this in every way, and it stands in wherever `backward` will not do."""
    backward: Callable[[Arrays, Weights], Arrays]
    inputs: Sequence[jax.ShapeDtypeStruct]
    outputs: Sequence[jax.ShapeDtypeStruct]
    passes_in_forward: float
    """How many calls of `backward` cost as much as the whole matrix does by `forward`."""

    def __call__(self, fixed: Arrays, changes: Arrays) -> Arrays:
        return _FORWARD.bind(*fixed, *changes, way=_Way(self, len(fixed), used=None))


@final
@dataclass(frozen=True)
class _Way:
    """The map, or if it has a list of the outputs that are `used`, its transpose."""

    both: TwoWay
    fixed_count: int
    used: tuple[bool, ...] | None

    def quickly(self, *arrays: Array) -> Arrays:
        if self.used is None:
            return self.plainly(*arrays)
        return self.both.backward(arrays[: self.fixed_count], self._weights(arrays))

    def plainly(self, *arrays: Array) -> Arrays:
        fixed = arrays[: self.fixed_count]
        if self.used is None:
            return self.both.forward(fixed, arrays[self.fixed_count :])
        return transposed(self.both, fixed, self._weights(arrays))

    def _weights(self, arrays: Arrays) -> Weights:
        given = iter(arrays[self.fixed_count :])
        return [next(given) if is_used else None for is_used in self.used or ()]


def transposed(both: TwoWay, fixed: Arrays, weights: Weights) -> Arrays:
    """What `backward` gives, by way of `forward`."""
    zeros = [jnp.zeros(like.shape, like.dtype) for like in both.inputs]
    _, pull_back = jax.vjp(lambda changes: list(both.forward(fixed, changes)), zeros)
    filled = [
        jnp.zeros(like.shape, like.dtype) if weight is None else weight
        for weight, like in zip(weights, both.outputs, strict=True)
    ]
    return pull_back(filled)[0]


def _evaluate(*arrays: Array, way: _Way) -> Arrays:
    return [jnp.asarray(array) for array in way.quickly(*arrays)]


def _types(*_: object, way: _Way) -> list[ShapedArray]:
    results = way.both.outputs if way.used is None else way.both.inputs
    return [ShapedArray(like.shape, like.dtype) for like in results]


def _differentiate(
    arrays: Arrays, tangents: Sequence[Array | ad.Zero], *, way: _Way
) -> tuple[Arrays, Arrays]:
    moving = {k: tangent for k, tangent in enumerate(tangents) if not isinstance(tangent, ad.Zero)}

    def of_moving(values: dict[int, Array]) -> Arrays:
        return list(way.plainly(*with_leaves(list(arrays), values)))

    return jax.jvp(of_moving, ({k: arrays[k] for k in moving},), (moving,))


def _batch(arrays: Arrays, axes: Sequence[int | None], *, way: _Way) -> tuple[Arrays, list[int]]:
    size = next(array.shape[axis] for array, axis in zip(arrays, axes, strict=True) if axis is not None)
    # Under `jacrev` the rows share one matrix, and a few of them are quicker in turn. Vectorised, the adjoint
    # would choose between whole tapes at every step.
    has_one_matrix = all(axis is None for axis in axes[: way.fixed_count])
    if way.used is None or not has_one_matrix or size > way.both.passes_in_forward:
        results = jax.vmap(way.plainly, tuple(axes))(*arrays)
    else:
        rows = {k: jnp.moveaxis(arrays[k], axis, 0) for k, axis in enumerate(axes) if axis is not None}
        # Bound again, since `hessian` goes on to differentiate this, which the adjoint cannot bear.
        results = jax.lax.map(lambda row: _BACKWARD.bind(*with_leaves(list(arrays), row), way=way), rows)
    return results, [0] * len(results)


def _transpose(cotangents: Sequence[Array | ad.Zero], *arrays: Array, way: _Way) -> Sequence[Array | None]:
    fixed, changes = arrays[: way.fixed_count], arrays[way.fixed_count :]
    used = tuple(not isinstance(cotangent, ad.Zero) for cotangent in cotangents)
    if not any(used):
        return [None] * len(arrays)
    weights = [cotangent for cotangent, is_used in zip(cotangents, used, strict=True) if is_used]
    gradients = _BACKWARD.bind(*fixed, *weights, way=_Way(way.both, len(fixed), used))
    wanted = [
        x if ad.is_undefined_primal(change) else None for x, change in zip(gradients, changes, strict=True)
    ]
    return [None] * len(fixed) + wanted


def _primitive(name: str) -> Primitive:
    primitive = Primitive(name)
    primitive.multiple_results = True
    primitive.def_impl(_evaluate)
    primitive.def_abstract_eval(_types)
    ad.primitive_jvps[primitive] = _differentiate
    batching.primitive_batchers[primitive] = _batch
    mlir.register_lowering(primitive, mlir.lower_fun(_evaluate, multiple_results=True))
    return primitive


_FORWARD = _primitive("jaxepi_forward")
_BACKWARD = _primitive("jaxepi_backward")
ad.primitive_transposes[_FORWARD] = _transpose
