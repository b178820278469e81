"""Compiling a task."""

import functools
import threading
from typing import Any, final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxepi.runtime import disk_cache
from jaxepi.runtime.mode import Mode
from jaxepi.tracing import is_traced

# The first set suits long vectors, and the second shortens the time to compile.
_FOR_SPEED = (("xla_cpu_prefer_vector_width", 512),)
_FOR_LATENCY = (("xla_cpu_use_fusion_emitters", False), ("xla_backend_optimization_level", 1))


@final
class Compiled:
    """The function `own -> task(shared, own, mode)`, with `shared` placed on the device once."""

    def __init__(self, task: Any, mode: Mode, shared: Any, device: Any = None) -> None:
        leaves, structure = jax.tree.flatten(shared)
        arrays = [leaf if eqx.is_array(leaf) else None for leaf in leaves]
        self.arrays, self.device = arrays if device is None else jax.device_put(arrays, device), device
        self.program = _program(task, mode, structure, tuple(None if eqx.is_array(x) else x for x in leaves))

    def __call__(self, own: Any) -> Any:
        if is_traced((self.arrays, own)):
            return self.program.jitted(self.arrays, own)
        return self.program.executable(self.device, self.arrays, own)(self.arrays, own)

    def shapes(self, own: Any) -> Any:
        return self.program.jitted.eval_shape(self.arrays, own)


@final
class _Program:
    """It keeps its own executables. Compiler options are refused within another `jit`, and within `vmap`
    or `jacfwd` JAX would compile a call on plain arrays once more.
    """

    def __init__(self, task: Any, mode: Mode, structure: Any, others: tuple[Any, ...]) -> None:
        def run(arrays: list[Any], own: Any) -> Any:
            leaves = [other if array is None else array for array, other in zip(arrays, others, strict=True)]
            return task(jax.tree.unflatten(structure, leaves), own, mode)

        self.jitted, self.identity = jax.jit(run), (task, mode, structure, others)
        self.options = _FOR_SPEED if mode.unrolled else _FOR_LATENCY
        self.executables: dict[Any, Any] = {}
        self.compiling = threading.Lock()

    def executable(self, device: Any, *arguments: Any) -> Any:
        leaves, structure = jax.tree.flatten(arguments)
        places = tuple(leaf.sharding if getattr(leaf, "committed", False) else None for leaf in leaves)
        key = structure, tuple(map(jax.typeof, leaves)), places, jax.config.values["jax_default_device"]
        with self.compiling:
            if key not in self.executables:
                options: Any = dict(filter(_is_supported, self.options))
                stored = (
                    disk_cache.executable(self.jitted, options, self.identity, arguments)
                    if device is None
                    else None
                )
                self.executables[key] = stored or self.jitted.lower(*arguments).compile(options)
        return self.executables[key]


_program = functools.lru_cache(maxsize=256)(_Program)


@functools.cache
def _is_supported(option: tuple[str, Any]) -> bool:
    """XLA's options come and go between releases, so each is tried first."""
    if jax.default_backend() != "cpu":
        return False
    try:
        jax.jit(jnp.asarray).lower(np.zeros(())).compile(dict([option]))
    except jax.errors.JaxRuntimeError:
        return False
    return True
