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
from collections.abc import Callable, Hashable
from pathlib import Path
from typing import TypeAlias, TypeVar

import jax
from jax import Array, export
from jaxtyping import PyTree, PyTreeDef

from jaxepi.errors import InputError
from jaxepi.paths import atomic_path

Value = TypeVar("Value")
Executable: TypeAlias = Callable[..., PyTree]
Structure: TypeAlias = PyTreeDef  # pyright: ignore[reportInvalidTypeForm]

# A command files about five programs, so this keeps those of the last sixty models or so.
_MOST_ENTRIES = 300
_CHECKSUM_BYTES = hashlib.sha256().digest_size
_UNPICKLABLE = (pickle.PicklingError, AttributeError, TypeError)
_folder: Path | None = None


def enable() -> None:
    """Use JAXEPI_CACHE_DIR, or the user's cache folder. An empty value, or an unusable folder, means none."""
    global _folder
    default = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "jaxepi"
    if chosen := os.environ.get("JAXEPI_CACHE_DIR", str(default)):
        _folder = _if_usable(Path(chosen) / "programs")
    if _folder is not None and not jax.config.values["jax_compilation_cache_dir"]:
        jax.config.update("jax_compilation_cache_dir", str(_folder.parent / "xla"))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
        # A damaged entry is compiled again, which needs no comment.
        warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")


def is_enabled() -> bool:
    return _folder is not None


def remembered(key: PyTree, compute: Callable[[], Value]) -> Value:
    """`compute()`, or what it gave for this key in an earlier command."""
    if _folder is None:
        return compute()
    try:
        path = _folder / _digest((_surroundings(), key))
    except _UNPICKLABLE:
        return compute()
    if (stored := _read(path)) is not None:
        return pickle.loads(stored)
    value = compute()
    with contextlib.suppress(OSError, InputError, *_UNPICKLABLE):
        _write(path, pickle.dumps(value))
    return value


def lowered(
    function: Callable[..., PyTree],
    options: jax.stages.CompilerOptions,
    identity: Hashable,
    arguments: tuple[PyTree, ...],
) -> Callable[[], Executable]:
    """What compiles `function`, from the program filed under `identity` and the arguments' shapes."""
    leaves, structure = jax.tree.flatten(arguments)

    def traced() -> tuple[bytearray, Structure]:
        # JAX serialises only the containers that it knows, so the program takes and gives flat lists.
        structures = []

        def on_leaves(*leaves: Array) -> list[Array]:
            results, result_structure = jax.tree.flatten(function(*jax.tree.unflatten(structure, leaves)))
            structures.append(result_structure)
            return results

        return export.export(jax.jit(on_leaves))(*leaves).serialize(), structures[0]

    types = [str(jax.typeof(leaf)) for leaf in leaves]
    program, result_structure = remembered((identity, structure, types), traced)
    lowering = jax.jit(export.deserialize(program).call).lower(*leaves)

    def finish() -> Executable:
        compiled = lowering.compile(options)
        return lambda *arguments: jax.tree.unflatten(result_structure, compiled(*jax.tree.leaves(arguments)))

    return finish


def _if_usable(folder: Path) -> Path | None:
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        # What is loaded from here is run, so it must be the user's own.
        is_own = not hasattr(os, "getuid") or folder.stat().st_uid == os.getuid()
    except OSError:
        return None
    return folder if is_own and os.access(folder, os.W_OK) else None


def _read(path: Path) -> bytes | None:
    """An entry's contents, unless it is absent or damaged."""
    with contextlib.suppress(OSError):
        entry = path.read_bytes()
        checksum, contents = entry[:_CHECKSUM_BYTES], entry[_CHECKSUM_BYTES:]
        if hashlib.sha256(contents).digest() == checksum:
            path.touch()  # Those that were used last are kept longest.
            return contents
    return None


def _write(path: Path, contents: bytes) -> None:
    with atomic_path(path) as scratch:
        scratch.write_bytes(hashlib.sha256(contents).digest() + contents)
    oldest_first = sorted(path.parent.iterdir(), key=lambda file: file.stat().st_mtime)
    for file in oldest_first[:-_MOST_ENTRIES]:
        file.unlink()


def _digest(value: PyTree) -> str:
    stream = io.BytesIO()
    pickler = pickle.Pickler(stream)
    pickler.fast = True  # Without its memo, equal values give equal bytes.
    pickler.dump(value)
    return hashlib.sha256(stream.getvalue()).hexdigest()


@functools.cache
def _surroundings() -> PyTree:
    """Everything else that a program depends on: this package's source, and JAX with its flags."""
    package = Path(__file__).parent.parent
    source = sorted((str(file), file.stat().st_mtime_ns) for file in package.rglob("*.py"))
    flags = sorted((name, value) for name, value in os.environ.items() if name.startswith(("JAX_", "XLA_")))
    return source, jax.__version__, flags, jax.default_backend()
