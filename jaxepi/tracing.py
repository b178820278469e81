"""Telling values that can be read from those that `jit`, `vmap` or `grad` is tracing."""

import uuid
from contextlib import AbstractContextManager
from typing import TypeVar

import jax
import numpy as np
from jaxtyping import ArrayLike, PyTree

Tree = TypeVar("Tree")

_Tracer = jax.core.Tracer  # pyright: ignore[reportAttributeAccessIssue]

EDITION = jax.make_user_context(None)
"""Within `with EDITION(name)`, only traces made under that name are reused.

JAX knows a function by its address, and does not notice when a global or a constant that it reads is edited.
"""


def afresh() -> AbstractContextManager[None]:
    """Within this, Python code is traced as it is now, even if it was traced before."""
    return EDITION(uuid.uuid4().hex)


def is_traced(tree: PyTree) -> bool:
    """Whether any leaf is a tracer, whose value cannot be read here."""
    return any(isinstance(leaf, _Tracer) for leaf in jax.tree.leaves(tree))


def inside_jit() -> bool:
    """Whether operations are being recorded rather than run."""
    return is_traced(jax.device_put(np.zeros(())))


def known(value: PyTree[ArrayLike]) -> np.ndarray | None:
    """The value as a NumPy array, or None under `jit` and `vmap`. Under `grad` alone it is known."""
    while is_traced(value) and hasattr(value, "primal"):
        value = value.primal
    return None if is_traced(value) else np.asarray(value)


def frozen(tree: Tree) -> Tree:
    """The tree with no derivatives attached. A leaf whose value is known becomes that value."""

    def freeze(leaf: ArrayLike) -> ArrayLike:
        if not is_traced(leaf):
            return leaf
        value = known(leaf)
        return jax.lax.stop_gradient(leaf) if value is None else value

    return jax.tree.map(freeze, tree)
