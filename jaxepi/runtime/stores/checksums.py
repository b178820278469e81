"""Checksums in files of their own, for a store that began in format 1.

Its chunks have no room for one, and to write them all again would put finished work at risk.
"""

import hashlib
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from jaxepi.errors import require_extra

if TYPE_CHECKING:
    import zarr


def are_in_chunks(array: "zarr.Array") -> bool:
    crc32c = require_extra("zarr", "cluster").codecs.Crc32cCodec
    return any(isinstance(codec, crc32c) for codec in array.compressors)


def keep(path: Path, files: Sequence[Path]) -> None:
    path.parent.mkdir(exist_ok=True)
    path.write_bytes(_checksum(files))


def fits(path: Path, files: Sequence[Path]) -> bool:
    try:
        return path.read_bytes() == _checksum(files)
    except OSError:
        return False


def _checksum(files: Sequence[Path]) -> bytes:
    return " ".join(hashlib.sha256(file.read_bytes()).hexdigest() for file in files).encode()
