"""Where prey and predator would both be at rest on average, which is where a second attractor would lie."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxepi.array_types import Scalar
from jaxepi.papers.jesus2020.logarithms import growth_per_head
from jaxepi.papers.jesus2020.systems import InfectedPrey
from jaxepi.papers.toolkit.compiling import jit_until_edited
from jaxepi.papers.toolkit.grid import Grid

# The logarithms of the densities that are tried, relative to the known attractor's. They are 4% apart.
_LEVELS = np.log(np.geomspace(1e-4, 1e3, 400))
# Irregular shares of the period, or of the run's second half, for a rough mean.
_PHASES = np.arange(1, 9) * (5**0.5 - 1) / 2 % 1


def rest_points(model: InfectedPrey, grid: Grid, centres: np.ndarray) -> Float[np.ndarray, "species points"]:
    """The logarithms of the middles of the cells in which both species' growth changes its sign."""
    logs = np.log(centres)[:, None] + _LEVELS[None]
    times = float(grid.edges[-1]) - float(grid.span) * _PHASES * (1 if grid.periodic else 0.5)
    grows = np.asarray(_mean_growth(model, jnp.asarray(times), jnp.exp(logs))) > 0
    corners = np.stack([grows[:-1, :-1], grows[:-1, 1:], grows[1:, :-1], grows[1:, 1:]])
    changes = corners.any(axis=0) & ~corners.all(axis=0)
    middles = (logs[:, :-1] + logs[:, 1:]) / 2
    return np.take_along_axis(middles, np.stack(np.nonzero(changes.all(axis=-1))), axis=1)


@jit_until_edited
def _mean_growth(
    model: InfectedPrey, times: Float[Array, " times"], densities: Float[Array, "species levels"]
) -> Float[Array, "levels levels species"]:
    def at(x: Scalar, z: Scalar) -> Array:
        return jax.vmap(lambda t: growth_per_head(model, t, x, z))(times).mean(axis=0)

    prey, predators = densities
    return jax.vmap(lambda x: jax.vmap(lambda z: at(x, z))(predators))(prey)
