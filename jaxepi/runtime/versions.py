"""Telling whether two processes run the same software."""

import functools
import hashlib
import importlib.util
import os

import jax


def software() -> dict[str, str]:
    """What traces a program. A version's number misses an edit, so small packages go by their source."""
    sources = {name: source_digest(name) for name in ("jaxepi", "diffrax", "equinox", "lineax", "optimistix")}
    return {"jax": jax.__version__} | sources


@functools.cache
def source_digest(package: str) -> str:
    """Of a package's Python files, wherever they are installed. The package is not imported."""
    spec = importlib.util.find_spec(package)
    digest = hashlib.sha256()
    for root in (spec and spec.submodule_search_locations) or ():
        for folder, subfolders, names in os.walk(root):
            subfolders[:] = sorted(filter(_is_importable, subfolders))
            for name in sorted(names):
                if name.endswith(".py") and _is_importable(name.removesuffix(".py")):
                    source = _read(os.path.join(folder, name))
                    digest.update(f"{name} {len(source)}\n".encode() + source)
    return digest.hexdigest()


def _read(path: str) -> bytes:
    """Without `Path` or a buffer, since every command reads hundreds. Git may give Windows's line ends."""
    with open(path, "rb", buffering=0) as file:
        return file.read().replace(b"\r\n", b"\n")


def _is_importable(name: str) -> bool:
    """Editors leave locks and copies beside the source."""
    return name.isidentifier() and name != "__pycache__"
