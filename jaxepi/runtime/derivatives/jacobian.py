"""A task's Jacobian by forward mode, and products with it."""

import dataclasses
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Generic, TypeVar, final

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxepi.runtime.derivatives.lost_values import times_slope
from jaxepi.runtime.mode import DIRECTIONS, Facts, Mode, Own, Shared, Task, Values

Tree = TypeVar("Tree")


def with_leaves(tree: Tree, changed: Mapping[int, ArrayLike]) -> Tree:
    """The tree with other leaves at some places of its flattened form."""
    leaves, structure = jax.tree.flatten(tree)
    return jax.tree.unflatten(structure, [changed.get(place, leaf) for place, leaf in enumerate(leaves)])


@final
@dataclass(frozen=True)
class Jacobian(Generic[Shared, Own, Values, Facts]):
    """A task whose values are another's, and their derivatives by the leaves of `(shared, own)` at `places`.

    Each derivative has a last axis that runs over the elements of those leaves.
    """

    task: Task[Shared, Own, Values, Facts]
    places: tuple[int, ...]

    def __call__(self, shared: Shared, own: Own, mode: Mode) -> tuple[tuple[Values, Values], Facts]:
        leaves = jax.tree.leaves((shared, own))
        inputs = [jnp.asarray(leaves[place]) for place in self.places]
        ends = np.cumsum([x.size for x in inputs])
        units = [unit_of(x) for x in inputs]
        inner_mode = dataclasses.replace(mode, order=mode.order + 1, one_direction=mode.unrolled)

        def evaluate(inputs: list[Array]) -> tuple[Values, Facts]:
            arguments = with_leaves((shared, own), dict(zip(self.places, inputs, strict=True)))
            return self.task(*arguments, inner_mode)

        def along(direction: Float[Array, " inputs"]) -> tuple[Values, Values, Facts]:
            pieces = jnp.split(direction, ends[:-1])
            tangents = [
                piece.reshape(unit.shape).astype(unit.dtype) * unit
                for piece, unit in zip(pieces, units, strict=True)
            ]
            return jax.jvp(evaluate, (inputs,), (tangents,), has_aux=True)

        basis = jnp.eye(ends[-1])
        if mode.unrolled:
            values, slopes, facts = _in_turn(along, basis)
        else:
            values, slopes, facts = jax.vmap(along, out_axes=(None, -1, None), axis_name=DIRECTIONS)(basis)

        lengths = _end_to_end([unit.ravel() for unit in units])
        slopes = jax.tree.map(lambda slope: slope / _aligned(lengths, slope), slopes)
        slopes = jax.tree.map(
            lambda slope, value: jnp.where(jnp.isnan(value)[..., None], jnp.nan, slope), slopes, values
        )
        return (values, slopes), facts


@jax.jit(static_argnums=2)
def product(slopes: Values, tangents: list[Array], are_own: tuple[bool, ...]) -> Values:
    """The change in the values that these tangents make. Those that `are_own` have an axis of members."""
    rows = [
        tangent.reshape(len(tangent), -1) if is_own else tangent.reshape(-1)
        for tangent, is_own in zip(tangents, are_own, strict=True)
    ]
    members = max((row.shape[:-1] for row in rows), key=len)
    direction = _end_to_end([jnp.broadcast_to(row, (*members, row.shape[-1])) for row in rows])
    return jax.tree.map(lambda slope: times_slope(_aligned(direction, slope), slope).sum(axis=-1), slopes)


def unit_of(x: Array) -> Array:
    """A direction as long as the input itself gives derivatives in the states' units, for step control."""
    return jax.lax.stop_gradient(jnp.where(jnp.isfinite(x) & (x != 0), jnp.abs(x), 1))


def in_one_direction(derivative: Callable[[], Tree]) -> Tree:
    """The step control reduces over the axis of directions, so that must exist."""
    return jax.vmap(derivative, out_axes=None, axis_size=1, axis_name=DIRECTIONS)()


def _in_turn(
    along: Callable[[Array], tuple[Values, Values, Facts]], basis: Float[Array, "inputs inputs"]
) -> tuple[Values, Values, Facts]:
    """One solve for each direction. Members fill the vectors already, and a step then fits in one kernel."""

    def gathered(slopes: Array, values: Array) -> Array:
        # A solve that failed in a later direction alone must not pass for a derivative of zero.
        failed_later = jnp.isnan(values) & ~jnp.isnan(values[:1])
        return jnp.moveaxis(jnp.where(failed_later, jnp.nan, slopes), 0, -1)

    values, slopes, facts = jax.lax.map(lambda direction: in_one_direction(lambda: along(direction)), basis)
    first_values, first_facts = jax.tree.map(lambda leaf: leaf[0], (values, facts))
    return first_values, jax.tree.map(gathered, slopes, values), first_facts


def _end_to_end(rows: list[Array]) -> Array:
    """The rows joined on their last axis, in the widest of their precisions."""
    dtype = np.result_type(*(row.dtype for row in rows))
    return jnp.concatenate([row.astype(dtype) for row in rows], axis=-1)


def _aligned(row: Float[Array, "*members inputs"], slope: Array) -> Array:
    """A value for each direction, and perhaps each member, shaped to broadcast against `slope`."""
    between = (1,) * (slope.ndim - row.ndim)
    return row.reshape(*row.shape[:-1], *between, -1).astype(slope.dtype)
