"""A system's equations as they stand between two events, and its pulses, ready to be differentiated."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar, final

import jax
import jax.numpy as jnp
from jax import Array
from jax.lax import stop_gradient

from jaxepi.array_types import Scalar
from jaxepi.model import access
from jaxepi.model.events import Pulse
from jaxepi.runtime.mode import Mode
from jaxepi.solve.integrator.roots import with_safe_roots
from jaxepi.solve.integrator.signals import Signals
from jaxepi.solve.integrator.switches.conditions import check_conditions
from jaxepi.solve.integrator.switches.equations import Conditions, Equations, conditions_of
from jaxepi.solve.integrator.switches.locking import Switch, find_switches
from jaxepi.solve.integrator.system import Field, Kick, System, Y

Result = TypeVar("Result")


@final
class Gap(NamedTuple):
    last_event: Scalar
    next_event: Scalar
    pending: list[Scalar]
    """The time of each schedule's next event."""


@final
@dataclass(frozen=True)
class BetweenEvents(Generic[Y]):
    system: System[Y]
    mode: Mode
    jump_count: int
    slack: Scalar

    @property
    def triggers(self) -> list[Pulse]:
        return [] if self.system.states is None else access.triggered_pulses(self.system.model)

    def field(self, gap: Gap) -> Field[Y]:
        model = self.system.model
        if self.mode.differentiating and self.jump_count:
            holds = [(stop_gradient(time), self.slack) for time in gap.pending[: self.jump_count]]
            model = access.holding(model, holds)
        rates = self._differentiable(functools.partial(self.system.rates, model))

        @jax.jit(inline=True)  # So that a step's stages trace the model once between them.
        def field(t: Scalar, y: Y) -> Y:
            return rates(self._kept_within(gap, t), y)

        return field

    def equations(self, gap: Gap, like: Y) -> Equations[Y]:
        """The same field, with the conditions of the pulses."""
        field = self.field(gap)

        @self._differentiable
        def conditions(t: Scalar, y: Y) -> Conditions:
            if self.system.states is None:
                return []
            return conditions_of(self.system.model, self._kept_within(gap, t), self.system.states(y))

        return Equations(lambda t, y: (field(t, y), conditions(t, y)), self.slack, like)

    def equations_to_watch(self, signals: Signals, y0: Y) -> Equations[Y] | None:
        """Those at the start, if they have switches that must be located.

        Steps end at a switch on time alone anyway, so only its derivative is a reason to.
        """

        def matter(switches: list[Switch]) -> bool:
            return any(switch.is_on_state or self.mode.differentiating for switch in switches)

        if has_triggers := bool(self.triggers):
            check_conditions(self.system.model)
        elif not self.system.may_add_switches and not matter(find_switches(signals.rates)):
            return None
        never = jnp.full_like(self.slack, jnp.inf)
        equations = self.equations(Gap(-never, never, pending=[never] * self.jump_count), like=y0)
        return equations if has_triggers or matter(equations.switches) else None

    def kicked(self, pulse: Pulse, entry: Array, t: Scalar, y: Y) -> Y:
        return self._differentiable(functools.partial(self.system.pulse, Kick(pulse, entry, t)))(t, y)

    def _kept_within(self, gap: Gap, t: Scalar) -> Scalar:
        """A time that is kept off both events, so that neither jump shows early or late."""
        if not self.jump_count:
            return t
        kept = jnp.maximum(jnp.minimum(t, gap.next_event - self.slack), gap.last_event + self.slack)
        return t + stop_gradient(kept - t)

    def _differentiable(self, function: Callable[[Scalar, Y], Result]) -> Callable[[Scalar, Y], Result]:
        return with_safe_roots(function, reverse=self.mode.reverse) if self.mode.differentiating else function
