"""What the integrator is given, and what it returns."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeAlias, TypeVar, final

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float, Int, PyTree

from jaxepi.array_types import Integer, Scalar
from jaxepi.model import evaluate
from jaxepi.model.base import Model, State
from jaxepi.model.events import Pulse

Y = TypeVar("Y")
"""A system's state, which may be any pytree."""

Field: TypeAlias = Callable[[Scalar, Y], Y]
Vector: TypeAlias = Float[Array, " states"]
Blocks: TypeAlias = Int[np.ndarray, "blocks size"]
"""A group of equal blocks of entries of the flattened state, none of which acts on another."""


@final
@dataclass(frozen=True)
class Kick:
    """A pulse at one of its times, as a map of the model's states."""

    pulse: Pulse
    entry: Integer
    t: Scalar

    def __call__(self, y: State) -> State:
        return evaluate.after_pulse(self.pulse, self.entry, self.t, y)

    def new_infections(self, y: State) -> State:
        return evaluate.pulse_new_infections(self.pulse, self.entry, self.t, y)


@final
@dataclass(frozen=True)
class System(Generic[Y]):
    """Equations that are built on a model's, and keep its jumps and pulses."""

    model: Model
    rates: Callable[[Model, Scalar, Y], Y]
    """It must use the model that it is passed, which knows on which side of a jump it stands."""
    pulse: Callable[[Kick, Scalar, Y], Y]
    restart: Callable[[Y], Y] | None = None
    """Applied after each sample, as to set a count back to zero."""
    sizes: PyTree | None = None
    """For each leaf of the state, a size below which its error is absolute rather than relative."""
    period_is_checked: bool = False
    groups: Sequence[Blocks] | None = None
    """Every entry, in groups that act only on later groups. An implicit step then solves each block alone."""

    def flattened(self, y0: Y) -> tuple["System[Vector]", Vector, Callable[[Vector], Y]]:
        """The same system on one vector, that vector at the start, and the way back."""
        vector, unravel = ravel_pytree(y0)
        restart = self.restart
        system = System[Vector](
            self.model,
            rates=lambda model, t, y: flat(self.rates(model, t, unravel(y))),
            pulse=lambda kick, t, y: flat(self.pulse(kick, t, unravel(y))),
            restart=None if restart is None else lambda y: flat(restart(unravel(y))),
            sizes=None if self.sizes is None else flat(jax.tree.map(jnp.full_like, y0, self.sizes)),
            period_is_checked=self.period_is_checked,
            groups=self.groups,
        )
        return system, vector, unravel


def own_system(model: Model) -> System[State]:
    """The model's own equations."""
    return System(model, rates=evaluate.rates, pulse=lambda kick, t, y: kick(y))


def flat(tree: PyTree) -> Vector:
    return ravel_pytree(tree)[0]


def flat_places(tree: PyTree) -> PyTree:
    """The same tree, holding each entry's place in its flattened form."""
    leaves, structure = jax.tree.flatten(tree)
    ends = np.cumsum([np.size(leaf) for leaf in leaves])
    places = [
        np.arange(end - np.size(leaf), end).reshape(np.shape(leaf))
        for leaf, end in zip(leaves, ends, strict=True)
    ]
    return jax.tree.unflatten(structure, places)


@final
class Solution(NamedTuple, Generic[Y]):
    ys: Y
    """With a first axis of times, and NaN from the point of any failure."""
    status: Integer
    reached: Scalar
    last: Y
    """The last state that was accepted, at the time `reached`."""
    steps: Integer
    next_step: Scalar
    """The length that one more step would have tried."""
