"""The times in one window at which the way forward is recorded, and at which the way back takes it up."""

from typing import NamedTuple, final

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxepi.array_types import Flag, Scalar
from jaxepi.solve.integrator.clock import Clock, Schedule

CELLS = 32
"""The equal parts of a window. Each window costs a search for short seasons, and each cell a step."""
MOST_CYCLES = 3
"""A window holds no more than this many repeats of a pulse, so that its nodes have a fixed number."""
NO_PULSE = -1


@final
class Window(NamedTuple):
    start: Scalar
    end: Scalar
    slack: Scalar
    """Times closer than this are one time. All windows share it, so that each event falls in just one."""
    is_first: Flag


@final
class Mesh(NamedTuple):
    """Its first node is the window's start, and its last the end. Neither has a pulse."""

    times: Float[Array, " nodes"]
    pulses: Int[Array, " nodes"]
    """The place in the clock of the pulse that acts at each node."""
    entries: Int[Array, " nodes"]
    asked: Int[Array, " asked"]
    """The node of each time that was asked for, if it `is_here`."""
    is_here: Bool[Array, " asked"]


class _Nodes(NamedTuple):
    times: Array
    keys: Array
    """They set the order among times that coincide, and are infinite for nodes that are not used."""
    pulses: Array
    entries: Array


def mesh_of(clock: Clock, window: Window, asked: Float[Array, " asked"]) -> Mesh:
    start, end, slack, is_first = window
    # Whoever arrives at the very time of a pulse meets it, as a run that starts then does.
    early = asked - 2 * slack
    is_here = (is_first | (early >= start - slack)) & (early < end - slack)
    grid = start + (end - start) * (np.arange(1, CELLS) / CELLS).astype(asked.dtype)
    parts = [
        _without_pulses(asked, jnp.where(is_here, early, jnp.inf)),
        _without_pulses(grid, grid),
        *(_of_pulse(place, schedule, window) for place, _, schedule in clock.scheduled_pulses()),
    ]
    nodes = _Nodes(*map(jnp.concatenate, zip(*parts, strict=True)))
    order = jnp.argsort(lax.stop_gradient(nodes.keys))
    inner = jnp.where(jnp.isinf(nodes.keys), end, nodes.times)[order]
    times = jnp.concatenate([start[None], inner, end[None]])
    # Rounding may have left them slightly out of order. Each keeps its own derivative.
    plain = lax.stop_gradient(times)
    in_order = jnp.minimum(lax.cummax(plain), plain[-1])
    return Mesh(
        times=in_order + (times - plain),
        pulses=jnp.pad(nodes.pulses[order], 1, constant_values=NO_PULSE),
        entries=jnp.pad(nodes.entries[order], 1),
        asked=1 + jnp.argsort(order)[: len(asked)],
        is_here=is_here,
    )


def _without_pulses(times: Array, keys: Array) -> _Nodes:
    return _Nodes(times, keys, jnp.full(len(times), NO_PULSE), jnp.zeros(len(times), int))


def _of_pulse(place: int, schedule: Schedule, window: Window) -> _Nodes:
    cycles = 1 if schedule.every is None else MOST_CYCLES + 1
    cursors = schedule.first_from(window.start - window.slack) + jnp.arange(cycles * schedule.count)
    acts = cursors < schedule.first_from(window.end - window.slack)
    entries = schedule.entry(cursors)
    if schedule.every is not None:
        # On the attractor, a pulse that repeats from the first cycle on has always done so.
        is_perennial = schedule.at[entries] <= schedule.every + window.slack
        acts &= is_perennial | (schedule.repeat(cursors) >= 0)
    times = jnp.where(acts, schedule.time(cursors), window.end)
    return _Nodes(
        times=times,
        keys=jnp.where(acts, times + place * window.slack, jnp.inf),
        pulses=jnp.where(acts, place, NO_PULSE),
        entries=entries.astype(int),
    )
