"""Stroboscopic bifurcation diagrams."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Unpack, final

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxepi.analysis.claims import period_status
from jaxepi.analysis.endemic.motion import checked_roles, whole_number
from jaxepi.display import html_table
from jaxepi.errors import InputError, warn
from jaxepi.model.base import Model
from jaxepi.runtime.blocks import Plan
from jaxepi.runtime.mode import Mode
from jaxepi.runtime.tasks import run_members
from jaxepi.solve import inputs
from jaxepi.solve.failures import failure
from jaxepi.solve.integrator.integrate import integrate
from jaxepi.solve.integrator.system import own_system
from jaxepi.solve.options import SolverOptions, with_solver_options
from jaxepi.solve.results import Ensemble
from jaxepi.solve.settings import DEFAULT_MAX_STEPS, make_settings
from jaxepi.solve.status import Status

if TYPE_CHECKING:
    import pandas
    import xarray

_LONGEST_MULTIPLE, _SAME, _PERIODS_TO_UNROLL = 64, 1e-4, 5000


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
        return table + html_table("", (), [("note", note) for note in self.notes])


@with_solver_options
def bifurcation(
    model: Model,
    parameters: Mapping[str, Any],
    *,
    transient: int = 400,
    samples: int = 64,
    phase: float = 0.0,
    initial: Mapping[str, Any] | None = None,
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
    if np.shape(phase) != () or np.asarray(phase).dtype.kind not in "iuf" or not 0 <= phase < 1:
        raise InputError(f"phase is a fraction of the period, from 0 up to 1, not {phase!r:.60}.")
    settings, (name,) = make_settings(options, max_steps=4 * DEFAULT_MAX_STEPS), parameters
    own = inputs.member_values(model, parameters, initial)
    if own[name].ndim != 1:
        raise InputError(f"{name!r} is an array. Choose one element, such as '{name}[0]'.")
    periods = whole_number("transient", transient, 0, 10**7) + phase
    periods = (periods + np.arange(whole_number("samples", samples, 1, 10**6))).astype(settings.rtol.dtype)
    size, clocks_differ = inputs.survey(model, own)
    is_long = len(own[name]) * float(periods[-1]) >= _PERIODS_TO_UNROLL
    plan = Plan(
        not clocks_differ, size, size * samples, "bifurcation" if progress else None, unrolled=is_long
    )
    (ys, starts), status = run_members(
        _Strobe(tuple(own)), (model, periods, settings), tuple(own.values()), plan
    )
    _report(np.asarray(status), name, np.asarray(own[name]))
    runs = Ensemble(periods, tuple(ys), status, model.states, own, False)
    moving = [k for k, state in enumerate(model.states) if state in roles.residents]
    xs = np.concatenate([ys[k].reshape(len(status), samples, -1) for k in moving], axis=2)
    x0 = np.concatenate([starts[k].reshape(len(status), -1) for k in moving], axis=1)
    notes = ()
    if lost := np.count_nonzero(((xs == 0).all(axis=1) & (x0 > 0)).any(axis=1)):
        notes = (
            f"At {lost:,} values a state is exactly zero. It died out, or fell below the smallest float in a "
            "trough and could not come back; `threshold` tells which.",
        )
    return Bifurcation(name, np.asarray(own[name]), multiples(xs, x0), notes, runs)


def multiples(xs: np.ndarray, x0: np.ndarray) -> np.ndarray:
    """The least lag at which each member's samples repeat. `xs` has axes (members, samples, states)."""
    sizes, found = np.abs(xs).max(axis=1), np.zeros(len(xs), int)
    # A state that is fading away never repeats, however settled the others are.
    fades = (np.abs(xs[:, (xs.shape[1] + 1) // 2 :]).max(axis=1, initial=0) < 0.9 * sizes) & (
        sizes < 1e-9 * np.abs(x0).max(axis=1, keepdims=True)
    )
    xs, nearest = xs / np.where(fades | (sizes == 0), np.inf, sizes)[:, None], np.full(len(xs), np.inf)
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


@final
@dataclass(frozen=True)
class _Strobe:
    """A member of an ensemble whose saved times are multiples of its own period."""

    names: tuple[str, ...]

    def __call__(self, shared: Any, own: Any, mode: Mode) -> tuple[Any, Array]:
        model, periods, settings = shared
        member = model.replace(dict(zip(self.names, own, strict=True)))
        start = member.initial_state
        # With a restart the solver lands on each sample, which spares the transient an interpolant.
        system, ts = (
            dataclasses.replace(own_system(member), restart=lambda y: y),
            member.period * jnp.append(0, periods),
        )
        solution = integrate(system, start, ts, settings, mode)
        claim = jnp.where(inputs.has_nan(member), Status.NAN_INPUT, period_status(member, start))
        status = jnp.where(claim == Status.OK, solution.status, claim).astype(jnp.int32)
        ys = [jnp.where(status == Status.OK, solution.ys[name][1:], jnp.nan) for name in model.states]
        return (ys, [start[name] for name in model.states]), status
