"""A whole model as a flow on one vector, and what is known of it before any solve."""

import math
import numbers
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, final

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.flatten_util import ravel_pytree

from jaxepi.analysis import claims
from jaxepi.analysis.columns import flat
from jaxepi.analysis.endemic.totals import changes, conserved
from jaxepi.analysis.invasion import Roles, roles_of
from jaxepi.analysis.stages import first_whole_period
from jaxepi.errors import InputError, suggest
from jaxepi.model import evaluate
from jaxepi.model.base import Model, State
from jaxepi.model.dependence import structural
from jaxepi.model.fields import element_names
from jaxepi.runtime.mode import Mode
from jaxepi.runtime.tasks import run_once
from jaxepi.solve.inputs import check_parameters
from jaxepi.solve.integrator.clock import Clock
from jaxepi.solve.integrator.system import System
from jaxepi.solve.settings import Settings
from jaxepi.tracing import is_traced

_MOST_DOUBLINGS = 20


def vector_system(model: Model, names: tuple[str, ...]) -> tuple[System, Callable[[Array], State]]:
    """The equations of these states, laid end to end; and the way from that vector to every state."""
    y0 = model.initial_state
    unravel = ravel_pytree([y0[name] for name in names])[1]

    def whole(x: Array) -> State:
        return y0 | dict(zip(names, unravel(x), strict=True))

    def part(y: State) -> Array:
        return flat([y[name] for name in names])

    return System(
        model,
        lambda model, t, x: part(evaluate.rates(model, t, whole(x))),
        lambda kick, t, x: part(kick(whole(x))),
    ), whole


def checked_roles(model: Model) -> Roles:
    """The model's forcing and its counters, once it is known to be a model of plain numbers."""
    check_parameters(model)
    if is_traced(model):
        raise InputError("This analysis needs plain numbers, so call it outside jit, vmap and grad.")
    roles = structural(roles_of, model, ())
    if not roles.residents:
        raise InputError("No rate depends on any state, so there is nothing to analyse. Use simulate.")
    return roles


@final
class Motion:
    """Counters, such as a cumulative count, never repeat or settle, so they are left out unless asked for.

    Attributes:
        forcing: "none", "periodic" or "aperiodic".
        unit: The period or the longest repeat, or without one the time scale of the fastest rate.
        totals: A row of weights for each total that the equations conserve.
    """

    def __init__(self, model: Model, settings: Settings, *, with_counters: bool = False) -> None:
        roles = checked_roles(model)
        claims.check_times(model)
        self.model, self.settings, self.rtol = model, settings, float(settings.rtol)
        self.names, self.counters = model.states if with_counters else roles.residents, roles.counters
        start = {name: np.asarray(value) for name, value in model.initial_state.items()}
        self.shapes = {name: start[name].shape for name in self.names}
        self.labels = [label for name in self.names for label in element_names(name, self.shapes[name])]
        self.x0 = np.concatenate([start[name].ravel() for name in self.names]).astype(float)
        if not np.isfinite(self.x0).all():
            raise InputError(f"The initial value of {self.listed(~np.isfinite(self.x0))} is not finite.")
        survey: _Facts = jax.tree.map(np.asarray, run_once(_Survey(self.names), model)[1])
        self.period = None if model.period is None else float(model.period)
        self.forcing = "none" if roles.forcing == "periodic" and survey.is_steady else roles.forcing
        self.first_whole_period, self.last_event = float(survey.first_whole_period), float(survey.last_event)
        self.totals, self.jacobians = (
            conserved(survey.changes),
            np.nan_to_num(survey.jacobians, posinf=0, neginf=0),
        )
        speed = float(np.median(np.abs(np.linalg.eigvals(self.jacobians)).max(axis=1)))
        # Near R0 = 1 the net rates all but cancel, while the flows themselves are as quick as ever.
        speed = float(np.fmax(speed, survey.infection_speed))
        self.unit = float(survey.longest_repeat) or (1 / speed if speed > 0 else 1.0)

    def split(self, x: np.ndarray) -> dict[str, np.ndarray]:
        """The states by name, from an array whose last axis is the vector."""
        parts = np.split(x, np.cumsum([math.prod(shape) for shape in self.shapes.values()])[:-1], axis=-1)
        return {
            name: part.reshape((*x.shape[:-1], *shape))
            for (name, shape), part in zip(self.shapes.items(), parts, strict=True)
        }

    def mask(self, names: Any) -> np.ndarray:
        """Which entries of the vector belong to these states."""
        return np.concatenate(
            [np.full(math.prod(shape), name in names) for name, shape in self.shapes.items()]
        )

    def listed(self, mask: Any) -> str:
        labels = [label for label, chosen in zip(self.labels, mask, strict=True) if chosen]
        return ", ".join(labels[:6]) + (f" and {len(labels) - 6} more" if labels[6:] else "")

    def vector(self, values: Mapping[str, Any], what: str) -> np.ndarray:
        """The model's initial state, with these values in place of its own."""
        if not isinstance(values, Mapping):
            raise InputError(
                f"{what} must be a dict of states and their values, not {type(values).__name__}."
            )
        for name in values:
            if name not in self.model.states:
                raise InputError(f"{what} names {name!r}, which is not a state. {suggest(name, self.names)}")
        state = self.model.replace({f"initial.{name}": value for name, value in values.items()}).initial_state
        x = np.concatenate([np.ravel(state[name]) for name in self.names]).astype(float)
        if not np.isfinite(x).all():
            raise InputError(f"{what} holds a value that is not finite. Give finite numbers.")
        return x

    def windows(self, duration: float | None, units: float) -> Iterator[tuple[float, float]]:
        """Stretches of time, each as long as all before it. They end at `duration`, if that is given."""
        if duration is None:
            ends = max(units * self.unit, 2 * self.last_event) * 2.0 ** np.arange(_MOST_DOUBLINGS)
        else:
            ends = positive_number("duration", duration) * 2.0 ** np.arange(-5, 1)
        return zip([0.0, *ends[:-1].tolist()], ends.tolist(), strict=True)

    @property
    def notes(self) -> list[str]:
        names = ", ".join(self.counters)
        return [f"Left out, as counts on which nothing depends: {names}."] if names else []


def positive_number(name: str, value: Any) -> float:
    if np.shape(value) != () or np.asarray(value).dtype.kind not in "iuf" or not 0 < value < math.inf:
        raise InputError(f"{name} must be a positive number, not {value!r:.60}.")
    return float(value)


def whole_number(name: str, value: Any, low: int, high: int) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or not low <= int(value) <= high:
        raise InputError(f"{name} must be a whole number from {low} to {high:,}, not {value!r:.60}.")
    return int(value)


def peaks(xs: np.ndarray) -> np.ndarray:
    """Each state's greatest size over the rows; for one that is always zero, that of the largest."""
    sizes = np.abs(np.atleast_2d(xs)).max(axis=0)
    return np.where(sizes > 0, sizes, sizes.max() or 1)


class _Facts(NamedTuple):
    changes: Any
    jacobians: Any
    infection_speed: Any
    is_steady: Any
    first_whole_period: Any
    longest_repeat: Any
    last_event: Any


@final
@dataclass(frozen=True)
class _Survey:
    names: tuple[str, ...]

    def __call__(self, model: Model, _: None, mode: Mode) -> tuple[None, _Facts]:
        (system, whole), y0 = vector_system(model, self.names), model.initial_state
        x0 = flat([y0[name] for name in self.names])
        zero, clock = jnp.zeros((), x0.dtype), Clock(model, x0.dtype)
        times, x = claims.sample_times(model, x0.dtype), claims.sample_states({"x": x0}, 1)["x"][0]
        rates = jax.vmap(lambda t: system.rates(model, t, x))(times)
        new, y = evaluate.new_infections(model, times[0], whole(x)), whole(x)
        infection_speed = jnp.abs(flat([new[name] / y[name] for name in new])).min() if new else zero
        repeats = [zero, model.period, [schedule.every for schedule in clock.schedules]]
        return None, _Facts(
            changes(system, x0),
            jax.vmap(lambda t: jax.jacfwd(lambda x: system.rates(model, t, x))(x))(times[:3]),
            jnp.where(jnp.isfinite(infection_speed), infection_speed, 0),
            (rates == rates[:1]).all() & (not clock.pulses),
            zero if model.period is None else first_whole_period(model, x0.dtype),
            flat(repeats).max(),
            flat([zero, [schedule.at for schedule in clock.schedules]]).max(),
        )
