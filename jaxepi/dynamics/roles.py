"""What each state is to an analysis, as far as the model's structure tells."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, TypeAlias, final

import jax.numpy as jnp

from jaxepi.array_types import Scalar
from jaxepi.errors import InputError, suggest
from jaxepi.model import access, evaluate
from jaxepi.model.base import Model, State
from jaxepi.model.dependence import outline, structural, used_inputs
from jaxepi.runtime.cache import disk_cache
from jaxepi.solve.integrator.switches.conditions import may_fire

Counting: TypeAlias = Callable[[Model, Scalar, State], State]
"""What gives the new infections. It is part of a task, so it must be hashable."""


@final
@dataclass(frozen=True)
class Roles:
    infected: tuple[str, ...]
    residents: tuple[str, ...]
    counters: tuple[str, ...]
    """States that nothing depends on, such as a cumulative count. They may grow without harm."""
    forcing: Literal["none", "periodic", "aperiodic"]
    counting: Counting
    has_r0: bool
    """Whether anything counts as a new infection of the infected states."""
    pulses_count: bool
    """Whether some pulse does."""
    triggers: Literal["none", "idle", "active"]
    """Pulses with a condition are idle if nothing but the infected could change it."""


def find_roles(
    model: Model, infected: tuple[str, ...] = (), counting: Counting = evaluate.new_infections
) -> Roles:
    model = access.as_template(model)
    key = (outline(model), infected, counting)
    return disk_cache.remembered(key, lambda: structural(_roles, model, infected, counting))


def _roles(model: Model, infected: tuple[str, ...], counting: Counting) -> Roles:
    y = model.initial_state
    t = jnp.zeros(())
    for name in infected:
        if name not in y:
            raise InputError(f"The infected state {name!r} is not a state. {suggest(name, y)}")
    if model.period is not None and jnp.shape(model.period) != ():
        raise InputError("The period has the wrong shape: it must be one number.")

    counted: set[str] = set()

    def flows(point: tuple[Scalar, State]) -> tuple[State, State]:
        new = counting(model, *point)
        counted.update(new)
        return evaluate.rates(model, *point), new

    uses_time, is_used = used_inputs(flows, (t, y))
    pulses = access.timed_pulses(model)
    # New infections that were given for another group come without the model's own pulses.
    is_models_own = counting is evaluate.new_infections
    by_pulses = {
        name for pulse in pulses if is_models_own for name in evaluate.pulse_new_infections(pulse, 0, t, y)
    }
    _check_counted(model if is_models_own else None, counted | by_pulses, infected)

    needed = _with_what_pulses_use(model, {name for name in y if is_used[name] or name in infected})
    forcing = "aperiodic" if model.period is None else "periodic"
    return Roles(
        infected=infected,
        residents=tuple(name for name in y if name in needed and name not in infected),
        counters=tuple(name for name in y if name not in needed),
        forcing=forcing if uses_time or pulses else "none",
        counting=counting,
        has_r0=not (counted | by_pulses).isdisjoint(infected),
        pulses_count=not by_pulses.isdisjoint(infected),
        triggers=_triggers(model, infected),
    )


def _triggers(model: Model, infected: tuple[str, ...]) -> Literal["none", "idle", "active"]:
    if not access.triggered_pulses(model):
        return "none"
    return "active" if not infected or may_fire(model, absent=infected) else "idle"


def _check_counted(owner: Model | None, counted: set[str], infected: tuple[str, ...]) -> None:
    """A model's own new infections may also be those of infected states that this analysis leaves out."""
    declared = () if owner is None else declared_infected(owner)
    if owner is not None and not declared:
        return
    if stray := sorted(counted - {*declared, *infected}):
        raise InputError(f"new_infections has {stray[0]!r}, which is not listed in `infected`. Add it there.")


def declared_infected(model: Model) -> tuple[str, ...]:
    return (model.infected,) if isinstance(model.infected, str) else tuple(model.infected)


def _with_what_pulses_use(model: Model, needed: set[str]) -> set[str]:
    def kicked(y: State) -> list[State]:
        afters = [evaluate.after_pulse(pulse, 0, jnp.zeros(()), y) for pulse in access.timed_pulses(model)]
        return [{name: after[name] for name in needed} for after in afters]

    while (
        more := {name for name, is_used in used_inputs(kicked, model.initial_state).items() if is_used}
        - needed
    ):
        needed = needed | more
    return needed
