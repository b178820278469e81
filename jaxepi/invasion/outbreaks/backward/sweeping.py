"""The backward equation from a horizon to an earlier time, through as many windows as that takes."""

from typing import NamedTuple, final

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxepi.array_types import Flag, Integer, Scalar
from jaxepi.dynamics.backend import iterate, select, whole_number
from jaxepi.invasion.outbreaks.backward.kolmogorov import Survival
from jaxepi.invasion.outbreaks.backward.mesh import CELLS, MOST_CYCLES, Window, mesh_of
from jaxepi.invasion.outbreaks.backward.retracing import Retracing
from jaxepi.invasion.outbreaks.events import Reader
from jaxepi.solve.integrator.clock import Clock
from jaxepi.solve.integrator.scales import SLACK_IN_ROUNDINGS
from jaxepi.solve.integrator.system import Vector
from jaxepi.solve.status import Status

# The residents are kept at the start of each window. This many take about half a minute to go through.
_MOST_WINDOWS = 8192
# As for any passage: only a sweep that has turned out far worse than planned spends this many budgets.
_MOST_BUDGETS = 8
# The residents may stray by this many tolerances, and at worst in the third digit. Else the cells shrink.
_STRAYING_IN_TOLERANCES, _WORST_STRAYING = 3000, 1e-3
_REFINEMENT, _MOST_REFINEMENTS = 4, 4


@final
class Sweep(NamedTuple):
    x: Vector
    """The residents at the start."""
    start: Scalar
    horizon: Scalar
    at_horizon: Survival
    asked: Float[Array, " asked"]
    cell: Scalar
    """How far the residents can be trusted to go back."""
    longest_window: Scalar
    """One in which no short season can hide."""
    goes_back: Flag
    active: Flag


@final
class Swept(NamedTuple):
    x: Vector
    """The residents at the horizon."""
    at_start: Survival
    at_asked: Survival
    """With a first axis of the times."""
    cell: Scalar
    status: Integer
    steps: Scalar


class _Attempt(NamedTuple):
    running: Flag
    swept: Swept


def sweep(reader: Reader, given: Sweep) -> Swept:
    """The cells are shortened until the residents retrace their way."""

    def attempt(count: Integer, last: _Attempt) -> _Attempt:
        swept = _with_cells(reader, given._replace(cell=last.swept.cell, active=last.running))
        again = (swept.status == Status.NOT_RETRACED) & (count < _MOST_REFINEMENTS)
        return _Attempt(again, swept._replace(cell=swept.cell / jnp.where(again, _REFINEMENT, 1.0)))

    return iterate(attempt, _Attempt(given.active, _blank(given)), reader.motion.mode).swept


def _blank(given: Sweep) -> Swept:
    unknown = jax.tree.map(
        lambda x: jnp.full((len(given.asked), *x.shape), jnp.nan, x.dtype), given.at_horizon
    )
    return Swept(
        x=given.x,
        at_start=given.at_horizon,
        at_asked=unknown,
        cell=given.cell,
        status=whole_number(Status.OK),
        steps=jnp.zeros_like(given.cell),
    )


class _Journey(NamedTuple):
    running: Flag
    starts: Float[Array, "windows residents"]
    swept: Swept


def _with_cells(reader: Reader, given: Sweep) -> Swept:
    """Out to the last window, and back through each. One loop does both, so each solver is compiled once."""
    motion = reader.motion
    clock = Clock(motion.model, motion.dtype)
    span = given.horizon - given.start
    fewest = jnp.ceil(jax.lax.stop_gradient(span / _longest_window(clock, given)))
    is_too_long = ~(fewest <= _MOST_WINDOWS)
    count = jnp.where(is_too_long, 1, jnp.maximum(fewest, 1))
    last = whole_number(count) - 1
    farthest = jax.lax.stop_gradient(jnp.abs(jnp.stack([given.start, given.horizon])).max())
    slack = SLACK_IN_ROUNDINGS * float(jnp.finfo(motion.dtype).eps) * farthest

    def through_window(turn: Integer, now: _Journey) -> _Journey:
        place = last - jnp.abs(turn - last)
        is_returning = given.goes_back & (turn >= last)
        start, end = given.start + span * motion.floats(jnp.stack([place, place + 1])) / count
        mesh = mesh_of(clock, Window(start, end, slack, is_first=place == 0), given.asked)
        retracing = Retracing(reader, clock, mesh)
        out = retracing.forward(now.starts[place], now.running)
        is_returning &= out.status == Status.OK
        back = retracing.backward(out.ys, now.swept.at_start, now.running & is_returning)

        def where_here(by_node: Array, known: Array) -> Array:
            is_found = (is_returning & mesh.is_here).reshape(-1, *[1] * (known.ndim - 1))
            return jnp.where(is_found, by_node[::-1][mesh.asked], known)

        steps = now.swept.steps + motion.floats(out.steps + back.steps)
        status = _verdict(back.status, back.last.strayed, back.last.fault, motion.rtol)
        status = jnp.where(is_returning, status, out.status)
        is_spent = (status == Status.OK) & (steps > _MOST_BUDGETS * motion.budget)
        status = whole_number(jnp.where(is_spent, Status.STEP_BUDGET, status))
        swept = now.swept._replace(
            x=jnp.where(turn == last, out.last, now.swept.x),
            at_start=select(is_returning, back.last.survival, now.swept.at_start),
            at_asked=jax.tree.map(where_here, back.ys.survival, now.swept.at_asked),
            status=status,
            steps=steps,
        )
        goes_on = (status == Status.OK) & (turn < jnp.where(given.goes_back, 2 * last, last))
        return _Journey(goes_on, now.starts.at[place + 1].set(out.last, mode="drop"), swept)

    starts = jnp.broadcast_to(given.x[None], (_MOST_WINDOWS, len(given.x)))
    first = _Journey(given.active & ~is_too_long, starts, _blank(given))
    swept = iterate(through_window, first, motion.mode).swept
    is_too_quick = given.goes_back & (span > _MOST_WINDOWS * CELLS * given.cell)
    refusal = whole_number(jnp.where(is_too_quick, Status.NOT_RETRACED, Status.NO_LIMIT))
    return swept._replace(status=jnp.where(is_too_long, refusal, swept.status))


def _longest_window(clock: Clock, given: Sweep) -> Scalar:
    cycles = [schedule.every for _, _, schedule in clock.scheduled_pulses() if schedule.every is not None]
    by_cells = jnp.where(given.goes_back, CELLS * given.cell, jnp.inf)
    return jnp.stack([given.longest_window, by_cells, *(MOST_CYCLES * every for every in cycles)]).min()


def _verdict(status: Integer, strayed: Scalar, fault: Scalar, rtol: Scalar) -> Integer:
    """On the way back. Residents that have strayed may have blown up, or made nonsense of the events."""
    has_strayed = ~(strayed <= jnp.minimum(_STRAYING_IN_TOLERANCES * rtol, _WORST_STRAYING))
    has_blown_up = (status == Status.BLOW_UP) | (status == Status.STEP_COLLAPSE)
    has_blown_up |= status == Status.NOT_FINITE
    verdict = jnp.where(fault != 0, Status.NOT_BRANCHING, Status.OK)
    verdict = jnp.where(has_strayed, Status.NOT_RETRACED, verdict)
    verdict = jnp.where(status == Status.OK, whole_number(verdict), status)
    return jnp.where(has_blown_up, whole_number(Status.NOT_RETRACED), verdict)
