"""A long job, described as a grid of points that is computed a chunk at a time."""

import itertools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple, TypeAlias, final

import numpy as np
from jaxtyping import PyTree

from jaxepi.errors import require_whole
from jaxepi.runtime.stores.fingerprint import Fingerprint

if TYPE_CHECKING:
    import zarr

GridArray: TypeAlias = "np.ndarray | zarr.Array"
Region: TypeAlias = tuple[slice, ...]
Chunk: TypeAlias = dict[str, np.ndarray]
"""Each variable's values in a region, with a first axis of points."""

NOT_COMPUTED = -1
# Enough to keep every core busy, and few enough that little is lost when a job is killed.
_MOST_POINTS_IN_A_CHUNK = 16_384


@final
@dataclass(frozen=True)
class Variable:
    dtype: np.dtype
    axes: Mapping[str, int] = field(default_factory=dict)
    """The lengths of the axes that follow the grid's."""
    attributes: Mapping[str, str | list[int]] = field(default_factory=dict)
    atol: float = 0
    """The absolute error that the solver was allowed in it."""
    error: str | None = None
    """The variable that estimates its absolute error."""


@final
class Coordinate(NamedTuple):
    """In the form that xarray takes."""

    dimensions: tuple[str, ...]
    values: np.ndarray

    @property
    def is_text(self) -> bool:
        return self.values.dtype.kind == "U"


@final
@dataclass(frozen=True, kw_only=True)
class Job:
    kind: str
    shape: Mapping[str, int]
    points_in_a_chunk: int
    work: Callable[[Region], Callable[[], Chunk]]
    """The call that computes a region. It may be sent to a worker, so it holds that region's inputs alone."""
    variables: Mapping[str, Variable]
    status: str
    """The variable that holds each point's status, or `NOT_COMPUTED` until the point is computed."""
    coordinates: Mapping[str, Coordinate]
    identity: Mapping[str, PyTree]
    """What must be the same for a store to be resumed, by a word for each part."""
    grid_means: str
    """What the part called "grid" holds, in the words of the call that made the job."""
    fingerprint: Callable[[], Fingerprint]
    """It too may be sent to a worker."""
    rtol: float

    @property
    def chunk_shape(self) -> tuple[int, ...]:
        """The last axes are filled first, so that a chunk is contiguous."""
        room = self.points_in_a_chunk
        lengths = []
        for length in reversed(list(self.shape.values())):
            lengths.append(max(1, min(length, room)))
            room //= length
        return tuple(reversed(lengths))

    def shape_of(self, name: str) -> tuple[int, ...]:
        return (*self.shape.values(), *self.variables[name].axes.values())

    def chunk_shape_of(self, name: str) -> tuple[int, ...]:
        return (*self.chunk_shape, *self.variables[name].axes.values())

    def regions(self) -> list[Region]:
        cuts = [
            [slice(start, min(start + step, length)) for start in range(0, length, step)]
            for length, step in zip(self.shape.values(), self.chunk_shape, strict=True)
        ]
        return list(itertools.product(*cuts))

    def write(self, arrays: Mapping[str, GridArray], region: Region, chunk: Chunk) -> None:
        # The status goes last, so that a chunk which was cut short counts as not begun.
        for name in sorted(self.variables, key=lambda name: name == self.status):
            values = chunk[name]
            arrays[name][region] = values.reshape(region_shape(region) + values.shape[1:])

    def size_in_bytes(self) -> int:
        point = sum(math.prod(one.axes.values()) * one.dtype.itemsize for one in self.variables.values())
        return math.prod(self.shape.values()) * point


def chunk_size(chosen: int | None, fitting: int) -> int:
    """The user's choice, or by default up to the number of points that is `fitting` for their size."""
    if chosen is None:
        return min(_MOST_POINTS_IN_A_CHUNK, fitting)
    return require_whole("chunk", chosen, 1)


def region_shape(region: Region) -> tuple[int, ...]:
    return tuple(part.stop - part.start for part in region)
