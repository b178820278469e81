"""Checking what `outbreak` is asked: who is introduced, when, and in what units the states are."""

import numbers
from collections.abc import Mapping
from typing import TypeAlias

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from jaxepi.array_types import AnyArray, Numbers, ScalarLike
from jaxepi.display import listed
from jaxepi.dynamics.flow.layout import Layout
from jaxepi.dynamics.roles import Roles
from jaxepi.errors import InputError, blaming, suggest
from jaxepi.model import access
from jaxepi.model.base import Model
from jaxepi.model.dimensions import canonical_name, selector, split_name
from jaxepi.model.numbers import as_host_floats
from jaxepi.tracing import is_traced, known

Introduction: TypeAlias = str | Mapping[str, float] | None

# Enough for a smooth curve, with a round number of intervals.
_TIMES_IN_A_PERIOD = 101
# Each is a stop in every window of every sweep.
_MOST_TIMES = 10_000


def introduced(model: Model, infected: Layout, introduce: Introduction) -> Int[np.ndarray, " infected"]:
    """How many individuals arrive in each element of the infected states."""
    if introduce is None and infected.size == 1:
        return np.ones(1, int)
    given = {introduce: 1} if isinstance(introduce, str) else introduce
    if not isinstance(given, Mapping) or not given:
        raise InputError(
            f"Say who is introduced: one of {listed(infected.labels)}. Give that name to introduce= or "
            f'--introduce, or in Python several with their numbers, as in {{"{infected.labels[0]}": 3}}.'
        )
    counts = np.zeros(infected.size, int)
    for name, count in given.items():
        with blaming("introduce"):
            places = _places(model, infected, name)
            if len(places) > 1:
                groups = listed(infected.labels[place] for place in places)
                raise InputError(f"{name} has several groups. Name one of {groups}.")
            if not _is_count(count):
                raise InputError(
                    f"{name} needs a whole number of individuals, not {count!r:.40}, even if the model's "
                    "states are proportions."
                )
        counts[places] += int(count)
    if not counts.any():
        raise InputError("introduce: nobody is introduced. Give at least one individual.")
    return counts


def _is_count(count: object) -> bool:
    return isinstance(count, numbers.Real) and 0 <= float(count) < 2**53 and float(count).is_integer()


def times_asked(model: Model, roles: Roles, at: Numbers | None) -> Float[AnyArray, "..."]:
    if at is None:
        if roles.forcing == "aperiodic":
            raise InputError("The model has no period, so give the times of introduction, with at= or --at.")
        if roles.forcing == "none":
            return np.zeros(1)
        return across_periods(model, 1)
    times = as_host_floats(at, "at")
    if times.ndim > 1 or not 0 < times.size <= _MOST_TIMES:
        raise InputError(f"at has shape {times.shape}. Give one time, or a list of up to {_MOST_TIMES:,}.")
    if (values := known(times)) is not None and not np.isfinite(values).all():
        raise InputError("at holds NaN or infinity. Give finite times.")
    return times


def across_periods(model: Model, count: int) -> Float[AnyArray, " times"]:
    phases = np.linspace(0, count, count * (_TIMES_IN_A_PERIOD - 1) + 1)
    return phases * as_host_floats(model.period, "The period")


def unit_sizes(
    model: Model, infected: Layout, individuals: Mapping[str, ScalarLike] | None
) -> Float[AnyArray, " infected"]:
    """How many individuals make one unit of each element of the infected states."""
    if individuals is None:
        return np.ones(infected.size)
    with blaming("individuals"):
        if not isinstance(individuals, Mapping):
            raise InputError(f'expected a number for each state, as in {{"{infected.names[0]}": 1000}}.')
        sizes = {}
        for name, given in individuals.items():
            size, places = as_host_floats(given, name), _places(model, infected, name)
            value = known(size)
            if size.ndim or (value is not None and not 0 < value < np.inf):
                raise InputError(f"{name} needs one positive number. Name each group that has its own.")
            sizes |= dict.fromkeys(places.tolist(), size)
        if missing := [label for place, label in enumerate(infected.labels) if place not in sizes]:
            raise InputError(f"give a number for {listed(missing)} too. It is 1 for a head count.")
    in_order = [sizes[place] for place in range(infected.size)]
    return jnp.stack(in_order) if is_traced(in_order) else np.stack(in_order)


def _places(model: Model, infected: Layout, name: str) -> Int[np.ndarray, " places"]:
    """Those of a state, or of some of its groups, among the infected."""
    state, labels = split_name(str(name).strip())
    state = state if state in infected.names else canonical_name(state)
    if state not in infected.names:
        raise InputError(f"{state!r} is not an infected state. {suggest(state, infected.names)}")
    places = infected.split(np.arange(infected.size))[state]
    if labels is None:
        return places.ravel()
    _, index = access.labels_of(model).find(f"{state}[{labels}]", places.shape)
    return np.ravel(places[selector(index)])
