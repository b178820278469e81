"""Judging a step, and choosing the next one."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxepi.runtime.mode import DIRECTIONS

_SAFETY, _MOST_SHRINK, _MOST_GROWTH = 0.9, 0.2, 6.0


def largest(tree: Any) -> Array:
    """The greatest element of any leaf; NaN if there is one."""
    return functools.reduce(jnp.maximum, [jnp.max(leaf) for leaf in jax.tree.leaves(tree) if jnp.size(leaf)])


def magnitude(tree: Any) -> Array:
    return largest(jax.tree.map(jnp.abs, tree))


def all_finite(tree: Any) -> Array:
    return functools.reduce(jnp.logical_and, [jnp.isfinite(leaf).all() for leaf in jax.tree.leaves(tree)])


def error_ratio(error: Any, y0: Any, y1: Any, rtol: Array, floor: Any) -> Array:
    """The worst state's error over its tolerance, which is relative to that state's own size.

    It is infinite if the step left the finite numbers.
    """

    def ratio(error: Array, y0: Array, y1: Array, floor: Array) -> Array:
        ratio = jnp.abs(error) / (rtol * jnp.maximum(jnp.abs(y0), jnp.abs(y1)) + floor)
        return jnp.where(jnp.isfinite(y1) & jnp.isfinite(error), ratio, jnp.inf)

    return largest(jax.tree.map(ratio, error, y0, y1, floor))


@jax.custom_jvp
def error_ratio_with_derivatives(error: Any, y0: Any, y1: Any, rtol: Array, floor: Any) -> Array:
    """`error_ratio`, which under `Jacobian` also holds every derivative to the tolerance.

    At an equilibrium the states allow any step, while their derivatives still move.
    """
    return error_ratio(error, y0, y1, rtol, floor)


@error_ratio_with_derivatives.defjvp
def _include_derivatives(primals: Any, tangents: Any) -> tuple[Array, Array]:
    (_, y0, y1, rtol, floor), (d_error, dy0, dy1, _, _) = lax.stop_gradient((primals, tangents))
    floor = jax.tree.map(
        lambda floor, y0, y1: floor + rtol * jnp.maximum(jnp.abs(y0), jnp.abs(y1)), floor, y0, y1
    )
    of_derivatives = error_ratio(d_error, dy0, dy1, rtol, floor)
    # A derivative that is lost shows as NaN in the result, and must not stop the states themselves.
    of_derivatives = jnp.where(all_finite((d_error, dy1)), of_derivatives, 0)
    ratio = jnp.maximum(error_ratio(*lax.stop_gradient(primals)), lax.pmax(of_derivatives, DIRECTIONS))
    return ratio, jnp.zeros_like(ratio)


def step_factor(ratio: Array, order: float) -> Array:
    """What to multiply a step by, given its error ratio."""
    ratio = jnp.maximum(ratio, 1e-30)
    if order != 8:
        return jnp.clip(_SAFETY * ratio ** (-1 / order), _MOST_SHRINK, _MOST_GROWTH)
    # Square roots vectorise, which a general power does not.
    scale = 1 / jnp.sqrt(jnp.sqrt(jnp.sqrt(ratio)))
    # This estimate dips by chance, so a step grows by the fourth root of what it suggests, unless the
    # error is far too small. That rejects fewer steps, and lets fewer poor ones through.
    damped = jnp.maximum(0.915 * jnp.sqrt(jnp.sqrt(scale)), 0.4 * scale)
    return jnp.clip(jnp.where(ratio > 1, _SAFETY * scale, damped), _MOST_SHRINK, _MOST_GROWTH)


def fastest_rate(field: Callable[[Array, Any], Any], t: Array, y: Any) -> Array:
    """The greatest relative rate of change of a state that is not zero, which sets the first step."""
    rates = jax.tree.map(lambda slope, y: jnp.abs(slope / y), field(t, y), y)
    return largest(jax.tree.map(lambda rate: jnp.where(jnp.isfinite(rate), rate, 0), rates))
