"""The largest Lyapunov exponent."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple, Unpack, final

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxepi.analysis.endemic.motion import Motion, peaks, vector_system
from jaxepi.analysis.endemic.totals import solved_for
from jaxepi.analysis.growth import bump
from jaxepi.display import html_table
from jaxepi.errors import ComputationError
from jaxepi.model.base import Model
from jaxepi.runtime.mode import Mode
from jaxepi.runtime.tasks import run_once
from jaxepi.solve.failures import failure
from jaxepi.solve.integrator.integrate import integrate
from jaxepi.solve.integrator.system import Kick, System
from jaxepi.solve.options import SolverOptions, with_solver_options
from jaxepi.solve.settings import make_settings
from jaxepi.solve.status import Status

if TYPE_CHECKING:
    import pandas
    import xarray

_BLOCKS, _LEAST_WINDOWS, _LEAST_STEPS = 24, 4, 8000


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
        return (
            "diverging"
            if self.exponent > self.error
            else "converging"
            if self.exponent < -self.error
            else "neutral"
        )

    def to_pandas(self) -> "pandas.Series":
        import pandas

        return pandas.Series(self._summary())

    def to_xarray(self) -> "xarray.Dataset":
        import xarray

        return xarray.Dataset(self._summary())

    def _summary(self) -> dict[str, Any]:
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
    motion = Motion(model, make_settings(options))
    if len(motion.totals) == len(motion.x0):
        raise ComputationError("Every state is conserved, so there is no motion to take an exponent of.")
    x, seen, nudge = motion.x0, np.abs(motion.x0), np.zeros_like(motion.x0)
    seeds, smooth, plain, steps = np.random.default_rng(0).uniform(0.5, 1, len(x)), [], [], 0
    exponent, error, reached = np.nan, np.inf, 0.0
    for start, end in motion.windows(duration, 8):
        sizes = peaks(seen)
        # A part of the nudge that has underflowed may yet be the one that grows fastest.
        nudge = np.where(np.abs(nudge) > 1e-250, nudge, seeds)
        pivots, totals = solved_for(motion.totals, np.abs(x) + 1e-9 * sizes)
        nudge[pivots] = 0
        given = x, nudge / np.linalg.norm(nudge), sizes, pivots, totals, np.linspace(start, end, _BLOCKS + 1)
        run = jax.tree.map(np.asarray, run_once(_Stretch(motion.names), (model, motion.settings, given))[1])
        if run.status == Status.STEP_BUDGET and duration is None and len(smooth) >= _LEAST_WINDOWS:
            break
        if run.status != Status.OK:
            raise failure(run.status, f"No Lyapunov exponent, since the run failed at t = {run.reached:.6g}")
        if run.last.wipes:
            return LyapunovExponent(
                -np.inf, 0.0, end, ("A pulse brings all neighbouring solutions together.",)
            )
        x, seen, reached = run.last.x, np.maximum(seen, np.abs(run.ys.x).max(axis=0)), end
        nudge, steps = run.last.nudge * sizes / peaks(seen), steps + int(run.steps)
        smooth.append(float(run.last.weighted) / (end - start))
        plain.append(np.diff(run.ys.growth) * _BLOCKS / (end - start))
        exponent, error = _estimate(smooth, plain)
        floor = 100 * motion.rtol * (abs(exponent) + 1 / motion.unit)
        error += floor
        has_looked = len(smooth) >= _LEAST_WINDOWS and steps >= _LEAST_STEPS
        is_spent = len(smooth) >= _LEAST_WINDOWS and run.steps > motion.settings.max_steps / 2.5
        if duration is None and (is_spent or (has_looked and error <= 10 * floor)):
            break
    notes = _notes(motion, x, seen, nudge, exponent > error)
    return LyapunovExponent(float(exponent), float(error), reached, tuple(notes))


def _estimate(smooth: list[float], plain: list[np.ndarray]) -> tuple[float, float]:
    """On regular motion the smoothly weighted mean is far the better. On chaos the plain one is."""
    if len(smooth) < 3:
        return smooth[-1], np.inf
    drift = 3 * max(abs(smooth[-1] - smooth[-2]), abs(smooth[-2] - smooth[-3]) / 2)
    scatter = 3 * plain[-1].std(ddof=1) / np.sqrt(_BLOCKS)
    if drift < 0.03 * scatter:
        return smooth[-1], drift
    return plain[-1].mean(), max(scatter, 1.5 * abs(plain[-1].mean() - plain[-2].mean()))


def _notes(motion: Motion, x: np.ndarray, seen: np.ndarray, nudge: np.ndarray, diverges: bool) -> list[str]:
    notes, leaves = motion.notes, diverges & (x == 0) & (np.abs(nudge) > 1e-100)
    if (leaves & (seen > 0)).any():
        raise ComputationError(
            f"No Lyapunov exponent: {motion.listed(leaves & (seen > 0))} fell to exactly zero, although it "
            "would grow from any positive value. Write it as its logarithm, or add a small inflow."
        )
    if leaves.any():
        notes.append(
            f"The run has no {motion.listed(leaves)}; the exponent is their rate of invasion, not chaos."
        )
    if diverges and np.abs(x).max() > 1e9 * peaks(motion.x0).max():
        notes.append("The solution has grown a billionfold; the exponent may be that growth, not chaos.")
    if len(motion.totals):
        notes.append("Neighbours share the model's conserved totals, each of which adds an exponent of zero.")
    return notes


class _Nudged(NamedTuple):
    """A state and its neighbour's direction, with the distance as a logarithm so that it cannot overflow."""

    x: Any
    nudge: Any
    growth: Any
    weighted: Any
    wipes: Any


@final
@dataclass(frozen=True)
class _Stretch:
    """The nudge is in units of `sizes`. Its entries at `pivots` stay zero, and follow from the totals."""

    names: tuple[str, ...]

    def __call__(self, shared: Any, _: None, mode: Mode) -> tuple[None, Any]:
        model, settings, (x, nudge, sizes, pivots, totals, ts) = shared
        system, zero = vector_system(model, self.names)[0], jnp.zeros((), ts.dtype)

        def pushed(function: Any, y: _Nudged) -> tuple[Array, Array]:
            change = y.nudge * sizes
            value, change = jax.jvp(function, (y.x,), (change.at[pivots].set(-totals @ change),))
            return value, (change / sizes).at[pivots].set(0)

        def weight(t: Array) -> Array:
            return bump((t - ts[0]) / (ts[-1] - ts[0]))

        def rates(model: Model, t: Array, y: _Nudged) -> _Nudged:
            slope, change = pushed(lambda x: system.rates(model, t, x), y)
            rate = y.nudge @ change / (y.nudge @ y.nudge)
            return _Nudged(slope, change - rate * y.nudge, rate, weight(t) * rate, zero)

        def pulse(kick: Kick, t: Array, y: _Nudged) -> _Nudged:
            after, nudge = pushed(lambda x: system.pulse(kick, t, x), y)
            size = jnp.abs(nudge).max()
            nudge = jnp.where(size == 0, y.nudge, nudge / size)
            stretch = jnp.sqrt(nudge @ nudge / (y.nudge @ y.nudge))
            gain = jnp.log(jnp.where(size == 0, 1, size * stretch))
            return _Nudged(
                after,
                nudge / stretch,
                y.growth + gain,
                y.weighted + weight(t) * gain,
                y.wipes + jnp.where(size == 0, 1, 0),
            )

        nudged = System(model, rates, pulse, sizes=_Nudged(0.0, 0.0, 1.0, 1.0, 1.0))
        return None, integrate(nudged, _Nudged(x, nudge, zero, zero, zero), ts, settings, mode)
