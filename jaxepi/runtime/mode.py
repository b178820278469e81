"""What a computation for one member is told about the transformations around it."""

from dataclasses import dataclass
from typing import Any, final

import jax.numpy as jnp
from jax import Array, lax

MEMBERS, DIRECTIONS = "jaxepi_members", "jaxepi_directions"


@final
@dataclass(frozen=True)
class Mode:
    """The computation is written for one member, and a block is a `vmap` of it over the axis `MEMBERS`.

    A reduction over that axis gives an unbatched value, so a step size chosen by `block_max` makes
    time itself unbatched, and whatever depends on time alone is computed once for the block.
    """

    shared_clock: bool = False
    order: int = 0
    """How many forward derivatives are being taken; the innermost is batched over `DIRECTIONS`."""
    reverse: bool = False
    unrolled: bool = False
    """Whether there is enough work to repay the longer compilation of the vectorised stepper."""
    one_direction: bool = False
    """Whether the directions are taken one after another, so that a derivative has its value's shape."""

    def block_max(self, value: Any) -> Array:
        return lax.pmax(value, MEMBERS) if self.shared_clock else value

    def block_any(self, flag: Array) -> Array:
        return self.block_max(flag.astype(jnp.int32)) > 0
