"""Running a job's chunks, here or on a Dask cluster, into memory or a store."""

import math
import uuid
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from jaxepi.errors import ComputationError, InputError, require_extra
from jaxepi.paths import FilePath
from jaxepi.runtime.memory import require_memory
from jaxepi.runtime.progress import progress_bar
from jaxepi.runtime.stores.cluster import on_cluster
from jaxepi.runtime.stores.fingerprint import Fingerprint
from jaxepi.runtime.stores.job import Chunk, GridArray, Job, Region, region_shape
from jaxepi.runtime.stores.store import Store
from jaxepi.tracing import EDITION

if TYPE_CHECKING:
    from distributed import Client

_Compute: TypeAlias = Callable[[Sequence[Region]], Iterator[tuple[Region, Chunk]]]


def run_job(
    job: Job, store: FilePath | None, client: "Client | None", progress: bool
) -> dict[str, GridArray]:
    """Every variable over the whole grid: NumPy arrays, or Zarr arrays if there is a store."""
    if client is not None and not isinstance(client, require_extra("distributed", "cluster").Client):
        raise InputError(f"client must be a dask.distributed.Client, not {client!r:.60}.")

    def here(regions: Sequence[Region]) -> Iterator[tuple[Region, Chunk]]:
        return ((region, job.work(region)()) for region in regions)

    if store is None and client is None:
        return _into_memory(job, here, progress)
    fingerprint = job.fingerprint()

    def compute(regions: Sequence[Region]) -> Iterator[tuple[Region, Chunk]]:
        return here(regions) if client is None else on_cluster(job, fingerprint, regions, client)

    with EDITION(_edition(fingerprint)):
        if store is None:
            return _into_memory(job, compute, progress)
        return _into_store(job, Store(store, job, fingerprint), compute, progress)


def _edition(fingerprint: Fingerprint) -> str | None:
    """A program that was traced before an edit must not compute what is filed under the edited code."""
    return fingerprint.code if fingerprint.is_complete else uuid.uuid4().hex


def _into_memory(job: Job, compute: _Compute, progress: bool) -> dict[str, GridArray]:
    require_memory(job.size_in_bytes())
    arrays: dict[str, GridArray] = {
        name: np.empty(job.shape_of(name), variable.dtype) for name, variable in job.variables.items()
    }
    with progress_bar(job.kind if progress else None, math.prod(job.shape.values())) as advance:
        for region, chunk in compute(job.regions()):
            job.write(arrays, region, chunk)
            advance(_point_count([region]))
    return arrays


def _into_store(job: Job, store: Store, compute: _Compute, progress: bool) -> dict[str, GridArray]:
    if doubtful := store.doubtful():
        with progress_bar("checking the store" if progress else None, _point_count(doubtful)) as advance:
            for region, chunk in compute(doubtful):
                store.require_same(region, chunk)
                advance(_point_count([region]))
    store.accept()
    with progress_bar(job.kind if progress else None, math.prod(job.shape.values())) as advance:
        advance(_point_count(store.finished))
        for region, chunk in compute(store.pending):
            try:
                store.write(region, chunk)
            except OSError as error:
                raise ComputationError(
                    f"Cannot write to {store.path}: {error}. "
                    "Finished chunks are kept: mend this and run again."
                ) from error
            advance(_point_count([region]))
    return dict(store.arrays)


def _point_count(regions: Sequence[Region]) -> int:
    return sum(math.prod(region_shape(region)) for region in regions)
