"""Keeping programs between commands.

JAX's compilation cache saves compiling, but a program must still be traced to be looked up there,
which takes seconds. So traced programs are also filed under their task and their model's structure.
That key does not cover a user's Python code, so only the command line turns this on.
"""

import contextlib
import functools
import hashlib
import io
import os
import pickle
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import jax
from jax import export

from jaxepi.atomic_write import atomic_path
from jaxepi.errors import InputError

Value = TypeVar("Value")

_MOST_ENTRIES = 300
_UNPICKLABLE = (pickle.PicklingError, AttributeError, TypeError)
_folder: Path | None = None


def enable() -> None:
    """Use JAXEPI_CACHE_DIR, or the user's cache folder. An empty value, or an unusable folder, means none."""
    global _folder
    default = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "jaxepi"
    chosen = os.environ.get("JAXEPI_CACHE_DIR", str(default))
    with contextlib.suppress(OSError):
        if chosen:
            folder = Path(chosen) / "programs"
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            # What is loaded from here is run, so it must be the user's own.
            is_own = not hasattr(os, "getuid") or folder.stat().st_uid == os.getuid()
            _folder = folder if is_own and os.access(folder, os.W_OK) else None
    if _folder is not None and not jax.config.values["jax_compilation_cache_dir"]:
        jax.config.update("jax_compilation_cache_dir", str(_folder.parent / "xla"))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
        # A damaged entry is compiled again, which needs no comment.
        warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")


def remembered(key: Any, compute: Callable[[], Value]) -> Value:
    """`compute()`, or what it gave for this key in an earlier command."""
    if _folder is None:
        return compute()
    try:
        path = _folder / _digest((_surroundings(), key))
    except _UNPICKLABLE:
        return compute()
    with contextlib.suppress(OSError):
        stored = path.read_bytes()
        if hashlib.sha256(stored[32:]).digest() == stored[:32]:
            path.touch()
            return pickle.loads(stored[32:])
    value = compute()
    with contextlib.suppress(OSError, InputError, *_UNPICKLABLE):
        stored = pickle.dumps(value)
        with atomic_path(path) as scratch:
            scratch.write_bytes(hashlib.sha256(stored).digest() + stored)
        for old in sorted(_folder.iterdir(), key=lambda file: file.stat().st_mtime)[:-_MOST_ENTRIES]:
            old.unlink()
    return value


def executable(
    function: Any, options: dict[str, Any], identity: Any, arguments: Any
) -> Callable[..., Any] | None:
    """`function`, compiled from the program filed under `identity` and the arguments' shapes."""
    if _folder is None:
        return None
    leaves, structure = jax.tree.flatten(arguments)

    def traced() -> tuple[bytearray, Any]:
        outputs = []

        def on_leaves(*leaves: Any) -> list[Any]:
            results, outline = jax.tree.flatten(function(*jax.tree.unflatten(structure, leaves)))
            outputs.append(outline)
            return results

        return export.export(jax.jit(on_leaves))(*leaves).serialize(), outputs[0]

    program, outputs = remembered((identity, structure, [str(jax.typeof(x)) for x in leaves]), traced)
    compiled = jax.jit(export.deserialize(program).call).lower(*leaves).compile(options)
    return lambda *arguments: jax.tree.unflatten(outputs, compiled(*jax.tree.leaves(arguments)))


def _digest(value: Any) -> str:
    stream = io.BytesIO()
    pickler = pickle.Pickler(stream)
    pickler.fast = True  # Without its memo, equal values give equal bytes.
    pickler.dump(value)
    return hashlib.sha256(stream.getvalue()).hexdigest()


@functools.cache
def _surroundings() -> Any:
    """Everything else that a program depends on: this package's source, and JAX with its flags."""
    source = sorted((str(f), f.stat().st_mtime_ns) for f in Path(__file__).parent.parent.rglob("*.py"))
    flags = sorted(item for item in os.environ.items() if item[0].startswith(("JAX_", "XLA_")))
    return source, jax.__version__, flags, jax.default_backend()
