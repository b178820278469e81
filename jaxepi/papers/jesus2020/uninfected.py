"""The attractors of equations 2 and 3, and of the uninfected subsystem 4.

They are nonlinear, so they are simulated, from three starts that show whether all solutions meet.
"""

from collections.abc import Sequence
from typing import NamedTuple, final

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxepi.array_types import AnyArray, Scalar, ScalarLike
from jaxepi.errors import ComputationError
from jaxepi.model.base import Model
from jaxepi.model.events import Jumps
from jaxepi.papers.jesus2020.systems import InfectedPrey
from jaxepi.papers.toolkit.grid import Grid
from jaxepi.papers.toolkit.grid_types import Number, OnGrid, Truth
from jaxepi.solve.simulate import simulate

# How long the starts are given to meet, and how many times longer on a second try. Longer runs cost time,
# and shorter ones take a slow approach for none.
_PERIODS = 1024
_SECOND_TRY = 16
# The logarithms of the three starts, relative to the model's own, for prey and for predator. The second
# has fewer prey and more predators, and the third the reverse.
_OFFSETS = np.log([[1, 0.2, 4], [1, 3, 0.3]])
# A logarithm above this counts as unbounded. Densities are held there, far short of overflow in float64.
_HUGE = 60.0
# A species has died out once it stays below this share of its start.
_GONE = 1e-10
# The starts have met once they differ by this share of their size, which is well above the solver's error.
_MET = 1e-7
# An absolute error in a logarithm is a relative one in its density.
_ATOL = 1e-10
# Enough for a few hundred steps in each period of a second try.
_MOST_STEPS = 5_000_000


@final
class Limit(NamedTuple):
    """Where one species ends up."""

    density: OnGrid
    """NaN unless it settles."""
    settles: Truth
    """Whether it is bounded, and every start has reached the same solution."""
    survives: Truth


@final
class Attractor(NamedTuple):
    prey: Limit
    predator: Limit
    bounded: Truth

    @property
    def settles(self) -> Truth:
        return self.prey.settles & self.predator.settles


def attractor(model: InfectedPrey, grid: Grid, horizon: float | None, *, coupled: bool) -> Attractor:
    """Where subsystem 4 settles, or without `coupled` where each species settles alone."""
    if not grid.periodic:
        # The first half of a long run is already left out of the limit.
        return _attractor_after(0.0, model, grid, coupled)
    if horizon is not None:
        return _attractor_after(grid.xp.ceil(horizon / grid.span) * grid.span, model, grid, coupled)
    found = _attractor_after(_PERIODS * grid.span, model, grid, coupled)
    # Traced numbers cannot decide on a second try.
    if grid.xp is np and found.bounded and not found.settles:
        return _attractor_after(_SECOND_TRY * _PERIODS * grid.span, model, grid, coupled)
    return found


@final
class _Logarithms(Model):
    """In logarithms, neither a population that dies out nor one that explodes troubles the solver."""

    system: InfectedPrey
    coupling: Array
    """1 with predation and 0 without. As a number, it lets both share a compilation."""
    start: Array

    @property
    def period(self) -> ScalarLike | None:  # pyright: ignore[reportIncompatibleVariableOverride]
        return self.system.period

    def jumps(self) -> Sequence[Jumps]:
        return self.system.jumps()

    def initial(self) -> dict[str, Float[Array, "species starts"]]:
        return {"logs": self.start[:, None] + _OFFSETS}

    def rates(self, t: ScalarLike, logs: Float[Array, "species starts"]) -> dict[str, Array]:
        def per_head(x: Scalar, z: Scalar) -> Float[Array, " species"]:
            taken, gained = self.system._predation(t, x, z)
            prey = (self.system._g(t, x) - self.coupling * taken * z) / x
            predator = self.system._h(t, z) + self.coupling * gained
            return jnp.stack([prey, predator])

        x, z = jnp.exp(jnp.clip(logs, -_HUGE, _HUGE))
        return {"logs": jax.vmap(per_head, out_axes=1)(x, z)}


def _attractor_after(delay: Number | float, model: InfectedPrey, grid: Grid, coupled: bool) -> Attractor:
    xp = grid.xp
    start = xp.stack([xp.asarray(model.initial_state[name]) for name in ("S", "P")])
    # A species that starts at 0 would stay there.
    start = xp.where(start > 0, start, 1.0)
    if xp is not np:
        start = jax.lax.stop_gradient(start)
    system = _Logarithms(system=model, coupling=xp.asarray(float(coupled)), start=xp.log(start))
    logs = _logs_on_grid(system, grid, delay)
    prey_logs, predator_logs = xp.moveaxis(logs, 2, 0)
    prey_start, predator_start = start
    return Attractor(
        prey=_limit(prey_logs, prey_start, grid),
        predator=_limit(predator_logs, predator_start, grid),
        bounded=(logs < _HUGE).all(),
    )


def _logs_on_grid(
    system: _Logarithms, grid: Grid, delay: Number | float
) -> Float[AnyArray, "panels nodes species starts"]:
    """The solutions at `delay` after each node, or NaN if the solver fails."""
    xp = grid.xp
    count = grid.t.size
    shape = (*grid.t.shape, *_OFFSETS.shape)
    times = xp.concatenate([xp.zeros(1), delay + grid.t.ravel()])
    if xp is np:
        # Padded to a power of two, grids of about one size share a compilation.
        times = np.pad(times, (0, 2 ** count.bit_length() - len(times)), mode="edge")
    try:
        run = simulate(system, times, atol=_ATOL, max_steps=_MOST_STEPS)
    except ComputationError:
        return np.full(shape, np.nan)
    return xp.asarray(run["logs"])[1 : count + 1].reshape(shape)


def _limit(logs: Float[AnyArray, "panels nodes starts"], start: Number, grid: Grid) -> Limit:
    xp = grid.xp
    densities = xp.exp(xp.minimum(logs, _HUGE))
    late = xp.where(grid.late[:, None, None], densities, 0)
    size = late.max()
    gone = size < _GONE * start
    met = xp.ptp(late, axis=-1).max() <= _MET * size
    # Starts that are all held at the ceiling agree, but have not settled.
    settles = (gone | met) & (size < np.exp(_HUGE - 1))
    density = xp.where(gone, 0, densities[..., 0])
    return Limit(density=xp.where(settles, density, xp.nan), settles=settles, survives=~gone)
