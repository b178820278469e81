"""Rates and conditions with their switches locked, and how far each switch is from changing."""

import functools
from collections.abc import Callable
from typing import Generic, NamedTuple, TypeAlias, final

import jax
import jax.numpy as jnp
from jax import Array
from jax.lax import stop_gradient

from jaxepi.array_types import Scalar
from jaxepi.model import access, evaluate
from jaxepi.model.base import Model, State
from jaxepi.solve.integrator.switches.cubics import INSIDE, Cubic
from jaxepi.solve.integrator.switches.locking import Found, find_switches, run_locked
from jaxepi.solve.integrator.system import Field, Y

Conditions: TypeAlias = list[Array]
"""For each triggered pulse, whether its condition holds."""

# A margin must pass zero by this many roundings of what is compared, or noise would change its side.
_NOISE_IN_ROUNDINGS = 8
# The time itself is moved by one slack, to keep it clear of a declared jump.
_NOISE_IN_SLACKS = 2


@final
class Margins(NamedTuple):
    """For each element of each switch. None of it has a derivative."""

    values: Array
    """With their noise added, so that one below zero has surely passed."""
    slopes: Array
    """Along the motion."""
    sizes: Array
    natural: Array
    is_wrong: Array
    """Whether its side is not its natural one, and not by noise alone."""


@final
class Equations(Generic[Y]):
    """`function(t, y)` gives the rates and the conditions. It is traced once, for arguments like these."""

    def __init__(self, function: Callable[[Scalar, Y], tuple[Y, Conditions]], t: Scalar, y: Y) -> None:
        self._traced, shapes = jax.make_jaxpr(function, return_shape=True)(t, y)
        self._structure = jax.tree.structure(shapes)
        self.switches = find_switches(self._traced)
        # So that all the uses of each go through the equations once between them.
        self._read = jax.jit(self._run, inline=True)
        self.rates = jax.jit(self._rates, inline=True)

    def field(self, sides: Array) -> Field[Y]:
        return lambda t, y: self.rates(t, y, sides)

    def natural(self, t: Scalar, y: Y) -> tuple[Array, Conditions]:
        """The sides and the conditions where nothing is locked."""
        (_, conditions), found = self._read(t, y, None)
        return found.natural, conditions

    def conditions(self, t: Scalar, y: Y, sides: Array) -> Conditions:
        (_, conditions), _ = self._read(t, y, sides)
        return conditions

    def raw_margins(self, t: Scalar, y: Y, sides: Array) -> Array:
        """With their derivatives, and without noise."""
        _, found = self._read(t, y, sides)
        return found.margins

    def margins_across(self, ts: Array, ys: Y, sides: Array, slack: Scalar) -> Margins:
        """At a step's two ends, given along a first axis, and then at `INSIDE` on the cubic between them."""
        ts, ys = stop_gradient((ts, ys))
        rates = stop_gradient(jax.vmap(self.field(sides))(ts, ys))
        h = ts[1] - ts[0]

        def inside(y: Array, rate: Array) -> tuple[Array, Array]:
            value, slope = Cubic(y[0], y[1], h * rate[0], h * rate[1]).value_and_slope(INSIDE)
            return value, jnp.where(h > 0, slope / h, rate[0])

        def with_inside(k: int, ends: Y) -> Y:
            return jax.tree.map(
                lambda own, *pair: jnp.concatenate([own, inside(*pair)[k][None]]), ends, ys, rates
            )

        at_three = jax.vmap(lambda t, y, motion: self._margins_along(t, y, motion, sides, slack))
        return at_three(jnp.append(ts, ts[0] + INSIDE * h), with_inside(0, ys), with_inside(1, rates))

    def margins(self, t: Scalar, y: Y, sides: Array, slack: Scalar) -> Margins:
        t, y = stop_gradient((t, y))
        return self._margins_along(t, y, stop_gradient(self.rates(t, y, sides)), sides, slack)

    def _margins_along(self, t: Scalar, y: Y, motion: Y, sides: Array, slack: Scalar) -> Margins:
        def read(t: Scalar, y: Y) -> tuple[Array, Found]:
            _, found = self._read(t, y, sides)
            return found.margins, found

        values, slopes, found = stop_gradient(jax.jvp(read, (t, y), (jnp.ones_like(t), motion), has_aux=True))
        slopes = jnp.where(jnp.isfinite(slopes), slopes, 0)
        noise = _NOISE_IN_ROUNDINGS * float(jnp.finfo(values.dtype).eps) * found.sizes
        noise += _NOISE_IN_SLACKS * slack * jnp.abs(slopes)
        # A pulse may put a state exactly on a switch, and that is no noise.
        is_sure = (values + noise < 0) | (values == 0)
        return Margins(
            values=values + noise,
            slopes=slopes,
            sizes=found.sizes,
            natural=found.natural,
            is_wrong=(found.natural != sides) & is_sure,
        )

    def _run(self, t: Scalar, y: Y, sides: Array | None) -> tuple[tuple[Y, Conditions], Found]:
        outputs, found = run_locked(self._traced, jax.tree.leaves((t, y)), sides)
        return jax.tree.unflatten(self._structure, outputs), found

    def _rates(self, t: Scalar, y: Y, sides: Array) -> Y:
        """A switch may guard a root or a quotient, which has no value on its other side."""
        (locked, _), _ = self._read(t, y, sides)
        (natural, _), _ = self._read(t, y, None)
        return jax.tree.map(lambda a, b: jnp.where(jnp.isfinite(a), a, b), locked, natural)


def conditions_of(model: Model, t: Scalar, y: State) -> Conditions:
    return [evaluate.condition(pulse, t, y) for pulse in access.triggered_pulses(model)]


def rates_and_conditions(model: Model, t: Scalar, y: State) -> tuple[State, Conditions]:
    return evaluate.rates(model, t, y), conditions_of(model, t, y)


def own_equations(model: Model, t: Scalar, y: State) -> Equations[State]:
    return Equations(functools.partial(rates_and_conditions, model), t, y)
