"""Simulating the uninfected subsystem from many starts at once."""

import warnings
from collections.abc import Sequence
from typing import TypeAlias, final

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxepi.array_types import AnyArray, Scalar, ScalarLike
from jaxepi.errors import ComputationError
from jaxepi.model.base import Model
from jaxepi.model.events import Jumps, Pulse
from jaxepi.papers.jesus2020.systems import InfectedPrey
from jaxepi.papers.toolkit.grid import Grid
from jaxepi.papers.toolkit.grid_types import Number
from jaxepi.solve.options import PrecisionOptions
from jaxepi.solve.simulate import simulate
from jaxepi.solve.stiffness import StiffnessNotice

Starts: TypeAlias = Float[AnyArray, "species starts"]
Logs: TypeAlias = Float[AnyArray, "species panels nodes starts"]

HUGE = 60.0
"""A logarithm above this counts as unbounded. Densities are held there, far short of overflow."""
# Densities are held above this logarithm, just short of underflow in float32.
_TINY = -85.0
# Enough for a few hundred steps in each period of a second try.
_MOST_STEPS = 5_000_000
# An absolute error in a logarithm is a relative one in its density.
_PRECISION = PrecisionOptions(atol=1e-10, max_steps=_MOST_STEPS)
# Far starts give no value, only a yes or a no.
_FAR_PRECISION = PrecisionOptions(atol=1e-6, rtol=1e-6, max_steps=_MOST_STEPS)
# A far start can crash so deep that no run would see it recover. It is lifted back to the floor at these
# shares of the wait, which leave most of it for the approach.
_LIFTS = np.arange(1, 9) / 64
# A logarithm may take no less than this many roundings of the clock to change by 1.
_LEAST_TICKS = 1e4


def growth_per_head(
    model: InfectedPrey, t: ScalarLike, x: Scalar, z: Scalar, coupling: Array | float = 1.0
) -> Float[Array, " species"]:
    """Of the prey x and the predator z."""
    taken, gained = model._predation(t, x, z)
    prey = (model._g(t, x) - coupling * taken * z) / x
    predator = model._h(t, z) + coupling * gained
    return jnp.stack([prey, predator])


def logs_on_grid(
    model: InfectedPrey, grid: Grid, starts: Starts, periods: Number | float, *, coupled: bool, far: bool
) -> Logs:
    """The solutions so many periods after each node, or NaN if the solver fails. `starts` are logarithms too.

    They begin at the grid's origin, since an earlier regime could herd them all into one basin.
    """
    xp = grid.xp
    count = grid.t.size
    delay = periods * grid.span
    origin = xp.asarray(grid.origin, float)
    system = _Logarithms(
        system=model,
        coupling=xp.asarray(float(coupled)),
        starts=xp.asarray(starts),
        floors=xp.min(starts, axis=1, keepdims=True) - (0 if far else np.inf),
        lifts=origin + (delay + grid.span) * _LIFTS,
        least_time=_LEAST_TICKS * np.finfo(float).eps * (origin + grid.span),
    )
    times = xp.concatenate([origin[None], delay + xp.maximum(grid.t.ravel(), origin)])
    if xp is np:
        # Padded to a power of two, grids of about one size share a compilation.
        times = np.pad(times, (0, 2 ** count.bit_length() - len(times)), mode="edge")
    try:
        with warnings.catch_warnings():
            # Its advice is about a solver that the caller cannot choose.
            warnings.simplefilter("ignore", StiffnessNotice)
            run = simulate(system, times, **(_FAR_PRECISION if far else _PRECISION))
        logs = xp.asarray(run["logs"])[1 : count + 1]
    except ComputationError:
        logs = np.full((count, *starts.shape), np.nan)
    return xp.moveaxis(logs.reshape(*grid.t.shape, *starts.shape), 2, 0)


@final
class _Logarithms(Model):
    """In logarithms, neither a population that dies out nor one that explodes troubles the solver."""

    system: InfectedPrey
    coupling: Array
    """1 with predation and 0 without. As a number, it lets both share a compilation."""
    starts: Array
    floors: Array
    lifts: Array
    least_time: Array

    def jumps(self) -> Sequence[Jumps]:
        return self.system.jumps()

    @property
    def period(self) -> ScalarLike | None:  # pyright: ignore[reportIncompatibleVariableOverride]
        return self.system.period

    def pulses(self) -> list[Pulse]:
        def lift(t: ScalarLike, logs: Starts) -> dict[str, Array]:
            return {"logs": jnp.maximum(logs, self.floors)}

        return [Pulse(lift, at=self.lifts)]

    def initial(self) -> dict[str, Starts]:
        return {"logs": self.starts}

    def rates(self, t: ScalarLike, logs: Starts) -> dict[str, Array]:
        # Where both vanish, both are raised alike, as a response may depend on their ratio.
        raised = logs + jnp.maximum(-HUGE - logs.max(axis=0, keepdims=True), 0)
        x, z = jnp.exp(jnp.clip(raised, _TINY, HUGE))
        growth = jax.vmap(lambda x, z: growth_per_head(self.system, t, x, z, self.coupling), out_axes=1)(x, z)
        # Slowing both species alike keeps their path.
        excess = abs(growth).max(axis=0, keepdims=True) * self.least_time
        return {"logs": growth / jnp.maximum(excess, 1)}
