"""Making an empty store, laid out for xarray."""

import re
import shutil
import uuid
import warnings
from pathlib import Path

import numpy as np
from numpy.dtypes import StringDType

from jaxepi.errors import require_extra
from jaxepi.runtime.stores.job import NOT_COMPUTED, Job
from jaxepi.runtime.stores.marks import Marks

METADATA = "zarr.json"
_SCRATCH = re.compile(r"\.jaxepi-[0-9a-f]{32}")


def is_vacant(folder: Path) -> bool:
    """Whether there is nothing here, or only what a killed `create` left."""
    if not folder.exists():
        return True
    return folder.is_dir() and all(_SCRATCH.fullmatch(path.name) for path in folder.iterdir())


def create(folder: Path, job: Job, marks: Marks) -> None:
    """Built aside and then renamed, so that a store is never half made."""
    # A folder that exists stays, since it may be a mount, be in use, or have permissions of its own.
    exists = folder.exists()
    scratch = (folder if exists else folder.parent) / f".jaxepi-{uuid.uuid4().hex}"
    try:
        _lay_out(scratch, job, marks)
        if not is_vacant(folder):
            raise FileExistsError("another job has just made it")
        if exists:
            # The root's metadata goes first, since all the rest can be restored from it.
            for path in sorted(scratch.iterdir(), key=lambda path: path.name != METADATA):
                path.rename(folder / path.name)
        else:
            scratch.rename(folder)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def _lay_out(folder: Path, job: Job, marks: Marks) -> None:
    zarr = require_extra("zarr", "cluster")
    group = zarr.open_group(folder, mode="w", zarr_format=3, attributes=marks)
    names = marks.get("jaxepi_names", {})
    # Zstandard alone would let a flipped bit through.
    compressors = (zarr.codecs.ZstdCodec(), zarr.codecs.Crc32cCodec())

    def dimensions(*axes: str) -> list[str]:
        """An axis goes by the name of its coordinate."""
        return [(names[axis] if axis in job.coordinates else axis).replace("/", "_") for axis in axes]

    def label(name: str) -> dict[str, str]:
        return {} if names[name] == name else {"long_name": name}

    for name, coordinate in job.coordinates.items():
        group.create_array(
            names[name],
            # Zarr 3 specifies text of varying length only.
            data=coordinate.values.astype(StringDType()) if coordinate.is_text else coordinate.values,
            compressors=compressors,
            dimension_names=dimensions(*coordinate.dimensions),
            attributes=label(name),
        )
    for name, variable in job.variables.items():
        group.create_array(
            names[name],
            shape=job.shape_of(name),
            chunks=job.chunk_shape_of(name),
            dtype=variable.dtype,
            fill_value=np.nan if variable.dtype.kind == "f" else NOT_COMPUTED,
            compressors=compressors,
            dimension_names=dimensions(*job.shape, *variable.axes),
            attributes=dict(variable.attributes) | label(name),
        )
    with warnings.catch_warnings(action="ignore"):  # Zarr 3 calls this unofficial; xarray expects it.
        zarr.consolidate_metadata(folder)
