"""Stroboscopic bifurcation diagrams."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple, Unpack, final

import jax.numpy as jnp
import numpy as np

from jaxepi.array_types import AnyArray, Integer, Numbers
from jaxepi.display import html_notes, html_table
from jaxepi.dynamics.endemic.whole import checked_roles
from jaxepi.dynamics.flow.motion import Motion
from jaxepi.dynamics.periodicity import times_status
from jaxepi.dynamics.roles import Roles
from jaxepi.errors import InputError, is_number, require_whole, warn
from jaxepi.model import access
from jaxepi.model.base import Model, State
from jaxepi.runtime.mode import Mode
from jaxepi.runtime.plans import Plan
from jaxepi.runtime.tasks import run_members
from jaxepi.solve import inputs
from jaxepi.solve.failures import failure
from jaxepi.solve.integrator.integrate import integrate
from jaxepi.solve.integrator.system import own_system
from jaxepi.solve.members import member_values
from jaxepi.solve.options import SolverOptions, with_solver_options
from jaxepi.solve.results import Ensemble
from jaxepi.solve.settings import DEFAULT_MAX_STEPS, Settings, make_settings
from jaxepi.solve.status import Status
from jaxepi.solve.stiffness import Stiffness, with_room_for_matrices

if TYPE_CHECKING:
    import pandas
    import xarray

# A repeat is sought up to this lag, and samples are the same within this share of their state's size.
_LONGEST_MULTIPLE, _SAME = 64, 1e-4
# Fewer periods than this, over all values, do not repay the vectorised stepper's longer compilation.
_PERIODS_TO_UNROLL = 5000
# Past these a count is a slip of the keyboard.
_LONGEST_TRANSIENT, _MOST_SAMPLES = 10**7, 10**6


@final
@dataclass(frozen=True, eq=False)
class Bifurcation:
    """The states once a period, after the transient. `diagram["I"]` has axes (values, samples)."""

    parameter: str
    values: np.ndarray
    multiples: np.ndarray
    """For each value, after how many periods the samples repeat; 0 if they do not, or have not settled."""
    notes: tuple[str, ...]
    runs: Ensemble = field(repr=False)
    """The samples, whose `t` is counted in periods."""

    def __getitem__(self, name: str) -> np.ndarray:
        return np.asarray(self.runs[name])

    @property
    def ok(self) -> np.ndarray:
        return np.asarray(self.runs.ok)

    @property
    def reasons(self) -> np.ndarray:
        """Why each value failed; empty for those that did not."""
        return self.runs.reasons

    def to_pandas(self) -> "pandas.DataFrame":
        """A row for each value and sample, and a column for each state."""
        import pandas

        index = pandas.MultiIndex.from_product([self.values, self.runs.t], names=[self.parameter, "periods"])
        return self.runs.to_pandas().set_axis(index)

    def to_xarray(self) -> "xarray.Dataset":
        """The states along the parameter and `periods`, with `orbit_multiple` and `solve_status`."""
        dataset = self.runs.to_xarray().assign_coords(orbit_multiple=("member", self.multiples))
        name = f"input.{self.parameter}" if self.parameter in self.runs.names else self.parameter
        return dataset.rename(t="periods").swap_dims(member=name)

    def _repr_html_(self) -> str:
        words = [
            "failed" if not ok else f"repeats after {k} period{'s' * (k > 1)}" if k else "no repeat seen"
            for ok, k in zip(self.ok, self.multiples.tolist(), strict=True)
        ]
        firsts = [k for k, word in enumerate(words) if k == 0 or word != words[k - 1]]
        spans = zip(firsts, [*firsts[1:], len(words)], strict=True)
        rows = [(self.values[first], self.values[stop - 1], words[first]) for first, stop in spans]
        table = html_table(f"Bifurcation diagram over {self.parameter}", ("from", "to", "motion"), rows)
        return table + html_notes(self.notes)


@with_solver_options
def bifurcation(
    model: Model,
    parameters: Mapping[str, Numbers],
    *,
    transient: int = 400,
    samples: int = 64,
    phase: float = 0.0,
    initial: Mapping[str, Numbers] | None = None,
    progress: bool = False,
    **options: Unpack[SolverOptions],
) -> Bifurcation:
    """The long-run states, sampled once a period, for each value of one parameter, on every core.

    The parameter may be the period itself. A value that fails is NaN and is flagged in `ok`.

    Args:
        parameters: One name with its values, such as `{"amplitude": numpy.linspace(0, 0.3, 200)}`.
        transient, samples: How many periods to discard, and then to keep.
        phase: When to sample, as a fraction of the period. At a pulse's time the sample precedes it.
        initial: A start for each value, as in `ensemble`. Repeat values to show coexisting attractors.
    """
    roles = checked_roles(model)
    if model.period is None:
        raise InputError(
            "A stroboscopic diagram samples once a period, but the model declares no `period`. Declare it; "
            "for a model without forcing, any interval will do."
        )
    if not isinstance(parameters, Mapping) or len(parameters) != 1:
        raise InputError('A diagram runs over one parameter. Give its values, as in {"beta": [1, 2, 3]}.')
    if not is_number(phase) or not 0 <= phase < 1:
        raise InputError(f"phase is a fraction of the period, from 0 up to 1, not {phase!r:.60}.")
    (name,) = parameters
    settings = make_settings(options, max_steps=4 * DEFAULT_MAX_STEPS, budget_grows=True)
    own = member_values(model, parameters, initial)
    access.require_one_number(model, name)
    values = np.asarray(own[name])
    first = require_whole("transient", transient, 0, _LONGEST_TRANSIENT) + phase
    periods = (first + np.arange(require_whole("samples", samples, 1, _MOST_SAMPLES))).astype(
        settings.rtol.dtype
    )
    survey = inputs.survey(model, own)
    plan = Plan(
        shared_clock=not survey.clocks_differ and not survey.switches_on_state,
        cost=survey.size,
        kept=survey.size * samples,
        progress="bifurcation" if progress else None,
        unrolled=len(values) * float(periods[-1]) >= _PERIODS_TO_UNROLL,
    )

    def solve(settings: Settings) -> tuple[_Strobed, Integer]:
        shared = access.as_template(model), periods, settings
        return run_members(
            _Strobe(tuple(own), roles), shared, tuple(own.values()), with_room_for_matrices(plan, settings)
        )

    strobed, status = Stiffness().solving(solve, settings, status_of=lambda result: result[1])
    _report(np.asarray(status), name, values)

    xs = np.concatenate(
        [strobed.samples[state].reshape(len(values), samples, -1) for state in roles.residents], axis=2
    )
    x0 = np.concatenate([strobed.start[state].reshape(len(values), -1) for state in roles.residents], axis=1)
    notes = ()
    if lost := np.count_nonzero(((xs == 0).all(axis=1) & (x0 > 0)).any(axis=1)):
        notes = (
            f"At {lost:,} values a state is exactly zero. It died out, or fell below the smallest float in a "
            "trough and could not come back; `threshold` tells which.",
        )
    runs = Ensemble(
        periods,
        tuple(strobed.samples[state] for state in model.states),
        status,
        model.states,
        own,
        False,
        _labels=access.labels_of(model),
    )
    return Bifurcation(parameter=name, values=values, multiples=multiples(xs, x0), notes=notes, runs=runs)


def multiples(xs: np.ndarray, x0: np.ndarray) -> np.ndarray:
    """The least lag at which each member's samples repeat. `xs` has axes (members, samples, states)."""
    sizes = np.abs(xs).max(axis=1)
    late_sizes = np.abs(xs[:, (xs.shape[1] + 1) // 2 :]).max(axis=1, initial=0)
    # A state that is fading away never repeats, however settled the others are.
    fades = (late_sizes < 0.9 * sizes) & (sizes < 1e-9 * np.abs(x0).max(axis=1, keepdims=True))
    xs = xs / np.where(fades | (sizes == 0), np.inf, sizes)[:, None]
    found = np.zeros(len(xs), int)
    nearest = np.full(len(xs), np.inf)
    for lag in range(1, min(xs.shape[1] // 2, _LONGEST_MULTIPLE) + 1):
        gap = np.abs(xs[:, lag:] - xs[:, :-lag]).max(axis=(1, 2))
        # A slow spiral towards a shorter orbit nearly repeats too, but little better than at its lag.
        found[(found == 0) & (gap < _SAME * np.minimum(nearest, 1))] = lag
        nearest = np.minimum(nearest, gap)
    return found


def _report(status: np.ndarray, name: str, values: np.ndarray) -> None:
    if not status.any():
        return
    first = int(np.flatnonzero(status)[0])
    place = f"{name} = {values[first]:g}"
    if status.all():
        raise failure(status[first], f"Every value failed. At {place}")
    count = f"{np.count_nonzero(status):,} of {len(status):,} values failed; see `ok` and `reasons`."
    warn(f"{count} At {place}: {Status(status[first]).reason}.")


class _Strobed(NamedTuple):
    start: State
    samples: State


@final
@dataclass(frozen=True)
class _Strobe:
    """A member of an ensemble whose saved times are multiples of its own period."""

    names: tuple[str, ...]
    roles: Roles

    def __call__(
        self, shared: tuple[Model, AnyArray, Settings], own: tuple[AnyArray, ...], mode: Mode
    ) -> tuple[_Strobed, Integer]:
        model, periods, settings = shared
        member = model.replace(dict(zip(self.names, own, strict=True)))
        motion = Motion(member, self.roles, settings, mode)
        claim = jnp.where(motion.timetable.has_nan, Status.NAN_INPUT, times_status(motion))
        # With a restart the solver lands on each sample, which spares the transient an interpolant.
        system = dataclasses.replace(own_system(member), restart=lambda y: y, period_is_checked=True)
        start = member.initial_state
        solution = integrate(system, start, motion.period * jnp.pad(periods, (1, 0)), settings, mode)
        status = jnp.where(claim == Status.OK, solution.status, claim).astype(jnp.int32)
        samples = {name: jnp.where(status == Status.OK, ys[1:], jnp.nan) for name, ys in solution.ys.items()}
        return _Strobed(start, samples), status
