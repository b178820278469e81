"""A job's results in Zarr: laid out for xarray, written a chunk at a time, and resumable."""

import hashlib
import json
import shutil
import uuid
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias, TypedDict, cast

import numpy as np
from jaxtyping import PyTree

from jaxepi.errors import InputError, require_extra
from jaxepi.paths import FilePath
from jaxepi.runtime.job import Job, Region

if TYPE_CHECKING:
    import zarr

GridArray: TypeAlias = "np.ndarray | zarr.Array"

FORMAT = 1
_NOT_COMPUTED = -1
# Another machine or release of JAX may take other steps, and so differ by the solver's own error.
_SAME_RTOL, _SAME_ATOL = 1e-5, 1e-12


class _Marks(TypedDict):
    """The attributes by which a store is known. Their names are part of the format."""

    jaxepi_format: int
    jaxepi_kind: str
    jaxepi_identity: dict[str, str]


def open_store(path: FilePath, job: Job) -> tuple[dict[str, GridArray], list[Region]]:
    """The store's arrays, and the regions that are still to be computed."""
    folder = Path(path)
    marks = _Marks(
        jaxepi_format=FORMAT,
        jaxepi_kind=job.kind,
        jaxepi_identity={part: _digest(value) for part, value in job.identity.items()},
    )
    try:
        if not folder.exists() or (folder.is_dir() and not any(folder.iterdir())):
            _create(folder, job, marks)
    except OSError as error:
        raise InputError(
            f"Cannot make the store {path}: {error}. Choose a folder that can be written."
        ) from error

    group = _open_matching(path, marks)
    if any(name not in group for name in job.variables):
        raise _refusal(path, "model")
    arrays = {name: cast(GridArray, group[name]) for name in job.variables}
    is_computed = np.asarray(arrays[job.status]) > _NOT_COMPUTED
    pending = [region for region in job.regions() if not is_computed[region].all()]
    finished = [region for region in job.regions() if is_computed[region].all()]
    if job.has_python_code and finished and not _reproduces(job, arrays, finished[-1]):
        raise _refusal(path, "model")
    return arrays, pending


def _open_matching(path: FilePath, marks: _Marks) -> "zarr.Group":
    """The store at this path, if it was made for the job that has these marks."""
    foreign = InputError(f"{path} exists and is not a jaxepi store. Choose another path.")
    zarr = require_extra("zarr", "cluster")
    try:
        group = zarr.open_group(Path(path), mode="r+")
        found = dict(group.attrs)
    except (OSError, ValueError) as error:
        raise foreign from error
    if "jaxepi_format" not in found:
        raise foreign
    if found["jaxepi_format"] > FORMAT:
        raise InputError(
            f"{path} has format {found['jaxepi_format']}, newer than this jaxepi's. Upgrade jaxepi."
        )
    stored = found["jaxepi_identity"]
    changed = [part for part, digest in marks["jaxepi_identity"].items() if stored.get(part) != digest]
    if changed or found["jaxepi_kind"] != marks["jaxepi_kind"]:
        raise _refusal(path, " and ".join(changed) or "model")
    return group


def _refusal(path: FilePath, what: str) -> InputError:
    return InputError(f"{path} was made with another {what}, so it cannot be resumed. Choose a new path.")


def _reproduces(job: Job, arrays: Mapping[str, GridArray], region: Region) -> bool:
    """Python code cannot be compared, so one finished chunk is computed again."""
    chunk = job.work(region)()

    def agrees(name: str) -> bool:
        stored = np.ravel(arrays[name][region])
        fresh = chunk[name].ravel()
        return stored.shape == fresh.shape and np.allclose(
            stored, fresh, _SAME_RTOL, _SAME_ATOL, equal_nan=True
        )

    return all(agrees(name) for name in arrays if "error" not in name)


def _create(folder: Path, job: Job, marks: _Marks) -> None:
    """Built aside and then renamed, so that a store is never half made."""
    zarr = require_extra("zarr", "cluster")
    scratch = folder.with_name(f".{folder.name}.{uuid.uuid4().hex[:12]}")
    try:
        group = zarr.open_group(scratch, mode="w", zarr_format=3, attributes=marks)
        for name, coordinate in job.coordinates.items():
            group.create_array(
                name, data=np.asarray(coordinate.values), dimension_names=coordinate.dimensions
            )
        for name, variable in job.variables.items():
            group.create_array(
                name,
                shape=(*job.shape.values(), *variable.axes.values()),
                chunks=(*job.chunk_shape, *variable.axes.values()),
                dtype=variable.dtype,
                fill_value=np.nan if variable.dtype.kind == "f" else _NOT_COMPUTED,
                dimension_names=(*job.shape, *variable.axes),
                attributes=dict(variable.attributes),
            )
        with warnings.catch_warnings(action="ignore"):  # Zarr 3 calls this unofficial; xarray expects it.
            zarr.consolidate_metadata(scratch)
        scratch.replace(folder)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def _digest(value: PyTree) -> str:
    """The same on every machine, and part of the format."""

    def plain(item: np.ndarray) -> str | list[tuple[int, ...] | str]:
        if not hasattr(item, "shape"):
            return str(item)
        return [item.shape, hashlib.sha256(np.asarray(item, "<f8").tobytes()).hexdigest()]

    return hashlib.sha256(json.dumps(value, default=plain, sort_keys=True).encode()).hexdigest()
