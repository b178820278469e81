"""Running a paper's theorems on a grid that is fine enough, and long enough, for them."""

import importlib
import math
from collections.abc import Callable
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any, final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxepi.errors import ComputationError, InputError, warn
from jaxepi.model import access, fields
from jaxepi.model.coefficients import Constant
from jaxepi.papers.base import PaperModel
from jaxepi.papers.findings import Findings, Options
from jaxepi.papers.grid import Grid
from jaxepi.runtime.compilation import Compiled
from jaxepi.runtime.mode import Mode
from jaxepi.tracing import inside_jit, is_traced, known

HORIZON = 1000.0
_MOST_PANELS = 60_000
_CHUNK = 2048
# Roughness overestimates the error by far, so a fixed grid is given more room than one that can refine.
_TOLERANCE, _FIXED_TOLERANCE, _MEMORY = 1e-9, 1e-7, 1e-7

Reader = Callable[[Findings, Grid], Any]


def examine(model: PaperModel, options: Options, read: Reader) -> Any:
    """`read(findings, grid)`. With traced numbers the grid is fixed, and one too coarse gives NaN."""
    if (period := None if model.period is None else known(model.period)) is not None and not (
        period.shape == () and 0 < period < np.inf
    ):
        raise InputError(f"period must be a positive number, or None, not {period}.")
    if model.period is None and _is_autonomous(model):
        model = model.replace({"period": 1.0})
    horizon = options.horizon or max(HORIZON, 8 * (options.window or 0))
    if model.period is None and options.window is not None and options.window > horizon / 4:
        raise InputError(f"A window of {options.window:g} needs a horizon at least four times as long.")
    if is_traced(model) or inside_jit():
        return _on_fixed_grid(model, options, read, horizon, _repeats(model, horizon))
    with np.errstate(all="ignore"):
        for stretch in (1, 4, 16):
            findings, grid = _refined(model, options, stretch * horizon)
            if grid.memory <= _MEMORY or options.horizon is not None:
                break
        if grid.memory > _MEMORY:
            warn(
                f"At time {grid.span / 2:g} an auxiliary solution still keeps a share of {grid.memory:.1g} "
                "of its arbitrary start. Give a longer `horizon`."
            )
        return read(findings, grid)


def sample(grid: Grid, function: Callable[[Any, Any], Any], arguments: Any, shift: Any = 0.0) -> Any:
    """`function(arguments, t)`, a pytree of numbers, at every node."""
    times = (grid.t + shift).ravel()
    if grid.xp is np:
        # Chunks of one size share one compilation, whatever the grid.
        chunks = np.resize(times, (math.ceil(times.size / _CHUNK), _CHUNK))
        parts = map(Compiled(_AtTimes(function), Mode(), arguments), chunks)
        values = jax.tree.map(lambda *part: np.concatenate(part, dtype=float)[: times.size], *parts)
    else:
        values = _AtTimes(function)(arguments, times, Mode())
    return jax.tree.map(lambda value: value.reshape(grid.t.shape), values)


@final
@dataclass(frozen=True)
class _AtTimes:
    function: Callable[[Any, Any], Any]

    def __call__(self, arguments: Any, times: Any, mode: Mode) -> Any:
        return jax.vmap(lambda t: self.function(arguments, t))(times)


def _is_autonomous(model: PaperModel) -> bool:
    functions = [node for _, node in fields.walk(model) if callable(node)]
    return all(isinstance(function, Constant) for function in functions) and not model.jumps()


def _coefficients(model: PaperModel, t: Any) -> dict[str, Any]:
    values = {name: jnp.asarray(value, float) for name, value in model._coefficients(t).items()}
    if arrays := [name for name, value in values.items() if value.shape]:
        raise InputError(f"The theorems need one number at each time, but {arrays[0]} gives an array.")
    return values


def _theorems(model: PaperModel, values: dict[str, Any], grid: Grid, options: Options) -> Findings:
    module = importlib.import_module(f"jaxepi.papers.{model._paper}.theorems")
    return module.examine(model, SimpleNamespace(**values), grid, options)


def _refined(model: PaperModel, options: Options, horizon: float) -> tuple[Findings, Grid]:
    periodic = model.period is not None
    panels = options.panels or (64 if periodic else 1024)
    edges = np.unique(_edges(np, model, horizon, _repeats(model, horizon), panels))
    while len(edges) <= max(_MOST_PANELS, 4 * panels):
        grid = Grid(np, edges, periodic, options.window)
        values = {name: grid.watch(f) for name, f in sample(grid, _coefficients, model).items()}
        if spoilt := [name for name, f in values.items() if not np.isfinite(f).all()]:
            raise InputError(
                f"{spoilt[0]} is not finite at all times. The theorems need bounded coefficients."
            )
        if astray := [name for name, repeats in _periodicity(model, values, grid).items() if not repeats]:
            raise InputError(
                f"{astray[0]} does not repeat with the model's period, {grid.span:g}. "
                "Set `period` to the common period, or to None if there is none."
            )
        if (roughness := grid.roughness()).max() <= _TOLERANCE:
            findings = _theorems(model, values, grid, options)
            if (roughness := grid.roughness()).max() <= _TOLERANCE:
                return findings, grid
        edges = np.union1d(edges, grid.middles[roughness > _TOLERANCE / 10])
    raise ComputationError(
        f"The coefficients change too often to follow with {len(edges):,} panels. "
        "Give the model its `period`, or a shorter `horizon`, and let each coefficient declare its jumps."
    )


@eqx.filter_jit
def _on_fixed_grid(
    model: PaperModel, options: Options, read: Reader, horizon: float, repeats: tuple[int, ...]
) -> Any:
    periodic = model.period is not None
    edges = _edges(jnp, model, horizon, repeats, options.panels or (96 if periodic else 4096))
    grid = Grid(jnp, edges, periodic, options.window)
    values = {name: grid.watch(f) for name, f in sample(grid, _coefficients, model).items()}
    result = read(_theorems(model, values, grid, options), grid)
    checks = [grid.roughness().max() <= _FIXED_TOLERANCE, grid.memory <= _MEMORY]
    trusted = jnp.stack([*checks, *_periodicity(model, values, grid).values()]).all()
    # The product makes a lost value's derivative NaN too.
    factor = jnp.where(trusted, 1.0, jnp.nan)
    return jax.tree.map(lambda leaf: leaf * factor if eqx.is_inexact_array(leaf) else leaf, result)


def _periodicity(model: PaperModel, values: dict[str, Any], grid: Grid) -> dict[str, Any]:
    """Whether each coefficient, and each schedule of pulses, bears out the model's period."""
    if not grid.periodic:
        return {}
    slack = max(1e-7, 1e3 * float(jnp.finfo(jnp.result_type(float)).eps))
    later = sample(grid, _coefficients, model, grid.span)
    change = grid.xp.stack([later[name] - f for name, f in values.items()])
    sizes = abs(grid.xp.stack(list(values.values()))).max(axis=(1, 2))
    repeats = dict(zip(values, grid.rough_mean(abs(change)) <= slack * sizes, strict=True))
    for pulse in model.pulses():
        cycles = grid.span / grid.xp.asarray(pulse.every)
        repeats["The schedule of pulses"] = abs(cycles - grid.xp.round(cycles)) <= slack
    return repeats


def _repeats(model: PaperModel, horizon: float) -> tuple[int, ...]:
    """How many cycles of each list of jumps the grid holds: one, if their length is traced."""
    span = horizon if model.period is None else known(model.period)
    lengths = [None if jumps.every is None else known(jumps.every) for jumps in access.all_jumps(model)]
    if any(every is not None and not every > 0 for every in lengths):
        raise InputError("Seasons and pulses must repeat after a positive time.")
    return tuple(1 if span is None or every is None else math.ceil(span / every) for every in lengths)


def _edges(xp: Any, model: PaperModel, horizon: float, repeats: tuple[int, ...], panels: int) -> Any:
    """Equal panels between one jump and the next, so that they move with the jumps."""
    span = xp.asarray(horizon if model.period is None else model.period, float)
    breaks = [xp.stack([0 * span, span])]
    for jumps, count in zip(access.all_jumps(model), repeats, strict=True):
        times = xp.atleast_1d(xp.asarray(jumps.at, float))
        if jumps.every is not None:
            every = xp.asarray(jumps.every)
            times = (times % every + every * xp.arange(count)[:, None]).ravel()
        breaks.append(xp.where((times >= 0) & (times < span), times, span))
    ends = xp.sort(xp.concatenate(breaks))
    if xp is np:
        # Jumps that differ by rounding alone are one jump.
        ends = ends[np.diff(ends, append=np.inf) > 1e-12 * span]
        ends[0] = 0
    each = max(2, math.ceil(panels / (len(ends) - 1)))
    inner = ends[:-1, None] + xp.diff(ends)[:, None] * (xp.arange(each) / each)
    return xp.concatenate([inner.ravel(), span[None]])
