"""What happens at the moment of a switch: sides change, pulses act, and derivatives take up its shift.

The moment's *delay* is a number whose value is zero, and whose derivative is that of the moment's time.
The state is carried forward by it, changed, and carried back under the new equations. That leaves its
value alone, and gives its derivative the jump that is known as a saltation.
"""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Generic, NamedTuple, final

import jax
import jax.numpy as jnp
from jax import Array
from jax.lax import stop_gradient

from jaxepi.array_types import Flag, Integer, Scalar
from jaxepi.runtime.mode import Mode
from jaxepi.solve.integrator.switches.equations import Conditions, Equations
from jaxepi.solve.integrator.switches.locating import Aim, no_aim
from jaxepi.solve.integrator.system import Tangents, Y, select

# A switch that changes this many times running, each within a moment of the last, will never stop.
# A graze is two changes. A ball that keeps a tenth of its speed at each bounce makes ten before it is lost.
_LONGEST_STREAK = 6
# A moment is this power of the precision, in slivers: 160,000, or a millionth of a step.
_MOMENT_EXPONENT = -1 / 3
# Pulses that set each other off take two rounds each.
_MOST_ROUNDS_OF_ONE_SWITCH = 200
_NO_SWITCH = -1


@final
class Watch(NamedTuple):
    """What a solve remembers of its switches."""

    sides: Array
    conditions: Conditions
    last_changes: Array
    streaks: Array
    aim: Aim
    has_crossed: Flag
    """Whether the last step ended just past a switch, of any member that shares the clock."""


def first_watch(equations: Equations[Y], t: Scalar, y: Y) -> Watch:
    sides, conditions = stop_gradient(equations.natural(t, y))
    return Watch(
        sides=sides,
        conditions=conditions,
        last_changes=jnp.full_like(sides, -jnp.inf),
        streaks=jnp.zeros_like(sides),
        aim=no_aim(stop_gradient(t)),
        has_crossed=jnp.asarray(False),
    )


@final
class Settled(NamedTuple, Generic[Y]):
    y: Y
    watch: Watch
    is_endless: Flag


class _Round(NamedTuple, Generic[Y]):
    y: Y
    sides: Array
    conditions: Conditions
    pending: Array
    """The switches that have been passed, and are yet to be changed."""
    current: Integer
    """The one whose consequences are being worked out."""
    is_fresh: Flag
    """Whether it has only just been changed."""
    rounds: Integer
    jolt: Array | None
    running: Flag


@final
@dataclass(frozen=True)
class Crossing(Generic[Y]):
    """Switches that are passed together are changed one at a time, so that each has its own delay."""

    equations: Equations[Y]
    pulses: Sequence[Callable[[Array, Scalar, Y], Y]]
    """Each is given the elements of its condition that have turned true."""
    tangents: Tangents[Y] | None
    mode: Mode
    slack: Scalar
    loop: Callable[[Callable[[_Round[Y]], Flag], Callable[[_Round[Y]], _Round[Y]], _Round[Y]], _Round[Y]]

    def settle(self, t: Scalar, y: Y, watch: Watch, is_due: Flag, sliver: Scalar) -> Settled[Y]:
        """It `is_due` after a step that crossed, and after a pulse or a jump at a set time."""
        margins = self.equations.margins(t, y, watch.sides, self.slack)
        passed = is_due & watch.has_crossed & margins.is_wrong & (margins.values < 0)
        moment = _Moment(self, t, y, watch.sides, margins.slopes, margins.natural)
        first = _Round(
            y=y,
            sides=watch.sides,
            conditions=watch.conditions,
            pending=passed,
            current=jnp.int32(_NO_SWITCH),
            is_fresh=jnp.asarray(False),
            rounds=jnp.int32(0),
            jolt=None if self.tangents is None else jnp.zeros(self.tangents.shape, t.dtype),
            running=is_due,
        )
        last = self.loop(lambda now: now.running, moment.next_round, first)
        y = last.y
        if self.tangents is not None and last.jolt is not None:
            y = select(passed.any(), self.tangents.jolted(t, y, last.jolt), y)

        now = stop_gradient(t)
        is_sudden = now - watch.last_changes < sliver * float(jnp.finfo(t.dtype).eps) ** _MOMENT_EXPONENT
        streaks = jnp.where(passed, jnp.where(is_sudden, watch.streaks + 1, 0), watch.streaks)
        watch = watch._replace(
            sides=last.sides,
            conditions=last.conditions,
            last_changes=jnp.where(passed, now, watch.last_changes),
            streaks=streaks,
            has_crossed=jnp.asarray(False),
        )
        return Settled(
            y, watch, (streaks >= _LONGEST_STREAK).any() | (last.rounds >= _MOST_ROUNDS_OF_ONE_SWITCH)
        )


@final
@dataclass(frozen=True)
class _Moment(Generic[Y]):
    """All but `crossing` are as they were before anything changed."""

    crossing: Crossing[Y]
    t: Scalar
    y: Y
    sides: Array
    slopes: Array
    natural: Array

    def next_round(self, now: _Round[Y]) -> _Round[Y]:
        """Do the first that is due: fire pulses, correct sides that those have upset, or take a switch."""
        equations = self.crossing.equations
        margins = equations.margins(self.t, now.y, now.sides, self.crossing.slack)
        upset = margins.is_wrong & ~now.pending
        # A pulse may have moved the state back, but what was passed at the same moment still fires.
        may_fire = now.is_fresh | ~upset.any()
        conditions = select(may_fire, equations.conditions(self.t, now.y, now.sides), now.conditions)
        fired = [new & ~old for new, old in zip(conditions, now.conditions, strict=True)]
        fires = functools.reduce(jnp.logical_or, [mask.any() for mask in fired], jnp.asarray(False))
        corrects = ~fires & upset.any()
        takes_next = ~fires & ~corrects & now.pending.any()

        places = jnp.arange(len(now.pending), dtype=jnp.int32)
        first_pending = jnp.min(jnp.where(now.pending, places, len(places)), initial=len(places))
        current = jnp.where(takes_next, first_pending, now.current)
        is_taken = takes_next & (places == current)
        sides = jnp.where(is_taken, self.natural, jnp.where(corrects & upset, margins.natural, now.sides))
        rounds = jnp.where(takes_next, 0, now.rounds + 1)
        return _Round(
            y=self.changed(now, sides, fired, places == current),
            sides=sides,
            conditions=conditions,
            pending=now.pending & ~is_taken,
            current=current,
            is_fresh=takes_next,
            rounds=rounds,
            jolt=self.jolt(now, sides, places == current),
            running=(fires | corrects | takes_next) & (rounds < _MOST_ROUNDS_OF_ONE_SWITCH),
        )

    def changed(self, now: _Round[Y], sides: Array, fired: Conditions, is_current: Array) -> Y:
        y, t = now.y, self.t
        is_shifted = self.crossing.mode.differentiating
        delay = self.delay(is_current) if is_shifted else jnp.zeros_like(t)
        if is_shifted:
            y = self.carried(now.sides, t, y, delay)
        for pulse, mask in zip(self.crossing.pulses, fired, strict=True):
            y = select(mask.any(), pulse(mask, t + delay, y), y)
        return self.carried(sides, t + delay, y, -delay) if is_shifted else y

    def delay(self, is_current: Array) -> Scalar:
        """Newton's method, each of whose steps makes one more order of derivative right."""
        delay = jnp.zeros_like(self.t)
        for order in range(max(self.crossing.mode.order, 1)):
            y = self.carried(self.sides, self.t, self.y, delay) if order else self.y
            margins = self.crossing.equations.raw_margins(self.t + delay, y, self.sides)
            margins = jnp.where(is_current & jnp.isfinite(margins), margins, 0)
            delay += self.time_to_cover(margins - stop_gradient(margins), is_current)
        return delay

    def time_to_cover(self, changes: Array, is_current: Array) -> Scalar:
        """How much later the current switch comes, if the margins are greater by this much."""
        counts = is_current & (self.slopes != 0)
        return -jnp.sum(jnp.where(counts, changes, 0) / jnp.where(counts, self.slopes, 1))

    def carried(self, sides: Array, t: Scalar, y: Y, delay: Scalar) -> Y:
        """Euler's step is exact for one derivative, and the classical Runge-Kutta step for four."""
        field = self.crossing.equations.field(sides)

        def ahead(share: float, slope: Y, start: Y = y) -> Y:
            return jax.tree.map(
                lambda x, dx: x + share * delay * jnp.where(jnp.isfinite(dx), dx, 0), start, slope
            )

        if self.crossing.mode.order <= 1:
            return ahead(1, stop_gradient(field(t, y)))
        slope = field(t, y)
        end = ahead(1 / 6, slope)
        for node, weight in ((1 / 2, 1 / 3), (1 / 2, 1 / 3), (1, 1 / 6)):
            slope = field(t + node * delay, ahead(node, slope))
            end = ahead(weight, slope, end)
        return end

    def jolt(self, now: _Round[Y], sides: Array, is_current: Array) -> Array | None:
        """The same jump, for perturbations that the system carries as states of its own."""
        equations, tangents = self.crossing.equations, self.crossing.tangents
        if tangents is None or now.jolt is None:
            return None

        def delay_by(change: Y) -> Scalar:
            _, changes = jax.jvp(lambda y: equations.raw_margins(self.t, y, self.sides), (self.y,), (change,))
            return self.time_to_cover(changes, is_current)

        before, after = (equations.rates(self.t, now.y, each) for each in (now.sides, sides))
        return now.jolt + tangents.jolt(self.y, delay_by, jax.tree.map(jnp.subtract, before, after))
