"""Running a paper's theorems on a grid that is fine enough, and long enough, for them."""

import contextlib
import importlib
import operator
from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeVar, final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxepi.errors import ComputationError, InputError, warn
from jaxepi.model import access, fields
from jaxepi.model.coefficients import Constant
from jaxepi.papers.evaluation.coefficients import coefficients_on, periodicity, require_finite_and_periodic
from jaxepi.papers.evaluation.panel_edges import count_cycles, panel_edges
from jaxepi.papers.evaluation.runs import (
    Run,
    covering_horizon,
    last_change,
    later_runs,
    may_change_later,
    plain_horizon,
)
from jaxepi.papers.evaluation.scope import requiring, shared_hypotheses
from jaxepi.papers.toolkit.compiling import jit_until_edited
from jaxepi.papers.toolkit.grid import Grid
from jaxepi.papers.toolkit.paper_model import PaperModel
from jaxepi.papers.toolkit.theorem_inputs import Coefficients, Options
from jaxepi.papers.toolkit.theorem_results import TheoremResults
from jaxepi.tracing import inside_jit, is_traced, known

Answer = TypeVar("Answer")

# The multiples of the horizon that are tried next, until the auxiliary solutions forget their starts.
_STRETCHES = (4, 16)
_MOST_MEMORY = 1e-7

# A grid that refines itself starts small, since it can add panels just where they are needed.
_FIRST_PANELS_IN_A_PERIOD = 64
_FIRST_PANELS_IN_A_RUN = 1024
# Solutions move fast just after their start, and after a change. Panels that shrink towards those times
# save a round for each halving.
_TRANSIENT_EDGES = 0.5 ** np.arange(1, 11)
_TOLERANCE = 1e-9
# Panels that only just pass are halved along with those that fail, which saves rounds.
_HALVE_ABOVE = _TOLERANCE / 10
# This bounds the time and memory spent on a coefficient that cannot be followed.
_MOST_PANELS = 60_000

# A fixed grid has one try. Roughness overestimates the error by far, so it is also given more room.
_FIXED_PANELS_IN_A_PERIOD = 96
_FIXED_PANELS_IN_A_RUN = 4096
_FIXED_TOLERANCE = 1e-7


@final
class Evaluation(NamedTuple):
    """The theorems' results on one grid."""

    results: TheoremResults
    grid: Grid


def apply_theorems(
    model: PaperModel, options: Options, read: Callable[[TheoremResults, Grid], Answer]
) -> Answer:
    """What `read` takes from the results of the model's theorems, over its period or its first run.

    With traced numbers the grid is fixed, and one too coarse gives NaN. `read` then runs under `jit`, which
    sorts the keys of a dict, but not those of an OrderedDict.
    """
    return next(_answers(model, options, read, with_later=False))


def apply_in_each_run(
    model: PaperModel, options: Options, read: Callable[[TheoremResults, Grid], Answer]
) -> Iterator[Answer]:
    """The same answer, and then, without a period, those of ever later runs where they may differ."""
    return _answers(model, options, read, with_later=True)


def _answers(
    model: PaperModel, options: Options, read: Callable[[TheoremResults, Grid], Answer], *, with_later: bool
) -> Iterator[Answer]:
    model = _with_checked_period(model)
    with_later = with_later and model.period is None
    if is_traced(model) or inside_jit():
        horizon = covering_horizon(model, options)
        with jax.ensure_compile_time_eval():
            lead_in = known(last_change(jnp, model)) if model.period is None else None
        cycles = count_cycles(model, horizon + (0 if lead_in is None else float(lead_in)))
        with_later = with_later and may_change_later(model, horizon)
        yield from _on_fixed_grids(model, options, read, horizon, cycles, with_later)
        return

    # A value that is undefined is reported as NaN, and needs no warning from NumPy.
    with np.errstate(all="ignore"):
        first = _on_long_enough_grid(model, options)
        answer = read(*first)
    yield answer
    # A solution that remembers its start is also worth a fresh one.
    doubtful = with_later and (
        may_change_later(model, float(first.grid.span)) or first.grid.memory > _MOST_MEMORY
    )
    for run in later_runs(_run_of(first.grid)) if doubtful else ():
        with np.errstate(all="ignore"):
            answer = read(*_on_later_grid(model, options, run, first))
        yield answer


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
    has_events = bool(model.jumps() or model.pulses())
    return all(isinstance(function, Constant) for function in functions) and not has_events


def _run_of(grid: Grid) -> Run:
    return Run(start=grid.edges[0], origin=grid.origin, horizon=grid.span)


def _on_long_enough_grid(model: PaperModel, options: Options) -> Evaluation:
    if model.period is not None:
        return _on_fine_enough_grid(
            model, options, Run(start=0.0, origin=0.0, horizon=np.asarray(model.period))
        )
    found = _on_first_run(model, options)
    run = _run_of(found.grid)
    # A horizon that the user chose is kept.
    stretches = _STRETCHES if options.horizon is None else ()
    for stretch in stretches:
        if found.grid.memory <= _MOST_MEMORY:
            break
        found = _on_fine_enough_grid(model, options, run._replace(horizon=stretch * run.horizon))
    grid = found.grid
    if grid.memory > _MOST_MEMORY:
        warn(
            f"At time {grid.halfway:g} an auxiliary solution still keeps a share of {grid.memory:.1g} "
            "of its arbitrary start. Give a longer `horizon`."
        )
    return found


def _on_first_run(model: PaperModel, options: Options) -> Evaluation:
    """The run after the last change. If it takes too many panels, its lead-in goes, and then its length."""
    origin = float(last_change(np, model))
    whole = Run(start=0.0, origin=origin, horizon=covering_horizon(model, options))
    without_lead_in = whole._replace(start=origin)
    shortest = without_lead_in._replace(horizon=plain_horizon(model, options))
    *preferred, last_resort = dict.fromkeys([whole, without_lead_in, shortest])
    for run in preferred:
        with contextlib.suppress(ComputationError):
            return _on_fine_enough_grid(model, options, run)
    return _on_fine_enough_grid(model, options, last_resort)


def _on_later_grid(model: PaperModel, options: Options, run: Run, first: Evaluation) -> Evaluation:
    try:
        return _on_fine_enough_grid(model, options, run)
    except (ComputationError, InputError):
        lost = {"the coefficients stay finite, and can be followed, at later times": False}
        return first._replace(results=requiring(first.results, lost))


def _on_fine_enough_grid(model: PaperModel, options: Options, run: Run) -> Evaluation:
    periodic = model.period is not None
    panels = options.panels or (_FIRST_PANELS_IN_A_PERIOD if periodic else _FIRST_PANELS_IN_A_RUN)
    # However many panels were asked for, there is room to halve them about twice.
    most_edges = max(_MOST_PANELS, 4 * panels)
    cycles = count_cycles(model, float(run.origin + run.horizon - run.start))
    # The jumps are counted first, since merely listing them could fill the memory.
    schedules = zip(access.all_jumps(model), cycles, strict=True)
    if max((count * np.asarray(jumps.at).size for jumps, count in schedules), default=0) > most_edges:
        raise _too_many_panels(most_edges)
    edges = np.unique(panel_edges(np, model, run, cycles, panels))
    if not periodic:
        transients = np.array([[run.start], [run.origin]]) + run.horizon / panels * _TRANSIENT_EDGES
        edges = np.union1d(edges, transients)
    while len(edges) <= most_edges:
        grid = Grid(np, edges, periodic, options.window, run.origin)
        k = coefficients_on(grid, model)
        require_finite_and_periodic(model, k, grid)
        # The theorems may be slow, so they wait for a grid that at least follows the coefficients.
        roughness = grid.roughness()
        if roughness.max() <= _TOLERANCE:
            results = _evaluate(model, k, grid, options)
            roughness = grid.roughness()
            if roughness.max() <= _TOLERANCE:
                return Evaluation(results=results, grid=grid)
        finer = np.union1d(edges, grid.middles[roughness > _HALVE_ABOVE])
        # At a late time, a panel may be too narrow to halve.
        if len(finer) == len(edges):
            break
        edges = finer
    raise _too_many_panels(most_edges)


def _too_many_panels(count: int) -> ComputationError:
    return ComputationError(
        f"The coefficients change too often to follow with {count:,} panels. "
        "Give the model its `period`, or a shorter `horizon`, and let each coefficient declare its jumps."
    )


@jit_until_edited
def _on_fixed_grids(
    model: PaperModel,
    options: Options,
    read: Callable[[TheoremResults, Grid], Answer],
    horizon: float,
    cycles: tuple[int, ...],
    with_later: bool,
) -> list[Answer]:
    def answer_in(run: Run) -> Answer:
        return _on_fixed_grid(model, options, read, run, cycles)

    if model.period is not None:
        return [answer_in(Run(start=0.0, origin=0.0, horizon=jnp.asarray(model.period, float)))]
    first = Run(start=0.0, origin=last_change(jnp, model), horizon=horizon)
    if not with_later:
        return [answer_in(first)]
    # As one loop, the runs share their compilation.
    runs = [first, *later_runs(first)]
    answers = jax.lax.map(answer_in, jax.tree.map(lambda *times: jnp.array(times, float), *runs))
    return [jax.tree.map(operator.itemgetter(place), answers) for place in range(len(runs))]


def _on_fixed_grid(
    model: PaperModel,
    options: Options,
    read: Callable[[TheoremResults, Grid], Answer],
    run: Run,
    cycles: tuple[int, ...],
) -> Answer:
    periodic = model.period is not None
    panels = options.panels or (_FIXED_PANELS_IN_A_PERIOD if periodic else _FIXED_PANELS_IN_A_RUN)
    grid = Grid(jnp, panel_edges(jnp, model, run, cycles, panels), periodic, options.window, run.origin)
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
    return requiring(theorems.evaluate(model, k, grid, options), shared_hypotheses(model, grid))
