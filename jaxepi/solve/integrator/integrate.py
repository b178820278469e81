"""The one loop from a model to a diffrax solver.

It calls the solver's `step` itself. `diffeqsolve` cannot change the state and carry on, nor drop
one member of a block and keep the rest.

A scan over the saved times holds a loop over events, which holds the loop over steps, so the
program is the same size however many there are of each.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple, final

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.lax import stop_gradient

from jaxepi.model import access, evaluate
from jaxepi.runtime.fusion import step_fits_one_kernel, together
from jaxepi.runtime.mode import Mode
from jaxepi.solve.integrator import step_control as control
from jaxepi.solve.integrator.clock import Clock, earliest
from jaxepi.solve.integrator.system import Solution, System
from jaxepi.solve.settings import Settings
from jaxepi.solve.status import Status
from jaxepi.tracing import frozen

# With few saved times it is cheaper to land a step on each than to keep an interpolant for every step.
# Vectorised steps are so cheap that for them this holds much longer.
_MOST_LANDINGS, _MOST_VECTORISED_LANDINGS = 32, 4096
_ALIVE = 0.0


class _Progress(NamedTuple):
    t: Array
    h: Array
    steps: Array
    arrived: Array
    interpolant: Any
    # Each member of a block has its own of the rest.
    y: Any
    status: Array
    charged: Array
    reached: Array


class _Position(NamedTuple):
    progress: _Progress
    cursors: list[Array]
    last_event: Array
    sampled: Array


def integrate(
    system: System, y0: Any, ts: Array, settings: Settings, mode: Mode, active: Any = True
) -> Solution:
    """Solve from `y0` at `ts[0]`, for one member. One that is not `active` takes no steps and keeps `y0`.

    Under a shared clock, `ts` and the model's events must be the same for all members.
    """
    if mode.unrolled and settings.solver is None:
        return _Integration(system, y0, ts, settings, mode).run(jnp.asarray(active))
    flat, vector, unravel = system.flattened(y0)
    solution = _Integration(flat, vector, ts, settings, mode).run(jnp.asarray(active))
    return solution._replace(ys=jax.vmap(unravel)(solution.ys), last=unravel(solution.last))


@final
class _Integration:
    def __init__(self, system: System, y0: Any, ts: Array, settings: Settings, mode: Mode) -> None:
        self.system, self.y0, self.ts, self.settings, self.mode = system, y0, ts, settings, mode
        self.clock = Clock(system.model, ts.dtype)
        landings = _MOST_VECTORISED_LANDINGS if mode.unrolled else _MOST_LANDINGS
        self.dense = settings.solver is None and system.restart is None and len(ts) > landings
        self.differentiating = mode.order > 0 or mode.reverse
        self.eps = float(jnp.finfo(ts.dtype).eps)
        start, end = stop_gradient((ts[0], ts[-1]))
        # Times closer than this are one time: 3 * 0.1 is not 0.3, yet a user means it to be.
        self.slack = 16 * self.eps * jnp.maximum(jnp.abs(start), jnp.abs(end))
        self.valid = self.clock.valid(end - start) & (ts[1:] >= ts[:-1]).all() & jnp.isfinite(end - start)

        # From an equilibrium the steps would grow until they passed over a whole season.
        period = system.model.period
        longest = (end - start) / 8 if period is None else jnp.minimum(end - start, jnp.abs(period) / 4)
        longest = jnp.where(longest > 0, longest, end - start).astype(ts.dtype)
        longest = jnp.where(jnp.isnan(settings.longest_step), longest, settings.longest_step)
        self.longest = -mode.block_max(-stop_gradient(longest))
        model, y0 = frozen((system.model, y0))
        rate = mode.block_max(control.fastest_rate(functools.partial(system.rates, model), start, y0))
        self.first = jnp.clip(0.05 / rate, 1e-6 * self.longest, 0.1 * self.longest)
        self.size = jnp.where(control.magnitude(y0) > 0, control.magnitude(y0), 1)

    def run(self, active: Array) -> Solution:
        t0, zero = self.ts[0], jnp.zeros((), self.ts.dtype)
        status = jnp.where(control.all_finite(self.y0), _ALIVE, Status.NAN_INPUT)
        status = jnp.where(active, jnp.where(self.valid, status, Status.BAD_TIMES), -1).astype(zero.dtype)
        interpolant = None
        if self.dense:
            from jaxepi.solve.integrator.dop853 import Interpolation

            interpolant = Interpolation(t0, t0, self.y0, (jax.tree.map(jnp.zeros_like, self.y0),) * 7)
        no, start = jnp.asarray(False), stop_gradient(t0)
        progress = _Progress(t0, self.first, jnp.asarray(0), no, interpolant, self.y0, status, zero, start)
        position = _Position(progress, self.clock.start(start - self.slack), start - 2 * self.slack, no)
        position, samples = lax.scan(self.sample, position, self.ts[1:])
        ys = jax.tree.map(lambda first, rest: jnp.concatenate([first[None], rest]), self.y0, samples)

        end = position.progress
        status = jnp.maximum(end.status, 0).astype(jnp.int32)
        collapsed = (status == Status.NOT_FINITE) | (status == Status.STEP_COLLAPSE)
        status = jnp.where(collapsed & (control.magnitude(end.y) > 1e6 * self.size), Status.BLOW_UP, status)
        return Solution(ys, status.astype(jnp.int32), end.reached, end.y, end.steps)

    def sample(self, position: _Position, target: Array) -> tuple[_Position, Any]:
        position = position._replace(sampled=jnp.asarray(False))
        if self.clock.schedules:
            position = self.loop(lambda p: ~p.sampled, lambda p: self.to_next_event(p, target), position)
        else:
            position = self.to_next_event(position, target)
        progress = position.progress
        y = progress.interpolant.evaluate(target) if self.dense else progress.y
        y = jax.tree.map(lambda y, y0: jnp.where(progress.status < 0, y0, y), y, self.y0)
        if self.system.restart is not None:
            position = position._replace(progress=progress._replace(y=self.system.restart(progress.y)))
        return position, jax.tree.map(lambda leaf: jnp.where(progress.status > 0, jnp.nan, leaf), y)

    def to_next_event(self, position: _Position, target: Array) -> _Position:
        """Step to the next event and apply it, or to `target` if that comes first."""
        progress, slack, model = position.progress, self.slack, self.system.model
        times = self.clock.times(position.cursors)
        event, which = earliest(times or [jnp.asarray(jnp.inf, target.dtype)], slack)
        fires = self.valid & (event < target - slack)
        limit = self.ts[-1] if self.dense else target
        stop = jnp.where(event < limit - slack, event, limit)
        goal = stop_gradient(jnp.where(fires, jnp.inf, target))

        if self.differentiating and self.clock.jump_count:
            model = access.holding(
                model, [(stop_gradient(time), slack) for time in times[: self.clock.jump_count]]
            )
        after, before = position.last_event + slack, stop_gradient(event) - slack

        @jax.jit(inline=True)
        def field(t: Array, y: Any) -> Any:
            if self.clock.jump_count:
                t = t + stop_gradient(jnp.maximum(jnp.minimum(t, before), after) - t)
            return self.system.rates(model, t, y)

        # A step of no length changes no state, but it carries the derivative of the time it ends at.
        arrived = (progress.t >= stop - slack) & (not self.differentiating)
        arrived |= ~self.valid | (self.dense & (progress.t >= goal - slack))
        progress = self.loop(
            lambda p: ~p.arrived,
            lambda p: self.step(p, field, stop, goal),
            progress._replace(arrived=arrived),
        )
        if not times:
            return position._replace(progress=progress)
        cursors = [cursor + (fires & (which == k)) for k, cursor in enumerate(position.cursors)]
        progress = self.apply_pulses(progress, position.cursors, jnp.where(fires, which, -1), event)
        return _Position(
            progress, cursors, jnp.where(fires, stop_gradient(event), position.last_event), ~fires
        )

    def apply_pulses(self, progress: _Progress, cursors: list[Array], which: Array, t: Array) -> _Progress:
        y, alive = progress.y, progress.status == _ALIVE
        for k, pulse in enumerate(self.clock.pulses, start=self.clock.jump_count):
            schedule = self.clock.schedules[k]
            if schedule.count:
                acts = (which == k) & (schedule.repeat(cursors[k]) >= 0)
                kick = functools.partial(evaluate.after_pulse, pulse, schedule.entry(cursors[k]))
                # A time at infinity would put NaN into a reverse derivative, although it is not selected.
                when = jnp.where(acts, t, stop_gradient(progress.t))
                y = _select(acts & alive, self.system.pulse(functools.partial(kick, when), when, y), y)
        return progress._replace(y=y)

    def step(self, now: _Progress, field: Callable[[Array, Any], Any], stop: Array, goal: Array) -> _Progress:
        settings, t = self.settings, stop_gradient(now.t)
        lands = t + 1.02 * now.h >= stop
        t1 = jnp.where(lands, stop, t + now.h)
        h = stop_gradient(t1) - t
        y1, error, interpolant, order = self.attempt(field, now.t, t1, now.y)

        # A state that leaves zero, or meets an undeclared jump, may never meet a relative tolerance.
        # So a step near the resolution of time itself is judged against the whole system's size.
        resolution = self.eps * jnp.maximum(jnp.abs(t), self.first)
        floor = settings.atol + 16 * jnp.finfo(t.dtype).tiny
        floor += jnp.where(h <= min(1e4, self.eps**-0.25) * resolution, settings.rtol * self.size, 0)
        sizes = jax.tree.map(lambda _: 0, y1) if self.system.sizes is None else self.system.sizes
        floors = jax.tree.map(lambda size: floor + settings.rtol * size, sizes)
        if self.mode.order:
            ratio = stop_gradient(
                control.error_ratio_with_derivatives(error, now.y, y1, settings.rtol, floors)
            )
        else:
            ratio = control.error_ratio(
                *stop_gradient((error, now.y, y1)), settings.rtol, stop_gradient(floors)
            )

        alive = now.status == _ALIVE
        y1, ratio = together((jax.tree.map(_flushed, y1, now.y), jnp.where(alive, ratio, -1)), self.mode)
        ratio = stop_gradient(ratio)
        worst = self.mode.block_max(ratio)
        accepted = worst <= 1
        landed = accepted & lands
        # A member pays only for steps that it needed itself, so a stiff one exhausts no other's budget.
        charged = now.charged + (alive & ~landed & (ratio >= 0.01 * worst))
        collapse = jnp.where(jnp.isinf(ratio), Status.NOT_FINITE, Status.STEP_COLLAPSE)
        status = jnp.where(
            charged >= jnp.minimum(settings.max_steps, 1 / self.eps), Status.STEP_BUDGET, _ALIVE
        )
        status = jnp.where((ratio > 1) & ~(h > 4 * resolution), collapse, status)
        members = (
            _select(accepted & alive, y1, now.y),
            jnp.where(alive, status, now.status).astype(t.dtype),
            charged,
            jnp.where(accepted & alive, t + h, now.reached),
        )

        proposal = h * control.step_factor(worst, order)
        proposal = jnp.where(landed, jnp.maximum(proposal, now.h), jnp.maximum(proposal, 2 * resolution))
        all_failed = worst < 0
        return _Progress(
            jnp.where(all_failed, stop, jnp.where(accepted, t1, now.t)),
            jnp.minimum(proposal, jnp.maximum(self.longest, 2 * resolution)),
            now.steps + 1,
            landed | all_failed | (self.dense & accepted & (t1 >= goal)),
            interpolant,
            together(members[0], self.mode),
            *together(stop_gradient(members[1:]), self.mode),
        )

    def attempt(
        self, field: Callable[[Any, Any], Any], t0: Array, t1: Array, y0: Any
    ) -> tuple[Any, Any, Any, float]:
        """A step's new state, its error, its interpolant, and the order of that error."""
        # Imported here, since a run that comes from the compilation cache needs none of them.
        import diffrax

        from jaxepi.solve.integrator.diffrax_solvers import error_order, scaled_step
        from jaxepi.solve.integrator.dop853 import Dop853, Interpolation

        if (solver := self.settings.solver) is not None:
            return (
                *scaled_step(solver, field, t0, t1, y0, self.settings.rtol, self.mode.reverse),
                None,
                error_order(solver),
            )
        solver = Dop853(self.dense, self.mode.unrolled)
        if self.mode.unrolled and (self.dense or not step_fits_one_kernel(field, t0, y0, self.mode)):
            solver = Dop853(self.dense, True, lambda slope: together(slope, self.mode))
        term = diffrax.ODETerm(lambda t, y, _: field(t, y))
        y1, error, info, _, _ = solver.step(term, t0, t1, y0, None, None, False)
        return y1, error, Interpolation(t0, t1, **info) if self.dense else None, 8

    def loop(self, condition: Callable[[Any], Array], body: Callable[[Any], Any], start: Any) -> Any:
        if not self.mode.reverse:
            return lax.while_loop(condition, body, start)
        import equinox.internal

        return equinox.internal.while_loop(condition, body, start, kind="checkpointed", checkpoints=64)


def _select(condition: Array, chosen: Any, other: Any) -> Any:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), chosen, other)


def _flushed(new: Array, old: Array) -> Array:
    """Zero for a state that is about to underflow. Left alone it would stick, and come back too soon."""
    return jnp.where(
        jnp.abs(new) < jnp.minimum(jnp.abs(old), 1e4 * jnp.finfo(new.dtype).tiny),
        new - stop_gradient(new),
        new,
    )
