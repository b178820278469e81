"""The attractors of equations 2 and 3, and of the uninfected subsystem 4.

They are nonlinear, so they are simulated, from three starts that show whether all solutions meet.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple, final

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxepi.errors import ComputationError
from jaxepi.model.base import Model
from jaxepi.model.events import Jumps
from jaxepi.papers.grid import Grid
from jaxepi.papers.jesus2020.systems import InfectedPrey
from jaxepi.solve.simulate import simulate

_PERIODS = 1024
# The logarithms of the three starts, relative to the model's own, for prey and for predator.
_OFFSETS = np.log([[1, 0.2, 4], [1, 3, 0.3]])
_HUGE = 60.0


@final
class Attractor(NamedTuple):
    """Prey and predator are NaN unless they are bounded and every start has reached them."""

    prey: Any
    predator: Any
    bounded: Any
    prey_settles: Any
    predator_settles: Any
    prey_survives: Any


@final
class _Logarithms(Model):
    """In logarithms, neither a population that dies out nor one that explodes troubles the solver."""

    system: InfectedPrey
    coupling: Array
    start: Array

    @property
    def period(self) -> Any:  # pyright: ignore[reportIncompatibleVariableOverride]
        return self.system.period

    def jumps(self) -> Sequence[Jumps]:
        return self.system.jumps()

    def initial(self) -> dict[str, Any]:
        return {"logs": self.start[:, None] + _OFFSETS}

    def rates(self, t: Any, logs: Array) -> dict[str, Array]:
        def per_head(x: Array, z: Array) -> Array:
            taken, gained = self.system._predation(t, x, z)
            prey = (self.system._g(t, x) - self.coupling * taken * z) / x
            return jnp.stack([prey, self.system._h(t, z) + self.coupling * gained])

        x, z = jnp.exp(jnp.clip(logs, -_HUGE, _HUGE))
        return {"logs": jax.vmap(per_head, out_axes=1)(x, z)}


def attractor(model: InfectedPrey, grid: Grid, horizon: float | None, *, coupled: bool) -> Attractor:
    """Where subsystem 4 settles, or without `coupled` where each species settles alone."""
    if not grid.periodic:
        return _after(0.0, model, grid, coupled)
    periods = _PERIODS if horizon is None else grid.xp.ceil(horizon / grid.span)
    found = _after(periods * grid.span, model, grid, coupled)
    if (
        grid.xp is np
        and horizon is None
        and found.bounded
        and not found.prey_settles & found.predator_settles
    ):
        return _after(16 * periods * grid.span, model, grid, coupled)
    return found


def _after(delay: Any, model: InfectedPrey, grid: Grid, coupled: bool) -> Attractor:
    xp, count = grid.xp, grid.t.size
    start = xp.stack([xp.asarray(model.initial_state[name]) for name in ("S", "P")])
    start = xp.where(start > 0, start, 1.0)
    times = xp.concatenate([xp.zeros(1), delay + grid.t.ravel()])
    if xp is np:
        # Grids of about one size then share a compilation.
        times = np.pad(times, (0, (1 << count.bit_length()) - len(times)), mode="edge")
    else:
        start = jax.lax.stop_gradient(start)
    try:
        system = _Logarithms(model, xp.asarray(float(coupled)), xp.log(start))
        logs = xp.asarray(simulate(system, times, atol=1e-10, max_steps=5_000_000)["logs"])[1 : count + 1]
    except ComputationError:
        logs = np.full((count, *_OFFSETS.shape), np.nan)

    logs = logs.reshape(*grid.t.shape, *_OFFSETS.shape)
    bounded = (logs < _HUGE).all()
    values = xp.exp(xp.minimum(logs, _HUGE))
    late = xp.where(grid.late[:, None, None, None], values, 0)
    size = late.max(axis=(0, 1, 3))
    gone = size < 1e-10 * start
    settles = (gone | (xp.ptp(late, axis=-1).max(axis=(0, 1)) <= 1e-7 * size)) & (size < np.exp(_HUGE - 1))
    prey, predator = (xp.where(settles[n], xp.where(gone[n], 0, values[..., n, 0]), xp.nan) for n in (0, 1))
    return Attractor(prey, predator, bounded, settles[0], settles[1], ~gone[0])
