"""A whole model with plain numbers, as NumPy sees it: infected and residents alike, in one vector."""

import copy
import dataclasses
from collections.abc import Iterator, Mapping
from typing import Self, final

import numpy as np

from jaxepi.array_types import Numbers
from jaxepi.display import listed
from jaxepi.dynamics.backend import on_host, xp
from jaxepi.dynamics.endemic.weights import weights_of
from jaxepi.dynamics.flow.motion import Motion, sizes_of
from jaxepi.dynamics.flow.probing import probe
from jaxepi.dynamics.periodicity import require_true_times
from jaxepi.dynamics.roles import Roles, find_roles
from jaxepi.dynamics.samples import sample_states, sample_times, time_unit
from jaxepi.dynamics.totals import sampled_changes, totals_of, with_own_run
from jaxepi.errors import InputError, require_positive, suggest
from jaxepi.model.base import Model
from jaxepi.solve.inputs import check_parameters
from jaxepi.solve.settings import Settings
from jaxepi.tracing import is_traced

# A bound only: the budget of steps ends a run long before a million times its first window.
_MOST_DOUBLINGS = 20
# A given duration is cut into this many windows, enough for a trend to be told from a level.
_WINDOWS_IN_A_DURATION = 6


def checked_roles(model: Model) -> Roles:
    """The model's forcing and its counters, once it is known to be a model of plain numbers."""
    check_parameters(model)
    if is_traced(model):
        raise InputError("This analysis needs plain numbers, so call it outside jit, vmap and grad.")
    roles = find_roles(model)
    if roles.triggers != "none":
        raise InputError(
            "This analysis follows pulses at set times only, and the model has one with `when`. Its times "
            "move with the state, and a start may miss it altogether. Use simulate or ensemble."
        )
    if not roles.residents:
        raise InputError("No rate depends on any state, so there is nothing to analyse. Use simulate.")
    return roles


@final
class Whole:
    """Counters, such as a cumulative count, never repeat or settle, so they are left out unless asked for.

    Attributes:
        motion: One in which every state but the counters is a resident.
        layout: That of the vector `x`.
        unit: The period or the longest repeat, or without one the time scale of the quicker rates.
        totals: A row of weights for each total that the equations conserve.
    """

    def __init__(self, model: Model, settings: Settings, *, with_counters: bool = False) -> None:
        roles = checked_roles(model)
        self.model = model
        self.rtol = float(settings.rtol)
        self.budget = int(settings.max_steps)
        self.counters = roles.counters
        with on_host():
            motion = self.motion = Motion(model, roles, settings)
            self.layout = motion.layout if with_counters else motion.layout.part(roles.residents)
            self.places = motion.layout.indices(self.layout.names)
            self.x0 = np.asarray(motion.y0)[self.places]
            if not np.isfinite(self.x0).all():
                raise InputError(f"The initial value of {self.listed(~np.isfinite(self.x0))} is not finite.")
            require_true_times(motion)
            if roles.forcing == "periodic" and _is_steady(motion):
                motion.roles = dataclasses.replace(roles, forcing="none")
            self.forcing = motion.roles.forcing
            self.period = None if model.period is None else float(motion.period)
            self.first_whole_period = 0.0 if model.period is None else float(motion.first_whole_period)
            self.last_event = float(motion.last_event)
            self.unit = float(time_unit(motion))
            changes = sampled_changes(motion, self.places)
            rows = with_own_run(
                motion, self.layout.names, changes, motion.floats(self.unit), xp.asarray(True)
            )
            self.totals = weights_of(totals_of(motion, rows, changes.units))

    def with_numbers(self, model: Model) -> Self:
        """The same for a model that differs only in its numbers. Nothing is checked, and `totals` stay."""
        other = copy.copy(self)
        other.model = model
        with on_host():
            motion = other.motion = Motion(model, self.motion.roles, self.motion.settings)
            motion.stiffness = self.motion.stiffness
            other.x0 = np.asarray(motion.y0)[self.places]
            if self.period is not None:
                other.period = other.unit = float(motion.period)
                other.first_whole_period = float(motion.first_whole_period)
        return other

    def split(self, x: np.ndarray) -> dict[str, np.ndarray]:
        """The states by name, from an array whose last axis is the vector."""
        return self.layout.split(x)

    def filled(self, x: np.ndarray) -> np.ndarray:
        """The vector of all states, in which those that are left out are zero."""
        y = np.zeros((*x.shape[:-1], self.motion.layout.size))
        y[..., self.places] = x
        return y

    def listed(self, mask: np.ndarray) -> str:
        return listed(np.array(self.layout.labels)[mask])

    def vector(self, values: Mapping[str, Numbers], what: str) -> np.ndarray:
        """The model's initial state, with these values in place of its own."""
        if not isinstance(values, Mapping):
            raise InputError(
                f"{what} must be a dict of states and their values, not {type(values).__name__}."
            )
        for name in values:
            if name not in self.model.states:
                hint = suggest(name, self.layout.names)
                raise InputError(f"{what} names {name!r}, which is not a state. {hint}")
        state = self.model.replace({f"initial.{name}": value for name, value in values.items()}).initial_state
        x = np.concatenate([np.ravel(state[name]) for name in self.layout.names]).astype(float)
        if not np.isfinite(x).all():
            raise InputError(f"{what} holds a value that is not finite. Give finite numbers.")
        return x

    def windows(self, duration: float | None, units: float) -> Iterator[tuple[float, float]]:
        """Stretches of time, each as long as all before it. They end at `duration`, if that is given."""
        if duration is None:
            ends = max(units * self.unit, 2 * self.last_event) * 2.0 ** np.arange(_MOST_DOUBLINGS)
        else:
            ends = require_positive("duration", duration) * 2.0 ** np.arange(1 - _WINDOWS_IN_A_DURATION, 1)
        return zip([0.0, *ends[:-1].tolist()], ends.tolist(), strict=True)

    @property
    def notes(self) -> list[str]:
        names = ", ".join(self.counters)
        return [f"Left out, as counts on which nothing depends: {names}."] if names else []


def _is_steady(motion: Motion) -> bool:
    """Whether the forcing has been turned down to nothing."""
    times = sample_times(motion)
    rates = probe(motion, times, xp.tile(sample_states(motion, 1), (len(times), 1))).rates
    return not motion.timetable.pulses and bool((rates == rates[:1]).all())


def peaks(xs: np.ndarray) -> np.ndarray:
    """Each state's greatest size over the rows; for one that is always zero, that of the largest."""
    with on_host():
        return np.asarray(sizes_of(xp.abs(xp.atleast_2d(xs)).max(axis=0)))
