"""The gradient of a weighted sum of a task's values, by all its inputs at once."""

import dataclasses
import functools
from dataclasses import dataclass
from typing import Generic, final

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxepi.runtime.derivatives.jacobian import Jacobian, with_leaves
from jaxepi.runtime.derivatives.lost_values import times_slope, where_used
from jaxepi.runtime.derivatives.two_way import Weights
from jaxepi.runtime.mode import Facts, Mode, Own, Shared, Task, Values


@final
class NoAdjoint(Exception):
    """Raised while a task is traced in adjoint mode, by a part of it that only has forward derivatives."""


@final
@dataclass(frozen=True)
class Pullback(Generic[Shared, Own, Values, Facts]):
    """A task that takes weights beside its own values, and gives a gradient for each leaf at `places`.

    A weight of NaN stands for a value that is used but was lost.
    """

    task: Task[Shared, Own, Values, Facts]
    places: tuple[int, ...]

    def __call__(self, shared: Shared, given: tuple[Own, Weights], mode: Mode) -> tuple[list[Array], None]:
        own, weights = given
        leaves = jax.tree.leaves((shared, own))
        inputs = [jnp.asarray(leaves[place]) for place in self.places]
        try:
            gradients = self._by_adjoint(shared, own, inputs, weights, mode)
        except NoAdjoint:
            gradients = self._by_jacobian(shared, own, inputs, weights, mode)
        return where_used(gradients, weights), None

    def _by_adjoint(
        self, shared: Shared, own: Own, inputs: list[Array], weights: Weights, mode: Mode
    ) -> list[Array]:
        def used_values(inputs: list[Array]) -> list[Array]:
            arguments = with_leaves((shared, own), dict(zip(self.places, inputs, strict=True)))
            values, _ = self.task(*arguments, dataclasses.replace(mode, adjoint=True))
            return [
                x for x, weight in zip(jax.tree.leaves(values), weights, strict=True) if weight is not None
            ]

        _, pull_back = jax.vjp(used_values, inputs)
        return pull_back([weight for weight in weights if weight is not None])[0]

    def _by_jacobian(
        self, shared: Shared, own: Own, inputs: list[Array], weights: Weights, mode: Mode
    ) -> list[Array]:
        (_, slopes), _ = Jacobian(self.task, self.places)(shared, own, mode)
        rows = [
            times_slope(weight[..., None], slope).reshape(-1, slope.shape[-1]).sum(axis=0)
            for weight, slope in zip(weights, jax.tree.leaves(slopes), strict=True)
            if weight is not None
        ]
        pieces = jnp.split(functools.reduce(jnp.add, rows), np.cumsum([x.size for x in inputs])[:-1])
        return [piece.reshape(x.shape).astype(x.dtype) for piece, x in zip(pieces, inputs, strict=True)]
