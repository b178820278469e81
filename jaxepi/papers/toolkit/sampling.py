"""Reading a JAX function of time at the nodes of a grid."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar, final

import jax
import numpy as np
from jaxtyping import Float

from jaxepi.array_types import AnyArray, Scalar
from jaxepi.papers.toolkit.grid import Grid
from jaxepi.runtime.compilation import Compiled
from jaxepi.runtime.mode import Mode

Arguments = TypeVar("Arguments")
Values = TypeVar("Values")

# Chunks of one size share one compilation, whatever the grid. Larger ones mean fewer calls but more padding.
_TIMES_IN_A_CHUNK = 2048


def sample(
    grid: Grid,
    function: Callable[[Arguments, Scalar], Values],
    arguments: Arguments,
    shift: Float[AnyArray, "shifts 1 1"] | None = None,
) -> Values:
    """`function(arguments, t + shift)`, a pytree of numbers, at every node and for each shift.

    Define `function` at the top of a module, so that its compilation is found again.
    """
    nodes = grid.t if shift is None else grid.t[None] + shift
    times = nodes.ravel()
    at_times = _AtTimes(function)
    if grid.xp is np:
        count = math.ceil(times.size / _TIMES_IN_A_CHUNK)
        chunks = np.resize(times, (count, _TIMES_IN_A_CHUNK))
        compiled = Compiled(at_times, Mode(), arguments)
        parts = [values for values, _ in map(compiled, chunks)]
        values = jax.tree.map(lambda *leaves: np.concatenate(leaves, dtype=float)[: times.size], *parts)
    else:
        values, _ = at_times(arguments, times, Mode())
    return jax.tree.map(lambda value: value.reshape(nodes.shape), values)


@final
@dataclass(frozen=True)
class _AtTimes(Generic[Arguments, Values]):
    """A `Task` with no facts. Unlike a closure, it equals any other of the same function."""

    function: Callable[[Arguments, Scalar], Values]

    def __call__(
        self, arguments: Arguments, times: Float[AnyArray, " times"], mode: Mode
    ) -> tuple[Values, None]:
        return jax.vmap(lambda t: self.function(arguments, t))(times), None
