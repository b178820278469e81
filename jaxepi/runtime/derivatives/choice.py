"""A task's derivative by some of its inputs: forward by a few, and for a gradient by many, backward."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Generic, final

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import PyTree

from jaxepi.array_types import AnyArray, Flag
from jaxepi.runtime.derivatives import jacobian
from jaxepi.runtime.derivatives.lost_values import marked_if_lost
from jaxepi.runtime.derivatives.pullback import Pullback
from jaxepi.runtime.derivatives.two_way import Arrays, TwoWay, Weights, transposed
from jaxepi.runtime.mode import Facts, Own, Shared, Task, Values
from jaxepi.tracing import known

# The adjoint takes about as long as this many forward derivatives, and up to three times as long to compile.
_DIRECTIONS_IN_AN_ADJOINT = 4
_FEWEST_FOR_THE_ADJOINT = 8


@final
@dataclass(frozen=True)
class Derivative(Generic[Shared, Own, Values, Facts]):
    """By the leaves of `(shared, own)` at some `places`. `rebuilt` makes that pair from all its arrays."""

    task: Task[Shared, Own, Values, Facts]
    run: Callable[[Task, Shared, PyTree], tuple[PyTree, PyTree]]
    rebuilt: Callable[[Arrays], tuple[Shared, Own]]
    places: tuple[int, ...]
    are_own: tuple[bool, ...]
    has_members: bool
    directions: int
    """For one member."""

    @property
    def repays_an_adjoint(self) -> bool:
        return self.directions >= _FEWEST_FOR_THE_ADJOINT

    def forward(self, arrays: Arrays, tangents: Arrays) -> tuple[Values, Values, Facts]:
        """The values, their changes, and the facts."""
        task = jacobian.Jacobian(self.task, self.places)
        (values, slopes), facts = self.run(task, *self.rebuilt(arrays))
        return values, jacobian.product(slopes, list(tangents), self.are_own), facts

    def either_way(self, arrays: Arrays, values: Values, tangents: Arrays) -> Values:
        """The changes alone, as a map that a gradient transposes by the adjoint."""
        leaves, structure = jax.tree.flatten(values)
        count = len(arrays)

        def backward(fixed: Arrays, weights: Weights) -> Arrays:
            gradients, is_sound = self._backward(fixed[:count], fixed[count:], weights)
            # Zero times infinity, in a branch that the model does not take, only spoils the way back.
            if (flag := known(is_sound)) is not None:
                return gradients if flag else transposed(both, fixed, weights)
            return jax.lax.cond(is_sound, lambda: gradients, lambda: transposed(both, fixed, weights))

        both = TwoWay(
            forward=lambda fixed, changes: jax.tree.leaves(self.forward(fixed[:count], changes)[1]),
            backward=backward,
            inputs=_types(tangents),
            outputs=_types(leaves),
            passes_in_forward=self.directions / _DIRECTIONS_IN_AN_ADJOINT,
        )
        return jax.tree.unflatten(structure, both([*arrays, *leaves], tangents))

    def _backward(self, arrays: Arrays, values: Arrays, weights: Weights) -> tuple[list[Array], Flag]:
        """The gradients, and whether they are as finite as the values that they come from."""
        shared, own = self.rebuilt(arrays)
        weights = marked_if_lost(list(values), list(weights))
        by_member, _ = self.run(Pullback(self.task, self.places), shared, (own, weights))
        are_summed = tuple(self.has_members and not is_own for is_own in self.are_own)
        return _gathered(by_member, weights, are_summed)


@jax.jit(static_argnums=2)
def _gathered(by_member: Arrays, weights: Weights, are_summed: tuple[bool, ...]) -> tuple[list[Array], Flag]:
    gradients = [
        x.sum(axis=0) if is_summed else x for x, is_summed in zip(by_member, are_summed, strict=True)
    ]
    is_finite, is_given = (
        jnp.stack([jnp.isfinite(x).all() for x in jax.tree.leaves(tree)]).all()
        for tree in (gradients, weights)
    )
    return gradients, is_finite | ~is_given


def _types(arrays: Sequence[AnyArray]) -> list[jax.ShapeDtypeStruct]:
    return [jax.ShapeDtypeStruct(array.shape, array.dtype) for array in arrays]
