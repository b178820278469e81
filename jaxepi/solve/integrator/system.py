"""What the integrator is given, and what it returns."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeAlias, TypeVar, final

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float, Int, PyTree

from jaxepi.array_types import Flag, Integer, Scalar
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
    entry: Array
    """Which of its times has come, or which elements of its condition have turned true."""
    t: Scalar

    def __call__(self, y: State) -> State:
        if self.pulse.when is not None:
            return evaluate.after_trigger(self.pulse, self.entry, self.t, y)
        return evaluate.after_pulse(self.pulse, self.entry, self.t, y)

    def new_infections(self, y: State) -> State:
        return evaluate.pulse_new_infections(self.pulse, self.entry, self.t, y)


@final
class Tangents(NamedTuple, Generic[Y]):
    """For a system that carries small perturbations as states. At a switch they jump, by a *jolt*."""

    shape: tuple[int, ...]
    """Of a jolt, which has a row for each perturbation."""
    jolt: Callable[[Y, Callable[[Y], Scalar], Y], Array]
    """Given the state, how much a change in it delays the switch, and by how much the rates drop there."""
    jolted: Callable[[Scalar, Y, Array], Y]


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
    states: Callable[[Y], State] | None = None
    """The model's own, for its pulses' conditions. Without it, the caller knows that none can turn true."""
    may_add_switches: bool = False
    """Whether its rates hold code of the user's besides the model's."""
    tangents: Tangents[Y] | None = None

    def flattened(self, y0: Y) -> tuple["System[Vector]", Vector, Callable[[Vector], Y]]:
        """The same system on one vector, that vector at the start, and the way back."""
        vector, unravel = ravel_pytree(y0)
        restart, states = self.restart, self.states
        system = System[Vector](
            self.model,
            rates=lambda model, t, y: flat(self.rates(model, t, unravel(y))),
            pulse=lambda kick, t, y: flat(self.pulse(kick, t, unravel(y))),
            restart=None if restart is None else lambda y: flat(restart(unravel(y))),
            sizes=None if self.sizes is None else flat(jax.tree.map(jnp.full_like, y0, self.sizes)),
            period_is_checked=self.period_is_checked,
            groups=self.groups,
            states=None if states is None else lambda y: states(unravel(y)),
            may_add_switches=self.may_add_switches,
            tangents=None if self.tangents is None else _on_vectors(self.tangents, unravel),
        )
        return system, vector, unravel


def _on_vectors(tangents: Tangents[Y], unravel: Callable[[Vector], Y]) -> Tangents[Vector]:
    def jolt(y: Vector, delay_by: Callable[[Vector], Scalar], drop: Vector) -> Array:
        return tangents.jolt(unravel(y), lambda change: delay_by(flat(change)), unravel(drop))

    return Tangents(tangents.shape, jolt, lambda t, y, total: flat(tangents.jolted(t, unravel(y), total)))


def own_system(model: Model) -> System[State]:
    """The model's own equations."""
    return System(model, rates=evaluate.rates, pulse=lambda kick, t, y: kick(y), states=lambda y: y)


def select(condition: Flag, chosen: Y, other: Y) -> Y:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), chosen, other)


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
