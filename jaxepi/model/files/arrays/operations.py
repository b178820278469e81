"""The nodes that move, pick and add up axes. They go by position, and know no names."""

from collections.abc import Callable
from typing import cast

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxepi.model.files.syntax import Node


def _align(node: Node, x: Array) -> Array:
    """`places` has the operand's axis for each of the result's, and None for a new one of length 1."""
    order = [axis for axis in node.places if axis is not None]
    new = [k for k, axis in enumerate(node.places) if axis is None]
    return jnp.expand_dims(jnp.transpose(x, order), new)


def _spread(node: Node, x: Array) -> Array:
    """`places` is the result's shape."""
    return jnp.broadcast_to(x, _numbers(node))


def _total(node: Node, x: Array) -> Array:
    """`places` are the axes that are summed."""
    return jnp.sum(x, axis=_numbers(node))


def _pick(node: Node, x: Array) -> Array:
    """`places` is an index."""
    for axis, place in reversed(list(enumerate(node.places))):
        if place is not None:
            x = lax.index_in_dim(x, place, axis, keepdims=False)
    return x


def _previous(node: Node, x: Array) -> Array:
    """`places` is the one axis along which to shift."""
    (axis,) = _numbers(node)
    nothing = jnp.zeros_like(lax.slice_in_dim(x, 0, 1, axis=axis))
    return jnp.concatenate([nothing, lax.slice_in_dim(x, 0, x.shape[axis] - 1, axis=axis)], axis)


def _contract(node: Node, matrix: Array, x: Array) -> Array:
    """`value` has the subscripts. A GPU would otherwise round the factors to fewer digits."""
    return jnp.einsum(str(node.value), matrix, x, precision="highest")


def _fill_in(node: Node, plain: Array, *entries: Array) -> Array:
    """An array of plain numbers, with formulas at the `places` of its flattened form."""
    return plain.ravel().at[np.array(node.places)].set(jnp.stack(entries)).reshape(plain.shape)


def _numbers(node: Node) -> tuple[int, ...]:
    return cast(tuple[int, ...], node.places)


OPERATIONS: dict[str, Callable[..., Array]] = {
    "align": _align,
    "spread": _spread,
    "total": _total,
    "pick": _pick,
    "previous": _previous,
    "contract": _contract,
    "fill in": _fill_in,
}
