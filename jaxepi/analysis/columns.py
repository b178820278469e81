"""A matrix carried through a solve as columns, each shaped like a state."""

from collections.abc import Callable
from typing import Any, final

import jax
import jax.numpy as jnp
from jax import Array
from jax.flatten_util import ravel_pytree

from jaxepi.runtime.mode import Mode


@final
class Columns:
    """A few columns stay apart, so that the vectorised stepper sees only scalars. More are stacked."""

    def __init__(self, count: int, mode: Mode) -> None:
        self.apart = count == 1 or (mode.unrolled and count <= 4)

    def map(self, function: Callable[[Any], Any], columns: Any) -> Any:
        return [function(column) for column in columns] if self.apart else jax.vmap(function)(columns)

    def from_rows(self, unravel: Callable[[Array], Any], rows: Array) -> Any:
        return self.map(unravel, rows)

    def to_rows(self, columns: Any) -> Array:
        return jnp.asarray(self.map(flat, columns))


def flat(tree: Any) -> Array:
    return ravel_pytree(tree)[0]
