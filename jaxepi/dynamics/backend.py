"""Searches that are written once, and run either in NumPy or inside a JAX program.

For one model with plain numbers, compiling a search would take far longer than running it. So it runs
`on_host`, where `xp` is NumPy and loops are Python's, and only the model's flow is compiled. For a batch,
and under `jit` or `vmap`, the same code is traced.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol, TypeVar, final

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike

from jaxepi.array_types import Flag, Integer
from jaxepi.runtime.mode import Mode

Tree = TypeVar("Tree")

_IS_ON_HOST = ContextVar("jaxepi_is_on_host", default=False)
_HOST_USE: "ContextVar[HostUse | None]" = ContextVar("jaxepi_host_use", default=None)


class _Namespace:
    def __getattr__(self, name: str) -> Callable[..., jax.Array]:
        return getattr(np if is_on_host() else jnp, name)


if TYPE_CHECKING:
    xp = jnp
else:
    xp = _Namespace()


def is_on_host() -> bool:
    return _IS_ON_HOST.get()


@final
@dataclass
class HostUse:
    has_searched: bool = False


@contextmanager
def noting_host_use() -> Iterator[HostUse]:
    """Tells whether the code within ran a search on the host, and so would be slow to compile."""
    use = HostUse()
    token = _HOST_USE.set(use)
    try:
        yield use
    finally:
        _HOST_USE.reset(token)


@contextmanager
def on_host(is_on: bool = True) -> Iterator[None]:
    if (use := _HOST_USE.get()) is not None:
        use.has_searched = True
    token = _IS_ON_HOST.set(is_on)
    try:
        # As in JAX, both branches of a `where` are computed, and the unused one may be NaN.
        with np.errstate(all="ignore"):
            yield
    finally:
        _IS_ON_HOST.reset(token)


def stop_gradient(tree: Tree) -> Tree:
    return tree if is_on_host() else jax.lax.stop_gradient(tree)


def whole_number(value: ArrayLike) -> Integer:
    """Counts and statuses have one type, so that they can be mixed."""
    return xp.asarray(value).astype(np.int32)


def select(condition: Flag, chosen: Tree, other: Tree) -> Tree:
    """One of two trees, in the types of `other`."""

    def leaf(a: jax.Array, b: jax.Array) -> jax.Array:
        b = xp.asarray(b)
        return xp.where(condition, xp.asarray(a).astype(b.dtype), b.astype(b.dtype))

    return jax.tree.map(leaf, chosen, other)


def repeat(count: int, body: Callable[[Integer, Tree], Tree], start: Tree) -> Tree:
    if not is_on_host():
        return jax.lax.fori_loop(0, count, body, start)
    for k in range(count):
        start = body(whole_number(k), start)
    return start


class _Running(Protocol):
    @property
    def running(self) -> Flag: ...


Loop = TypeVar("Loop", bound=_Running)


def iterate(step: Callable[[Integer, Loop], Loop], start: Loop, mode: Mode) -> Loop:
    """`step(round, state)` for as long as the state is `running`. In a block, the others wait unchanged."""

    def is_running(carry: tuple[Integer, Loop]) -> Flag:
        _, state = carry
        return state.running if is_on_host() else mode.block_any(state.running)

    def go_on(carry: tuple[Integer, Loop]) -> tuple[Integer, Loop]:
        count, state = carry
        return count + 1, select(state.running, step(count, state), state)

    # Weak types would make JAX trace the step twice.
    carry = whole_number(0), jax.tree.map(lambda leaf: xp.asarray(leaf).astype(xp.result_type(leaf)), start)
    if not is_on_host():
        return jax.lax.while_loop(is_running, go_on, carry)[1]
    while is_running(carry):
        carry = go_on(carry)
    return carry[1]
