"""Names under which variables can be stored on any disk. A name that needs no change keeps its spelling."""

import itertools
import re
from collections.abc import Callable, Collection, Iterable

from jaxepi.paths import folded

# What Windows forbids, and what Zarr keeps for itself. Listings hide a name that begins with a dot.
_NOT_IN_A_FILE_NAME = re.compile(r'[<>:"/\\|?*]|^[. ]|[. ]$')
_DEVICES = re.compile(r"(con|prn|aux|nul|com\d|lpt\d) *(\.|$)", re.IGNORECASE)
# At four bytes to a character, this leaves room for a number within the usual 255 bytes.
_MOST_CHARACTERS = 60
_MOST_BYTES = 4 * _MOST_CHARACTERS


def folder_names(variables: Collection[str], coordinates: Collection[str]) -> dict[str, str]:
    """The folder for each array. As in a result, a coordinate whose name is taken becomes `input.name`."""
    taken = {folded(name) for name in variables}
    wanted = {name: _for_any_disk(name) for name in variables}
    for name in coordinates:
        wanted[name] = _for_any_disk(f"input.{name}" if folded(name) in taken else name)
        taken.add(folded(name))
    return _made_unique(wanted, reserved=["zarr.json"], key=folded)


def netcdf_names(names: Iterable[str], reserved: Collection[str]) -> dict[str, str]:
    """In netCDF and in xarray's trees, a slash parts a group from what it holds."""
    return _made_unique({name: name.replace("/", "_") for name in names}, reserved, key=str)


def _for_any_disk(name: str) -> str:
    name = "".join(character if character.isprintable() else "_" for character in name)
    if len(name.encode()) > _MOST_BYTES:
        name = name[:_MOST_CHARACTERS]
    name = re.sub("^__+", "_", _NOT_IN_A_FILE_NAME.sub("_", name))
    return f"_{name}" if not name or _DEVICES.match(name) else name


def _made_unique(
    wanted: dict[str, str], reserved: Collection[str], key: Callable[[str], str]
) -> dict[str, str]:
    taken = set(map(key, reserved))
    labels = {}
    unchanged_first = sorted(wanted, key=lambda name: wanted[name] != name)
    originals = set(map(key, wanted))
    for name in unchanged_first:
        label = wanted[name]
        if key(label) in taken:
            numbered = (f"{wanted[name]}_{count}" for count in itertools.count(2))
            label = next(option for option in numbered if key(option) not in taken | originals)
        labels[name] = label
        taken.add(key(label))
    return labels
