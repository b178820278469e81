"""The curvature of the Lagrangian, learnt by optax's L-BFGS from how its gradient changes."""

from typing import final

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array

from jaxepi.control.problem.points import Matrix, Vector

# A long memory costs little beside a solve.
_SMOOTH = optax.scale_by_lbfgs(memory_size=60)
# At a corner nothing may be forgotten, and the gradient's jump must not set the scale of every direction.
_AT_CORNERS = optax.scale_by_lbfgs(memory_size=200, scale_init_precond=False)
# Powell's damping: one step may lower the curvature along it to this share, and so never below zero.
_LEAST_SHARE = 0.2
# Beyond this ratio of curvatures, rounding would decide the smaller.
_WIDEST_RATIO = 1e-14


@jax.jit(static_argnums=0)
def _begin(lbfgs: optax.GradientTransformation, like: Array) -> optax.OptState:
    """optax learns nothing from its first call."""
    _, memory = lbfgs.update(like, lbfgs.init(like), like)
    return memory


@jax.jit(static_argnums=0)
def _learn(
    lbfgs: optax.GradientTransformation, memory: optax.OptState, step: Array, change: Array
) -> tuple[optax.Updates, optax.OptState]:
    """optax applies its inverse Hessian to one gradient, so each axis takes a turn as that gradient."""

    def column(axis: Array) -> tuple[optax.Updates, optax.OptState]:
        before = optax.tree.set(memory, params=jnp.zeros_like(step), updates=axis - change)
        return lbfgs.update(axis, before, step)

    inverse, _ = jax.vmap(column)(jnp.eye(len(step), dtype=step.dtype))
    _, memory = column(jnp.zeros_like(step))
    return inverse, memory


@final
class Curvature:
    """It is always positive, so that each step has one answer.

    Attributes:
        inverse: The inverse Hessian, or None until a step has been learnt from.
    """

    def __init__(self, *, has_corners: bool) -> None:
        self.inverse: Matrix | None = None
        self._lbfgs = _AT_CORNERS if has_corners else _SMOOTH
        self._memory: optax.OptState | None = None
        self._first = 1.0

    def learn(self, step: Vector, change: Vector, assumed: Matrix) -> None:
        """From a step, the gradient's `change` along it, and the inverse Hessian that chose it."""
        spreads, axes = np.linalg.eigh(assumed)
        expected = axes @ (step @ axes / np.maximum(spreads, _WIDEST_RATIO * spreads.max()))
        bend, expected_bend = step @ change, step @ expected
        if bend < _LEAST_SHARE * expected_bend:
            share = (1 - _LEAST_SHARE) * expected_bend / (expected_bend - bend)
            change = share * change + (1 - share) * expected
        # optax begins from the identity, so it is given gradients in units that make that the first guess.
        if self._memory is None:
            self._first = spreads.max()
        change = change * self._first
        # A pair's common scale does not matter, and at 1 it is not lost in rounding beside an axis.
        scale = np.abs(change).max()
        if not 0 < scale < np.inf:
            return
        # optax mixes 32-bit and 64-bit indices, and relies on broadcasting.
        with jax.numpy_dtype_promotion("standard"), jax.numpy_rank_promotion("allow"):
            memory = _begin(self._lbfgs, np.zeros_like(step)) if self._memory is None else self._memory
            inverse, memory = _learn(self._lbfgs, memory, step / scale, change / scale)
        inverse = self._first * np.asarray(inverse)
        if np.isfinite(inverse).all() and np.trace(inverse) > 0:
            self.inverse = (inverse + inverse.T) / 2
            self._memory = memory
