"""The one loop from a model to a diffrax solver.

It calls the solver's `step` itself. `diffeqsolve` cannot change the state and carry on, nor drop
one member of a block and keep the rest.

A scan over the saved times holds a loop over events, which holds the loop over steps, so the
program is the same size however many there are of each.
"""

import functools
from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar, cast, final

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.lax import stop_gradient
from jaxtyping import Array, Float

from jaxepi.array_types import Flag, Integer, Scalar
from jaxepi.model import access
from jaxepi.model.events import Pulse
from jaxepi.runtime.mode import Mode
from jaxepi.solve.integrator.clock import Clock, Event, earliest
from jaxepi.solve.integrator.methods.switching import Choice, SolverSwitch, can_switch
from jaxepi.solve.integrator.roots import with_safe_roots
from jaxepi.solve.integrator.scales import find_scales
from jaxepi.solve.integrator.step_control import all_finite, magnitude
from jaxepi.solve.integrator.stepping import ALIVE, INACTIVE, Leg, Member, Progress, Stepper
from jaxepi.solve.integrator.switches.conditions import check_conditions
from jaxepi.solve.integrator.switches.crossing import Crossing, first_watch
from jaxepi.solve.integrator.switches.equations import Equations, conditions_of
from jaxepi.solve.integrator.switches.locating import sliver_of
from jaxepi.solve.integrator.switches.locking import Switch, find_switches
from jaxepi.solve.integrator.system import Field, Kick, Solution, System, Y, select
from jaxepi.solve.settings import Settings
from jaxepi.solve.status import Status

Carry = TypeVar("Carry")
Result = TypeVar("Result")

# With few saved times it is cheaper to land a step on each than to keep an interpolant for every step.
# Vectorised steps are so cheap that for them this holds much longer.
_MOST_LANDINGS, _MOST_VECTORISED_LANDINGS = 32, 4096
# A solve that sticks after growing this many times over is blamed on the growth.
_GROWTH_OF_A_BLOW_UP = 1e6
# Reverse mode keeps this many states of a loop, and computes the steps between them again.
_CHECKPOINTS = 64


def integrate(
    system: System[Y],
    y0: Y,
    ts: Float[Array, " times"],
    settings: Settings,
    mode: Mode,
    active: Flag | bool = True,
    first_step: Scalar | float = 0.0,
) -> Solution[Y]:
    """Solve from `y0` at `ts[0]`, for one member. One that is not `active` takes no steps and keeps `y0`.

    Under a shared clock, `ts` and the model's events must be the same for all members. A positive
    `first_step` replaces the guess at one.
    """
    if mode.unrolled and _starts_explicit(settings):
        return _Integration(system, y0, ts, settings, mode).run(jnp.asarray(active), first_step)
    on_vectors, vector, unravel = system.flattened(y0)
    solution = _Integration(on_vectors, vector, ts, settings, mode).run(jnp.asarray(active), first_step)
    return cast(Solution[Y], solution)._replace(
        ys=jax.vmap(unravel)(solution.ys), last=unravel(solution.last)
    )


def _starts_explicit(settings: Settings) -> bool:
    return settings.solver in (None, "explicit", "both")


class _Position(NamedTuple, Generic[Y]):
    """The state of the loop over events."""

    progress: Progress[Y]
    cursors: list[Integer]
    """Each schedule's next event."""
    last_event: Scalar
    sampled: Flag
    """Whether the saved time that is being sought has been reached."""
    has_jumped: Flag
    """Whether an event has just happened, which may have put some switch on its other side."""


@final
class _Integration(Generic[Y]):
    def __init__(
        self, system: System[Y], y0: Y, ts: Float[Array, " times"], settings: Settings, mode: Mode
    ) -> None:
        self.system = system
        self.y0 = y0
        self.ts = ts
        self.mode = mode
        self.clock = Clock(system.model, ts.dtype)
        span = stop_gradient(ts[-1] - ts[0])
        self.times_are_valid = self.clock.valid(span) & (ts[1:] >= ts[:-1]).all() & jnp.isfinite(span)
        self.scales = find_scales(system, y0, ts, settings, mode)
        landings = _MOST_VECTORISED_LANDINGS if mode.unrolled else _MOST_LANDINGS
        self.triggers = [] if system.states is None else access.triggered_pulses(system.model)
        self.watched = self.equations_to_watch()
        # An interpolant knows nothing of a change of state at its end.
        is_smooth = system.restart is None and self.watched is None
        self.dense = _starts_explicit(settings) and is_smooth and len(ts) > landings

        solver = settings.solver
        groups = system.groups or [np.arange(sum(map(np.size, jax.tree.leaves(y0))))[None]]
        is_watchful = solver in (None, "both") and can_switch(groups)
        switch = SolverSwitch(groups, settings, is_search=system.period_is_checked) if is_watchful else None
        stepper = functools.partial(Stepper, settings, mode, self.scales, system.sizes, groups, self.dense)
        self.stepper = stepper(is_implicit=solver == "stiff", switch=switch)
        self.implicit_stepper = stepper(is_implicit=True, switch=switch) if is_watchful and solver else None

    def equations_to_watch(self) -> Equations[Y] | None:
        """Those at the start, if they have switches that must be located.

        Steps end at a switch on time alone anyway, so only its derivative is a reason to.
        """

        def matter(switches: list[Switch]) -> bool:
            return any(switch.is_on_state or self.mode.differentiating for switch in switches)

        if self.triggers:
            check_conditions(self.system.model)
        elif not self.system.may_add_switches and not matter(find_switches(self.scales.signals.rates)):
            return None
        never = jnp.full_like(self.scales.slack, jnp.inf)
        equations = self.equations_between(-never, never, [never] * self.clock.jump_count, self.y0)
        return equations if self.triggers or matter(equations.switches) else None

    def run(self, active: Flag, first_step: Scalar | float) -> Solution[Y]:
        position, samples = lax.scan(self.sample, self.start(active, first_step), self.ts[1:])
        member = position.progress.member
        status = jnp.maximum(member.status, Status.OK).astype(jnp.int32)
        is_stuck = (status == Status.NOT_FINITE) | (status == Status.STEP_COLLAPSE)
        has_grown = magnitude(member.y) > _GROWTH_OF_A_BLOW_UP * self.scales.size
        return Solution(
            ys=jax.tree.map(lambda first, rest: jnp.concatenate([first[None], rest]), self.y0, samples),
            status=jnp.where(is_stuck & has_grown, Status.BLOW_UP, status),
            reached=member.reached,
            last=member.y,
            steps=position.progress.steps,
            next_step=position.progress.h,
        )

    def start(self, active: Flag, first_step: Scalar | float) -> _Position[Y]:
        t0 = self.ts[0]
        start = stop_gradient(t0)
        status = jnp.where(all_finite(self.y0), ALIVE, Status.NAN_INPUT)
        status = jnp.where(self.times_are_valid, status, Status.BAD_TIMES)
        status = jnp.where(active, status, INACTIVE).astype(t0.dtype)
        interpolant = None
        if self.dense:
            from jaxepi.solve.integrator.methods.dop853 import Interpolation

            interpolant = Interpolation.at_rest(t0, self.y0)
        progress = Progress(
            t=t0,
            h=jnp.where(
                first_step > 0, jnp.minimum(first_step, self.scales.longest_step), self.scales.first_step
            ),
            steps=jnp.asarray(0),
            arrived=jnp.asarray(False),
            choice=Choice(is_implicit=jnp.asarray(False), evidence=jnp.zeros_like(start)),
            interpolant=interpolant,
            member=Member(y=self.y0, status=status, charged=jnp.zeros_like(start), reached=start),
            watch=None if self.watched is None else first_watch(self.watched, t0, self.y0),
        )
        return _Position(
            progress=progress,
            cursors=self.clock.start(start - self.scales.slack),
            last_event=start - 2 * self.scales.slack,
            sampled=jnp.asarray(False),
            has_jumped=jnp.asarray(False),
        )

    def sample(self, position: _Position[Y], target: Scalar) -> tuple[_Position[Y], Y]:
        """Go on to the saved time `target`, and give the state there."""
        position = position._replace(sampled=jnp.asarray(False))
        if self.clock.schedules or self.watched is not None:
            position = self.loop(
                lambda now: ~now.sampled, lambda now: self.to_next_event(now, target), position
            )
        else:
            position = self.to_next_event(position, target)
        progress = position.progress
        member = progress.member
        y = member.y if progress.interpolant is None else progress.interpolant.evaluate(target)
        y = select(member.status == INACTIVE, self.y0, y)
        y = jax.tree.map(lambda leaf: jnp.where(member.status > ALIVE, jnp.nan, leaf), y)
        if self.system.restart is not None:
            position = position._replace(progress=_with_state(progress, self.system.restart(member.y)))
        return position, y

    def to_next_event(self, position: _Position[Y], target: Scalar) -> _Position[Y]:
        """Step to the next event and apply it, or to `target` or a switch if that comes first."""
        slack = self.scales.slack
        times = self.clock.times(position.cursors)
        event = earliest(times, slack)
        fires = self.times_are_valid & (event.time < target - slack)
        limit = self.ts[-1] if self.dense else target
        stop = jnp.where(event.time < limit - slack, event.time, limit)
        goal = stop_gradient(jnp.where(fires, jnp.inf, target))
        progress = position.progress
        if progress.watch is None:
            leg = Leg(self.field_between(position.last_event, event.time, times), stop, goal)
        else:
            equations = self.equations_between(position.last_event, event.time, times, progress.member.y)
            progress = self.with_switches_settled(progress, equations, position.has_jumped)
            assert progress.watch is not None
            leg = Leg(equations.field(progress.watch.sides), stop, goal, equations)
        progress = self.follow(progress, leg)
        sampled = ~fires
        if progress.watch is not None:
            # As with a pulse at a set time, a sample at the moment of a switch comes before it.
            sampled &= ~progress.watch.has_crossed | (progress.t >= stop)
            fires &= ~progress.watch.has_crossed
        if not times:
            return position._replace(progress=progress, sampled=sampled)
        fired = Event(event.time, place=jnp.where(fires, event.place, -1))
        return _Position(
            progress=self.apply_pulses(progress, position.cursors, fired),
            cursors=[
                cursor + (fired.place == k).astype(cursor.dtype) for k, cursor in enumerate(position.cursors)
            ],
            last_event=jnp.where(fires, stop_gradient(event.time), position.last_event),
            sampled=sampled,
            has_jumped=fires,
        )

    def with_switches_settled(
        self, progress: Progress[Y], equations: Equations[Y], has_jumped: Flag
    ) -> Progress[Y]:
        def fire(pulse: Pulse, fired: Array, t: Scalar, y: Y) -> Y:
            return self.differentiable(functools.partial(self.system.pulse, Kick(pulse, fired, t)))(t, y)

        watch, member = progress.watch, progress.member
        assert watch is not None
        pulses = [functools.partial(fire, pulse) for pulse in self.triggers]
        crossing = Crossing(equations, pulses, self.system.tangents, self.mode, self.scales.slack, self.loop)
        alive = member.status == ALIVE
        sliver = sliver_of(watch.aim, progress.h, self.scales.resolution(stop_gradient(progress.t)))
        settled = crossing.settle(
            progress.t, member.y, watch, alive & (watch.has_crossed | has_jumped), sliver
        )
        status = jnp.where(alive & settled.is_endless, Status.ENDLESS_SWITCHING, member.status)
        member = member._replace(y=settled.y, status=status.astype(member.status.dtype))
        return progress._replace(member=member, watch=settled.watch)

    def field_between(self, last_event: Scalar, next_event: Scalar, pending: list[Scalar]) -> Field[Y]:
        """The rates between two events, when the jumps that are `pending` have not been made."""
        model = self.system.model
        if self.mode.differentiating and (jump_count := self.clock.jump_count):
            holds = [(stop_gradient(time), self.scales.slack) for time in pending[:jump_count]]
            model = access.holding(model, holds)
        rates = self.differentiable(functools.partial(self.system.rates, model))

        @jax.jit(inline=True)  # So that a step's stages trace the model once between them.
        def field(t: Scalar, y: Y) -> Y:
            return rates(self.kept_between(t, last_event, next_event), y)

        return field

    def equations_between(
        self, last_event: Scalar, next_event: Scalar, pending: list[Scalar], like: Y
    ) -> Equations[Y]:
        """The same, with the conditions of the pulses."""
        field = self.field_between(last_event, next_event, pending)

        def conditions(t: Scalar, y: Y) -> list[Array]:
            if self.system.states is None:
                return []
            t = self.kept_between(t, last_event, next_event)
            return conditions_of(self.system.model, t, self.system.states(y))

        safe = self.differentiable(conditions)
        return Equations(lambda t, y: (field(t, y), safe(t, y)), self.ts[0], like)

    def kept_between(self, t: Scalar, last_event: Scalar, next_event: Scalar) -> Scalar:
        """A time that is kept off both events, so that neither jump shows early or late."""
        if not self.clock.jump_count:
            return t
        slack = self.scales.slack
        return t + stop_gradient(jnp.maximum(jnp.minimum(t, next_event - slack), last_event + slack) - t)

    def differentiable(self, function: Callable[[Scalar, Y], Result]) -> Callable[[Scalar, Y], Result]:
        return with_safe_roots(function, reverse=self.mode.reverse) if self.mode.differentiating else function

    def follow(self, progress: Progress[Y], leg: Leg[Y]) -> Progress[Y]:
        """Take steps to the end of the leg."""
        arrived = ~self.times_are_valid
        # A step of no length changes no state, but it carries the derivative of the time it ends at.
        if not self.mode.differentiating:
            arrived |= progress.t >= leg.stop
        if self.dense:
            arrived |= progress.t >= leg.goal
        progress = progress._replace(arrived=arrived)
        if (implicit := self.implicit_stepper) is None:
            return self.loop(lambda now: ~now.arrived, lambda now: self.stepper.step(now, leg), progress)

        # Each solver has a loop of its own, since under `vmap` a branch would always compute both.
        def each_in_turn(now: Progress[Y]) -> Progress[Y]:
            now = self.loop(
                lambda now: ~now.arrived & ~now.choice.is_implicit,
                lambda now: self.stepper.step(now, leg),
                now,
            )
            # In reverse mode a third loop would multiply the checkpoints, so this one ends the leg.
            return self.loop(
                lambda now: ~now.arrived & (now.choice.is_implicit | self.mode.reverse),
                lambda now: implicit.step(now, leg),
                now,
            )

        if self.mode.reverse:
            return each_in_turn(progress)
        return self.loop(lambda now: ~now.arrived, each_in_turn, progress)

    def apply_pulses(self, progress: Progress[Y], cursors: list[Integer], fired: Event) -> Progress[Y]:
        y = progress.member.y
        alive = progress.member.status == ALIVE
        for place, pulse, schedule in self.clock.scheduled_pulses():
            acts = (fired.place == place) & (schedule.repeat(cursors[place]) >= 0)
            # A time at infinity would put NaN into a reverse derivative, although it is not selected.
            t = jnp.where(acts, fired.time, stop_gradient(progress.t))
            kick = Kick(pulse, schedule.entry(cursors[place]), t)
            y = select(acts & alive, self.differentiable(functools.partial(self.system.pulse, kick))(t, y), y)
        return _with_state(progress, y)

    def loop(self, condition: Callable[[Carry], Flag], body: Callable[[Carry], Carry], start: Carry) -> Carry:
        if not self.mode.reverse:
            return lax.while_loop(condition, body, start)
        import equinox.internal

        return equinox.internal.while_loop(
            condition, body, start, kind="checkpointed", checkpoints=_CHECKPOINTS
        )


def _with_state(progress: Progress[Y], y: Y) -> Progress[Y]:
    return progress._replace(member=progress.member._replace(y=y))
