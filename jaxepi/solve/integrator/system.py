"""What the integrator is given, and what it returns."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, final

import jax
import jax.numpy as jnp
from jax import Array
from jax.flatten_util import ravel_pytree

from jaxepi.model import evaluate
from jaxepi.model.base import Model, State

Kick = Callable[[State], State]


@final
@dataclass(frozen=True)
class System:
    """A model's own equations, or others built on them that keep its jumps and pulses.

    The state may be any pytree. `rates` must use the model that it is passed, which knows on which
    side of a jump it stands.
    """

    model: Model
    rates: Callable[[Model, Array, Any], Any] = evaluate.rates
    pulse: Callable[[Kick, Array, Any], Any] = lambda kick, t, y: kick(y)
    """How a pulse, given as its map of the model's states, acts on this system's state."""
    restart: Callable[[Any], Any] | None = None
    """Applied after each sample, as to set a count back to zero."""
    sizes: Any = None
    """For each leaf of the state, a size below which its error is absolute rather than relative."""

    def flattened(self, y0: Any) -> tuple["System", Array, Callable[[Array], Any]]:
        """The same system on one vector, that vector at the start, and the way back."""
        vector, unravel = ravel_pytree(y0)
        restart, sizes = self.restart, self.sizes
        if sizes is not None:
            sizes = ravel_pytree(jax.tree.map(jnp.full_like, y0, sizes))[0]
        flat = System(
            self.model,
            lambda model, t, y: ravel_pytree(self.rates(model, t, unravel(y)))[0],
            lambda kick, t, y: ravel_pytree(self.pulse(kick, t, unravel(y)))[0],
            None if restart is None else lambda y: ravel_pytree(restart(unravel(y)))[0],
            sizes,
        )
        return flat, vector, unravel


@final
class Solution(NamedTuple):
    """`ys` has a first axis of times, and is NaN from the point of any failure."""

    ys: Any
    status: Array
    reached: Array
    last: Any
    """The last state that was accepted, at the time `reached`."""
    steps: Array
