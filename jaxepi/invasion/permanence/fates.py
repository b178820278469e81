"""Following many starts for ever longer, until it is clear what becomes of each state."""

from collections.abc import Callable
from typing import NamedTuple, final

import numpy as np

from jaxepi.dynamics.backend import on_host, xp
from jaxepi.dynamics.endemic.whole import Whole
from jaxepi.dynamics.flow.perturbations import bump
from jaxepi.dynamics.growth import FEWEST_STEPS
from jaxepi.dynamics.samples import GOLDEN
from jaxepi.invasion.permanence.watching import BLOCKS, Window, watch
from jaxepi.solve.status import Status

PERSISTS = "persists"
DIES_OUT = "dies out"
UNBOUNDED = "unbounded"
NEGATIVE = "negative"
UNDECIDED = "undecided"
FAILED = "failed"
FATES = (PERSISTS, DIES_OUT, UNBOUNDED, NEGATIVE, UNDECIDED, FAILED)

FIRST_WINDOW = 16 * (1 + GOLDEN)
"""An irrational number of periods, so that the samples fall on every phase."""
# The first holds the transient, and a trend needs three more.
_FEWEST_WINDOWS = 4
# A state that has fallen or risen this many times over is gone, or unbounded.
_VAST = 1e12
# No longer window is begun after one that took this share of the budget, since there are many starts.
_LAST_WINDOWS_SHARE = 1 / 6
# Runs whose spread falls to this share in one window are given the whole budget.
_CLOSING = 0.3
# A trend counts if it exceeds this many of its standard errors.
_STANDARD_ERRORS = 6


@final
class Ending(NamedTuple):
    fates: np.ndarray
    """For each start and state, one of `FATES`."""
    window: Window
    earlier: Window
    duration: float


def follow_to_the_end(
    whole: Whole, xs: np.ndarray, duration: float | None, advance: Callable[[int], None]
) -> Ending:
    """`advance` is told of progress, in hundredths of the duration or of the steps that a run may take."""
    judged = ~whole.layout.mask(whole.counters)
    sizes = np.abs(xs).max(axis=0)
    status = np.zeros(len(xs), np.int32)
    windows: list[Window] = []
    steps = shown = 0
    reached = 0.0
    for start, end in whole.windows(duration, FIRST_WINDOW):
        now = watch(whole, xs, start, end)
        is_spent = (now.status[status == Status.OK] == Status.STEP_BUDGET).any()
        if is_spent and duration is None and len(windows) >= _FEWEST_WINDOWS:
            break
        status = np.where(status == Status.OK, now.status, status)
        windows = [*windows[-_FEWEST_WINDOWS:], now._replace(status=status)]
        xs = np.where(status[:, None] == Status.OK, now.last, np.nan)
        steps += int(now.steps.max())
        done = end / duration if duration else steps / (2 * _LAST_WINDOWS_SHARE * whole.budget)
        newly_shown = min(int(100 * done), 100) - shown
        advance(newly_shown)
        shown += newly_shown
        reached = end
        if len(windows) == 1:
            sizes = np.fmax(sizes, np.fmax.reduce(now.upper, axis=0))
        if duration is not None or len(windows) < _FEWEST_WINDOWS:
            continue
        has_looked = whole.forcing != "aperiodic" or steps >= FEWEST_STEPS
        is_clear = (_fates(windows, sizes, whole.rtol, is_last=False)[:, judged] != UNDECIDED).all()
        share = 1 if _are_closing(windows[-2], now, judged) else _LAST_WINDOWS_SHARE
        if (is_clear and has_looked) or now.steps.max() > share * whole.budget:
            break
    fates = _fates(windows, sizes, whole.rtol, is_last=True)
    return Ending(fates=fates, window=windows[-1], earlier=windows[-2], duration=reached)


def _are_closing(earlier: Window, now: Window, judged: np.ndarray) -> bool:
    """Whether the runs are coming together, so that a little longer would decide."""
    before, after = (np.ptp(window.last[:, judged], axis=0) for window in (earlier, now))
    are_apart = after > 1e-9 * np.abs(now.last[0, judged])
    return bool(are_apart.any() and (after < _CLOSING * before)[are_apart].all())


def _fates(windows: list[Window], sizes: np.ndarray, rtol: float, *, is_last: bool) -> np.ndarray:
    """A state persists only if its level has stopped falling, so a slow decay is never taken for it.

    A level that wanders is accepted in the last window only, where a trend has the best chance to show.
    """
    now = windows[-1]
    with on_host():
        weights = bump((0.5 + xp.arange(BLOCKS)) / BLOCKS)
        means = [np.log(np.average(window.levels, axis=1, weights=weights)) for window in windows[-3:]]
        before, change = np.diff(means, axis=0)
        # In a short run the scatter is only the cycle itself, and would hide a decay.
        may_wander = is_last and now.steps.max() >= FEWEST_STEPS
        is_level = _has_levelled_off(np.abs(before), np.abs(change), rtol)
        is_level |= _has_no_trend(now, np.abs(before), np.abs(change), rtol, may_wander)
        is_falling = (now.levels[:, -1] < 0.9 * now.levels[:, -2]) | (now.last == 0)
    has_underflowed = np.maximum(now.upper, -now.lower) < 1e3 * np.finfo(now.last.dtype).tiny
    cases = {
        FAILED: np.broadcast_to(now.status[:, None] != Status.OK, now.last.shape),
        NEGATIVE: now.lower < -1e3 * rtol * sizes,
        DIES_OUT: ((now.upper < sizes / _VAST) & is_falling) | has_underflowed,
        PERSISTS: is_level,
        UNBOUNDED: (now.lower > _VAST * sizes) & (change > 0),
    }
    return np.select(list(cases.values()), list(cases), UNDECIDED)


def _has_levelled_off(before: np.ndarray, change: np.ndarray, rtol: float) -> np.ndarray:
    """From the last two changes in the logarithm of the mean.

    Windows double, so the changes of an exponential decay grow, and those of a power law stay the same.
    """
    is_still = (change < 1e3 * rtol) & (before < 1e3 * rtol)
    is_converging = (change < 1e-5) & (change < 0.2 * before) & (before < 1e-2)
    return is_still | is_converging


def _has_no_trend(
    now: Window, before: np.ndarray, change: np.ndarray, rtol: float, may_wander: bool
) -> np.ndarray:
    """By a line through the logarithms of the blocks' levels."""
    logs = np.log(now.levels)
    along = (np.arange(BLOCKS) - (BLOCKS - 1) / 2)[:, None] / BLOCKS
    trend = (along * logs).sum(axis=1) / (along**2).sum()
    scatter = (logs - logs.mean(axis=1, keepdims=True) - along * trend[:, None]).std(axis=1, ddof=2)
    noise = scatter / np.sqrt((along**2).sum())
    allowed = _STANDARD_ERRORS * noise + 100 * rtol
    # However noisy it is, a level that has halved or doubled is not yet steady.
    is_near = (change < 0.7) & (before < 1.5)
    return (np.abs(trend) <= allowed) & (change <= allowed) & is_near & (may_wander | (noise < 1e-6))
