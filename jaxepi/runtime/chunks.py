"""Long jobs in chunks: computed here or on a Dask cluster, and kept in memory or in a store."""

import itertools
import math
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, final

import jax
import numpy as np

from jaxepi.errors import ComputationError, InputError, require_extra
from jaxepi.runtime.blocks import progress_bar
from jaxepi.runtime.memory import require_memory

Region = tuple[slice, ...]
Chunk = dict[str, np.ndarray]


@final
@dataclass(frozen=True)
class Job:
    """A grid of points. `compute(*arguments(region))` gives each variable, with a first axis of points."""

    kind: str
    shape: dict[str, int]
    points_in_a_chunk: int
    compute: Callable[..., Chunk]
    arguments: Callable[[Region], tuple[Any, ...]]
    variables: Mapping[Any, tuple[dict[str, int], Any]]
    """Each variable's further axes, and its dtype."""
    status: str
    """The variable that holds each point's `Status`, or -1 until the point is computed."""
    coordinates: Mapping[str, tuple[tuple[str, ...], Any]]
    attributes: Mapping[str, Mapping[str, Any]]
    identity: Mapping[str, Any]
    """What must be the same for a store to be resumed, by a word for each part."""
    has_python_code: bool

    @property
    def chunk_shape(self) -> tuple[int, ...]:
        room, lengths = self.points_in_a_chunk, []
        for length in reversed(self.shape.values()):
            lengths.append(max(1, min(length, room)))
            room //= length
        return tuple(reversed(lengths))

    def regions(self) -> list[Region]:
        cuts = zip(self.shape.values(), self.chunk_shape, strict=True)
        return list(
            itertools.product(*([slice(k, min(k + step, n)) for k in range(0, n, step)] for n, step in cuts))
        )

    def size_in_bytes(self) -> int:
        point = sum(
            math.prod(axes.values()) * np.dtype(dtype).itemsize for axes, dtype in self.variables.values()
        )
        return math.prod(self.shape.values()) * point


def chunk_size(chosen: int | None, default: int) -> int:
    if chosen is not None and (not isinstance(chosen, int | np.integer) or chosen < 1):
        raise InputError(f"chunk must be a whole number of at least 1, not {chosen!r}.")
    return int(chosen or default)


def filled_up(points: Any, size: int) -> Any:
    """A short last chunk lengthened with copies, so that it needs no compilation of its own."""
    return jax.tree.map(lambda leaf: leaf[np.minimum(np.arange(size), len(leaf) - 1)], points)


def region_shape(region: Region) -> tuple[int, ...]:
    return tuple(part.stop - part.start for part in region)


def run_job(job: Job, store: str | os.PathLike[str] | None, client: Any, progress: bool) -> dict[str, Any]:
    """Every variable over the whole grid: NumPy arrays, or Zarr arrays if there is a store."""
    if client is not None and not isinstance(client, require_extra("distributed", "cluster").Client):
        raise InputError(f"client must be a dask.distributed.Client, not {client!r:.60}.")
    shape, pending = tuple(job.shape.values()), job.regions()
    if store is None:
        require_memory(job.size_in_bytes())
        arrays = {
            name: np.empty((*shape, *axes.values()), dtype) for name, (axes, dtype) in job.variables.items()
        }
    else:
        from jaxepi.runtime.store import open_store

        arrays, pending = open_store(store, job)
    with progress_bar(job.kind if progress else None, math.prod(shape)) as advance:
        advance(math.prod(shape) - sum(math.prod(region_shape(region)) for region in pending))
        for region, chunk in _here(job, pending) if client is None else _on_cluster(job, pending, client):
            try:
                # The status goes last, so that a chunk which was cut short counts as not begun.
                for name in sorted(job.variables, key=lambda name: name == job.status):
                    arrays[name][region] = chunk[name].reshape(region_shape(region) + chunk[name].shape[1:])
            except OSError as error:
                raise ComputationError(
                    f"Cannot write to {store}: {error}. Finished chunks are kept: mend this and run again."
                ) from error
            advance(math.prod(region_shape(region)))
    return arrays


def _here(job: Job, regions: Sequence[Region]) -> Iterator[tuple[Region, Chunk]]:
    return ((region, job.compute(*job.arguments(region))) for region in regions)


def _on_cluster(job: Job, regions: Sequence[Region], client: Any) -> Iterator[tuple[Region, Chunk]]:
    """Only a few chunks a worker are out at a time, so memory does not grow with the job."""
    distributed = require_extra("distributed", "cluster")
    waiting, running, finished = iter(regions), {}, distributed.as_completed(loop=client.loop)

    def submit() -> None:
        room = 2 * max(sum(client.nthreads().values()), 1) - len(running)
        for region in itertools.islice(waiting, max(room, 0)):
            future = client.submit(job.compute, *job.arguments(region), pure=False)
            running[future] = region
            finished.add(future)

    try:
        submit()
        for future in finished:
            yield running[future], future.result()
            del running[future]
            submit()
    except distributed.KilledWorker as error:
        raise ComputationError(
            "Several workers died on one chunk, perhaps for lack of memory. Choose a smaller `chunk`."
        ) from error
    finally:
        for future in running:
            future.release()
