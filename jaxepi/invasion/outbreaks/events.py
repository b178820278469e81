"""What befalls one infected individual, read from the model's rates and pulses where the infected are rare.

In a *birth* it makes another and stays as it was, in a *move* it changes its state, and in a *death* it
ceases to be infected. Every matrix has a column for its own state, and a row for the state that gains.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias, TypeVar, final

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxepi.array_types import Scalar
from jaxepi.dynamics.flow.layout import Layout
from jaxepi.dynamics.flow.levels import lifted
from jaxepi.dynamics.flow.motion import Motion
from jaxepi.dynamics.matrices import Matrix, product
from jaxepi.model import evaluate
from jaxepi.model.base import Model, State
from jaxepi.model.files.processes import OUTSIDE, Processes
from jaxepi.solve.integrator.roots import with_safe_roots
from jaxepi.solve.integrator.system import Kick, Vector

Tree = TypeVar("Tree")
Pairs: TypeAlias = Bool[Array, "infected infected"]

# A rate may be below zero by this power of the rounding, times the rates beside it: 1e-6 in float64.
# That is far above the error of the residents, which may leave an empty state slightly negative.
_LENIENCE = 0.38


@final
class Events(NamedTuple):
    """Rates for one individual. For a pulse, `births` are mean numbers, and the others are probabilities."""

    births: Matrix
    moves: Matrix
    deaths: Vector


@final
class Faults(NamedTuple):
    """How far a reading is from making sense. Each is exactly zero where it does."""

    taken: Matrix
    """One state loses individuals in proportion to another."""
    negative: Matrix
    """New infections are negative."""
    surplus: Matrix
    """More is passed on than is lost."""
    unequal: Matrix
    """A flow joins states of different units."""

    @property
    def total(self) -> Scalar:
        return jnp.stack(self).sum()


@final
class Reading(NamedTuple):
    events: Events
    assumed: Events
    """The part that no flow states."""
    faults: Faults
    noise: Vector
    """For each column, the rate below which an entry counts as none."""


@final
class Slopes(NamedTuple):
    """The linearised rates, in individuals."""

    stated: Events
    """Those of the flows."""
    taken: Matrix
    unequal: Matrix
    rest: Matrix
    """What the flows leave of the whole."""
    new: Matrix
    """The new infections, less those of flows that are marked as new."""
    marked: Matrix
    unmarked: Matrix
    """What those flows bring, and what the others do."""
    noise: Vector


@final
class Basis(NamedTuple):
    """The numbers that every reading rests on."""

    lift: Vector
    """The least size at which each state is linearised."""
    individuals: Vector
    """How many make one unit of each infected state."""
    is_in_flows: Pairs
    """Which new infections only name an unmarked flow again."""


@final
@dataclass(frozen=True)
class Reader:
    """Its methods take the model anew, since a solver's copy knows on which side of a jump it stands."""

    motion: Motion
    processes: Processes
    basis: Basis

    @property
    def infected(self) -> Layout:
        return self.motion.layout.part(self.motion.roles.infected)

    def of_rates(self, model: Model, t: Scalar, x: Vector) -> Reading:
        slopes = self.slopes(model, t, x)
        births = jnp.where(self.basis.is_in_flows, 0, slopes.new)
        assumed, faults = _as_moves_and_deaths(births, slopes.rest - births, slopes.noise)
        faults = faults._replace(
            taken=faults.taken + _beyond(slopes.taken, slopes.noise),
            negative=faults.negative + _beyond(-slopes.marked, slopes.noise),
            unequal=_beyond(slopes.unequal, slopes.noise),
        )
        return Reading(jax.tree.map(jnp.add, slopes.stated, assumed), assumed, faults, slopes.noise)

    def of_pulse(self, kick: Kick, x: Vector) -> Reading:
        def effects(y: State) -> tuple[Vector, Vector]:
            return self._of_infected(kick(y), y), self._of_infected(kick.new_infections(y), y)

        after, births = map(self._in_individuals, self.by_infected(effects, x))
        noise = _noise(after, births)
        kept = after - births
        events, faults = _as_moves_and_deaths(births, kept - jnp.eye(len(kept), dtype=kept.dtype), noise)
        faults = faults._replace(taken=_beyond(-kept, noise))
        return Reading(events, events, faults, noise)

    def slopes(self, model: Model, t: Scalar, x: Vector) -> Slopes:
        counting = self.motion.roles.counting

        def rates(y: State) -> tuple[Vector, Vector, Array]:
            whole = self._of_infected(evaluate.rates(model, t, y), y)
            new = self._of_infected(counting(model, t, y), y)
            return whole, new, self.processes.transfer_rates(model, t, y)

        whole, new, transfers = self.by_infected(rates, x)
        table = _TransferTable(self.processes, len(whole), whole.dtype)
        gains = product(table.into, transfers)
        losses = product(table.out_of, transfers)
        # New infections that a caller names stand in place of the marks.
        is_marked = table.is_new if counting is evaluate.new_infections else np.zeros_like(table.is_new)
        marked = product(table.into * is_marked[None], transfers)
        stated, taken = table.events(transfers)
        sizes = self.basis.individuals
        scaled = self._in_individuals
        return Slopes(
            stated=stated._replace(births=scaled(stated.births)),
            taken=scaled(taken),
            unequal=stated.moves * jnp.abs(jnp.log(sizes[:, None] / sizes[None])),
            rest=scaled(whole - gains + losses),
            new=scaled(new - marked),
            marked=scaled(marked),
            unmarked=scaled(gains - marked),
            noise=_noise(scaled(whole), scaled(new), scaled(gains), scaled(losses)),
        )

    def by_infected(self, function: Callable[[State], Tree], x: Vector) -> Tree:
        """The Jacobian of a function of the states, by the infected, just above zero."""
        motion = self.motion
        point = motion.layout.split(lifted(motion.whole(x), self.basis.lift))
        safe = with_safe_roots(lambda z: function(point | self.infected.split(z)))
        return jax.jacfwd(safe)(self.infected.join(point))

    def _of_infected(self, values: State, like: State) -> Vector:
        return self.infected.join(jax.tree.map(jnp.zeros_like, like) | values)

    def _in_individuals(self, matrix: Matrix) -> Matrix:
        return matrix * self.basis.individuals[:, None] / self.basis.individuals[None]


class _TransferTable:
    """Matrices with a row for each infected state, and a column for each element of a flow."""

    def __init__(self, processes: Processes, size: int, dtype: np.dtype) -> None:
        self.sources = np.array([transfer.source for transfer in processes.transfers], int)
        self.targets = np.array([transfer.target for transfer in processes.transfers], int)
        self.is_new = np.array([transfer.is_new for transfer in processes.transfers], dtype)
        self.out_of, self.into = (
            jnp.asarray((np.arange(size)[:, None] == ends[None]).astype(dtype))
            for ends in (self.sources, self.targets)
        )

    def events(self, slopes: Float[Array, "transfers infected"]) -> tuple[Events, Matrix]:
        """The events, and what is taken from one state at the rate of another.

        A flow that an individual lessens, as a net exchange m*(A - B) does, is one in the other direction.
        """
        onwards = _one_way(jnp.maximum(slopes, 0), self.sources, self.targets, self.out_of, self.into)
        back = _one_way(jnp.maximum(-slopes, 0), self.targets, self.sources, self.into, self.out_of)
        return jax.tree.map(jnp.add, onwards, back)


def _one_way(
    rates: Float[Array, "transfers infected"],
    sources: np.ndarray,
    targets: np.ndarray,
    out_of: Array,
    into: Array,
) -> tuple[Events, Matrix]:
    is_real = (sources != targets)[:, None]
    is_own = is_real & (sources[:, None] == np.arange(rates.shape[1])[None])
    events = Events(
        births=product(into, jnp.where((sources == OUTSIDE)[:, None], rates, 0)),
        moves=product(into, jnp.where(is_own, rates, 0)),
        deaths=jnp.where(is_own & (targets == OUTSIDE)[:, None], rates, 0).sum(axis=0),
    )
    return events, product(out_of, jnp.where(is_real & ~is_own, rates, 0))


def _as_moves_and_deaths(births: Matrix, rest: Matrix, noise: Vector) -> tuple[Events, Faults]:
    """What one state gains of the `rest` has moved there, and any further loss has died."""
    is_own = np.eye(len(rest), dtype=bool)
    moves = jnp.where(is_own, 0, rest)
    deaths = -rest.sum(axis=0)
    faults = Faults(
        taken=_beyond(-moves, noise),
        negative=_beyond(-births, noise),
        surplus=jnp.where(is_own, _beyond(-deaths[None], noise), 0),
        unequal=jnp.zeros_like(rest),
    )
    return Events(births, moves, deaths), faults


def _noise(*matrices: Matrix) -> Vector:
    sizes = jnp.abs(jnp.stack(matrices)).sum(axis=(0, 1))
    return float(jnp.finfo(sizes.dtype).eps) ** _LENIENCE * sizes


def _beyond(matrix: Matrix, noise: Vector) -> Matrix:
    # No comparison, which the solver would take for a switch to be located.
    return jnp.maximum(matrix - noise[None], 0)
