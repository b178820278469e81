"""Making XLA compute several arrays in one pass."""

import functools
from collections import Counter
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxepi.runtime.mode import Mode

Tree = TypeVar("Tree")

# XLA splits up a kernel that has more outputs than this, and then repeats what they share.
_MOST_OUTPUTS = 14
_COSTLY = {
    "div",
    "exp",
    "expm1",
    "log",
    "log1p",
    "pow",
    "sqrt",
    "tanh",
    "logistic",
    "sin",
    "cos",
    "dot_general",
}


def capacity(mode: Mode) -> int:
    """How many arrays one kernel can give, leaving room for derivatives that come with them."""
    return max(_MOST_OUTPUTS >> mode.order, 1) if mode.one_direction else _MOST_OUTPUTS


def step_fits_one_kernel(field: Callable[[Array, Any], Any], t: Array, y: Any, mode: Mode) -> bool:
    """Whether XLA can fuse all the stages of a step. If it cannot, it repeats the early ones many times."""
    if jax.__version_info__ >= (0, 11):  # Later releases also limit the number of a kernel's inputs.
        return False
    leaves = jax.tree.leaves(y)
    if (
        len(leaves) >= capacity(mode)
        or any(leaf.ndim for leaf in leaves)
        or (mode.order and not mode.one_direction)
    ):
        return False
    # It does not fuse a costly operation on the state whose result is used twice, as a derivative does.
    jaxpr = jax.make_jaxpr(field)(t, y).jaxpr
    uses = Counter(id(var) for equation in jaxpr.eqns for var in equation.invars)
    uses.update(map(id, jaxpr.outvars))
    of_state = set(map(id, jaxpr.invars[1:]))
    for equation in jaxpr.eqns:
        if of_state.intersection(map(id, equation.invars)):
            of_state.update(map(id, equation.outvars))
            if equation.primitive.name in _COSTLY and (mode.order or uses[id(equation.outvars[0])] > 1):
                return False
    return True


def together(tree: Tree, mode: Mode) -> Tree:
    """The identity, after which leaves of one shape come out of as few kernels as can be.

    A CPU kernel of XLA has one output, so work that n outputs share is done n times. The exception
    is a reduction of several operands, so each leaf is written as a sum of its two halves.
    """
    if not mode.unrolled:
        return tree
    leaves, structure = jax.tree.flatten(tree)
    by_shape: dict[Any, list[int]] = {}
    for k, leaf in enumerate(leaves):
        by_shape.setdefault(jnp.shape(leaf), []).append(k)
    for places in by_shape.values():
        for start in range(0, len(places), capacity(mode)):
            group = places[start : start + capacity(mode)]
            for k, leaf in zip(group, _joined([leaves[k] for k in group], mode.one_direction), strict=True):
                leaves[k] = leaf
    return jax.tree.unflatten(structure, leaves)


@functools.partial(jax.custom_jvp, nondiff_argnums=(1,))
def _joined(arrays: list[Array], with_derivatives: bool) -> list[Array]:
    zeros = [jnp.zeros((), array.dtype) for array in arrays]
    return lax.reduce(list(map(_halves, arrays)), zeros, lambda xs, ys: list(map(lax.add, xs, ys)), (0,))


@_joined.defjvp
def _joined_jvp(with_derivatives: bool, primals: Any, tangents: Any) -> tuple[list[Array], list[Array]]:
    (arrays,), (changes,) = primals, tangents
    if not with_derivatives:
        return _joined(arrays, False), _joined(changes, False)
    both = _joined([*arrays, *changes], True)
    return both[: len(arrays)], both[len(arrays) :]


@jax.jit(inline=True)
def _halves(array: Array) -> Array:
    # XLA fuses no division into a broadcast, and LLVM does not vectorise past a concatenation. A
    # gather suits both, and the padding keeps it from being simplified into a broadcast.
    padding = [(0, 1, 0)] + [(0, 0, 0)] * array.ndim
    padded = lax.pad(0.5 * array[None], jnp.zeros((), array.dtype), padding)
    return padded.at[jnp.zeros(2, jnp.int32)].get(mode="promise_in_bounds")
