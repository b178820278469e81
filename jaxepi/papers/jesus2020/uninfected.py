"""The attractors of equations 2 and 3, and of the uninfected subsystem 4.

They are nonlinear, so they are simulated. Starts near the model's own find an attractor, and starts
decades away from that show whether it is the only one.
"""

from typing import NamedTuple, final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float

from jaxepi.array_types import AnyArray, Scalar
from jaxepi.papers.jesus2020.logarithms import HUGE, Logs, Starts, growth_per_head, logs_on_grid
from jaxepi.papers.jesus2020.rest_points import rest_points
from jaxepi.papers.jesus2020.systems import InfectedPrey
from jaxepi.papers.toolkit.grid import WINDOWS_IN_A_RUN, Grid
from jaxepi.papers.toolkit.grid_types import Number, OnGrid, Truth
from jaxepi.papers.toolkit.sampling import sample

# How long the starts are given to meet, and how many times longer on a second try. Longer runs cost time,
# and shorter ones take a slow approach for none.
_PERIODS = 1024
_SECOND_TRY = 16
# Far starts have about twice as many decades to cross. Most arrive sooner, so a short wait comes first.
_WAITS_FROM_AFAR = (1 / 8, 2)

# The logarithms of the far starts, relative to the attractor, for prey and for predator: the corners of
# a box, and four points within. Yet more predators would make the prey's equation stiff.
_CORNERS = [[1e-8, 1e-8], [1e-8, 1e3], [1e4, 1e-8], [1e4, 1e3]]
_FAR = np.log([*_CORNERS, [1e-3, 1], [1, 1e-3], [10, 0.1], [0.1, 10]]).T
# A species alone meets no such trouble, so its starts span twice the decades.
_FAR_ALONE = 2 * _FAR
# The same for the near starts, relative to the model's own. The second has fewer prey and more predators,
# and the third the reverse. They are repeated to share the far starts' compilation.
_NEAR = np.resize(np.log([[1, 1], [0.2, 3], [4, 0.3]]), _FAR.T.shape).T

# A species has died out once it stays below this share of its start.
_GONE = 1e-10
# The near starts have met once they differ by this share of their size, well above the solver's error.
_MET = 1e-7
# A far start need only show that it has no attractor of its own.
_ARRIVED = 1e-3
# A point of rest is found to a few per cent, and one this near is the known attractor's own.
_SAME_REST = 0.1

# Prey rarer than any Allee threshold, and the predators for each, since a response may depend on the ratio.
_RARE = 1e-24
_PREDATORS_FOR_EACH = np.logspace(-8, 8, 17)


@final
class Limit(NamedTuple):
    """Where one species ends up."""

    density: OnGrid
    """NaN unless the near starts meet."""
    settles: Truth
    """Whether it is bounded, and every start, near or far, has reached the same solution."""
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
        return _attractor_after(grid.xp.ceil(horizon / grid.span), model, grid, coupled)
    found = _attractor_after(_PERIODS, model, grid, coupled)
    # Traced numbers cannot decide on a second try.
    if grid.xp is np and found.bounded and not found.settles:
        return _attractor_after(_SECOND_TRY * _PERIODS, model, grid, coupled)
    return found


def rare_prey_recover(model: InfectedPrey, grid: Grid) -> Truth:
    """Whether the origin repels. Runs cannot tell, since they start and are lifted some way from it."""
    growth = grid.xp.stack(sample(grid, _growth_of_rare_prey, model))
    return (grid.rough_mean(growth) > 0).all()


def _growth_of_rare_prey(model: InfectedPrey, t: Scalar) -> list[Scalar]:
    def growth(predators: Scalar) -> Scalar:
        prey, _ = growth_per_head(model, t, jnp.asarray(_RARE), predators)
        return prey

    return list(jax.vmap(growth)(jnp.asarray(_RARE * _PREDATORS_FOR_EACH)))


def _attractor_after(periods: Number | float, model: InfectedPrey, grid: Grid, coupled: bool) -> Attractor:
    xp = grid.xp
    start = xp.stack([xp.asarray(model.initial_state[name]) for name in ("S", "P")])
    # A species that starts at 0 would stay there.
    start = xp.where(start > 0, start, 1.0)
    if xp is not np:
        start = jax.lax.stop_gradient(start)
    logs = logs_on_grid(model, grid, xp.log(start)[:, None] + _NEAR, periods, coupled=coupled, far=False)
    prey, predator = (_limit(*species, grid) for species in zip(logs, start, strict=True))
    if xp is np and not (prey.settles & predator.settles if coupled else prey.settles | predator.settles):
        arrived = np.zeros(2, bool)
    else:
        arrived = _far_starts_arrive(periods, model, grid, coupled, logs, start)
    prey_arrive, predators_arrive = arrived
    return Attractor(
        prey=prey._replace(settles=prey.settles & prey_arrive),
        predator=predator._replace(settles=predator.settles & predators_arrive),
        bounded=(logs < HUGE).all(),
    )


def _far_starts_arrive(
    periods: Number | float,
    model: InfectedPrey,
    grid: Grid,
    coupled: bool,
    near: Logs,
    start: Float[AnyArray, " species"],
) -> Bool[AnyArray, " species"]:
    """Whether, for each species, all of them end on the solution from the model's own start."""
    xp = grid.xp
    if xp is not np:
        numbers, structure = eqx.partition(model, eqx.is_inexact_array)
        model = eqx.combine(jax.lax.stop_gradient(numbers), structure)
        near = jax.lax.stop_gradient(near)
    own = _densities(near[..., :1], grid)
    peaks = own.max(axis=(1, 2, 3))
    # A species that has died out or exploded sets no scale.
    has_scale = (peaks >= _GONE * start) & (peaks < np.exp(HUGE - 1))
    scales = xp.where(has_scale, peaks, start)
    # A lost predator might hold on if it came in numbers like its prey's.
    centres = xp.where(has_scale, scales, scales.max())

    starts = xp.log(centres)[:, None] + (_FAR if coupled else _FAR_ALONE)
    at_end = grid.t > grid.edges[-1] - grid.span / WINDOWS_IN_A_RUN

    def arrived_after(wait: float, starts: Starts) -> Bool[AnyArray, " species"]:
        far = logs_on_grid(model, grid, starts, xp.ceil(wait * periods), coupled=coupled, far=True)
        gaps = abs(_densities(far, grid) - own).max(axis=-1)
        return xp.where(at_end[None], gaps, 0).max(axis=(1, 2)) <= _ARRIVED * scales

    def arrived_from(starts: Starts) -> Bool[AnyArray, " species"]:
        short, long = _WAITS_FROM_AFAR
        if xp is np and grid.periodic and (arrived := arrived_after(short, starts)).all():
            return arrived
        return arrived_after(long, starts)

    arrived = arrived_from(starts)
    if xp is not np or not coupled or not arrived.all():
        return arrived
    # A small basin lies between any fixed starts, but about a point of rest.
    others = _apart_from(
        rest_points(model, grid, np.asarray(centres)), np.asarray(near[..., 0])[:, grid.late]
    )
    if not others.size:
        return arrived
    return arrived_from(others[:, np.linspace(0, others.shape[1] - 1, starts.shape[1]).round().astype(int)])


def _apart_from(points: np.ndarray, orbit: Float[np.ndarray, "species panels nodes"]) -> np.ndarray:
    """The points that lie outside the range of the known attractor. All are logarithms."""
    low, high = orbit.min(axis=(1, 2))[:, None], orbit.max(axis=(1, 2))[:, None]
    return points[:, ((points < low - _SAME_REST) | (points > high + _SAME_REST)).any(axis=0)]


def _densities(logs: Logs, grid: Grid) -> Logs:
    """They are 0 on the panels that do not stand for the limit."""
    return grid.xp.where(grid.late[None, :, None, None], grid.xp.exp(grid.xp.minimum(logs, HUGE)), 0)


def _limit(logs: Float[AnyArray, "panels nodes starts"], start: Number, grid: Grid) -> Limit:
    xp = grid.xp
    densities = xp.exp(xp.minimum(logs, HUGE))
    late = xp.where(grid.late[:, None, None], densities, 0)
    size = late.max()
    gone = size < _GONE * start
    met = xp.ptp(late, axis=-1).max() <= _MET * size
    # Starts that are all held at the ceiling agree, but have not settled.
    settles = (gone | met) & (size < np.exp(HUGE - 1))
    density = xp.where(gone, 0, densities[..., 0])
    return Limit(density=xp.where(settles, density, xp.nan), settles=settles, survives=~gone)
