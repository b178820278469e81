"""Where the infected go when they are removed from a closed population.

Totals that the equations conserve are found as the null space of the rates at many states. The
infected are handed back to the states that new infections draw on, so that those totals are kept.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxepi.analysis import matrices
from jaxepi.analysis.claims import sample_states, sample_times
from jaxepi.analysis.columns import flat
from jaxepi.analysis.invasion import Invasion
from jaxepi.model import evaluate
from jaxepi.model.base import State
from jaxepi.model.dependence import used_inputs
from jaxepi.runtime.mode import Mode
from jaxepi.solve.integrator.clock import Clock


def transfer_matrix(invasion: Invasion, mode: Mode) -> Array:
    """What each resident gains for each infected that is removed. It is zero in an open population."""
    residents, invaders = len(invasion.x0), len(invasion.z0)
    nothing = jnp.zeros((residents, invaders), invasion.dtype)
    if residents == 0:
        return nothing
    times = sample_times(invasion.model, invasion.dtype, len(flat(invasion.y0)) + 8)
    ys = sample_states(invasion.y0, len(times))
    changes = _changes(invasion, times, ys)
    changes = jnp.where(jnp.isfinite(changes).all(axis=1, keepdims=True), changes, 0)
    units = jnp.max(jnp.abs(changes), axis=0)
    units = jnp.where(units > 0, units, 1)
    eps, count = float(jnp.finfo(invasion.dtype).eps), len(units)
    moves = matrices.orthonormal_rows(changes / units[None], count, 4 * eps**0.75)
    totals = jnp.eye(count, dtype=invasion.dtype) - matrices.product(moves.T, moves)

    def handed_back() -> Array:
        # The least gains, weighted by the shares, that keep every total.
        shares = _shares(invasion, times, ys)
        table = matrices.orthonormal_rows(
            totals * jnp.append(shares, jnp.ones(invaders, shares.dtype))[None], len(shares), eps**0.5
        )
        gains = shares[:, None] * matrices.product(table[:, :-invaders].T, table[:, -invaders:])
        return (units[:-invaders, None] * gains / units[None, -invaders:])[:residents]

    return lax.cond(
        mode.block_any(jnp.any(jnp.abs(totals[:, -invaders:]) > eps**0.5)), handed_back, lambda: nothing
    )


def _in_order(invasion: Invasion, y: State) -> Array:
    return flat(
        (invasion.residents_of(y), {name: y[name] for name in invasion.counters}, invasion.invaders_of(y))
    )


def _changes(invasion: Invasion, times: Array, ys: State) -> Array:
    """Rows of rates and of pulses' changes, which together span the ways the state can move."""
    model, clock = invasion.model, Clock(invasion.model, invasion.dtype)
    rows = [jax.vmap(lambda t, y: _in_order(invasion, evaluate.rates(model, t, y)))(times, ys)]
    for pulse, schedule in zip(clock.pulses, clock.schedules[clock.jump_count :], strict=True):

        def change(k: Any, t: Array, y: State, pulse: Any = pulse) -> Array:
            return _in_order(invasion, evaluate.after_pulse(pulse, k, t, y)) - _in_order(invasion, y)

        if schedule.count:
            entries = np.arange(len(times)) % schedule.count
            rows.append(jax.vmap(change)(entries, schedule.at[entries], ys))
    return jnp.concatenate(rows)


def _shares(invasion: Invasion, times: Array, ys: State) -> Array:
    """How readily each resident and counter takes the infected back."""
    model, t, y = invasion.model, times[0], jax.tree.map(lambda leaf: leaf[0], ys)
    method = evaluate.new_infections if invasion.roles.counted else evaluate.rates

    def incidence(x: Array, t: Array) -> Array:
        flows = invasion.no_invaders | method(model, t, y | invasion.unravel_x(x))
        return flat(invasion.invaders_of(flows)).sum()

    slopes = jax.vmap(jax.jacfwd(incidence), (None, 0))(flat(invasion.residents_of(y)), times)
    is_source = jnp.nansum(slopes, axis=0) > 0
    present = jnp.abs(invasion.x0) / jnp.maximum(
        jnp.max(jnp.abs(invasion.x0)), jnp.finfo(invasion.dtype).tiny
    )
    shares = jnp.where(is_source | ~is_source.any(), jnp.sqrt(present + 1e-6), 0)

    # A count of cases mirrors the susceptibles, and must give way when they grow.
    def gives_way(name: str) -> bool:
        used = used_inputs(lambda y: evaluate.rates(model, t, y)[name], y)
        return any(used[resident] for resident in invasion.roles.residents)

    counters = {name: jnp.full_like(y[name], 1e-5 * gives_way(name)) for name in invasion.counters}
    return flat((shares, counters))
