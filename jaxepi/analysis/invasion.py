"""A model split into residents and invaders, with the invaders linearised at zero."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, final

import jax
import jax.numpy as jnp
from jax import Array
from jax.flatten_util import ravel_pytree

from jaxepi.analysis.columns import flat
from jaxepi.errors import InputError, suggest
from jaxepi.model import evaluate
from jaxepi.model.base import Model, State
from jaxepi.model.dependence import outline, structural, used_inputs
from jaxepi.runtime import disk_cache
from jaxepi.solve.inputs import in_precision
from jaxepi.solve.integrator.system import Kick, System


@final
@dataclass(frozen=True)
class Roles:
    """What each state is to a threshold, and what kind of forcing there is."""

    infected: tuple[str, ...]
    residents: tuple[str, ...]
    counters: tuple[str, ...]
    """States that nothing depends on, such as a cumulative count. They may grow without harm."""
    counted: tuple[str, ...]
    """The infected states that have new infections."""
    forcing: str
    """ "none", "periodic" or "aperiodic"."""


def find_roles(model: Model, infected: str | Sequence[str] | None) -> Roles:
    named: Any = model.infected if infected is None else infected
    infected = (named,) if isinstance(named, str) else tuple(dict.fromkeys(named))
    if not infected:
        raise InputError(
            'The model names no infected states. List them, as in infected = ["I"], or name the invading '
            "states in the call."
        )
    return disk_cache.remembered((outline(model), infected), lambda: structural(roles_of, model, infected))


def roles_of(model: Model, infected: tuple[str, ...]) -> Roles:
    y, t = model.initial_state, jnp.zeros(())
    for name in infected:
        if name not in y:
            raise InputError(f"The infected state {name!r} is not a state. {suggest(name, y)}")
    new = evaluate.new_infections(model, t, y)
    declared = (model.infected,) if isinstance(model.infected, str) else model.infected
    if stray := [name for name in new if declared and name not in declared and name not in infected]:
        raise InputError(f"new_infections has {stray[0]!r}, which is not listed in `infected`. Add it there.")
    if model.period is not None and jnp.shape(model.period) != ():
        raise InputError("The period has the wrong shape: it must be one number.")

    def flows(point: tuple[Array, State]) -> Any:
        return evaluate.rates(model, *point), evaluate.new_infections(model, *point)

    timed, used = used_inputs(flows, (t, y))
    pulses, needed = model.pulses(), {name for name in y if used[name] or name in infected}

    def kicked(y: State) -> Any:
        return [[evaluate.after_pulse(pulse, 0, t, y)[name] for name in needed] for pulse in pulses]

    while more := {name for name, is_used in used_inputs(kicked, y).items() if is_used} - needed:
        needed |= more
    return Roles(
        infected,
        tuple(name for name in y if name in needed and name not in infected),
        tuple(name for name in y if name not in needed),
        tuple(name for name in infected if name in new),
        "none" if not (timed or pulses) else "aperiodic" if model.period is None else "periodic",
    )


@final
class Invasion:
    """`x` stands for the residents and `z` for the invaders, each a dict of states or its flat vector."""

    def __init__(self, model: Model, roles: Roles, dtype: Any) -> None:
        self.model, self.roles, self.dtype = in_precision(model, dtype), roles, dtype
        self.y0: State = in_precision(self.model.initial_state, dtype)
        self.no_invaders = {name: jnp.zeros_like(self.y0[name]) for name in roles.infected}
        self.counters = {name: jnp.zeros_like(self.y0[name]) for name in roles.counters}
        x0, self.unravel_x = ravel_pytree(self.residents_of(self.y0))
        self.z0, self.unravel_z = ravel_pytree(self.invaders_of(self.y0))
        self.x0 = x0.astype(dtype)

    def residents_of(self, y: State) -> State:
        return {name: y[name] for name in self.roles.residents}

    def invaders_of(self, y: State) -> State:
        return {name: y[name] for name in self.roles.infected}

    def whole(self, x: State, z: State | None = None) -> State:
        return {**self.counters, **x, **(self.no_invaders if z is None else z)}

    def disease_free(self) -> System:
        return System(
            self.model,
            lambda model, t, x: self.residents_of(evaluate.rates(model, t, self.whole(x))),
            lambda kick, t, x: self.residents_of(kick(self.whole(x))),
        )

    def linear_rates(
        self, model: Model, t: Array, x: State
    ) -> tuple[State, Callable[[State], tuple[State, State]]]:
        """The residents' rates, and the map from a few invaders to their rates and their new infections."""

        def flows(z: State) -> tuple[tuple[State, State], State]:
            y = self.whole(x, z)
            rates, new = evaluate.rates(model, t, y), evaluate.new_infections(model, t, y)
            return (self.invaders_of(rates), self.invaders_of(self.no_invaders | new)), self.residents_of(
                rates
            )

        _, push, resident_rates = jax.linearize(flows, self.no_invaders, has_aux=True)
        return resident_rates, push

    def linear_pulse(self, kick: Kick, x: State) -> tuple[State, Callable[[State], State]]:
        """The residents after a pulse, and what it does to a few invaders."""

        def kicked(z: State) -> tuple[State, State]:
            y = kick(self.whole(x, z))
            return self.invaders_of(y), self.residents_of(y)

        _, push, residents = jax.linearize(kicked, self.no_invaders, has_aux=True)
        return residents, push

    def matrices(self, t: Array, x: Array) -> tuple[Array, Array]:
        """F - V and F."""
        push = self.linear_rates(self.model, t, self.unravel_x(x))[1]
        columns = jax.vmap(lambda z: tuple(map(flat, push(self.unravel_z(z)))), out_axes=1)
        total, new = columns(jnp.eye(len(self.z0), dtype=self.dtype))
        return total, new
