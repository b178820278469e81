"""Running a paper's theorems on a grid that is fine enough, and long enough, for them."""

import importlib
from collections.abc import Callable
from typing import TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxepi.errors import ComputationError, InputError, warn
from jaxepi.model import fields
from jaxepi.model.coefficients import Constant
from jaxepi.papers.evaluation.coefficients import coefficients_on, periodicity, require_finite_and_periodic
from jaxepi.papers.evaluation.panel_edges import count_cycles, panel_edges
from jaxepi.papers.toolkit.grid import WINDOWS_IN_A_RUN, Grid
from jaxepi.papers.toolkit.paper_model import PaperModel
from jaxepi.papers.toolkit.theorem_inputs import Coefficients, Options
from jaxepi.papers.toolkit.theorem_results import TheoremResults
from jaxepi.tracing import inside_jit, is_traced, known

Answer = TypeVar("Answer")

# Without a period, the run that stands for infinite time. A longer one forgets more, and needs more panels.
_HORIZON = 1000.0
# The multiples of it that are tried next, until the auxiliary solutions forget their starts.
_STRETCHES = (4, 16)
_MOST_MEMORY = 1e-7

# A grid that refines itself starts small, since it can add panels just where they are needed.
_FIRST_PANELS_IN_A_PERIOD = 64
_FIRST_PANELS_IN_A_RUN = 1024
_TOLERANCE = 1e-9
# Panels that only just pass are halved along with those that fail, which saves rounds.
_HALVE_ABOVE = _TOLERANCE / 10
# This bounds the time and memory spent on a coefficient that cannot be followed.
_MOST_PANELS = 60_000

# A fixed grid has one try. Roughness overestimates the error by far, so it is also given more room.
_FIXED_PANELS_IN_A_PERIOD = 96
_FIXED_PANELS_IN_A_RUN = 4096
_FIXED_TOLERANCE = 1e-7


def apply_theorems(
    model: PaperModel, options: Options, read: Callable[[TheoremResults, Grid], Answer]
) -> Answer:
    """What `read` takes from the results of the model's theorems.

    With traced numbers the grid is fixed, and one too coarse gives NaN. `read` then runs under `jit`, which
    sorts the keys of a dict, but not those of an OrderedDict.
    """
    model = _with_checked_period(model)
    horizon = _horizon(model, options)
    if is_traced(model) or inside_jit():
        return _on_fixed_grid(model, options, read, horizon, count_cycles(model, horizon))
    # A value that is undefined is reported as NaN, and needs no warning from NumPy.
    with np.errstate(all="ignore"):
        results, grid = _on_long_enough_grid(model, options, horizon)
        return read(results, grid)


def _with_checked_period(model: PaperModel) -> PaperModel:
    if model.period is None:
        # Constant coefficients have every period.
        return model.replace({"period": 1.0}) if _is_autonomous(model) else model
    period = known(model.period)
    if period is not None and not (period.shape == () and 0 < period < np.inf):
        raise InputError(f"period must be a positive number, or None, not {period}.")
    return model


def _is_autonomous(model: PaperModel) -> bool:
    functions = [node for _, node in fields.walk(model) if callable(node)]
    return all(isinstance(function, Constant) for function in functions) and not model.jumps()


def _horizon(model: PaperModel, options: Options) -> float:
    if options.window is None:
        return options.horizon or _HORIZON
    horizon = options.horizon or max(_HORIZON, WINDOWS_IN_A_RUN * options.window)
    # The window must fit into the second half of the run, with as much room again to slide in.
    if model.period is None and options.window > horizon / 4:
        raise InputError(f"A window of {options.window:g} needs a horizon at least four times as long.")
    return horizon


def _on_long_enough_grid(model: PaperModel, options: Options, horizon: float) -> tuple[TheoremResults, Grid]:
    results, grid = _on_fine_enough_grid(model, options, horizon)
    # A horizon that the user chose is kept.
    stretches = _STRETCHES if options.horizon is None else ()
    for stretch in stretches:
        if grid.memory <= _MOST_MEMORY:
            break
        results, grid = _on_fine_enough_grid(model, options, stretch * horizon)
    if grid.memory > _MOST_MEMORY:
        warn(
            f"At time {grid.span / 2:g} an auxiliary solution still keeps a share of {grid.memory:.1g} "
            "of its arbitrary start. Give a longer `horizon`."
        )
    return results, grid


def _on_fine_enough_grid(model: PaperModel, options: Options, horizon: float) -> tuple[TheoremResults, Grid]:
    periodic = model.period is not None
    panels = options.panels or (_FIRST_PANELS_IN_A_PERIOD if periodic else _FIRST_PANELS_IN_A_RUN)
    # However many panels were asked for, there is room to halve them about twice.
    most_edges = max(_MOST_PANELS, 4 * panels)
    edges = np.unique(panel_edges(np, model, horizon, count_cycles(model, horizon), panels))
    while len(edges) <= most_edges:
        grid = Grid(np, edges, periodic, options.window)
        k = coefficients_on(grid, model)
        require_finite_and_periodic(model, k, grid)
        # The theorems may be slow, so they wait for a grid that at least follows the coefficients.
        roughness = grid.roughness()
        if roughness.max() <= _TOLERANCE:
            results = _evaluate(model, k, grid, options)
            roughness = grid.roughness()
            if roughness.max() <= _TOLERANCE:
                return results, grid
        edges = np.union1d(edges, grid.middles[roughness > _HALVE_ABOVE])
    raise ComputationError(
        f"The coefficients change too often to follow with {len(edges):,} panels. "
        "Give the model its `period`, or a shorter `horizon`, and let each coefficient declare its jumps."
    )


@eqx.filter_jit
def _on_fixed_grid(
    model: PaperModel,
    options: Options,
    read: Callable[[TheoremResults, Grid], Answer],
    horizon: float,
    cycles: tuple[int, ...],
) -> Answer:
    periodic = model.period is not None
    panels = options.panels or (_FIXED_PANELS_IN_A_PERIOD if periodic else _FIXED_PANELS_IN_A_RUN)
    grid = Grid(jnp, panel_edges(jnp, model, horizon, cycles, panels), periodic, options.window)
    k = coefficients_on(grid, model)
    answer = read(_evaluate(model, k, grid, options), grid)
    checks = [
        grid.roughness().max() <= _FIXED_TOLERANCE,
        grid.memory <= _MOST_MEMORY,
        *periodicity(model, k, grid).values(),
    ]
    # The product makes a lost value's derivative NaN too.
    factor = jnp.where(jnp.stack(checks).all(), 1.0, jnp.nan)
    return jax.tree.map(lambda leaf: leaf * factor if eqx.is_inexact_array(leaf) else leaf, answer)


def _evaluate(model: PaperModel, k: Coefficients, grid: Grid, options: Options) -> TheoremResults:
    theorems = importlib.import_module(f"jaxepi.papers.{model._paper}.theorems")
    return theorems.evaluate(model, k, grid, options)
