"""Fitting a model to a table."""

from collections.abc import Mapping, Sequence
from typing import Unpack

import numpy as np

from jaxepi.errors import InputError, require_seed, require_whole, warn
from jaxepi.fitting.inputs import Data, FitOptions, Source, gather, missing_key
from jaxepi.fitting.observing.observables import Unchecked
from jaxepi.fitting.problem.objective import Problem
from jaxepi.fitting.problem.section import Observe, read_section
from jaxepi.fitting.result import Fit
from jaxepi.fitting.search.multistart import search
from jaxepi.fitting.storage import Request
from jaxepi.fitting.uncertainty.optimum import beside_own_values, settle
from jaxepi.searching.arguments import MOST_STARTS
from jaxepi.searching.watch import Watch
from jaxepi.solve.options import with_solver_options
from jaxepi.solve.settings import make_settings


@with_solver_options
def fit(
    model: Source,
    data: Data = None,
    *,
    observe: Observe | None = None,
    estimate: Mapping[str, Unchecked] | None = None,
    priors: Mapping[str, str] | None = None,
    per_series: Sequence[str] | None = None,
    series_values: Mapping[str, Mapping[Unchecked, float]] | None = None,
    starts: int | None = None,
    seed: int = 0,
    use_priors: bool = False,
    own_start: bool | None = None,
    time_limit: float | None = None,
    progress: bool = True,
    **options: Unpack[FitOptions],
) -> Fit:
    """Estimate a model's parameters by maximum likelihood, from a file or a data frame.

    `observe` to `series_values`, and the `options` that lay out the data, such as `time`, `origin` and
    `series`, are the keys of a model file's [fit] table. Each one given here replaces the file's.
    Ctrl-C returns the best point so far, in a fit that is not `finished`.

    Args:
        model: A model; or, without `data`, a PEtab problem or the path of its YAML file.
        observe: For each column, `{"value" or "rate": ..., "noise": ..., "scale" or "size": ...}`. A
            quantity is an expression, or a function `f(model, t, **states)`.
        estimate: Each unknown's bounds, such as `{"beta.mean": (0.1, 10), "initial.I": (1, 100)}`.
        priors: Such as `{"gamma": "lognormal(0, 1)"}`, for `Fit.posterior` and `use_priors`.
        per_series: The unknowns of which each series has its own value.
        series_values: Known parameters that differ by series: `{"N": {"A": 100, "B": 250}}`.
        starts: How many starting points. By default they are added until enough of them agree.
        use_priors: Seek the posterior's mode in place of the likelihood's. A PEtab problem's priors are
            always used.
        own_start: Whether the model's own values are the first start. By default they are, except for the
            nominal values of a PEtab problem.
        time_limit: Seconds after which to stop as Ctrl-C would.
        progress: Whether a search of more than a few seconds shows its best value on standard error.
    """
    watch = Watch(time_limit, shows_progress=bool(progress))
    if starts is not None:
        require_whole("starts", starts, 1, MOST_STARTS)
    require_seed(seed)
    named = dict(
        observe=observe, estimate=estimate, priors=priors, per_series=per_series, series_values=series_values
    )
    inputs = gather(model, data, {**named, **options})
    section = read_section(inputs.model, inputs.table)
    if section.observables and not section.estimated:
        raise missing_key("estimate", "estimate = { beta = [0.1, 10] }")
    has_priors = not section.priors.keys().isdisjoint(section.estimated)
    if use_priors and not has_priors and section.estimated:
        raise InputError('use_priors needs priors. Add [fit.priors], such as beta = "lognormal(0, 1)".')

    is_petab = inputs.petab is not None
    with_priors = bool(use_priors) or (is_petab and has_priors)
    problem = Problem(
        inputs.model, section, inputs.observations(section), make_settings(options), with_priors
    )
    own_start = not is_petab if own_start is None else bool(own_start)
    with watch:
        ends = search(problem, watch, starts=starts, seed=seed, own_start=own_start)
        optimum = settle(problem, ends, watch)
    if not own_start and optimum.finished and np.isfinite(problem.space.given).all():
        optimum = beside_own_values(problem, optimum)
    result = Fit(problem, optimum, Request(starts=starts, seed=seed, solver=options.get("solver")))
    for message in result.warnings:
        warn(message)
    return result
