"""Giving a store's arrays other folders, so that the store is whole wherever this is cut short."""

import json
import shutil
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple, final

from jaxepi.runtime.stores.layout import METADATA


@final
class Move(NamedTuple):
    name: str
    old: str
    new: str


def move_arrays(folder: Path, moves: Sequence[Move]) -> None:
    """Copy them, change the root's metadata in one step, and only then delete the originals."""
    root = json.loads((folder / METADATA).read_bytes())
    names = root["attributes"]["jaxepi_names"]
    for move in moves:
        shutil.copytree(folder / move.old, folder / move.new, dirs_exist_ok=True)
        names[move.name] = move.new

    # An axis goes by the name of its coordinate.
    axes = {move.name: move.new for move in moves}
    arrays = {}
    for name, stored in names.items():
        array = arrays[stored] = json.loads((folder / stored / METADATA).read_bytes())
        if name != stored:
            array["attributes"]["long_name"] = name
        array["dimension_names"] = [
            axes.get(axis, axis.replace("/", "_")) for axis in array["dimension_names"]
        ]
        _replace(folder / stored / METADATA, array)
    root["consolidated_metadata"] = {"kind": "inline", "must_understand": False, "metadata": arrays}
    _replace(folder / METADATA, root)

    for group in {move.old.partition("/")[0] for move in moves}:
        shutil.rmtree(folder / group)


def _replace(path: Path, metadata: dict[str, object]) -> None:
    scratch = path.with_suffix(".part")
    scratch.write_text(json.dumps(metadata, indent=2), encoding="utf-8")
    scratch.replace(path)
