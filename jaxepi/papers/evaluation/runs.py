"""The stretches of time that stand for the limit, when a model has no period."""

import math
from types import ModuleType
from typing import NamedTuple, final

import jax.numpy as jnp
import numpy as np

from jaxepi.array_types import Numbers
from jaxepi.errors import InputError
from jaxepi.model import access, fields
from jaxepi.model.coefficients import Constant, Fourier, Seasons, Sinusoid, Table, Waves
from jaxepi.model.flexible import Neural, Spline
from jaxepi.papers.toolkit.grid import ROUNDING, WINDOWS_IN_A_RUN, Grid
from jaxepi.papers.toolkit.grid_types import Number, Truth
from jaxepi.papers.toolkit.paper_model import PaperModel
from jaxepi.papers.toolkit.theorem_inputs import Options
from jaxepi.tracing import known

# A longer run forgets more, and needs more panels.
_HORIZON = 1000.0
# When the later runs begin, in horizons after the first. They reach a million, and their ratio is
# irrational, so that they do not all meet a slow cycle in one phase.
_LATER = np.exp(2.0 * np.arange(1, 8))
# A run is of no use once its times are rounded by more than this share of its length.
_COARSEST_CLOCK = 1e-9
# Two cycles beat through their harmonics too. Higher ones are weak in a product of coefficients.
_HARMONICS = np.arange(1, 5)
# Each of these repeats, or is almost periodic, after the last change that it declares.
_DECLARED = Constant | Sinusoid | Fourier | Waves | Seasons | Table | Spline | Neural


@final
class Run(NamedTuple):
    """The time from `start` to `origin + horizon`. What comes before `origin` only leads in."""

    start: Number | float
    origin: Number | float
    horizon: Number | float


def last_change(xp: ModuleType, model: PaperModel) -> Number:
    """The last jump or pulse that does not repeat, or the latest start of a schedule of pulses."""
    once = [jumps.at for jumps in access.all_jumps(model) if jumps.every is None]
    times = _joined(xp, [*once, *(pulse.at for pulse in model.pulses())])
    # A break at infinity never comes.
    return xp.where(xp.isfinite(times), times, 0).max()


def plain_horizon(model: PaperModel, options: Options) -> float:
    """The horizon that the options ask for."""
    if options.window is None:
        return options.horizon or _HORIZON
    horizon = options.horizon or max(_HORIZON, WINDOWS_IN_A_RUN * options.window)
    # The window must fit into the second half of the run, with as much room again to slide in.
    if model.period is None and options.window > horizon / 4:
        raise InputError(f"A window of {options.window:g} needs a horizon at least four times as long.")
    return horizon


def covering_horizon(model: PaperModel, options: Options) -> float:
    """That horizon, or by default a longer one where a slow cycle calls for it."""
    horizon = plain_horizon(model, options)
    if options.horizon is not None or model.period is not None:
        return horizon
    cycles = [cycle for cycle in map(known, _cycles(model)) if cycle is not None]
    slowest = float(_slowest(np, cycles))
    # The default window then holds a whole cycle, and a mean is taken over four.
    return max(horizon, WINDOWS_IN_A_RUN * slowest)


def covers_every_cycle(model: PaperModel, grid: Grid) -> Truth:
    """Whether a window in the second half of the run can start in any phase of each declared cycle."""
    return _slowest(grid.xp, _cycles(model)) <= grid.span / 2 - grid.window


def may_change_later(model: PaperModel, horizon: float) -> bool:
    """Whether one run could miss something: in a function of the user's, or in a slow beat of two cycles."""
    if not all(isinstance(node, _DECLARED) for _, node in fields.walk(model) if callable(node)):
        return True
    cycles = [known(cycle) for cycle in _cycles(model)]
    if any(cycle is None for cycle in cycles):
        return True
    lengths = np.unique(abs(_joined(np, [cycle for cycle in cycles if cycle is not None])))
    frequencies = np.outer(_HARMONICS, 1 / lengths[lengths > 0]).ravel()
    beats = abs(frequencies[:, None] - frequencies[None])
    is_slow = beats * (horizon / 2 - horizon / WINDOWS_IN_A_RUN) < 1
    return bool((is_slow & (beats > ROUNDING * frequencies[None])).any())


def later_runs(first: Run) -> list[Run]:
    """Runs that look for what no coefficient declares, such as a drift, or a cycle that keeps slowing."""
    rounding = float(jnp.finfo(jnp.result_type(float)).eps)
    starts = [first.origin + float(n) * first.horizon for n in _LATER if n * rounding < _COARSEST_CLOCK]
    return [Run(start=start, origin=start, horizon=first.horizon) for start in starts]


def _cycles(model: PaperModel) -> list[Numbers]:
    schedules = [*access.all_jumps(model), *model.pulses()]
    cycles: list[Numbers] = [schedule.every for schedule in schedules if schedule.every is not None]
    for _, node in fields.walk(model):
        if isinstance(node, Sinusoid | Fourier | Neural):
            cycles.append(node.period)
        elif isinstance(node, Waves):
            cycles.append(node.periods)
    return cycles


def _slowest(xp: ModuleType, cycles: list[Numbers] | list[np.ndarray]) -> Number:
    lengths = abs(_joined(xp, cycles))
    return xp.where(lengths < math.inf, lengths, 0).max()


def _joined(xp: ModuleType, parts: list[Numbers] | list[np.ndarray]) -> Number:
    """All the numbers in one array, with a 0 so that it is never empty."""
    return xp.concatenate([xp.zeros(1), *(xp.ravel(xp.asarray(part, float)) for part in parts)])
