"""Derivatives of values that were lost: NaN where they are used, and no harm to the rest.

JAX multiplies a lost derivative by the zero that stands for "not used", and gets NaN. One failed member
would then spoil the gradient of every other by a parameter that they share.
"""

import functools
from collections.abc import Callable
from typing import TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, PyTree

from jaxepi.array_types import Flag
from jaxepi.runtime.mode import Facts, Values

Inputs = TypeVar("Inputs")
Weights = TypeVar("Weights")


def times_slope(change: Array, slope: Array) -> Array:
    """`change * slope`, in which zero times NaN is zero, in forward and in reverse mode."""
    is_lost = jnp.isnan(slope)
    change = jnp.broadcast_to(change, slope.shape)

    def spoil(_: Callable[[Array], Array], x: Array) -> Array:
        return jnp.where(is_lost & (x != 0), jnp.nan, x)

    # This is JAX's one public way to declare a function linear, and its own transpose.
    spoilt = jax.lax.custom_linear_solve(lambda x: x, change, spoil, symmetric=True)
    return spoilt * jnp.where(is_lost, 1, slope)


def in_reverse_mode(member: Callable[[Inputs], tuple[Values, Facts]], inputs: Inputs) -> tuple[Values, Facts]:
    """`member(inputs)`, whose gradient is zero if none of its values is used, and NaN if a lost one is."""
    numbers, rest = eqx.partition(inputs, eqx.is_inexact_array)

    def run(numbers: Inputs, rest: Inputs) -> tuple[Values, Facts]:
        return member(eqx.combine(numbers, rest))

    guarded = eqx.filter_custom_vjp(run)

    @guarded.def_fwd
    def forward(
        are_varied: PyTree[bool], numbers: Inputs, rest: Inputs
    ) -> tuple[tuple[Values, Facts], PyTree]:
        varied, fixed = eqx.partition(numbers, are_varied)
        values, pull_back, facts = eqx.filter_vjp(
            lambda x: run(eqx.combine(x, fixed), rest), varied, has_aux=True
        )
        return (values, facts), (values, pull_back)

    @guarded.def_bwd
    def backward(kept: PyTree, weights: tuple[Values, Facts], *_: PyTree) -> Inputs:
        values, pull_back = kept
        given, _of_facts = weights
        filled = jax.tree.map(
            lambda value, weight: jnp.zeros_like(value) if weight is None else weight, values, given
        )
        (gradient,) = pull_back(filled)
        return where_used(gradient, marked_if_lost(values, filled))

    return guarded(numbers, rest)


@jax.jit
def marked_if_lost(values: PyTree[Array], weights: Weights) -> Weights:
    """The weights, with NaN for a value that is used but was lost. Some may be None."""

    def marked(weight: Array | None, value: Array) -> Array | None:
        return None if weight is None else jnp.where(jnp.isnan(value) & (weight != 0), jnp.nan, weight)

    return jax.tree.map(marked, weights, values, is_leaf=lambda weight: weight is None)


def where_used(gradient: Inputs, marked: PyTree[Array]) -> Inputs:
    """A member that failed must not spoil a sum that leaves it out."""
    is_used = _anywhere(jax.tree.map(lambda weight: weight != 0, marked))
    is_lost = _anywhere(jax.tree.map(jnp.isnan, marked))
    return jax.tree.map(lambda slope: jnp.where(is_lost, jnp.nan, jnp.where(is_used, slope, 0)), gradient)


def _anywhere(flags: PyTree[Bool[Array, "..."]]) -> Flag:
    return functools.reduce(jnp.logical_or, map(jnp.any, jax.tree.leaves(flags)), jnp.asarray(False))
