"""A model's states, laid end to end in one vector."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import final

import numpy as np
from jaxtyping import Array, Bool, Int

from jaxepi.array_types import ArrayT
from jaxepi.dynamics.backend import xp
from jaxepi.model import access
from jaxepi.model.base import Model
from jaxepi.model.dimensions import Labels, split_by_shapes
from jaxepi.solve.integrator.system import Vector


@final
@dataclass(frozen=True)
class Layout:
    names: tuple[str, ...]
    shapes: tuple[tuple[int, ...], ...]
    of_axes: Labels

    @property
    def size(self) -> int:
        return sum(map(math.prod, self.shapes))

    @property
    def labels(self) -> list[str]:
        """A name for each entry of the vector."""
        return [label for name, shape in self._shapes() for label in self.of_axes.elements(name, shape)]

    def part(self, names: Collection[str]) -> "Layout":
        """The layout of some of the states, in the same order."""
        kept = [(name, shape) for name, shape in self._shapes() if name in names]
        return Layout(tuple(name for name, _ in kept), tuple(shape for _, shape in kept), self.of_axes)

    def mask(self, names: Collection[str]) -> Bool[np.ndarray, " states"]:
        """Which entries of the vector belong to these states."""
        are_chosen = np.array([name in names for name in self.names], bool)
        return are_chosen.repeat([math.prod(shape) for shape in self.shapes])

    def indices(self, names: Collection[str]) -> Int[np.ndarray, " chosen"]:
        return np.flatnonzero(self.mask(names))

    def split(self, vector: ArrayT) -> dict[str, ArrayT]:
        """The states by name, from an array whose last axis is the vector."""
        return split_by_shapes(vector, self._shapes())

    def join(self, states: Mapping[str, Array]) -> Vector:
        return xp.concatenate([xp.ravel(states[name]) for name in self.names])

    def _shapes(self) -> list[tuple[str, tuple[int, ...]]]:
        return list(zip(self.names, self.shapes, strict=True))


def layout_of(model: Model) -> Layout:
    y = model.initial_state
    return Layout(
        names=tuple(y), shapes=tuple(value.shape for value in y.values()), of_axes=access.labels_of(model)
    )
