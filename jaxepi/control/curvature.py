"""The curvature of the Lagrangian, learnt by optax's L-BFGS from how its gradient changes."""

from typing import final

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array

from jaxepi.control.points import Matrix, Vector

# A long memory costs little beside a solve.
_LBFGS = optax.scale_by_lbfgs(memory_size=60)
# Powell's damping: one step may lower the curvature along it to this share, and so never below zero.
_LEAST_SHARE = 0.2
# Beyond this ratio of curvatures, rounding would decide the smaller.
_WIDEST_RATIO = 1e-14


@jax.jit
def _begin(like: Array) -> optax.ScaleByLBFGSState:
    return _LBFGS.update(like, _LBFGS.init(like), like)[1]  # pyright: ignore[reportReturnType]


@jax.jit
def _learn(memory: optax.ScaleByLBFGSState, step: Array, change: Array) -> tuple[Array, optax.OptState]:
    """optax applies its inverse Hessian to one gradient, so each axis takes a turn as that gradient."""

    def column(axis: Array) -> tuple[optax.Updates, optax.OptState]:
        before = memory._replace(params=jnp.zeros_like(step), updates=axis - change)
        return _LBFGS.update(axis, before, step)

    axes = jnp.eye(len(step), dtype=step.dtype)
    return jax.vmap(lambda axis: column(axis)[0])(axes), column(jnp.zeros_like(step))[1]  # pyright: ignore[reportReturnType]


@final
class Curvature:
    """
    Attributes:
        inverse: The inverse Hessian, or None until a step has been learnt from.
    """

    def __init__(self) -> None:
        self.inverse: Matrix | None = None
        self._memory: optax.OptState | None = None

    def learn(self, step: Vector, change: Vector, assumed: Matrix) -> None:
        """From a step, the gradient's `change` along it, and the inverse Hessian that chose it."""
        spreads, axes = np.linalg.eigh(assumed)
        expected = axes @ (step @ axes / np.maximum(spreads, _WIDEST_RATIO * spreads.max()))
        bend, expected_bend = step @ change, step @ expected
        if bend < _LEAST_SHARE * expected_bend:
            share = (1 - _LEAST_SHARE) * expected_bend / (expected_bend - bend)
            change = share * change + (1 - share) * expected
        # A pair's common scale does not matter, and at 1 it is not lost in rounding beside an axis.
        scale = np.abs(change).max()
        if not 0 < scale < np.inf:
            return
        # optax mixes 32-bit and 64-bit indices, and relies on broadcasting.
        with jax.numpy_dtype_promotion("standard"), jax.numpy_rank_promotion("allow"):
            memory = _begin(np.zeros_like(step)) if self._memory is None else self._memory
            inverse, memory = _learn(memory, step / scale, change / scale)
        inverse = np.asarray(inverse)
        if np.isfinite(inverse).all() and np.trace(inverse) > 0:
            self.inverse = (inverse + inverse.T) / 2
            self._memory = memory
