"""Starting states that are spread over what a model's populations could be."""

from collections.abc import Mapping

import numpy as np

from jaxepi.array_types import Numbers
from jaxepi.dynamics.backend import on_host, xp
from jaxepi.dynamics.endemic.weights import with_totals
from jaxepi.dynamics.endemic.whole import Whole, peaks
from jaxepi.dynamics.flow.probing import jacobians, probe
from jaxepi.dynamics.samples import sample_states, sample_times
from jaxepi.errors import ComputationError, InputError
from jaxepi.solve.members import member_values

# So many are drawn for each start that is wanted, since some will be impossible.
_CANDIDATES = 8
# A second attractor often needs many infected at once, so half of the starts span one decade, and half four.
_DECADES = (1.0, 4.0)
# How many times their own run's peak the residents may start at, and the infected where no hosts are known.
_RESIDENT_ROOM, _INFECTED_ROOM = 2, 100


def given_starts(whole: Whole, starts: Mapping[str, Numbers]) -> np.ndarray:
    own = member_values(whole.model, None, starts)
    for part in (name for name in starts if name not in whole.model.states):
        raise InputError(f"starts names {part!r}. Give the whole of that state, with a row for each start.")
    count = len(next(iter(own.values())))
    columns = whole.split(np.tile(whole.x0, (count, 1)))
    return np.hstack([own.get(f"initial.{name}", y).reshape(count, -1) for name, y in columns.items()])


def drawn_starts(whole: Whole, seen: np.ndarray, infected: np.ndarray, count: int, seed: int) -> np.ndarray:
    """Positive states that keep the model's totals, from rare to as common as each could be.

    `seen` is the greatest that each state has been on the model's own run.
    """
    drawn = _CANDIDATES * count
    ceilings = _ceilings(whole, seen, infected, drawn) * np.where(infected, 1, _RESIDENT_ROOM)
    depths = np.resize(_DECADES, drawn)[:, None] * np.random.default_rng(seed).uniform(
        size=(drawn, len(seen))
    )
    xs = with_totals(ceilings * 10**-depths, whole.totals, whole.x0)
    xs = xs[np.isfinite(xs).all(axis=1) & _are_possible(whole, xs)]
    if len(xs) < count:
        raise ComputationError(
            "Too few random starts keep the model's totals and give new infections that are not negative. "
            'Give your own, as in starts={"S": [...], "I": [...]}.'
        )
    return xs[:count]


def _ceilings(whole: Whole, seen: np.ndarray, infected: np.ndarray, trial_count: int) -> np.ndarray:
    """The infected may be as many as their hosts, however few the model's own run has."""
    motion = whole.motion
    sizes = peaks(seen)
    with on_host():
        slopes = jacobians(motion, sample_times(motion), sample_states(motion, 1)[0], whole.places).rates
    slopes = np.nan_to_num(slopes, posinf=0, neginf=0)
    hosts = ~infected & ~whole.layout.mask(whole.counters) & (slopes[:, infected] < 0).any(axis=1)
    if hosts.any():
        own_hosts = np.where(hosts & (slopes > 0), sizes, 0).max(axis=1)
        crowds = np.where(own_hosts > 0, own_hosts, sizes[hosts].max())
        return np.where(infected, np.maximum(sizes, crowds), sizes)
    # The hosts are implicit, as in beta*(N - I)*I, and run out where new infections turn negative.
    trials = sizes * np.where(infected, np.geomspace(1, 1e12, trial_count)[:, None], 1)
    beyond = np.flatnonzero(~_are_possible(whole, trials))
    return trials[beyond[0]] if len(beyond) else sizes * np.where(infected, _INFECTED_ROOM, 1)


def _are_possible(whole: Whole, xs: np.ndarray) -> np.ndarray:
    with on_host():
        probed = probe(whole.motion, xp.zeros(len(xs)), xp.asarray(xs))
    return np.all((np.asarray(probed.new) >= 0) & np.isfinite(probed.rates), axis=1)
