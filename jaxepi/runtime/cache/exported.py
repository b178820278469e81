"""Running a program from its exported form in the cache, or plainly if that fails in any way."""

import threading
from collections.abc import Callable, Hashable
from typing import TypeAlias, final

import jax
from jax import Array, export
from jaxtyping import PyTree, PyTreeDef

from jaxepi.errors import JaxepiError
from jaxepi.runtime.cache import disk_cache

Executable: TypeAlias = Callable[..., PyTree]
Structure: TypeAlias = PyTreeDef  # pyright: ignore[reportInvalidTypeForm]
Lowering: TypeAlias = Callable[..., Callable[[], Executable]]
"""Traces a function for some arguments, and returns what compiles it."""


def lowered(
    function: Callable[..., PyTree],
    options: jax.stages.CompilerOptions,
    identity: Hashable,
    arguments: tuple[PyTree, ...],
    fallback: Lowering,
) -> Callable[[], Executable]:
    """What compiles `function`, from the program filed under `identity` and the arguments' shapes."""
    leaves, structure = jax.tree.flatten(arguments)
    key = (identity, structure, [str(jax.typeof(leaf)) for leaf in leaves])
    try:
        program, result_structure = disk_cache.remembered(key, lambda: _exported(function, arguments))
        lowering = jax.jit(export.deserialize(program).call).lower(*leaves)
    except JaxepiError:
        raise
    except Exception:  # Host callbacks and most custom calls cannot be exported.
        disk_cache.forget(key)
        return fallback(*arguments)

    def finish() -> Executable:
        try:
            compiled = lowering.compile(options)
        except Exception:
            return _WithFallback(None, key, fallback)

        def cached(*arguments: PyTree) -> PyTree:
            # A failure shows only when the results are waited for.
            results = [result.block_until_ready() for result in compiled(*jax.tree.leaves(arguments))]
            return jax.tree.unflatten(result_structure, results)

        return _WithFallback(cached, key, fallback)

    return finish


def _exported(function: Callable[..., PyTree], arguments: tuple[PyTree, ...]) -> tuple[bytearray, Structure]:
    """JAX serialises only the containers that it knows, so the program takes and gives flat lists."""
    leaves, structure = jax.tree.flatten(arguments)
    structures = []

    def on_leaves(*leaves: Array) -> list[Array]:
        results, result_structure = jax.tree.flatten(function(*jax.tree.unflatten(structure, leaves)))
        structures.append(result_structure)
        return results

    return export.export(jax.jit(on_leaves))(*leaves).serialize(), structures[0]


@final
class _WithFallback:
    """The cached program until it fails, and then a plain one. The function's own faults show in both."""

    def __init__(self, cached: Executable | None, key: PyTree, fallback: Lowering) -> None:
        self.cached = cached
        self.key = key
        self.fallback = fallback
        self.plain: Executable | None = None
        self.compiling = threading.Lock()

    def __call__(self, *arguments: PyTree) -> PyTree:
        if (cached := self.cached) is not None:
            try:
                return cached(*arguments)
            except Exception:
                self.cached = None
        with self.compiling:
            if self.plain is None:
                disk_cache.forget(self.key)
                self.plain = self.fallback(*arguments)()
        return self.plain(*arguments)
