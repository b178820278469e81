"""A solve with a rule for its gradient."""

import dataclasses
from dataclasses import dataclass
from typing import Generic, NamedTuple, final

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, PyTree

from jaxepi.array_types import Flag, Integer, Scalar
from jaxepi.runtime.derivatives.closures import Opened, chosen, irregular_direction, merged, opened
from jaxepi.runtime.derivatives.jacobian import in_one_direction
from jaxepi.runtime.derivatives.pullback import NoAdjoint
from jaxepi.runtime.mode import Mode
from jaxepi.solve.integrator.adjoint.recording import Recording, Replay, blank_entry
from jaxepi.solve.integrator.adjoint.tape import Entry, Tape, row_of, rows_like, size_for, with_row
from jaxepi.solve.integrator.integration import Integration
from jaxepi.solve.integrator.step_control import all_finite, magnitude
from jaxepi.solve.integrator.system import Solution, System, Y, select
from jaxepi.solve.settings import Settings

_NO_LIMIT = 2**31 - 1


class _Inputs(NamedTuple, Generic[Y]):
    """What each of the three programs closes over, and where the steps begin."""

    of_solve: list[Array]
    of_recording: list[Array]
    of_replay: list[Array]
    t0: Scalar
    y0: Y
    active: Flag


def with_adjoint(
    system: System[Y],
    y0: Y,
    ts: Float[Array, " times"],
    settings: Settings,
    mode: Mode,
    active: Flag,
    first_step: Scalar | float,
) -> Solution[Y]:
    """Only the states in the solution have derivatives."""
    plain = dataclasses.replace(mode, adjoint=False)
    reverse = dataclasses.replace(plain, reverse=True)
    replay = Replay(system, y0, ts, settings, reverse, may_interpolate=False)
    if (
        replay.watched is not None
        or system.restart is not None
        or not isinstance(settings.solver, str | None)
    ):
        raise NoAdjoint
    forward = dataclasses.replace(plain, order=1, one_direction=True)
    recording = Recording(system, y0, ts, settings, forward, may_interpolate=False)

    solve, of_solve = opened(lambda: Integration(system, y0, ts, settings, plain).run(active, first_step))
    record, of_recording = opened(
        lambda is_wanted, limit: recording.record(is_wanted, first_step, limit), active, jnp.int32(0)
    )
    step, of_replay = opened(replay.step, blank_entry(replay.start(active, first_step)), ts[0], y0)

    @eqx.filter_custom_vjp
    def solved(inputs: _Inputs[Y]) -> Solution[Y]:
        return solve(inputs.of_solve)

    @solved.def_fwd
    def forwards(_: PyTree[bool], inputs: _Inputs[Y]) -> tuple[Solution[Y], None]:
        return solve(inputs.of_solve), None

    @solved.def_bwd
    def backwards(_: None, weights: Solution[Y], are_varied: PyTree[bool], inputs: _Inputs[Y]) -> _Inputs[Y]:
        zeros = jax.tree.map(jnp.zeros_like, inputs.y0)
        of_samples = _filled(weights.ys, rows_like(zeros, len(ts)))
        sweep = _Sweep(record, step, inputs, are_varied, of_samples, mode)
        return sweep.gradient(_filled(weights.last, zeros))

    return solved(_Inputs(of_solve, of_recording, of_replay, t0=ts[0], y0=y0, active=active))


class _Cotangents(NamedTuple, Generic[Y]):
    t: Scalar
    y: Y
    captured: list[Array]
    """Those of the replay's that are varied."""


class _Pass(NamedTuple, Generic[Y]):
    limit: Integer
    """The steps from this one on have been done."""
    cotangents: _Cotangents[Y]
    is_lost: Flag


@final
@dataclass(frozen=True)
class _Sweep(Generic[Y]):
    """From a solve's end to its start."""

    record: Opened[tuple[Solution[Y], Tape[Y]]]
    step: Opened[tuple[tuple[Scalar, Y], Flag]]
    inputs: _Inputs[Y]
    are_varied: PyTree[bool]
    """A tree like the inputs."""
    of_samples: Y
    """The weights of the saved states."""
    mode: Mode

    def gradient(self, of_last: Y) -> _Inputs[Y]:
        inputs = self.inputs
        varied = chosen(inputs.of_replay, self.are_varied.of_replay)
        start = _Pass(
            limit=jnp.int32(_NO_LIMIT),
            cotangents=_Cotangents(jnp.zeros_like(inputs.t0), of_last, list(map(jnp.zeros_like, varied))),
            is_lost=jnp.asarray(False),
        )
        end = lax.while_loop(lambda now: now.limit > 0, lambda now: self._pass(now, of_last), start)
        # Without steps every sample is the first state.
        of_y0 = jax.tree.map(
            lambda carried, own: carried + jnp.where(inputs.active, own[0], own.sum(axis=0)),
            end.cotangents.y,
            self.of_samples,
        )
        found = jax.tree.map(lambda x: jnp.where(end.is_lost, jnp.nan, x), end.cotangents._replace(y=of_y0))
        nothing = jax.tree.map(lambda _: None, inputs)
        of_replay = merged(nothing.of_replay, self.are_varied.of_replay, found.captured)
        return nothing._replace(of_replay=of_replay, t0=found.t, y0=found.y)

    def _pass(self, now: _Pass[Y], of_last: Y) -> _Pass[Y]:
        """Solve, and go back over as many steps as the tape holds. Every pass takes the very same steps."""
        size = size_for(self.mode)
        is_weighted = jax.vmap(magnitude)(self.of_samples) != 0
        is_weighted = is_weighted.at[-1].set(is_weighted[-1] | (magnitude(of_last) != 0))
        solution, tape = self._recorded(self.inputs.active & is_weighted.any(), now.limit)
        # Later steps may have overflowed, and zero times their derivative is NaN.
        last_weighted = jnp.max(jnp.where(is_weighted, jnp.arange(len(is_weighted), dtype=jnp.int32), 0))

        def segment(count: Integer, cotangents: _Cotangents[Y]) -> _Cotangents[Y]:
            return self._segment(tape, end - 1 - count, last_weighted, cotangents)

        end = -(-tape.length // size.steps_in_a_segment)
        held = jnp.minimum(end, size.segments)
        return _Pass(
            limit=(end - held) * size.steps_in_a_segment,
            cotangents=lax.fori_loop(jnp.int32(0), held, segment, now.cotangents),
            is_lost=(is_weighted & ~jax.vmap(all_finite)(solution.ys)).any(),
        )

    def _recorded(self, active: Flag, limit: Integer) -> tuple[Solution[Y], Tape[Y]]:
        """The states alone may allow steps that are far too long for their derivatives, as at an equilibrium.

        So the solve carries one derivative, by all the inputs together, for the step control to see.
        """
        captured, flags = self.inputs.of_recording, self.are_varied.of_recording
        varied = chosen(captured, flags)

        def record(varied: list[Array]) -> tuple[Solution[Y], Tape[Y]]:
            return self.record(merged(captured, flags, varied), active, limit)

        return in_one_direction(lambda: jax.jvp(record, (varied,), (irregular_direction(varied),))[0])

    def _segment(
        self, tape: Tape[Y], number: Integer, last_weighted: Integer, cotangents: _Cotangents[Y]
    ) -> _Cotangents[Y]:
        size = size_for(self.mode)
        first = number * size.steps_in_a_segment
        count = jnp.minimum(tape.length - first, size.steps_in_a_segment)

        def entry_at(place: Integer) -> Entry:
            entry = row_of(tape.entries, (first + place) % size.steps)
            return entry._replace(is_taken=entry.is_taken & (entry.sample <= last_weighted))

        def forwards(place: Integer, carried: tuple[Y, Y]) -> tuple[Y, Y]:
            y, states = carried
            entry = entry_at(place)
            (_, later), _ = self.step(self.inputs.of_replay, entry, entry.start, y)
            return select(entry.is_taken, later, y), with_row(states, place, y)

        def backwards(done: Integer, cotangents: _Cotangents[Y]) -> _Cotangents[Y]:
            place = count - 1 - done
            return self._before(entry_at(place), row_of(states, place), cotangents)

        y = row_of(tape.states, number % size.segments)
        _, states = lax.fori_loop(jnp.int32(0), count, forwards, (y, rows_like(y, size.steps_in_a_segment)))
        return lax.fori_loop(jnp.int32(0), count, backwards, cotangents)

    def _before(self, entry: Entry, y: Y, after: _Cotangents[Y]) -> _Cotangents[Y]:
        captured, flags = self.inputs.of_replay, self.are_varied.of_replay

        def step(t: Scalar, y: Y, varied: list[Array]) -> tuple[tuple[Scalar, Y], Flag]:
            return self.step(merged(captured, flags, varied), entry, t, y)

        _, pull_back, is_sample = jax.vjp(step, entry.start, y, chosen(captured, flags), has_aux=True)
        of_sample = row_of(self.of_samples, entry.sample)
        of_end = jax.tree.map(lambda carried, own: carried + jnp.where(is_sample, own, 0), after.y, of_sample)
        of_t, of_y, of_varied = pull_back((after.t, of_end))
        before = _Cotangents(t=of_t, y=of_y, captured=jax.tree.map(jnp.add, after.captured, of_varied))
        return select(entry.is_taken, before, after)


def _filled(weights: PyTree, zeros: PyTree) -> PyTree:
    """A weight is None where its value is not used."""
    return jax.tree.map(lambda zero, weight: zero if weight is None else weight, zeros, weights)
