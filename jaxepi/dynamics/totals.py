"""The totals that a model conserves, such as a closed population.

A total is a weighting of the states that no rate and no pulse changes. Candidates come from the model's
changes at many states, and only those that also hold along its own run are kept.
"""

from typing import NamedTuple, final

import numpy as np
from jaxtyping import Array, Bool, Float

from jaxepi.array_types import Flag, Integer, Scalar
from jaxepi.dynamics import matrices
from jaxepi.dynamics.backend import iterate, whole_number, xp
from jaxepi.dynamics.flow.advancing import advance
from jaxepi.dynamics.flow.motion import Motion
from jaxepi.dynamics.flow.passage import stretch
from jaxepi.dynamics.flow.probing import probe
from jaxepi.dynamics.matrices import Matrix, largest
from jaxepi.dynamics.samples import sample_states, sample_times
from jaxepi.solve.integrator.system import Vector

# A flow may show only in a crowd, or in a sparse population, so a state is tried this many decades each way.
_DECADES = 3
# The run has this many legs, each twice the last, and a leg may take this many steps.
_LEGS, _STEPS_IN_A_LEG = 4, 2000
# A run gathers the rounding of its steps, so it is held to a total less strictly than a single rate.
_RUN_LENIENCE = 1e-3
# A pulse's change carries the rounding of the states themselves, so it counts as at least this share.
_LEAST_PULSE_SHARE = 1e-3


@final
class Totals(NamedTuple):
    projector: Matrix
    """The orthogonal projector on the totals' weights, where each state is counted in its `units`."""
    units: Vector

    @property
    def tolerance(self) -> float:
        """What an entry of the projector must exceed to be more than rounding."""
        return float(np.finfo(self.units.dtype).eps) ** 0.5

    @property
    def members(self) -> Bool[Array, " states"]:
        """The states that are part of some total."""
        return xp.diagonal(self.projector) > self.tolerance


@final
class Changes(NamedTuple):
    """Rows of rates and of pulses' changes, which together span the ways that the state can move."""

    rows: Float[Array, "rows states"]
    without_infected: Float[Array, "rows states"]
    """The same at the same states, but for the infected being zero."""
    units: Vector


def sampled_changes(motion: Motion, states: np.ndarray) -> Changes:
    """The changes of the entries `states`, scaled so that neither a row nor a state is lost in rounding."""
    times = sample_times(motion)
    count = max(len(times), 2 * len(motion.y0) + 8)
    times = times[np.arange(count) % len(times)]
    ys = _spread_states(motion, count)
    both = xp.concatenate([ys, motion.whole(ys[:, motion.residents])])
    parts = [probe(motion, xp.tile(times, 2), both).rates]
    scales = [xp.zeros((len(both), 1), motion.dtype)]
    for place, pulse in enumerate(motion.timetable.pulses):
        rounds = np.arange(max(count, len(pulse.at)))
        chosen = both[np.concatenate([rounds % count, count + rounds % count])]
        entries = np.tile(rounds % len(pulse.at), 2)
        after = probe(motion, pulse.at[entries], chosen, entry=whole_number(entries)).after_pulses[:, place]
        changed = xp.max(xp.where(after != chosen, xp.abs(chosen), 0), axis=1, keepdims=True)
        parts.append(after - chosen)
        scales.append(_LEAST_PULSE_SHARE * changed)
    rows, free = (_finite(half[:, states]) for half in _halves(parts))
    scale, _ = _halves(scales)

    lengths = _or_one(xp.max(xp.abs(xp.hstack([rows, free, scale])), axis=1, keepdims=True))
    units = _or_one(xp.max(xp.abs(rows / lengths), axis=0))
    return Changes(
        rows=rows / lengths / units[None], without_infected=free / lengths / units[None], units=units
    )


def _halves(parts: list[Array]) -> list[Array]:
    """The first halves of all the parts, and then their second halves."""
    return [xp.concatenate(halves) for halves in zip(*(xp.split(part, 2) for part in parts), strict=True)]


def totals_of(motion: Motion, rows: Matrix, units: Vector) -> Totals:
    return Totals(matrices.null_projector(rows, _rank_tolerance(motion)), units)


class _Run(NamedTuple):
    running: Flag
    y: Vector
    t: Scalar
    rows: Matrix


def with_own_run(
    motion: Motion, names: tuple[str, ...], changes: Changes, unit: Scalar, active: Flag
) -> Matrix:
    """The sampled changes of the states `names`, and those along the model's own run of some `unit`s."""
    states = motion.layout.indices(names)
    brief = motion.with_settings(max_steps=_STEPS_IN_A_LEG).for_trials()

    def run_leg(leg: Integer, now: _Run) -> _Run:
        length = unit * xp.exp2(motion.floats(leg))
        # A leg that fails still ends on the model's own trajectory.
        y = advance(brief, now.y, stretch(now.t, length), motion.layout.names, now.running).y
        sizes = xp.maximum(xp.abs(y), xp.abs(now.y))[states] / changes.units
        row = _RUN_LENIENCE * (y - now.y)[states] / changes.units / largest(sizes)
        rows = xp.where(whole_number(xp.arange(_LEGS))[:, None] == leg, row[None], now.rows)
        return _Run(running=leg + 1 < _LEGS, y=y, t=now.t + length, rows=rows)

    start = _Run(active, motion.y0, motion.floats(0), xp.zeros((_LEGS, len(states)), motion.dtype))
    run = iterate(run_leg, start, motion.mode)
    return xp.concatenate([changes.rows, _finite(run.rows)])


def _spread_states(motion: Motion, count: int) -> Array:
    """In turn: near the initial state; all as large as the largest; and each at a scale of its own."""
    near = sample_states(motion, count)
    random = np.random.default_rng(1)
    level = largest(near) * motion.floats(random.uniform(0.3, 1, near.shape))
    decades = _DECADES if motion.dtype == np.float64 else 1
    factors = motion.floats(10 ** random.uniform(-decades, decades, near.shape))
    kind = np.arange(count)[:, None] % 4
    return xp.where(kind % 2 == 0, near, level) * xp.where(kind < 2, 1, factors)


def _rank_tolerance(motion: Motion) -> float:
    """About 1e-10: rounding, with room for terms that cancel within a rate."""
    return float(np.finfo(motion.dtype).eps) ** 0.65


def _finite(rows: Matrix) -> Matrix:
    return xp.where(xp.isfinite(rows).all(axis=1, keepdims=True), rows, 0)


def _or_one(sizes: Array) -> Array:
    return xp.where(sizes > 0, sizes, 1)
