"""A job's results in Zarr: laid out for xarray, written a chunk at a time, and resumable."""

import hashlib
import json
import os
import shutil
import uuid
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from jaxepi.errors import InputError, require_extra
from jaxepi.runtime.chunks import Job, Region

FORMAT = 1


def open_store(path: str | os.PathLike[str], job: Job) -> tuple[dict[str, Any], list[Region]]:
    """The store's arrays, and the regions that are still to be computed."""
    zarr, folder = require_extra("zarr", "cluster"), Path(path)
    marks = {"jaxepi_format": FORMAT, "jaxepi_kind": job.kind}
    marks["jaxepi_identity"] = {part: _digest(value) for part, value in job.identity.items()}
    try:
        if not folder.exists() or (folder.is_dir() and not any(folder.iterdir())):
            _create(zarr, folder, job, marks)
    except OSError as error:
        raise InputError(
            f"Cannot make the store {path}: {error}. Choose a folder that can be written."
        ) from error
    try:
        group = zarr.open_group(folder, mode="r+")
        found = dict(group.attrs)
    except (OSError, ValueError):
        group, found = {}, {}
    if "jaxepi_format" not in found:
        raise InputError(f"{path} exists and is not a jaxepi store. Choose another path.")
    if found["jaxepi_format"] > FORMAT:
        raise InputError(
            f"{path} has format {found['jaxepi_format']}, newer than this jaxepi's. Upgrade jaxepi."
        )
    changed = [
        part for part, mark in marks["jaxepi_identity"].items() if found["jaxepi_identity"].get(part) != mark
    ]
    if found["jaxepi_kind"] != job.kind or changed or any(name not in group for name in job.variables):
        raise _refusal(path, " and ".join(changed) or "model")
    arrays = {name: group[name] for name in job.variables}
    status, regions = arrays[job.status][...], job.regions()
    pending = [region for region in regions if (status[region] < 0).any()]
    finished = [region for region in regions if (status[region] >= 0).all()]
    if job.has_python_code and finished and not _reproduces(job, arrays, finished[-1]):
        raise _refusal(path, "model")
    return arrays, pending


def _refusal(path: Any, what: str) -> InputError:
    return InputError(f"{path} was made with another {what}, so it cannot be resumed. Choose a new path.")


def _reproduces(job: Job, arrays: dict[str, Any], region: Region) -> bool:
    """Python code cannot be compared, so one finished chunk is computed again."""
    chunk = job.compute(*job.arguments(region))
    pairs = [(np.ravel(arrays[name][region]), chunk[name].ravel()) for name in arrays if "error" not in name]
    return all(a.shape == b.shape and np.allclose(a, b, 1e-5, 1e-12, equal_nan=True) for a, b in pairs)


def _create(zarr: Any, folder: Path, job: Job, marks: dict[str, Any]) -> None:
    """Built aside and then renamed, so that a store is never half made."""
    scratch = folder.with_name(f".{folder.name}.{uuid.uuid4().hex[:12]}")
    try:
        group = zarr.open_group(scratch, mode="w", zarr_format=3, attributes=marks)
        for name, (dimensions, values) in job.coordinates.items():
            group.create_array(name, data=np.asarray(values), dimension_names=dimensions)
        for name, (axes, dtype) in job.variables.items():
            group.create_array(
                name,
                shape=(*job.shape.values(), *axes.values()),
                chunks=(*job.chunk_shape, *axes.values()),
                dtype=dtype,
                fill_value=np.nan if np.dtype(dtype).kind == "f" else -1,
                dimension_names=(*job.shape, *axes),
                attributes=dict(job.attributes.get(name, {})),
            )
        with warnings.catch_warnings(action="ignore"):  # Zarr 3 calls this unofficial; xarray expects it.
            zarr.consolidate_metadata(scratch)
        scratch.replace(folder)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def _digest(value: Any) -> str:
    def plain(item: Any) -> Any:
        if not hasattr(item, "shape"):
            return str(item)
        return [item.shape, hashlib.sha256(np.asarray(item, "<f8").tobytes()).hexdigest()]

    return hashlib.sha256(json.dumps(value, default=plain, sort_keys=True).encode()).hexdigest()
