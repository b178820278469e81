"""Starting states that are spread over what a model's populations could be."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, final

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxepi.analysis.columns import flat
from jaxepi.analysis.endemic.motion import Motion, peaks, vector_system
from jaxepi.analysis.endemic.totals import with_totals
from jaxepi.errors import ComputationError
from jaxepi.model import evaluate
from jaxepi.runtime.mode import Mode
from jaxepi.runtime.tasks import run_once
from jaxepi.solve.inputs import member_values

_CANDIDATES = 8


def given_starts(motion: Motion, starts: Mapping[str, Any]) -> np.ndarray:
    own = member_values(motion.model, None, starts)
    count = len(next(iter(own.values())))
    columns = motion.split(np.tile(motion.x0, (count, 1)))
    return np.hstack([own.get(f"initial.{name}", y).reshape(count, -1) for name, y in columns.items()])


def drawn_starts(motion: Motion, seen: np.ndarray, infected: np.ndarray, count: int, seed: int) -> np.ndarray:
    """Positive states that keep the model's totals, from rare to as common as each could be.

    `seen` is the greatest that each state has been on the model's own run.
    """
    random, shape = np.random.default_rng(seed), (_CANDIDATES * count, len(seen))
    ceilings = _ceilings(motion, seen, infected, shape[0])
    # A second attractor often needs many infected at once, so half of the starts are crowded.
    decades = np.where(np.arange(shape[0]) % 2, 4.0, 1.0)[:, None]
    xs = ceilings * np.where(infected, 1, 2) * 10 ** (-decades * random.uniform(size=shape))
    xs = with_totals(xs, motion.totals, motion.x0)
    xs = xs[np.isfinite(xs).all(axis=1) & _are_possible(motion, xs)]
    if len(xs) < count:
        raise ComputationError(
            "Too few random starts keep the model's totals and give new infections that are not negative. "
            'Give your own, as in starts={"S": [...], "I": [...]}.'
        )
    return xs[:count]


def _ceilings(motion: Motion, seen: np.ndarray, infected: np.ndarray, batch: int) -> np.ndarray:
    """The infected may be as many as their hosts, however few the model's own run has."""
    sizes, slopes = peaks(seen), motion.jacobians.sum(axis=0)
    hosts = ~infected & ~motion.mask(motion.counters) & (slopes[:, infected] < 0).any(axis=1)
    if hosts.any():
        own_hosts = np.where(hosts & (slopes > 0), sizes, 0).max(axis=1)
        crowds = np.where(own_hosts > 0, own_hosts, sizes[hosts].max())
        return np.where(infected, np.maximum(sizes, crowds), sizes)
    # The hosts are implicit, as in beta*(N - I)*I, and run out where new infections turn negative.
    trials = sizes * np.where(infected, np.geomspace(1, 1e12, batch)[:, None], 1)
    beyond = np.flatnonzero(~_are_possible(motion, trials))
    return trials[beyond[0]] if len(beyond) else sizes * np.where(infected, 100, 1)


def _are_possible(motion: Motion, xs: np.ndarray) -> np.ndarray:
    return np.asarray(run_once(_Possible(motion.names), (motion.model, xs))[1])


@final
@dataclass(frozen=True)
class _Possible:
    names: tuple[str, ...]

    def __call__(self, shared: Any, _: None, mode: Mode) -> tuple[None, Array]:
        model, xs = shared
        (system, whole), t = vector_system(model, self.names), jnp.zeros((), xs.dtype)

        def is_possible(x: Array) -> Array:
            new = flat([t, evaluate.new_infections(model, t, whole(x))])
            return (new >= 0).all() & jnp.isfinite(system.rates(model, t, x)).all()

        return None, jax.vmap(is_possible)(xs)
