"""Whether a gain that is read as a move has a parameter in common with the loss of its source."""

from typing import NamedTuple, final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxepi.array_types import Integer, Scalar
from jaxepi.dynamics.samples import GOLDEN
from jaxepi.invasion.outbreaks.events import Pairs, Reader
from jaxepi.solve.integrator.system import Vector

# An array up to this size may be a list of unrelated rates. A larger one is over groups, and is tried whole.
_MOST_ELEMENTS_APART = 16
_WHOLE = -1


@final
class Ties(NamedTuple):
    have_parameters: Pairs
    share_an_array: Pairs
    """Whether one of those bears on the loss of the move's source too."""
    share_a_number: Pairs
    """Whether one element of it does both."""


class _Trial(NamedTuple):
    leaf: Integer
    element: Integer


def ties_of_moves(reader: Reader, times: Array, x: Vector, noise: Array) -> Ties:
    numbers, others = eqx.partition(reader.motion.model, eqx.is_inexact_array)
    leaves, structure = jax.tree.flatten(numbers)
    if not leaves or reader.infected.size == 1:
        none = jnp.zeros((reader.infected.size,) * 2, bool)
        return Ties(none, none, none)

    def gains_and_losses(trial: _Trial, change: Scalar) -> tuple[Array, Array]:
        scaled = [leaf * (1 + change * _shares(leaf, k, trial)) for k, leaf in enumerate(leaves)]
        model = eqx.combine(jax.tree.unflatten(structure, scaled), others)
        assumed = jax.vmap(lambda t: reader.of_rates(model, t, x).assumed)(times)
        return assumed.moves, assumed.moves.sum(axis=1) + assumed.deaths

    def effects(trial: _Trial) -> tuple[Pairs, Array]:
        zero = jnp.zeros((), x.dtype)
        _, (gains, losses) = jax.jvp(lambda change: gains_and_losses(trial, change), (zero,), (zero + 1,))
        return (jnp.abs(gains) > noise[:, None]).any(axis=0), (jnp.abs(losses) > noise).any(axis=0)

    trials = [
        (k, element)
        for k, leaf in enumerate(leaves)
        for element in (range(leaf.size) if 1 < leaf.size <= _MOST_ELEMENTS_APART else [_WHOLE])
    ]
    owners, elements = np.array(trials, np.int32).T
    gain, loss = jax.lax.map(effects, _Trial(jnp.asarray(owners), jnp.asarray(elements)))
    loss_by_leaf = jax.ops.segment_max(loss.astype(np.int8), owners, len(leaves)) > 0
    return Ties(
        have_parameters=gain.any(axis=0),
        share_an_array=(gain & loss_by_leaf[owners][:, None]).any(axis=0),
        share_a_number=(gain & loss[:, None]).any(axis=0),
    )


def _shares(leaf: Array, k: int, trial: _Trial) -> Array:
    """Zero outside the trial, and uneven within it, so that the elements of an array do not cancel."""
    places = np.arange(leaf.size, dtype=np.int32).reshape(leaf.shape)
    is_tried = (trial.leaf == k) & ((trial.element == _WHOLE) | jnp.equal(places, trial.element))
    return jnp.where(is_tried, (1 + places * GOLDEN % 1).astype(leaf.dtype), 0)
