"""Keeping programs between commands.

JAX's compilation cache saves compiling, but a program must still be traced to be looked up there,
which takes seconds. So traced programs are also filed under their task and their model's structure.
That key does not cover a user's Python code, so only the command line turns this on.
"""

import contextlib
import functools
import hashlib
import importlib
import importlib.metadata
import io
import os
import pickle
import stat
import sys
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

import jax
from jaxtyping import PyTree

from jaxepi.errors import InputError, warn
from jaxepi.paths import local_path
from jaxepi.runtime import jax_settings, versions
from jaxepi.runtime.cache.entries import Entries, is_private

Value = TypeVar("Value")

# A small model's threshold files about ten of each kind, so these hold a hundred models or so.
_MOST_TRACED_BYTES = 100 * 10**6
_MOST_COMPILED_BYTES = 150 * 10**6
_FLAG_PREFIXES = ("JAX_", "XLA_", "EQX_")
_LIBRARIES = ("jaxlib", "numpy", "scipy", "diffrax", "equinox", "lineax", "optimistix")
_entries: Entries | None = None


def enable() -> None:
    """Use JAXEPI_CACHE_DIR, or the user's cache folder. An empty value, or an unusable folder, means none."""
    global _entries
    _entries = None
    default = os.path.join(os.environ.get("XDG_CACHE_HOME") or "~/.cache", "jaxepi")
    if not (chosen := os.environ.get("JAXEPI_CACHE_DIR", default)):
        return
    with contextlib.suppress(OSError, InputError):
        root = local_path(chosen).absolute()
        if not _make_private(root, may_be_sticky=True) or not _make_private(root / "programs"):
            return
        _entries = Entries(root / "programs", _MOST_TRACED_BYTES)
        if not jax.config.values["jax_compilation_cache_dir"] and _make_private(root / "xla"):
            _keep_compiled_programs(root / "xla")


def is_enabled() -> bool:
    return _entries is not None


def remembered(key: PyTree, compute: Callable[[], Value]) -> Value:
    """`compute()`, or what it gave for this key in an earlier command."""
    if _entries is None or (name := _entry_name(key)) is None:
        return compute()
    # Pickling runs the code of any class, and so may raise anything.
    if (stored := _entries.get(name)) is not None:
        with contextlib.suppress(Exception):
            return pickle.loads(stored)
    value = compute()
    with contextlib.suppress(Exception):
        _entries.put(name, pickle.dumps(value))
    return value


def forget(key: PyTree) -> None:
    if _entries is not None and (name := _entry_name(key)) is not None:
        _entries.discard(name)


def _make_private(folder: Path, *, may_be_sticky: bool = False) -> bool:
    """Make the folder if it is absent, and say whether code from it may be run."""
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    status = folder.stat()
    # In a sticky folder of the system's, such as /tmp, nobody can replace what another has made.
    if is_private(status) or (may_be_sticky and status.st_mode & stat.S_ISVTX and status.st_uid == 0):
        return True
    warn(
        f"Other users can write to {folder}, so programs are not kept there. Run chmod go-w on it, "
        "or set JAXEPI_CACHE_DIR to a folder of your own."
    )
    return False


def _keep_compiled_programs(folder: Path) -> None:
    """Give JAX our entries as its cache, since its own never mends a file and loads anyone's."""
    with contextlib.suppress(ImportError, AttributeError):  # JAX has no public way to do so.
        hooks = vars(importlib.import_module("jax._src.compilation_cache"))
        if "get_file_cache" not in hooks:
            return
        hooks["get_file_cache"] = lambda path: (Entries(folder, _MOST_COMPILED_BYTES), path)
        # On a GPU, XLA would add files that nothing trims.
        jax.config.update("jax_persistent_cache_enable_xla_caches", "none")
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
        jax.config.update("jax_compilation_cache_dir", str(folder))
        # An entry that cannot be loaded is compiled again, which needs no comment.
        warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")


def _entry_name(key: PyTree) -> str | None:
    stream = io.BytesIO()
    pickler = pickle.Pickler(stream)
    pickler.fast = True  # Without its memo, equal values give equal bytes.
    try:
        pickler.dump((_surroundings(), jax_settings.of_programs(), key))
    except Exception:
        return None
    return hashlib.sha256(stream.getvalue()).hexdigest()


@functools.cache
def _surroundings() -> PyTree:
    """Everything else that a program depends on."""
    flags = sorted((name, value) for name, value in os.environ.items() if name.startswith(_FLAG_PREFIXES))
    releases = [sys.version, *map(_release_of, _LIBRARIES)]
    return versions.software(), releases, flags, jax.default_backend()


def _release_of(library: str) -> str | None:
    try:
        return importlib.metadata.version(library)
    except importlib.metadata.PackageNotFoundError:
        return None
