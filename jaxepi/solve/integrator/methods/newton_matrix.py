"""The matrices `shift - h * Jacobian` of an implicit step, inverted a block at a time.

They only guide an iteration, so they may be inexact and have no derivatives.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple, final

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Complex, Float

from jaxepi.array_types import Integer, Scalar
from jaxepi.solve.integrator.system import Blocks, Vector

# A larger matrix is eliminated in panels of this many columns, which turns the work into matrix products.
_PANEL = 16


@final
class NewtonMatrix(NamedTuple):
    groups: Sequence[Blocks]
    inverses: list[Complex[Array, "shifts blocks size size"]]
    quickest: Scalar
    """Roughly, the fastest rate of the equations, in steps."""

    def solve(self, right: Complex[Array, "shifts states"]) -> Complex[Array, "shifts states"]:
        parts = [
            _times(inverse, _gathered(right, places)).reshape(len(right), -1)
            for places, inverse in zip(self.groups, self.inverses, strict=True)
        ]
        order = np.argsort(np.concatenate([places.ravel() for places in self.groups]))
        return _gathered(jnp.concatenate(parts, axis=1), order)


def newton_matrix(
    change: Callable[[Vector], Vector],
    y: Vector,
    shifts: Complex[np.ndarray, " shifts"],
    groups: Sequence[Blocks],
) -> NewtonMatrix:
    """At `y`, where `change` gives the rates multiplied by the step."""
    jacobians = [_jacobian(change, y, places) for places in groups]
    inverses = []
    for jacobian in jacobians:
        diagonal = shifts[:, None, None, None] * np.eye(jacobian.shape[-1], dtype=shifts.dtype)
        inverses.append(inverse_of(jnp.asarray(diagonal) - jacobian[None].astype(shifts.dtype)))
    # These products do not depend on the states' units.
    loops = [jnp.abs(jacobian * jacobian.mT).max() for jacobian in jacobians]
    return NewtonMatrix(groups, inverses, quickest=jnp.sqrt(jnp.stack(loops).max()))


def _jacobian(
    change: Callable[[Vector], Vector], y: Vector, places: Blocks
) -> Float[Array, "blocks size size"]:
    """Blocks do not act on each other, so one direction gives a column of each."""
    size = places.shape[1]
    column_of = np.full(len(y), -1)
    column_of[places] = np.arange(size)
    directions = (column_of[None] == jnp.arange(size)[:, None]).astype(y.dtype)
    columns = jax.vmap(lambda direction: jax.jvp(change, (y,), (direction,))[1])(directions)
    jacobian = lax.stop_gradient(jnp.moveaxis(_gathered(columns, places), 0, -1))
    # An infinite slope, at the foot of a root, would hold its state still.
    return jnp.where(jnp.isfinite(jacobian), jacobian, 0)


def _times(matrices: Array, vectors: Array) -> Array:
    """A small product is spelt out, since a call to a library would keep its loop from being one kernel."""
    if vectors.shape[-1] > _PANEL:
        return (matrices @ vectors[..., None])[..., 0]
    return jnp.sum(matrices * vectors[..., None, :], axis=-1)


def _gathered(rows: Array, places: np.ndarray) -> Array:
    """`rows[:, places]`, without a gather where the places are all in order."""
    if np.array_equal(places.ravel(), np.arange(rows.shape[1])):
        return rows.reshape(len(rows), *places.shape)
    return rows[:, places]


def inverse_of(matrices: Complex[Array, "*batch size size"]) -> Complex[Array, "*batch size size"]:
    """By Gauss-Jordan elimination without pivoting.

    Pivoting would mix rows, and so leak a large state's rounding into one that is tiny or zero. Should a
    pivot be poor, the iteration fails, and a shorter step makes the diagonal dominant.
    """
    invert = _by_columns if matrices.shape[-1] <= _PANEL else _by_panels
    return jnp.vectorize(invert, signature="(n,n)->(n,n)")(matrices)


def _by_columns(matrix: Array) -> Array:
    places = jnp.arange(len(matrix))

    def eliminate(k: Integer, table: Array) -> Array:
        row, column = table[k], table[:, k]
        is_pivot = places == k
        scaled_row = jnp.where(is_pivot, 1, row) * (1 / row[k])
        others = jnp.where(is_pivot[None], 0, table) - column[:, None] * scaled_row[None]
        return jnp.where(is_pivot[:, None], scaled_row[None], others)

    return lax.fori_loop(0, len(matrix), eliminate, matrix)


def _by_panels(matrix: Array) -> Array:
    size = len(matrix)
    count = -(-size // _PANEL)
    width = -(-size // count)
    padded = jnp.eye(count * width, dtype=matrix.dtype).at[:size, :size].set(matrix)
    identity = jnp.eye(width, dtype=matrix.dtype)

    def eliminate(panel: Integer, table: Array) -> Array:
        start = panel * width
        rows = lax.dynamic_slice_in_dim(table, start, width, axis=0)
        columns = lax.dynamic_slice_in_dim(table, start, width, axis=1)
        pivot = _by_columns(lax.dynamic_slice_in_dim(rows, start, width, axis=1))
        scaled_rows = pivot @ lax.dynamic_update_slice_in_dim(rows, identity, start, axis=1)
        cleared = lax.dynamic_update_slice_in_dim(table, jnp.zeros_like(columns), start, axis=1)
        return lax.dynamic_update_slice_in_dim(cleared - columns @ scaled_rows, scaled_rows, start, axis=0)

    return lax.fori_loop(0, count, eliminate, padded)[:size, :size]
