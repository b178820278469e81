"""The backward Kolmogorov equation, for the chance p that one individual's line never dies out.

It is written for p rather than for the chance of extinction, so that small probabilities keep their digits.
"""

from typing import NamedTuple, final

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxepi.array_types import Scalar
from jaxepi.dynamics.backend import xp
from jaxepi.dynamics.matrices import largest, product
from jaxepi.invasion.outbreaks.events import Events
from jaxepi.solve.integrator.system import Vector


@final
class Survival(NamedTuple):
    """p, as a size and a shape. In a deep trough p itself would underflow, and never come back."""

    log_size: Scalar
    shape: Vector
    slopes: Float[Array, "directions infected"]
    """How the shape changes with that at the horizon, while the sizes are held."""

    @property
    def probability(self) -> Array:
        return xp.exp(self.log_size)[..., None] * self.shape


def certain(size: int, directions: int, dtype: jnp.dtype) -> Survival:
    """At the horizon, whoever is infected has survived."""
    return Survival(xp.zeros((), dtype), xp.ones(size, dtype), xp.eye(directions, size, dtype=dtype))


def rise(events: Events, shape: Vector, size: Scalar | float = 1.0) -> Vector:
    """How fast p = size * shape rises as time goes back, in units of the size."""
    offspring = product(events.births.T, shape)
    moved = product(events.moves.T, shape)
    leaving = events.moves.sum(axis=0) + events.deaths
    return (1 - size * shape) * offspring + moved - leaving * shape


def backward_rates(events: Events, now: Survival) -> Survival:
    size = jnp.exp(now.log_size)
    change, push = jax.linearize(lambda shape: rise(events, shape, size), now.shape)
    growth = jnp.sum(now.shape * change) / (jnp.sum(now.shape**2) + _tiny(size))
    return Survival(growth, change - growth * now.shape, jax.vmap(push)(now.slopes) - growth * now.slopes)


def before_pulse(events: Events, after: Survival) -> Survival:
    """Each individual stays, moves or dies, and apart from that has a Poisson number of offspring."""
    size = jnp.exp(after.log_size)

    def earlier(shape: Vector) -> Vector:
        stays = 1 - events.moves.sum(axis=0) - events.deaths
        itself = stays * shape + product(events.moves.T, shape)
        offspring = product(events.births.T, shape)
        return itself + (1 - size * itself) * offspring * _share_with_any(size * offspring)

    shape, push = jax.linearize(earlier, after.shape)
    length = jax.lax.stop_gradient(largest(shape))
    length = jnp.where(length > 0, length, 1)
    return Survival(after.log_size + jnp.log(length), shape / length, jax.vmap(push)(after.slopes) / length)


def _share_with_any(mean: Vector) -> Vector:
    """The chance that a Poisson number is not zero, over its mean."""
    is_small = mean < float(jnp.finfo(mean.dtype).eps) ** 0.5
    safe = jnp.where(is_small, 1, mean)
    return jnp.where(is_small, 1 - mean / 2, -jnp.expm1(-safe) / safe)


def _tiny(like: Array) -> float:
    """It guards a quotient after a pulse that leaves nobody, and a derivative may square it."""
    return float(jnp.finfo(like.dtype).tiny) ** 0.4
