"""Running a job's chunks, here or on a Dask cluster, into memory or a store."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, cast

import numpy as np

from jaxepi.errors import ComputationError, InputError, require_extra
from jaxepi.paths import FilePath
from jaxepi.runtime.job import Chunk, Job, Region, region_shape
from jaxepi.runtime.memory import require_memory
from jaxepi.runtime.progress import progress_bar
from jaxepi.runtime.store import GridArray, open_store

if TYPE_CHECKING:
    from distributed import Client, Future

# One that runs and one that waits, so that no thread idles and memory does not grow with the job.
_CHUNKS_FOR_A_THREAD = 2


def run_job(
    job: Job, store: FilePath | None, client: "Client | None", progress: bool
) -> dict[str, GridArray]:
    """Every variable over the whole grid: NumPy arrays, or Zarr arrays if there is a store."""
    if client is not None and not isinstance(client, require_extra("distributed", "cluster").Client):
        raise InputError(f"client must be a dask.distributed.Client, not {client!r:.60}.")
    arrays, pending = _in_memory(job) if store is None else open_store(store, job)
    chunks = _here(job, pending) if client is None else _on_cluster(job, pending, client)
    points = math.prod(job.shape.values())
    with progress_bar(job.kind if progress else None, points) as advance:
        advance(points - sum(map(_point_count, pending)))
        for region, chunk in chunks:
            try:
                _write(job, arrays, region, chunk)
            except OSError as error:
                raise ComputationError(
                    f"Cannot write to {store}: {error}. Finished chunks are kept: mend this and run again."
                ) from error
            advance(_point_count(region))
    return arrays


def _point_count(region: Region) -> int:
    return math.prod(region_shape(region))


def _in_memory(job: Job) -> tuple[dict[str, GridArray], list[Region]]:
    require_memory(job.size_in_bytes())
    arrays: dict[str, GridArray] = {
        name: np.empty((*job.shape.values(), *variable.axes.values()), variable.dtype)
        for name, variable in job.variables.items()
    }
    return arrays, job.regions()


def _write(job: Job, arrays: Mapping[str, GridArray], region: Region, chunk: Chunk) -> None:
    # The status goes last, so that a chunk which was cut short counts as not begun.
    for name in sorted(job.variables, key=lambda name: name == job.status):
        values = chunk[name]
        arrays[name][region] = values.reshape(region_shape(region) + values.shape[1:])


def _here(job: Job, regions: Sequence[Region]) -> Iterator[tuple[Region, Chunk]]:
    return ((region, job.work(region)()) for region in regions)


def _on_cluster(job: Job, regions: Sequence[Region], client: "Client") -> Iterator[tuple[Region, Chunk]]:
    distributed = require_extra("distributed", "cluster")
    waiting = iter(regions)
    running: dict[Future, Region] = {}
    finished = distributed.as_completed(loop=client.loop)

    def top_up() -> None:
        threads = max(sum(cast(dict[str, int], client.nthreads()).values()), 1)
        room = max(_CHUNKS_FOR_A_THREAD * threads - len(running), 0)
        for region in itertools.islice(waiting, room):
            future = client.submit(job.work(region), pure=False)
            running[future] = region
            finished.add(future)

    try:
        top_up()
        for future in finished:
            yield running[future], future.result()
            del running[future]
            top_up()
    except distributed.KilledWorker as error:
        raise ComputationError(
            "Several workers died on one chunk, perhaps for lack of memory. Choose a smaller `chunk`."
        ) from error
    finally:
        for future in running:
            future.release()
