"""The one loop from a model to a diffrax solver.

It calls the solver's `step` itself. `diffeqsolve` cannot change the state and carry on, nor drop
one member of a block and keep the rest.

A scan over the saved times holds a loop over events, which holds the loop over steps, so the
program is the same size however many there are of each.
"""

import functools
from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.lax import stop_gradient
from jaxtyping import Array, Float

from jaxepi.array_types import Flag, Integer, Scalar
from jaxepi.runtime.mode import Mode
from jaxepi.solve.integrator.between_events import BetweenEvents, Gap
from jaxepi.solve.integrator.clock import Clock, Event, earliest
from jaxepi.solve.integrator.methods.switching import Choice, SolverSwitch, can_switch
from jaxepi.solve.integrator.progress import ALIVE, INACTIVE, Leg, Member, Progress, Route
from jaxepi.solve.integrator.scales import find_scales
from jaxepi.solve.integrator.step_control import all_finite, magnitude
from jaxepi.solve.integrator.stepping import Stepper
from jaxepi.solve.integrator.switches.crossing import Crossing, first_watch
from jaxepi.solve.integrator.switches.equations import Equations
from jaxepi.solve.integrator.switches.locating import sliver_of
from jaxepi.solve.integrator.system import Solution, System, Y, select
from jaxepi.solve.settings import Settings
from jaxepi.solve.status import Status

Carry = TypeVar("Carry")

# With few saved times it is cheaper to land a step on each than to keep an interpolant for every step.
# Vectorised steps are so cheap that for them this holds much longer.
_MOST_LANDINGS, _MOST_VECTORISED_LANDINGS = 32, 4096
# A solve that sticks after growing this many times over is blamed on the growth.
_GROWTH_OF_A_BLOW_UP = 1e6
# Reverse mode keeps this many states of a loop, and computes the steps between them again.
_CHECKPOINTS = 64
# A GPU waits while the host reads whether to go on. Half this many steps are wasted at the end of a leg.
STEPS_BETWEEN_CONSULTATIONS = 8


def starts_explicit(settings: Settings) -> bool:
    return settings.solver in (None, "explicit", "both")


class Position(NamedTuple, Generic[Y]):
    """The state of the loop over events."""

    progress: Progress[Y]
    cursors: list[Integer]
    """Each schedule's next event."""
    last_event: Scalar
    sampled: Flag
    """Whether the saved time that is being sought has been reached."""
    has_jumped: Flag
    """Whether an event has just happened, which may have put some switch on its other side."""


class Integration(Generic[Y]):
    def __init__(
        self,
        system: System[Y],
        y0: Y,
        ts: Float[Array, " times"],
        settings: Settings,
        mode: Mode,
        *,
        may_interpolate: bool = True,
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
        self.between = BetweenEvents(system, mode, self.clock.jump_count, self.scales.slack)
        self.watched = self.between.equations_to_watch(self.scales.signals, y0)
        # An interpolant knows nothing of a change of state at its end.
        is_smooth = system.restart is None and self.watched is None
        self.dense = may_interpolate and starts_explicit(settings) and is_smooth and len(ts) > landings

        solver = settings.solver
        groups = system.groups or [np.arange(sum(map(np.size, jax.tree.leaves(y0))))[None]]
        is_watchful = solver in (None, "both") and can_switch(groups)
        switch = SolverSwitch(groups, settings, is_search=system.period_is_checked) if is_watchful else None
        stepper = functools.partial(Stepper, settings, mode, self.scales, system.sizes, groups, self.dense)
        self.stepper = stepper(is_implicit=solver == "stiff", switch=switch)
        self.implicit_stepper = stepper(is_implicit=True, switch=switch) if is_watchful and solver else None

    def run(self, active: Flag, first_step: Scalar | float) -> Solution[Y]:
        return self.solution(*lax.scan(self.sample, self.start(active, first_step), self.ts[1:]))

    def solution(self, position: Position[Y], samples: Y) -> Solution[Y]:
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

    def start(self, active: Flag, first_step: Scalar | float) -> Position[Y]:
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
        return Position(
            progress=progress,
            cursors=self.clock.start(start - self.scales.slack),
            last_event=start - 2 * self.scales.slack,
            sampled=jnp.asarray(False),
            has_jumped=jnp.asarray(False),
        )

    def sample(self, position: Position[Y], target: Scalar) -> tuple[Position[Y], Y]:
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
            restarted = _with_state(progress, self.system.restart(member.y))
            position = position._replace(progress=restarted, has_jumped=jnp.asarray(True))
        return position, y

    def route(self, cursors: list[Integer], last_event: Scalar, target: Scalar) -> Route:
        slack = self.scales.slack
        times = self.clock.times(cursors)
        event = earliest(times, slack)
        limit = self.ts[-1] if self.dense else target
        return Route(
            cursors=cursors,
            event=event,
            fires=self.times_are_valid & (event.time < target - slack),
            stop=jnp.where(event.time < limit - slack, event.time, limit),
            gap=Gap(last_event, event.time, pending=times),
        )

    def to_next_event(self, position: Position[Y], target: Scalar) -> Position[Y]:
        """Step to the next event and apply it, or to `target` or a switch if that comes first."""
        route = self.route(position.cursors, position.last_event, target)
        event, fires, stop = route.event, route.fires, route.stop
        goal = stop_gradient(jnp.where(fires, jnp.inf, target))
        progress = position.progress
        if progress.watch is None:
            leg = Leg(self.between.field(route.gap), route, goal)
        else:
            equations = self.between.equations(route.gap, like=progress.member.y)
            progress = self.with_switches_settled(progress, equations, position.has_jumped)
            assert progress.watch is not None
            leg = Leg(equations.field(progress.watch.sides), route, goal, equations)
        progress = self.follow(progress, leg)
        sampled = ~fires
        if progress.watch is not None:
            # As with a pulse at a set time, a sample at the moment of a switch comes before it.
            sampled &= ~progress.watch.has_crossed | (progress.t >= stop)
            fires &= ~progress.watch.has_crossed
        if not self.clock.schedules:
            return position._replace(progress=progress, sampled=sampled)
        fired = Event(event.time, place=jnp.where(fires, event.place, -1))
        member = progress.member
        y = self.after_pulses(progress.t, member.y, member.status == ALIVE, position.cursors, fired)
        return Position(
            progress=_with_state(progress, y),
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
        watch, member = progress.watch, progress.member
        assert watch is not None
        pulses = [functools.partial(self.between.kicked, pulse) for pulse in self.between.triggers]
        crossing = Crossing(equations, pulses, self.system.tangents, self.mode, self.scales.slack, self.loop)
        alive = member.status == ALIVE
        sliver = sliver_of(watch.aim, progress.h, self.scales.resolution(stop_gradient(progress.t)))
        settled = crossing.settle(
            progress.t, member.y, watch, alive & (watch.has_crossed | has_jumped), sliver
        )
        status = jnp.where(alive & settled.is_endless, Status.ENDLESS_SWITCHING, member.status)
        member = member._replace(y=settled.y, status=status.astype(member.status.dtype))
        return progress._replace(member=member, watch=settled.watch)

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
            return self.steps(self.stepper, leg, progress, lambda now: ~now.arrived)

        # Each solver has a loop of its own, since under `vmap` a branch would always compute both.
        def each_in_turn(now: Progress[Y]) -> Progress[Y]:
            now = self.steps(self.stepper, leg, now, lambda now: ~now.arrived & ~now.choice.is_implicit)
            # In reverse mode a third loop would multiply the checkpoints, so this one ends the leg.
            return self.steps(
                implicit, leg, now, lambda now: ~now.arrived & (now.choice.is_implicit | self.mode.reverse)
            )

        if self.mode.reverse:
            return each_in_turn(progress)
        return self.loop(lambda now: ~now.arrived, each_in_turn, progress)

    def steps(
        self, stepper: Stepper, leg: Leg[Y], start: Progress[Y], goes_on: Callable[[Progress[Y]], Flag]
    ) -> Progress[Y]:
        if not self.mode.for_gpu or self.mode.reverse:
            return self.loop(goes_on, lambda now: stepper.step(now, leg), start)

        def step(_: Integer, now: Progress[Y]) -> Progress[Y]:
            return select(goes_on(now), stepper.step(now, leg), now)

        return lax.while_loop(
            lambda now: self.mode.any_member(goes_on(now)),
            lambda now: lax.fori_loop(0, STEPS_BETWEEN_CONSULTATIONS, step, now),
            start,
        )

    def after_pulses(self, t: Scalar, y: Y, alive: Flag, cursors: list[Integer], fired: Event) -> Y:
        for place, pulse, schedule in self.clock.scheduled_pulses():
            acts = (fired.place == place) & (schedule.repeat(cursors[place]) >= 0)
            # A time at infinity would put NaN into a reverse derivative, although it is not selected.
            when = jnp.where(acts, fired.time, stop_gradient(t))
            y = select(acts & alive, self.between.kicked(pulse, schedule.entry(cursors[place]), when, y), y)
        return y

    def loop(self, condition: Callable[[Carry], Flag], body: Callable[[Carry], Carry], start: Carry) -> Carry:
        if not self.mode.reverse:
            return lax.while_loop(condition, body, start)
        import equinox.internal

        return equinox.internal.while_loop(
            condition, body, start, kind="checkpointed", checkpoints=_CHECKPOINTS
        )


def _with_state(progress: Progress[Y], y: Y) -> Progress[Y]:
    return progress._replace(member=progress.member._replace(y=y))
