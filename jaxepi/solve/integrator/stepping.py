"""One adaptive step: try it, judge it, and choose the next."""

import dataclasses
import operator
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, final

import jax
import jax.numpy as jnp
from jax import Array
from jax.lax import stop_gradient
from jaxtyping import PyTree

from jaxepi.array_types import Flag, Scalar
from jaxepi.runtime.mode import Mode
from jaxepi.runtime.rewriting.fusion import apart, counted_on, has_arrays, together
from jaxepi.solve.integrator import step_control
from jaxepi.solve.integrator.kinks import first_kink, share_before_crossing
from jaxepi.solve.integrator.methods.attempts import Attempt, Stride
from jaxepi.solve.integrator.methods.switching import LEAST_COST, Choice, SolverSwitch
from jaxepi.solve.integrator.progress import ALIVE, Leg, Member, Progress
from jaxepi.solve.integrator.scales import Scales
from jaxepi.solve.integrator.step_control import Tolerance
from jaxepi.solve.integrator.switches import locating
from jaxepi.solve.integrator.switches.crossing import Watch
from jaxepi.solve.integrator.system import Blocks, Field, Y, select
from jaxepi.solve.settings import Settings
from jaxepi.solve.status import Status

# A step is stretched by this much to reach its stop, rather than leave a sliver for the next.
_MOST_STRETCH = 1.02
# One that is tried again is this share as long at most, so that it is not stretched back.
_SHORTER = 0.9
# A member whose error is under this share of the block's worst did not need the step to be so short.
_NEEDED_SHARE = 0.01

# Lengths of a step, in roundings of the time itself. The shortest still moves the time, and one
# that fails at twice that length cannot be mended by shrinking.
_SHORTEST_STEP, _COLLAPSED_STEP = 2, 4
# A step this short has its length known to four digits at best.
_NEARLY_UNRESOLVED_STEP = 1e4
# Where a root reaches zero a derivative's rate is infinite, though its integral is not, and rounding in the
# time then swamps the tolerance. So derivatives may also err by this share of how much a step is blurred.
_BLURRED_SHARE = 1e-3

# Sizes, in smallest normal floats. Below the first an error is itself lost to underflow, and below
# the second a state has too little room left for a relative tolerance.
_LEAST_TOLERANCE, _NEARLY_UNDERFLOWED = 16, 1e4


class _Span(NamedTuple):
    """Where a step is to go."""

    start: Scalar
    end: Scalar
    lands: Flag
    """Whether it ends at the leg's stop."""
    is_short: Flag
    """Whether that, or a barrier, has set its length."""
    resolution: Scalar

    @property
    def length(self) -> Scalar:
        return stop_gradient(self.end) - self.start

    @property
    def shortest(self) -> Scalar:
        return _SHORTEST_STEP * self.resolution


class _Verdict(NamedTuple):
    is_sound: Flag
    """Whether its length was fine. It may still be tried again, so as to end at a switch."""
    accepted: Flag
    longest: Scalar | float
    """For the next step."""
    watch: Watch | None


@final
@dataclass(frozen=True)
class Stepper:
    settings: Settings
    mode: Mode
    scales: Scales
    sizes: PyTree | None
    groups: Sequence[Blocks]
    """These two are those of the `System`."""
    dense: bool
    """Whether each step keeps an interpolant."""
    is_implicit: bool
    switch: SolverSwitch | None
    """None if this solver is to be used whatever the stiffness."""

    def step(self, now: Progress[Y], leg: Leg[Y]) -> Progress[Y]:
        span = self.span(now, leg)
        t, h = span.start, span.length
        alive = now.member.status == ALIVE
        tolerance = self.tolerance(now.member.y, h, span.resolution)
        field = self.past_kink(leg.field, t)
        stride = Stride(field, now.t, span.end, now.member.y, tolerance, self.mode, self.dense)
        attempt = self.attempt(stride, alive)
        shortened = self.short_of_crossing(stride, attempt.y, alive, span.resolution)
        # A member that has failed has no say in the block's steps.
        judged = jax.tree.map(lambda x: jnp.where(alive, x, -1), (attempt.ratio, attempt.stiffness))
        y, judged = together((jax.tree.map(_flushed, attempt.y, now.member.y), judged), self.mode)
        ratios, grades = stop_gradient(judged)
        ratio = step_control.largest(ratios)
        stiffness = None if grades is None else step_control.largest(grades)
        if has_arrays(y):  # XLA would otherwise go on to the block's worst one number at a time.
            ratio, stiffness = apart((ratio, stiffness), self.mode)

        worst = self.mode.block_max(ratio)
        is_sound, accepted, longest, watch = self.watched(now, leg, span, y, (worst <= 1) & (shortened >= h))
        if self.mode.reverse and not self.is_implicit:
            # A rejected step may have overflowed, and zero times its derivative is NaN. So it is not kept.
            kept_end = jnp.where(accepted & alive, span.end, now.t)
            attempt = self.attempt(dataclasses.replace(stride, t1=kept_end), alive)
            y = jax.tree.map(_flushed, attempt.y, now.member.y)

        proposal = h * step_control.step_factor(worst, attempt.error_order)
        proposal = jnp.minimum(proposal, shortened if watch is None else jnp.minimum(shortened, longest))
        # A step that was cut short says nothing against the length that was planned.
        proposal = jnp.maximum(proposal, jnp.where(is_sound & span.is_short, now.h, span.shortest))
        is_free = accepted & ~span.is_short & (proposal < self.scales.longest_step)
        choice = self.choose(now.choice, stiffness, is_free, t, h)

        landed = accepted & span.lands
        all_failed = worst < 0
        arrived = landed | all_failed | (self.dense & accepted & (span.end >= leg.goal))
        # A member pays only for steps that it needed itself, so a stiff one exhausts no other's budget.
        is_charged = ~landed & (ratio >= _NEEDED_SHARE * worst)
        return Progress(
            t=jnp.where(all_failed, leg.stop, jnp.where(accepted, span.end, now.t)),
            h=jnp.minimum(proposal, jnp.maximum(self.scales.longest_step, span.shortest)),
            steps=counted_on(now.steps, self.mode),
            arrived=arrived if watch is None else arrived | watch.has_crossed,
            choice=choice,
            interpolant=attempt.interpolant,
            member=self.moved(now.member, y, t + h, accepted, is_charged, self.failure(ratio, span, choice)),
            watch=watch,
        )

    def state_after(self, field: Field[Y], t0: Scalar, t1: Scalar, y0: Y, alive: Flag) -> Y:
        """A step that is known to be sound."""
        t, h = stop_gradient((t0, t1 - t0))
        tolerance = self.tolerance(y0, h, self.scales.resolution(t))
        stride = Stride(self.past_kink(field, t), t0, t1, y0, tolerance, self.mode, self.dense)
        return jax.tree.map(_flushed, self.attempt(stride, alive).y, y0)

    def span(self, now: Progress[Y], leg: Leg[Y]) -> _Span:
        t = stop_gradient(now.t)
        # An implicit step can be far too long for any interpolant, so it lands on each saved time.
        stop = jnp.minimum(leg.stop, leg.goal) if self.is_implicit and self.dense else leg.stop
        resolution = self.scales.resolution(t)
        reach = t + _MOST_STRETCH * now.h
        barrier = self.barrier(t, jnp.minimum(reach, stop_gradient(stop)), _SHORTEST_STEP * resolution)
        if now.watch is not None:
            barrier = jnp.minimum(barrier, now.watch.aim.time)
        is_cut = barrier < jnp.minimum(reach, stop)
        lands = ~is_cut & (reach >= stop)
        # Only a step that lands has a derivative in its end, which is that of the stop.
        end = jnp.where(lands, stop, jnp.where(is_cut, barrier, t + now.h))
        return _Span(start=t, end=end, lands=lands, is_short=lands | is_cut, resolution=resolution)

    def watched(self, now: Progress[Y], leg: Leg[Y], span: _Span, y: Y, is_sound: Flag) -> _Verdict:
        """What the switches say of a step to `y`, which may be sound as far as its error goes."""
        watch, equations = now.watch, leg.equations
        if watch is None or equations is None:
            return _Verdict(is_sound, accepted=is_sound, longest=jnp.inf, watch=None)
        end = stop_gradient(span.end)
        ts, ys = _stacked((span.start, now.member.y), (end, y))
        margins = equations.margins_across(ts, ys, watch.sides, self.scales.slack)
        sliver = locating.sliver_of(watch.aim, now.h, span.resolution)
        sighting = locating.sighted(margins, span.length, sliver, self.settings.rtol)
        sighting = locating.for_block(sighting, now.member.status == ALIVE, self.mode)
        is_sound &= sighting.misfit <= 1
        accepted = is_sound & jnp.isinf(sighting.retry)
        aim = select(is_sound, locating.next_aim(watch.aim, sighting, span.start, end, sliver), watch.aim)
        return _Verdict(
            is_sound,
            accepted=accepted,
            longest=span.length * sighting.step_factor,
            watch=watch._replace(aim=aim, has_crossed=accepted & sighting.is_past),
        )

    def failure(self, ratio: Scalar, span: _Span, choice: Choice) -> Scalar:
        """The status that the step leaves a living member with, but for its budget."""
        is_stuck = (ratio > 1) & ~(span.length > _COLLAPSED_STEP * span.resolution)
        cause = jnp.where(jnp.isinf(ratio), Status.NOT_FINITE, Status.STEP_COLLAPSE)
        failure = jnp.where(is_stuck, cause, ALIVE)
        if self.switch is not None and self.switch.gives_up:
            failure = jnp.where(choice.is_implicit, Status.STIFF, failure)
        return failure.astype(ratio.dtype)

    def attempt(self, stride: Stride[Y], alive: Flag) -> Attempt[Y]:
        solver = self.settings.solver
        if not isinstance(solver, str | None):
            return stride.by_diffrax(solver)
        attempt = (
            stride.implicit(self.groups, alive)
            if self.is_implicit
            else stride.explicit(self.scales.signals.wave_count)
        )
        return attempt._replace(stiffness=None) if self.switch is None else attempt

    def short_of_crossing(self, stride: Stride[Y], y1: Y, alive: Flag, resolution: Scalar) -> Scalar | float:
        """The length to try again with if the step has passed a crossing; otherwise infinity.

        Only a step within one of the landmarks' cells may pass, so that it sees any feature there.
        """
        if (crossings := self.scales.crossings) is None:
            return jnp.inf
        t0, t1, y0, y1 = stop_gradient((stride.t0, stride.t1, stride.y0, y1))
        slack = self.scales.slack
        h = t1 - t0
        ends = jax.vmap(crossings)(*_stacked((t0 + slack, y0), (t1 - slack, y1)))
        at_start, at_end = (jax.tree.map(operator.itemgetter(place), ends) for place in (0, 1))
        share = stop_gradient(share_before_crossing(at_start, at_end, h))
        share = self.mode.block_min(jnp.where(alive & ~jnp.isnan(share), share, jnp.inf))
        cell = jnp.maximum(self.scales.landmarks[0].cell, 4 * _COLLAPSED_STEP * resolution)
        # Half a cell short of the crossing, and enough shorter than this step not to be stretched back.
        aim = jnp.minimum(share * h - cell / 2, _SHORTER * h)
        return jnp.where((share <= 1) & (h > cell), jnp.maximum(aim, _SHORTER * cell), jnp.inf)

    def choose(self, choice: Choice, stiffness: Scalar | None, is_free: Flag, t: Scalar, h: Scalar) -> Choice:
        """The solver for the next step. Only a step that `is_free` to choose its length says anything."""
        if self.switch is None or stiffness is None:
            return choice
        stiffness = self.mode.block_max(stiffness)
        if self.is_implicit:
            return self.switch.after_implicit(choice, stiffness, is_free)
        steps_left = (self.scales.start + self.scales.span - t) / h
        return self.switch.after_explicit(
            choice, stiffness, is_free, steps_left, room=self.scales.longest_step / h
        )

    def barrier(self, t: Scalar, reach: Scalar, shortest: Scalar) -> Scalar:
        """The next landmark or kink, which a step from `t` towards `reach` may not pass."""
        scales = self.scales
        barrier = jnp.full_like(t, jnp.inf)
        for landmarks in scales.landmarks:
            barrier = jnp.minimum(barrier, t + jnp.maximum(landmarks.distance(t), shortest))
        if scales.signals.have_switches:
            # A switch within the slack of either end is one that a step ends at already.
            end = jnp.minimum(barrier, reach) - scales.slack
            barrier = jnp.minimum(
                barrier, first_kink(scales.signals, t + scales.slack, end, scales.slack / 2, self.mode)
            )
        return barrier

    def past_kink(self, field: Field[Y], t0: Scalar) -> Field[Y]:
        """The rates, never read before a switch at which the last step ended."""
        if not self.scales.signals.have_switches:
            return field
        return lambda t, y: field(t + stop_gradient(jnp.maximum(t0 + self.scales.slack - t, 0)), y)

    def tolerance(self, y0: PyTree, h: Scalar, resolution: Scalar) -> Tolerance:
        rtol = self.settings.rtol
        precision = jnp.finfo(h.dtype)
        # A state that leaves zero, or meets an undeclared jump, may never meet a relative tolerance.
        # So a step near the resolution of time itself is judged against the whole system's size.
        # In float32 that is kept to steps of 54 roundings, since longer ones are common there.
        is_tiny = h <= min(_NEARLY_UNRESOLVED_STEP, float(precision.eps) ** -0.25) * resolution
        floor = self.settings.atol + _LEAST_TOLERANCE * float(precision.tiny)
        floor += jnp.where(is_tiny, rtol * self.scales.size, 0)
        if self.sizes is None:
            floors = jax.tree.map(lambda _: floor, y0)
        else:
            floors = jax.tree.map(lambda size: floor + rtol * size, self.sizes)

        blur = _BLURRED_SHARE * resolution / jnp.maximum(h, resolution)
        return Tolerance(rtol, floors, blur if self.mode.order > 0 else None)

    def moved(
        self, member: Member[Y], y: Y, t: Scalar, accepted: Flag, is_charged: Flag, failure: Scalar
    ) -> Member[Y]:
        """The member after a step to `y` at `t`. One that is no longer alive stays as it is."""
        alive = member.status == ALIVE
        # A default budget stands for a time, and a fixed one for a number of steps.
        price = jnp.where(self.settings.earned_steps > 0, LEAST_COST, 1) if self.is_implicit else 1
        charged = member.charged + jnp.where(alive & is_charged, price, 0).astype(t.dtype)
        status = jnp.where((failure == ALIVE) & (charged >= self.budget(t)), Status.STEP_BUDGET, failure)
        status = jnp.where(alive, status, member.status)
        reached = jnp.where(accepted & alive, t, member.reached)
        status, charged, reached = stop_gradient((status, charged, reached))
        y = select(accepted & alive, y, member.y)
        return Member(y=y, status=status, charged=charged, reached=reached)

    def budget(self, t: Scalar) -> Scalar:
        """How many steps a member may have been charged by the time `t`."""
        share_done = (t - self.scales.start) / jnp.where(self.scales.span > 0, self.scales.span, 1)
        budget = self.settings.max_steps.astype(t.dtype) + share_done * self.settings.earned_steps
        # A float stops counting at 1 / eps.
        return jnp.minimum(budget, 1 / float(jnp.finfo(t.dtype).eps))


def _stacked(start: tuple[Scalar, Y], end: tuple[Scalar, Y]) -> tuple[Array, Y]:
    """A step's two ends as one batch, so that a function of both is compiled once."""
    return jax.tree.map(lambda *pair: jnp.stack(pair), start, end)


def _flushed(new: Array, old: Array) -> Array:
    """Zero for a state that is about to underflow. Left alone it would stick, and come back too soon."""
    least = _NEARLY_UNDERFLOWED * float(jnp.finfo(new.dtype).tiny)
    is_lost = jnp.abs(new) < jnp.minimum(jnp.abs(old), least)
    return jnp.where(is_lost, new - stop_gradient(new), new)
