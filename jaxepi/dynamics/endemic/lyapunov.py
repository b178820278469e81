"""The largest Lyapunov exponent."""

from dataclasses import dataclass
from itertools import pairwise
from typing import TYPE_CHECKING, NamedTuple, Unpack, final

import numpy as np

from jaxepi.display import html_table
from jaxepi.dynamics.attractor import SLOW_BUDGET
from jaxepi.dynamics.backend import on_host, xp
from jaxepi.dynamics.endemic.floquet import spectrum
from jaxepi.dynamics.endemic.search import settled
from jaxepi.dynamics.endemic.segments import lift_at_zeros
from jaxepi.dynamics.endemic.weights import solved_for
from jaxepi.dynamics.endemic.whole import Whole, peaks
from jaxepi.dynamics.flow.levels import levels_of
from jaxepi.dynamics.flow.linearising import Linearised, linearise
from jaxepi.dynamics.flow.passage import stretch
from jaxepi.dynamics.flow.perturbations import Basis, Perturbations, wiped_out
from jaxepi.dynamics.growth import FEWEST_STEPS, mean_rate, settling_error
from jaxepi.errors import ComputationError
from jaxepi.model.base import Model
from jaxepi.solve.failures import failure
from jaxepi.solve.options import SolverOptions, with_solver_options
from jaxepi.solve.settings import make_settings
from jaxepi.solve.status import Status

if TYPE_CHECKING:
    import pandas
    import xarray

# The first window, in the model's units of time, holds the transient. An error needs the three after it.
_FIRST_WINDOW, _FEWEST_WINDOWS = 8, 4
# Enough blocks for their scatter to give a standard error.
_BLOCKS = 24
# The smooth mean is used where its error is below this share of the plain one's, which chance seldom gives.
_FAR_BETTER = 0.03
_UNDERFLOWED = 1e-250
# A true total holds to rounding, whatever the tolerance.
_TOTAL_DRIFT = 1e-7


@final
@dataclass(frozen=True)
class LyapunovExponent:
    """How fast neighbouring solutions part, per unit of time, in the long run."""

    exponent: float
    error: float
    """An estimate of the absolute error; on chaotic motion, at least three standard errors."""
    duration: float
    """The time at which the run ended. The estimate comes from its second half."""
    notes: tuple[str, ...]

    @property
    def verdict(self) -> str:
        """ "diverging", as in chaos; "converging"; or "neutral" when the error covers zero."""
        if self.exponent > self.error:
            return "diverging"
        return "converging" if self.exponent < -self.error else "neutral"

    def to_pandas(self) -> "pandas.Series":
        import pandas

        return pandas.Series(self._summary())

    def to_xarray(self) -> "xarray.Dataset":
        import xarray

        return xarray.Dataset(self._summary())

    def _summary(self) -> dict[str, float | str]:
        return {name: getattr(self, name) for name in ("exponent", "error", "verdict", "duration")}

    def _repr_html_(self) -> str:
        notes = [("note", note) for note in self.notes]
        return html_table("Largest Lyapunov exponent", (), [*self._summary().items(), *notes])


@with_solver_options
def lyapunov_exponent(
    model: Model,
    *,
    duration: float | None = None,
    **options: Unpack[SolverOptions],
) -> LyapunovExponent:
    """The largest Lyapunov exponent of the solution from the model's initial state, pulses included.

    Neighbours share the model's conserved totals, each of which would only add an exponent of zero.

    Args:
        duration: How long to run. By default, until the estimate settles or the steps run out.
        max_steps: Raising it narrows the error on chaos.
    """
    whole = Whole(model, make_settings(options, budget_grows=True))
    if len(whole.totals) == len(whole.x0):
        raise ComputationError("Every state is conserved, so there is no motion to take an exponent of.")
    now = _Neighbour(x=whole.x0, nudge=np.zeros_like(whole.x0), seen=np.abs(whole.x0))
    windows: list[_Window] = []
    for start, end in whole.windows(duration, _FIRST_WINDOW):
        window = _through_window(whole, now, start, end)
        if window.status == Status.STEP_BUDGET and duration is None and len(windows) >= _FEWEST_WINDOWS:
            break
        if window.status != Status.OK:
            raise failure(window.status, f"No Lyapunov exponent, since the run failed before t = {end:.6g}")
        if window.smooth == -np.inf:
            note = "A pulse brings all neighbouring solutions together."
            return LyapunovExponent(exponent=-np.inf, error=0.0, duration=end, notes=(note,))
        now = window.last
        _require_totals_kept(whole, now)
        windows.append(window)
        if duration is None and _is_enough(whole, windows):
            break
    exponent, error = _estimate(windows)
    error += _solver_error(whole, exponent)
    notes = _notes(whole, now, diverges=exponent > error)
    if (
        duration is None
        and whole.forcing != "aperiodic"
        and -exponent > error > 10 * _solver_error(whole, exponent)
    ):
        exact = _on_orbit(whole)
        if exact is not None and abs(exact - exponent) <= error:
            exponent, error = exact, _solver_error(whole, exact)
            notes.append("The solution settles on an orbit, and this is that orbit's Floquet exponent.")
    return LyapunovExponent(exponent=exponent, error=error, duration=windows[-1].end, notes=tuple(notes))


def _on_orbit(whole: Whole) -> float | None:
    """A slow spiral would need a very long run, while the orbit at its centre gives the exponent exactly."""
    try:
        loop = settled(whole).loop
        return None if loop is None else spectrum(whole, loop).top / loop.period
    except ComputationError:
        return None


class _Neighbour(NamedTuple):
    x: np.ndarray
    nudge: np.ndarray
    """The direction to a neighbouring solution, in units of the `peaks` of `seen`."""
    seen: np.ndarray
    """Each state's greatest size so far."""


class _Window(NamedTuple):
    end: float
    last: _Neighbour
    status: int
    steps: float
    smooth: float
    """The mean rate of parting, under a smooth window."""
    plain: list[float]
    """The plain mean in each block."""


def _through_window(whole: Whole, first: _Neighbour, start: float, end: float) -> _Window:
    motion = whole.motion
    sizes = peaks(first.seen)
    basis = _sharing_totals(whole, first.x, sizes)
    # A part of the nudge that has underflowed may yet be the one that grows fastest.
    fresh = np.random.default_rng(0).uniform(0.5, 1, len(sizes))
    nudge = np.where(np.abs(first.nudge) > _UNDERFLOWED, first.nudge, fresh) * basis.extract.any(axis=1)
    x, seen = first.x, first.seen
    runs: list[Linearised] = []
    with on_host():
        for begin, finish in pairwise(motion.floats(np.linspace(start, end, _BLOCKS + 1))):
            perturbations = Perturbations(
                directions=xp.asarray(nudge / np.linalg.norm(nudge))[None],
                floors=xp.zeros(len(x)),
                lift=lift_at_zeros(motion, x, sizes),
                factor=motion.floats(1),
                is_rescaled=xp.asarray(True),
                window=(motion.floats(start), motion.floats(end - start)),
                basis=basis,
            )
            y = motion.whole(xp.asarray(x))
            passage = stretch(begin, finish - begin)
            runs.append(linearise(motion, y, passage, whole.layout.names, perturbations, xp.asarray(True)))
            if runs[-1].status != Status.OK:
                break
            x = np.asarray(runs[-1].y)[whole.places]
            nudge = np.asarray(runs[-1].directions[0])
            seen = np.maximum(seen, np.abs(x))
        smooth = mean_rate(xp.sum(xp.stack([run.weighted_logs for run in runs])), motion.floats(end - start))
    steps = sum(float(run.steps) for run in runs)
    is_spent = steps > whole.budget + motion.settings.earned_steps
    return _Window(
        end=end,
        last=_Neighbour(x=x, nudge=nudge * sizes / peaks(seen), seen=seen),
        status=int(runs[-1].status) or (Status.STEP_BUDGET if is_spent else Status.OK),
        steps=steps,
        smooth=-np.inf if any(run.log_sizes[0] < wiped_out(x.dtype) / 2 for run in runs) else float(smooth),
        plain=[float(run.log_sizes[0]) * _BLOCKS / (end - start) for run in runs],
    )


def _sharing_totals(whole: Whole, x: np.ndarray, sizes: np.ndarray) -> Basis:
    """Coordinates in units of `sizes`, in which one large state of each total follows from the others."""
    pivots, totals = solved_for(whole.totals, np.abs(x) + 1e-9 * sizes)
    free = np.eye(len(x))
    free[pivots] = 0
    embed = free * sizes
    embed[pivots] = -totals @ embed
    with on_host():
        return Basis(embed=xp.asarray(embed), extract=xp.asarray(free / sizes))


def _require_totals_kept(whole: Whole, now: _Neighbour) -> None:
    drifts = np.abs(whole.totals @ (now.x - whole.x0)) > _TOTAL_DRIFT * np.abs(whole.totals) @ now.seen
    if drifts.any():
        raise ComputationError(
            f"No Lyapunov exponent: a total of {whole.listed(np.any(whole.totals[drifts], axis=0))} "
            "held at first and then changed, as when a flow switches on late. Start from a state after that."
        )


def _is_enough(whole: Whole, windows: list[_Window]) -> bool:
    if len(windows) < _FEWEST_WINDOWS:
        return False
    exponent, error = _estimate(windows)
    has_looked = sum(window.steps for window in windows) >= FEWEST_STEPS
    is_settled = has_looked and error <= 9 * _solver_error(whole, exponent)
    return is_settled or windows[-1].steps > SLOW_BUDGET * whole.budget


def _solver_error(whole: Whole, exponent: float) -> float:
    return 100 * whole.rtol * (abs(exponent) + 1 / whole.unit)


def _estimate(windows: list[_Window]) -> tuple[float, float]:
    """The exponent and its error: by the smooth mean on regular motion, and by the plain one on chaos."""
    earliest, earlier, last = windows[-3:]
    changes = np.abs(np.diff([earliest.smooth, earlier.smooth, last.smooth]))
    with on_host():
        drift = float(settling_error(changes[1], changes[0]))
    scatter = 3 * float(np.std(last.plain, ddof=1)) / _BLOCKS**0.5
    if drift < _FAR_BETTER * scatter:
        return last.smooth, drift
    mean = float(np.mean(last.plain))
    return mean, max(scatter, 1.5 * abs(mean - float(np.mean(earlier.plain))))


def _notes(whole: Whole, last: _Neighbour, *, diverges: bool) -> list[str]:
    notes = whole.notes
    leaves = diverges & (last.x == 0) & (np.abs(last.nudge) > levels_of(whole.motion).resident)
    if (lost := leaves & (last.seen > 0)).any():
        raise ComputationError(
            f"No Lyapunov exponent: {whole.listed(lost)} fell to exactly zero, although it "
            "would grow from any positive value. Write it as its logarithm, or add a small inflow."
        )
    if leaves.any():
        notes.append(
            f"The run has no {whole.listed(leaves)}; the exponent is their rate of invasion, not chaos."
        )
    if diverges and np.abs(last.x).max() > 1e9 * peaks(whole.x0).max():
        notes.append("The solution has grown a billionfold; the exponent may be that growth, not chaos.")
    if len(whole.totals):
        notes.append("Neighbours share the model's conserved totals, each of which adds an exponent of zero.")
    return notes
