"""Following many starts for ever longer, until it is clear what becomes of each state."""

from dataclasses import dataclass
from typing import Any, NamedTuple, final

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxepi.analysis.columns import flat
from jaxepi.analysis.endemic.motion import Motion, vector_system
from jaxepi.analysis.growth import bump
from jaxepi.model import evaluate
from jaxepi.model.base import Model, State
from jaxepi.runtime.blocks import Plan
from jaxepi.runtime.mode import Mode
from jaxepi.runtime.tasks import run_members
from jaxepi.solve.integrator.integrate import integrate
from jaxepi.solve.integrator.system import Kick, System
from jaxepi.solve.status import Status

PERSISTS, DIES_OUT, UNBOUNDED, NEGATIVE, UNDECIDED, FAILED = FATES = (
    "persists",
    "dies out",
    "unbounded",
    "negative",
    "undecided",
    "failed",
)
_BLOCKS, _BLOCK_SAMPLES, _LEAST_WINDOWS, _LEAST_STEPS, _VAST = 12, 256, 4, 8000, 1e12
# An irrational number of periods, so that the samples fall on every phase.
FIRST_WINDOW = 16 * (1 + 5**0.5) / 2


class Window(NamedTuple):
    """A stretch of time, for each start. `levels` holds each state's mean size in each of its blocks."""

    levels: Any
    lower: Any
    upper: Any
    last: Any
    status: Any
    steps: Any


class Ending(NamedTuple):
    fates: np.ndarray
    """For each start and state, one of `FATES`."""
    window: Window
    earlier: Window
    duration: float


def watch(motion: Motion, xs: np.ndarray, start: float, end: float) -> Window:
    plan = Plan(True, xs.shape[1], xs.shape[1] * _BLOCKS * _BLOCK_SAMPLES, lanes=1)
    shared = motion.model, motion.settings, np.array([start, end])
    return run_members(_Watch(motion.names), shared, xs, plan)[1]


def follow_to_the_end(motion: Motion, xs: np.ndarray, duration: float | None) -> Ending:
    judged, sizes = ~motion.mask(motion.counters), np.abs(xs).max(axis=0)
    windows: list[Window] = []
    status, steps, reached = np.zeros(len(xs), np.int32), 0, 0.0
    for start, end in motion.windows(duration, FIRST_WINDOW):
        now = watch(motion, xs, start, end)
        may_stop = duration is None and len(windows) + 1 >= _LEAST_WINDOWS
        if (
            may_stop
            and len(windows) >= _LEAST_WINDOWS
            and (now.status[status == 0] == Status.STEP_BUDGET).any()
        ):
            break
        status = np.where(status == Status.OK, now.status, status)
        windows, reached = [*windows[-_LEAST_WINDOWS:], now._replace(status=status)], end
        xs, steps = np.where(status[:, None] == Status.OK, now.last, np.nan), steps + int(now.steps.max())
        if len(windows) == 1:
            sizes = np.fmax(sizes, np.fmax.reduce(now.upper, axis=0))
        if not may_stop:
            continue
        # However steady it seems, a short look may have missed a slow forcing.
        has_looked = motion.forcing != "aperiodic" or steps >= _LEAST_STEPS
        is_clear = (fates(windows, sizes, motion.rtol, is_last=False)[:, judged] != UNDECIDED).all()
        if (is_clear and has_looked) or now.steps.max() > motion.settings.max_steps / 6:
            break
    return Ending(fates(windows, sizes, motion.rtol, is_last=True), windows[-1], windows[-2], reached)


def fates(windows: list[Window], sizes: np.ndarray, rtol: float, *, is_last: bool) -> np.ndarray:
    """A state persists only if its level has stopped falling, so a slow decay is never taken for it.

    A level that wanders is accepted in the last window only, where a trend has the best chance to show.
    """
    now = windows[-1]
    with np.errstate(all="ignore"):
        weights = np.asarray(bump((0.5 + np.arange(_BLOCKS)) / _BLOCKS))
        means = [np.log(np.average(window.levels, axis=1, weights=weights)) for window in windows[-3:]]
        before, change = np.diff(means, axis=0)
        # Windows double, so the steps of an exponential decay grow, and those of a power law stay the same.
        is_level = (np.abs(change) < 1e3 * rtol) & (np.abs(before) < 1e3 * rtol)
        is_level |= (
            (np.abs(change) < 1e-5) & (np.abs(change) < 0.2 * np.abs(before)) & (np.abs(before) < 1e-2)
        )
        logs, along = np.log(now.levels), (np.arange(_BLOCKS) - (_BLOCKS - 1) / 2)[:, None] / _BLOCKS
        trend = (along * logs).sum(axis=1) / (along**2).sum()
        scatter = (logs - logs.mean(axis=1, keepdims=True) - along * trend[:, None]).std(axis=1, ddof=2)
        noise = scatter / np.sqrt((along**2).sum())
        has_no_trend = (np.abs(trend) <= 6 * noise + 100 * rtol) & (np.abs(change) <= 6 * noise + 100 * rtol)
        # In a short run the scatter is only the cycle itself, and would hide a decay.
        may_wander = is_last and now.steps.max() >= _LEAST_STEPS
        is_near = (np.abs(change) < 0.7) & (np.abs(before) < 1.5)
        is_level |= has_no_trend & is_near & (noise < (np.inf if may_wander else 1e-6))
        is_gone = (now.upper < sizes / _VAST) & (
            (now.levels[:, -1] < 0.9 * now.levels[:, -2]) | (now.last == 0)
        )
    cases = {
        FAILED: np.broadcast_to(now.status[:, None] != Status.OK, now.last.shape),
        NEGATIVE: now.lower < -1e3 * rtol * sizes,
        DIES_OUT: is_gone | (np.maximum(now.upper, -now.lower) < 1e3 * np.finfo(now.last.dtype).tiny),
        PERSISTS: is_level,
        UNBOUNDED: (now.lower > _VAST * sizes) & (change > 0),
    }
    return np.select(list(cases.values()), list(cases), UNDECIDED)


@final
@dataclass(frozen=True)
class _Watch:
    names: tuple[str, ...]

    def __call__(self, shared: Any, x: Any, mode: Mode) -> tuple[None, Window]:
        model, settings, (start, end) = shared
        y0, block = vector_system(model, self.names)[1](x), (end - start) / _BLOCKS

        # The means are integrated, since samples can beat against a cycle and feign a trend.
        def rates(model: Model, t: Array, y: tuple[State, State]) -> tuple[State, State]:
            weight = jnp.sin(jnp.pi * (t - start) / block) ** 8 * 128 / 35 / block
            return evaluate.rates(model, t, y[0]), jax.tree.map(lambda y: weight * y, y[0])

        def pulse(kick: Kick, t: Array, y: tuple[State, State]) -> tuple[State, State]:
            return kick(y[0]), y[1]

        def vector(y: State) -> Array:
            return flat([y[name] for name in self.names])

        ts, zeros = jnp.linspace(start, end, _BLOCKS * _BLOCK_SAMPLES + 1), jax.tree.map(jnp.zeros_like, y0)
        averaging = System(model, rates, pulse, sizes=(zeros, jax.tree.map(lambda y: 10 * jnp.abs(y), y0)))
        run = integrate(averaging, (y0, zeros), ts, settings, mode)
        xs, sums = map(jax.vmap(vector), run.ys)
        levels = jnp.diff(sums[::_BLOCK_SAMPLES], axis=0)
        # In a steep fall the later sums are lost in rounding, and a sample says more.
        levels = jnp.where(levels > 1e-6 * sums[-1:], levels, xs[_BLOCK_SAMPLES // 2 :: _BLOCK_SAMPLES])
        extremes = xs.min(axis=0), xs.max(axis=0)
        return None, Window(jnp.abs(levels), *extremes, vector(run.last[0]), run.status, run.steps)
