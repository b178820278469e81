"""Finding the equilibrium or periodic orbit on which a system settles from a given state.

Newton's method alone may land on an orbit that is unstable, negative, or the limit of some other
start. So the system is simulated for ever longer, and Newton is believed only once the simulation
has come within the range where the orbit's linearisation holds.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxepi.analysis import matrices
from jaxepi.analysis.flows import AutonomousFlow, Flow, Linear
from jaxepi.solve.status import Status

_FIRST_BURN_IN, _MOST_DOUBLINGS, _MOST_NEWTON_STEPS = 4, 26, 12


class Attractor(NamedTuple):
    found: Array
    status: Array
    x: Array
    multiple: Array
    """The orbit's period, in periods of the forcing."""
    correction: Array
    """The matrix that turns a residual (a change over the orbit, or a rate) into Newton's step."""
    neutral: Array
    """Whether some direction neither grows nor decays, so that the orbit depends on the way to it."""
    burn_in: Array
    """The time at which the simulation stopped."""


class _Newton(NamedTuple):
    x: Array
    linear: Linear
    inverse: Array
    first_monodromy: Array
    first_residual: Array
    first_step: Array
    last_step: Array
    round: Array
    running: Array
    converged: Array


def trace_level(x: Array) -> float:
    """The fraction of a state that is left when it dies out, so that S*I/(S + I) keeps its limit."""
    return float(jnp.finfo(x.dtype).tiny) ** 0.1 if x.dtype == jnp.float64 else 1e-12


def positive_sizes(x: Array) -> Array:
    largest = jnp.max(jnp.abs(x), initial=0)
    return jnp.where(x != 0, jnp.abs(x), jnp.where(largest > 0, largest, 1))


def settle(flow: Flow, x0: Array, active: Array) -> Attractor:
    """If nothing is `found` and the status is OK, the motion goes on cycling or wandering."""
    mode, no = flow.mode, jnp.asarray(False)

    def attempt(carry: Any) -> Any:
        best, x, peak, done, count, searching = carry
        moved = flow.advance(x, done, count, positive_sizes(peak), searching)
        peak = jnp.maximum(peak, jnp.abs(moved.x))
        failed = moved.status != Status.OK
        new, x, pace = _examine(flow, moved.x, moved.multiple, positive_sizes(peak), searching & ~failed)
        status = unbounded_or(moved.status, moved.x, x0)
        new = new._replace(status=status, burn_in=flow.time_after(done + count))
        best = jax.tree.map(lambda a, b: jnp.where(searching, a, b), new, best)
        # A slow drift deserves the whole budget. Brisk motion that has not settled by now is a cycle.
        budget = flow.settings.max_steps.astype(float) / jnp.where(pace < 0.03, 2.5, 8)
        affordable = (moved.steps.astype(float) < budget) & (count < 2**_MOST_DOUBLINGS)
        return best, x, peak, done + count, 2 * count, searching & ~new.found & ~failed & affordable

    nothing = Attractor(
        no, jnp.int32(0), x0, jnp.asarray(1), jnp.zeros((len(x0),) * 2, x0.dtype), no, 0 * flow.unit
    )
    start = nothing, x0, jnp.abs(x0), jnp.asarray(0), jnp.asarray(_FIRST_BURN_IN), active
    return lax.while_loop(lambda carry: mode.block_any(carry[-1]), attempt, start)[0]


def unbounded_or(status: Array, x: Array, x0: Array) -> Array:
    """The status of a solve from `x0` that ended at `x`, as it bears on the attractor."""
    huge = jnp.max(jnp.abs(x), initial=0) > 1e9 * jnp.max(positive_sizes(x0), initial=1)
    unbounded = (status == Status.BLOW_UP) | ((status != Status.OK) & huge)
    return jnp.where(unbounded, Status.UNBOUNDED, status).astype(jnp.int32)


def newton(flow: Flow, x0: Array, multiple: Array, sizes: Array, active: Array, *, cautious: bool) -> _Newton:
    """Newton's method for a fixed point. If `cautious`, it gives up unless the map is nearly linear."""
    tolerance = jnp.sqrt(flow.settings.rtol) / 30

    def iterate(now: _Newton) -> _Newton:
        linear = flow.linearise(now.x, multiple, sizes, now.running)
        inverse = matrices.group_inverse(linear.slope)
        # A state that is zero and stays so is not part of the motion, and rounding must not seed it.
        step = jnp.where((now.x == 0) & (linear.residual == 0), 0, matrices.product(inverse, linear.residual))
        x = now.x + sizes * step
        dying = (now.x > 0) & (x < 0.01 * now.x) & (x > -0.3 * now.x)
        x = jnp.where(dying, trace_level(x) * sizes, x)
        length = _distance(x, now.x, sizes)
        drift = jnp.max(jnp.abs(linear.residual - matrices.product(linear.slope, step)))
        converged = (length <= tolerance) & (drift <= 10 * flow.settings.rtol + 1e-3 * tolerance * length)
        contracting = (length <= 0.1 * now.last_step) if cautious else jnp.isfinite(length)
        is_first, limit = now.round == 0, _MOST_NEWTON_STEPS * (1 if cautious else 4)
        new = _Newton(
            x,
            linear,
            inverse,
            jnp.where(is_first, linear.monodromy, now.first_monodromy),
            jnp.where(is_first, jnp.max(jnp.abs(linear.residual)), now.first_residual),
            jnp.where(is_first, length, now.first_step),
            length,
            now.round + 1,
            ~converged & contracting & (now.round < limit),
            converged,
        )
        return jax.tree.map(lambda a, b: jnp.where(now.running, a, b), new, now)

    square, far = jnp.zeros((len(x0),) * 2, x0.dtype), jnp.asarray(jnp.inf, x0.dtype)
    linear = Linear(0 * x0, square, square, flow.unit)
    start = _Newton(x0, linear, square, square, far, far, far, jnp.asarray(0), active, jnp.asarray(False))
    return lax.while_loop(lambda now: flow.mode.block_any(now.running), iterate, start)


def _examine(
    flow: Flow, x: Array, multiple: Array, sizes: Array, active: Array
) -> tuple[Attractor, Array, Array]:
    """Whether the simulation, now at `x`, is settling; the state to go on from; and how fast it moves."""
    end, rtol = newton(flow, x, multiple, sizes, active, cautious=True), flow.settings.rtol
    is_autonomous = isinstance(flow, AutonomousFlow)
    margin = (
        1e4 * jnp.finfo(x.dtype).eps
        if is_autonomous and x.dtype == jnp.float64
        else jnp.minimum(300 * rtol, 1e-3)
    )
    decaying = matrices.product(end.linear.slope, end.inverse)
    present = (x != 0) | (end.x != 0)
    maps = jnp.stack([matrices.product(end.linear.monodromy, decaying), end.first_monodromy])
    growth, growth_here = jax.vmap(matrices.log_radius)(
        jnp.where((present[None] & present[:, None])[None], maps, 0)
    )

    move = (end.x - x) / sizes
    # Along a curve of fixed points only the simulation knows where it stops.
    sideways = jnp.max(jnp.abs(move - matrices.product(decaying, move)))
    same_signs = jnp.all(x * end.x >= -rtol * sizes**2)
    near = (growth_here <= 1e-3) & same_signs & (sideways <= 100 * rtol)
    at_rest = end.converged & (end.first_step <= 10 * rtol)
    # The multipliers were taken one step short of the orbit, where a neutral centre can seem to attract.
    attracts = growth < -margin - 30 * end.last_step
    found = end.converged & ((near & attracts) | (at_rest & (growth <= margin)))

    # A start exactly on an unstable orbit would stay for ever. This push changes no conserved total.
    push = matrices.product(end.linear.slope, jnp.where(x != 0, np.cos(np.arange(len(x))).astype(x.dtype), 0))
    push = 1e-4 * push / jnp.max(jnp.abs(push) * sizes / positive_sizes(x))
    onward = jnp.where(at_rest & ~found & (x != 0) & jnp.isfinite(push), x + sizes * push, x)

    correction = end.inverse * sizes[:, None] / sizes[None] * (end.linear.unit if is_autonomous else 1)
    neutral = jnp.trace(decaying) < len(x) - 0.5
    return (
        Attractor(found, jnp.int32(0), end.x, multiple, correction, neutral, flow.unit),
        onward,
        end.first_residual,
    )


def _distance(a: Array, b: Array, sizes: Array) -> Array:
    return jnp.max(jnp.abs(a - b) / jnp.maximum(jnp.maximum(jnp.abs(a), jnp.abs(b)), 1e-3 * sizes))
