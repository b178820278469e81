"""How fast a few invaders multiply along the residents' motion."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxepi.analysis import matrices
from jaxepi.analysis.attractor import positive_sizes, trace_level
from jaxepi.analysis.columns import Columns, flat
from jaxepi.analysis.invasion import Invasion
from jaxepi.model.base import Model, State
from jaxepi.runtime.mode import Mode
from jaxepi.solve.integrator.integrate import integrate
from jaxepi.solve.integrator.system import Kick, System
from jaxepi.solve.settings import Settings
from jaxepi.solve.status import Status

_BUMP_AREA = 0.007029858406609656
_WIDEST_FACTOR = 28.0


class Growth(NamedTuple):
    rate: Array
    """The growth rate, with new infections multiplied by the factor that was asked for."""
    infection: Array
    """The part of it that is new infection: exactly so for one infected state, else roughly."""
    x: Array
    status: Array
    steps: Array
    mean: Array
    """The residents' mean over a smooth window."""


class _Column(NamedTuple):
    """A solution of the linear system, as a direction and a logarithm, so that nothing overflows."""

    direction: Any
    log_size: Array
    infection: Array


def bump(along: Any) -> Array:
    """A window on (0, 1) with area 1, all of whose derivatives vanish at the ends.

    On cyclic and quasi-periodic motion, a mean weighted by it converges faster than any power of the time.
    """
    return jnp.exp(-1 / jnp.maximum(along * (1 - along), 1e-3)) / _BUMP_AREA


def measure_growth(
    invasion: Invasion,
    x: Array,
    window: tuple[Array, Array],
    factor: Array,
    settings: Settings,
    mode: Mode,
    active: Array,
    *,
    periods: Array | None = None,
) -> Growth:
    """The growth over a window that the residents enter at `x`.

    With `periods`, the window is repeated so often and the result is a Floquet exponent. Without,
    it is a Lyapunov exponent, averaged with the weight `bump`.
    """
    (start, end), count, smooth = window, len(invasion.z0), periods is None
    columns, zero = Columns(1 if smooth else count, mode), jnp.zeros((), x.dtype)
    # A logarithm of zero that still allows arithmetic, for a pulse that removes every invader.
    wiped_out = -(float(jnp.finfo(x.dtype).max) ** 0.5)
    floor = invasion.unravel_x(
        lax.stop_gradient(jnp.where(invasion.x0 > 0, trace_level(x) * positive_sizes(invasion.x0), 0))
    )

    def weight(t: Array) -> Any:
        return bump((t - start) / (end - start)) if smooth else 1

    def rates(model: Model, t: Array, y: Any) -> Any:
        residents, push = invasion.linear_rates(model, t, y[0])
        if smooth:
            traces = jax.tree.map(lambda x, least: jnp.where(jnp.abs(x) < least, least, x), y[0], floor)
            push = invasion.linear_rates(model, t, traces)[1]

        def column(now: _Column) -> _Column:
            z = _direction(invasion, now)
            total, new = push(z)
            change = jax.tree.map(lambda total, new: total + (factor - 1) * new, total, new)
            rate, infection = _dot(z, change) / _dot(z, z), factor * _dot(z, new) / _dot(z, z)
            turn = None if count == 1 else jax.tree.map(lambda dz, z: dz - rate * z, change, z)
            return _Column(turn, weight(t) * rate, weight(t) * infection)

        mean = jax.tree.map(lambda x: weight(t) * x / (end - start), y[0]) if smooth else {}
        return residents, columns.map(column, y[1]), mean

    def pulse(kick: Kick, t: Array, y: Any) -> Any:
        residents, push = invasion.linear_pulse(kick, y[0])

        def column(now: _Column) -> _Column:
            z = _direction(invasion, now)
            after = push(z)
            square = _dot(after, after) / _dot(z, z)
            stretch = jnp.sqrt(jnp.where(square == 0, 1, square))
            turned = jax.tree.map(lambda after, z: jnp.where(square == 0, z, after / stretch), after, z)
            gain = jnp.where(square == 0, wiped_out, jnp.log(stretch))
            return _Column(None if count == 1 else turned, now.log_size + weight(t) * gain, now.infection)

        return residents, columns.map(column, y[1]), y[2]

    rows = jnp.full((1, count), count**-0.5, x.dtype) if smooth else jnp.eye(count, dtype=x.dtype)
    first = columns.from_rows(
        lambda z: _Column(None if count == 1 else invasion.unravel_z(z), zero, zero), rows
    )
    y0 = invasion.unravel_x(x), first, invasion.unravel_x(0 * x) if smooth else {}
    # Taking nearly all new infections out of the rates leaves rounding, which no step can resolve.
    least = jnp.where(factor < 1e-4, 1e-5, zero)
    logs = columns.map(
        lambda c: _Column(
            jax.tree.map(lambda z: jnp.full_like(z, least), c.direction), zero + 0.1, zero + 0.1
        ),
        first,
    )
    unchecked = jax.tree.map(lambda _: -wiped_out, y0[2])
    system = System(invasion.model, rates, pulse, sizes=(jax.tree.map(lambda _: 0, y0[0]), logs, unchecked))

    def once(k: Array, carry: Any) -> Any:
        y, status, steps = carry
        run = integrate(
            system, y, jnp.stack([start, end]), settings, mode, active & (k < repeats) & (status == 0)
        )
        return run.last, jnp.maximum(status, run.status), steps + run.steps

    repeats = jnp.asarray(1) if periods is None else periods
    most = mode.block_max(jnp.where(active, repeats, 0))
    (residents, last, mean), status, steps = lax.fori_loop(
        0, most, once, (y0, jnp.int32(Status.OK), jnp.asarray(0))
    )
    log_sizes, infections = columns.to_rows(columns.map(lambda c: (c.log_size, c.infection), last)).T
    log_growth = log_sizes.max()
    if not smooth and count > 1:
        directions = columns.to_rows(columns.map(lambda c: c.direction, last))
        log_growth = lax.stop_gradient(log_growth)
        log_growth += matrices.log_radius(directions * jnp.exp(log_sizes - log_growth)[:, None])
    duration = repeats.astype(x.dtype) * (end - start)
    rate = jnp.where(log_growth < 1e-9 * wiped_out, -jnp.inf, log_growth / duration)
    return Growth(
        rate,
        infections.mean() / duration,
        flat(residents).astype(x.dtype),
        status,
        steps,
        flat(mean).astype(x.dtype),
    )


def _direction(invasion: Invasion, column: _Column) -> State:
    return jax.tree.map(jnp.ones_like, invasion.no_invaders) if column.direction is None else column.direction


def _dot(a: State, b: State) -> Array:
    first, *rest = (jnp.sum(a[name] * b[name]) for name in a)
    return sum(rest, first)


def scalar_r0(rate: Array, infection: Array) -> Array:
    """R0 for one infected state, whose growth rate is linear in its new infections."""
    return jnp.where(infection == 0, 0, jnp.where(infection > rate, infection / (infection - rate), jnp.inf))


class Reproduction(NamedTuple):
    growth: Growth
    r0: Array
    slope: Array
    """How fast the growth rate rises with the logarithm of new infections, where it is zero."""


def reproduction(
    invasion: Invasion, measure: Callable[[Array, Array], Growth], rtol: Array, mode: Mode, active: Array
) -> Reproduction:
    """The growth rate and R0, where `measure(factor, active)` multiplies new infections by a factor.

    The growth rate is convex and increasing in the factor's logarithm u, so a bracketed secant converges.
    """
    zero = 0 * rtol
    if len(invasion.z0) == 1 or not invasion.roles.counted:
        growth = measure(zero + 1, active)
        return Reproduction(growth, scalar_r0(growth.rate, growth.infection), growth.infection - growth.rate)

    def iterate(carry: Any) -> Any:
        count, running, (first, u, u_before, rate_before, slope, low, high) = carry
        now = measure(jnp.exp(u), running)
        first = jax.tree.map(lambda a, b: jnp.where(count == 0, a, b), now, first)
        first = first._replace(status=jnp.maximum(first.status, now.status))
        low, high = jnp.where(now.rate < 0, u, low), jnp.where(now.rate < 0, high, u)
        secant = (now.rate - rate_before) / (u - u_before)
        slope = jnp.where(
            count == 0, now.infection, jnp.where(jnp.abs(u - u_before) > 100 * rtol, secant, slope)
        )
        # A long stride towards more infection would make the equations stiff.
        stride = jnp.clip(jnp.where(slope > 0, -now.rate / slope, -jnp.sign(now.rate) * jnp.inf), -6, 2.5)
        onward = jnp.where(now.rate == 0, u, u + stride)
        onward = jnp.where((onward >= low) & (onward <= high), onward, (low + high) / 2)
        settled = (jnp.abs(onward - u) <= 10 * rtol) | (jnp.abs(onward) > _WIDEST_FACTOR)
        lost = ~settled & (count == 80)
        first = first._replace(status=jnp.where(lost, Status.NOT_FOUND, first.status).astype(jnp.int32))
        new = first, onward, u, now.rate, slope, low, high
        kept = jax.tree.map(lambda a, b: jnp.where(running, a, b), new, carry[2])
        return count + 1, running & ~settled & (first.status == Status.OK), kept

    blank = jax.tree.map(lambda s: jnp.zeros(s.shape, s.dtype), jax.eval_shape(measure, zero, active))
    start = jnp.asarray(0), active, (blank, zero, zero, zero, zero, zero - jnp.inf, zero + jnp.inf)
    growth, u, _, _, slope, _, _ = lax.while_loop(lambda carry: mode.block_any(carry[1]), iterate, start)[2]
    return Reproduction(
        growth, jnp.where(jnp.abs(u) > _WIDEST_FACTOR, jnp.exp(-u * jnp.inf), jnp.exp(-u)), slope
    )


def equilibrium_growth(invasion: Invasion, x: Array) -> tuple[Array, Array, Array]:
    """The growth rate, the next-generation radius, and the size of the rates that they come from."""
    total, new = invasion.matrices(jnp.zeros((), x.dtype), x)
    rate, without_infection = jax.vmap(matrices.abscissa)(jnp.stack([total, total - new]))
    radius = jnp.exp(matrices.log_radius(matrices.solve(new - total, new)))
    r0 = jnp.where((new == 0).all(), 0, jnp.where(without_infection < 0, radius, jnp.inf))
    if len(total) == 1:
        r0 = scalar_r0(rate, new[0, 0])
    return rate, r0, 1 / matrices.time_scale(jnp.abs(total) + jnp.abs(new))
