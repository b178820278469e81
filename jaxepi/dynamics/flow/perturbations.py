"""The equations of small perturbations, beside those of the residents that they are carried along."""

from collections.abc import Callable
from typing import NamedTuple, TypeVar, final

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree

from jaxepi.array_types import Flag, Scalar
from jaxepi.dynamics.backend import xp
from jaxepi.dynamics.flow.layout import Layout
from jaxepi.dynamics.flow.levels import lifted
from jaxepi.dynamics.matrices import Matrix
from jaxepi.dynamics.roles import Roles
from jaxepi.model import evaluate
from jaxepi.model.base import Model, State
from jaxepi.runtime.mode import Mode
from jaxepi.solve.integrator.roots import with_safe_roots
from jaxepi.solve.integrator.system import Blocks, Kick, Vector, flat_places

Item = TypeVar("Item")

# The integral of the bump below, by quadrature.
_BUMP_AREA = 0.007029858406609656
# Up to this many columns stay apart in a vectorised step, so that it sees only scalars.
_MOST_COLUMNS_APART = 4
# A logarithm's error is the relative error of what it stands for, so it is judged against about this size.
_LOG_FLOOR = 0.1
_LARGEST_SPELT_OUT = 256


def bump(along: Array) -> Array:
    """A window on (0, 1) with area 1, all of whose derivatives vanish at the ends.

    On cyclic and quasi-periodic motion, a mean weighted by it converges faster than any power of the time.
    """
    # Nearer to an end than this it has underflowed anyway.
    return xp.exp(-1 / xp.maximum(along * (1 - along), 1e-3)) / _BUMP_AREA


def wiped_out(dtype: np.dtype) -> float:
    """A logarithm of zero that still allows arithmetic, for a pulse that removes a whole perturbation."""
    return -(float(np.finfo(dtype).max) ** 0.5)


@final
class Basis(NamedTuple):
    """Coordinates for perturbations: `embed` leads from them to the states, and `extract` back."""

    embed: Float[Array, "states coordinates"]
    extract: Float[Array, "coordinates states"]


@final
class Perturbations(NamedTuple):
    directions: Float[Array, "columns coordinates"]
    floors: Float[Array, " coordinates"]
    """Sizes below which an entry's error is absolute."""
    lift: Vector
    """Each state is linearised at no less than this size, and so from above zero rather than at a kink."""
    factor: Scalar
    """What new infections are multiplied by."""
    is_rescaled: Flag | bool
    """Whether each direction keeps its length, and its growth is kept as a logarithm that cannot overflow."""
    window: tuple[Scalar, Scalar] | None = None
    """The start and the length of a `bump`, by which to weight the means."""
    basis: Basis | None = None


class _Column(NamedTuple):
    direction: PyTree
    """The varied states by name, or a vector in the basis."""
    log_size: Scalar | None = None
    weighted_log: Scalar | None = None
    infection: Scalar | None = None


class _Carried(NamedTuple):
    residents: State
    columns: PyTree
    mean: State | None


@final
class PerturbedEquations:
    def __init__(
        self, layout: Layout, varied: Layout, roles: Roles, y: Vector, given: Perturbations, mode: Mode
    ) -> None:
        self.varied = varied
        self.roles = roles
        self.given = given
        self.is_reversed = mode.adjoint
        self.held = layout.split(y)
        self.lift = layout.split(given.lift)
        self.lifted = layout.split(lifted(y, given.lift))
        self.zero = jnp.zeros((), y.dtype)
        # Where that is known before tracing, a step without the logarithms is half the work.
        self.is_never_rescaled = given.is_rescaled is False
        count = len(given.directions)
        self.are_apart = count == 1 or (mode.unrolled and count <= _MOST_COLUMNS_APART)

    def start_and_sizes(self) -> tuple[_Carried, _Carried]:
        given = self.given
        is_weighted = given.window is not None

        def columns(rows: Matrix, log: Scalar) -> PyTree:
            def column(row: Vector) -> _Column:
                direction = self.from_vector(row)
                if self.is_never_rescaled:
                    return _Column(direction)
                return _Column(
                    direction, log_size=log, weighted_log=log if is_weighted else None, infection=log
                )

            return self.each(column, rows)

        residents = self.residents_of(self.held)
        zeros = jax.tree.map(jnp.zeros_like, residents)
        # The mean is as accurate as the residents, and needs no control of its own.
        unchecked = jax.tree.map(lambda zero: zero - wiped_out(zero.dtype), zeros)
        floors = jnp.broadcast_to(given.floors[None], given.directions.shape)
        start = _Carried(residents, columns(given.directions, self.zero), zeros if is_weighted else None)
        sizes = _Carried(zeros, columns(floors, self.zero + _LOG_FLOOR), unchecked if is_weighted else None)
        return start, sizes

    def groups(self, start: _Carried) -> list[Blocks]:
        """The residents act on everything, and each column and each mean on itself alone."""
        places = flat_places(start)

        def rows(tree: PyTree, count: int) -> Blocks:
            return np.hstack(
                [np.zeros((count, 0), int), *(leaf.reshape(count, -1) for leaf in jax.tree.leaves(tree))]
            )

        if self.are_apart:
            columns = np.vstack([rows(column, 1) for column in places.columns])
        else:
            columns = rows(places.columns, len(self.given.directions))
        return [group for group in (rows(places.residents, 1), columns, rows(places.mean, 1).T) if group.size]

    def rates(self, model: Model, t: Scalar, now: _Carried) -> _Carried:
        def flows(y: State) -> tuple[State, State]:
            return evaluate.rates(model, t, y), {} if self.is_never_rescaled else self.roles.counting(
                model, t, y
            )

        push = self.pushing(flows, now.residents)
        weight = self.weight(t)

        def column(old: _Column) -> _Column:
            change, new = push(old.direction)
            if self.is_never_rescaled:
                return _Column(change)
            square = _dot(old.direction, old.direction)
            rate = jnp.where(self.given.is_rescaled, _dot(old.direction, change) / square, 0)
            return _Column(
                direction=jax.tree.map(lambda dz, z: dz - rate * z, change, old.direction),
                log_size=rate,
                weighted_log=None if old.weighted_log is None else weight * rate,
                infection=jnp.where(self.given.is_rescaled, weight * _dot(old.direction, new) / square, 0),
            )

        mean = None
        if self.given.window is not None:
            _, length = self.given.window
            mean = jax.tree.map(lambda x: weight * x / length, now.residents)
        residents = self.residents_of(evaluate.rates(model, t, self.held | now.residents))
        return _Carried(residents, self.each(column, now.columns), mean)

    def pulse(self, kick: Kick, t: Scalar, now: _Carried) -> _Carried:
        push = self.pushing(
            lambda y: (kick(y), kick.new_infections(y) if self.roles.pulses_count else {}), now.residents
        )
        columns = self.each(lambda old: self.jumped(t, old, *push(old.direction)), now.columns)
        return _Carried(self.residents_of(kick(self.held | now.residents)), columns, now.mean)

    def jolt(self, now: _Carried, delay_by: Callable[[_Carried], Scalar], drop: _Carried) -> Matrix:
        """A perturbation that delays a switch keeps the old rates for that much longer."""
        still = jax.tree.map(jnp.zeros_like, now)

        def delay(direction: Vector) -> Scalar:
            change = self.to_states(self.from_vector(direction))
            residents = {name: change.get(name, zero) for name, zero in still.residents.items()}
            return delay_by(still._replace(residents=residents))

        rates = {
            name: drop.residents.get(name, jnp.zeros_like(self.held[name])) for name in self.varied.names
        }
        delays = jax.vmap(delay)(self.stacked(now.columns).direction)
        return delays[:, None] * self.to_vector(self.from_states(rates))[None]

    def jolted(self, t: Scalar, now: _Carried, jolts: Matrix) -> _Carried:
        def column(old: _Column, jolt: Vector) -> _Column:
            after = jax.tree.map(jnp.add, old.direction, self.from_vector(jolt))
            return self.jumped(t, old, after, new=jax.tree.map(jnp.zeros_like, after))

        if self.are_apart:
            return now._replace(columns=list(map(column, now.columns, jolts)))
        return now._replace(columns=jax.vmap(column)(now.columns, jolts))

    def jumped(self, t: Scalar, old: _Column, after: PyTree, new: PyTree) -> _Column:
        """A column whose direction has at once become `after`, of which `new` is new infection."""
        weight = self.weight(t)
        if old.log_size is None or old.infection is None:
            return _Column(after)
        square = jnp.where(self.given.is_rescaled, _dot(after, after) / _dot(old.direction, old.direction), 1)
        is_wiped = square == 0
        stretch = jnp.sqrt(jnp.where(is_wiped, 1, square))
        gain = jnp.where(is_wiped, wiped_out(t.dtype), jnp.log(stretch))
        share_new = _dot(after, new) / jnp.where(is_wiped, 1, _dot(after, after))
        return _Column(
            direction=jax.tree.map(lambda a, z: jnp.where(is_wiped, z, a / stretch), after, old.direction),
            log_size=old.log_size + gain,
            weighted_log=None if old.weighted_log is None else old.weighted_log + weight * gain,
            infection=old.infection + jnp.where(self.given.is_rescaled, weight * share_new, 0),
        )

    def pushing(
        self, function: Callable[[State], tuple[State, State]], residents: State
    ) -> Callable[[PyTree], tuple[PyTree, PyTree]]:
        """The linear map from a direction to its image, and to the part of that which is new infection.

        `function` gives the states' rates or new values, and the new infections among them.
        """
        point = self.lifted | jax.tree.map(lifted, residents, self.residents_of(self.lift))
        varied = {name: point[name] for name in self.varied.names}

        def of_varied(states: State) -> tuple[State, State]:
            total, new = function(point | states)
            new = jax.tree.map(jnp.zeros_like, states) | new
            return {name: total[name] for name in states}, {name: new[name] for name in states}

        safe = with_safe_roots(of_varied, reverse=self.is_reversed)
        factor = self.given.factor

        def push(direction: PyTree) -> tuple[PyTree, PyTree]:
            _, changes = jax.jvp(safe, (varied,), (self.to_states(direction),))
            total, new = map(self.from_states, changes)
            changed = jax.tree.map(lambda whole, part: whole + (factor - 1) * part, total, new)
            return changed, jax.tree.map(lambda part: factor * part, new)

        return push

    def to_vector(self, direction: PyTree) -> Vector:
        return self.varied.join(direction) if self.given.basis is None else direction

    def from_vector(self, vector: Vector) -> PyTree:
        return self.varied.split(vector) if self.given.basis is None else vector

    def to_states(self, direction: PyTree) -> State:
        basis = self.given.basis
        return direction if basis is None else self.varied.split(_times(basis.embed, direction))

    def from_states(self, states: State) -> PyTree:
        basis = self.given.basis
        if basis is None:
            return states
        # A state outside the basis may have a rate that is not finite.
        return _times(basis.extract, jnp.where(basis.extract.any(axis=0), self.varied.join(states), 0))

    def weight(self, t: Scalar) -> Scalar | float:
        if self.given.window is None:
            return 1.0
        start, length = self.given.window
        return bump((t - start) / length)

    def residents_of(self, y: State) -> State:
        return {name: y[name] for name in self.roles.residents}

    def each(self, function: Callable[[PyTree], Item], columns: PyTree) -> list[Item] | Item:
        return [function(column) for column in columns] if self.are_apart else jax.vmap(function)(columns)

    def stacked(self, columns: PyTree) -> _Column:
        """The columns with a first axis that runs over them, and each direction as a vector."""

        vectors = self.each(
            lambda column: column._replace(direction=self.to_vector(column.direction)), columns
        )
        return (
            jax.tree.map(lambda *leaves: jnp.stack(leaves), *vectors)
            if isinstance(vectors, list)
            else vectors
        )


def _dot(a: PyTree, b: PyTree) -> Scalar:
    first, *rest = (jnp.sum(x * y) for x, y in zip(jax.tree.leaves(a), jax.tree.leaves(b), strict=True))
    return sum(rest, first)


def _times(matrix: Matrix, vector: Vector) -> Vector:
    """A small product is spelt out, since a call to a library would keep its loop from being one kernel."""
    return matrix @ vector if matrix.size > _LARGEST_SPELT_OUT else jnp.sum(matrix * vector[None], axis=1)
