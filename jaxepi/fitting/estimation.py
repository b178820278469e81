"""Fitting a model to a table."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from jaxepi.data.layout import Layout
from jaxepi.data.reading import read_observations
from jaxepi.errors import InputError, blaming, warn
from jaxepi.fitting.problem.objective import Problem
from jaxepi.fitting.problem.section import file_table, read_section, require_whole
from jaxepi.fitting.result import Fit
from jaxepi.fitting.search.multistart import search
from jaxepi.fitting.uncertainty.optimum import settle
from jaxepi.model.base import Model
from jaxepi.model.files.specification import require_keys
from jaxepi.solve.inputs import check_parameters
from jaxepi.solve.settings import DEFAULT_MAX_STEPS, float_type, make_settings

MOST_STARTS = 100_000
_EXAMPLES = {
    "observe": 'observe = { cases = { value = "I", noise = "poisson" } }.',
    "estimate": "estimate = { beta = [0.1, 10] }.",
    "time": 'time = "date", the column of times.',
}


def fit(
    model: Model,
    data: str | os.PathLike[str] | pd.DataFrame,
    *,
    observe: Mapping[str, Mapping[str, Any]] | None = None,
    estimate: Mapping[str, Any] | None = None,
    priors: Mapping[str, str] | None = None,
    per_series: Sequence[str] | None = None,
    series_values: Mapping[str, Mapping[Any, float]] | None = None,
    starts: int | None = None,
    seed: int = 0,
    use_priors: bool = False,
    rtol: float | None = None,
    atol: float = 0.0,
    solver: Any = None,
    max_steps: int = DEFAULT_MAX_STEPS,
    longest_step: float | None = None,
    **layout: Any,
) -> Fit:
    """Estimate a model's parameters by maximum likelihood, from a file or a data frame.

    `observe` to `series_values`, and the `layout` keys such as `time`, `origin` and `series`, are the
    keys of a model file's [fit] table. Each one given here replaces the file's.

    Args:
        observe: For each column, `{"value" or "rate": ..., "noise": ..., "scale" or "size": ...}`. A
            quantity is an expression, or a function `f(model, t, **states)`.
        estimate: Each unknown's bounds, such as `{"beta.mean": (0.1, 10), "initial.I": (1, 100)}`.
        priors: Such as `{"gamma": "lognormal(0, 1)"}`, for `Fit.posterior` and `use_priors`.
        per_series: The unknowns of which each series has its own value.
        series_values: Known parameters that differ by series: `{"N": {"A": 100, "B": 250}}`.
        starts: How many starting points: the model's own values, and then random ones. By default 32,
            and up to 128 if fewer than three of them agree.
        use_priors: Seek the posterior's mode in place of the likelihood's.
        rtol, atol, solver, max_steps, longest_step: As for `simulate`.
    """
    check_parameters(model)
    if float_type() != "float64":
        raise InputError("A fit's Hessian needs double precision. Unset JAX_ENABLE_X64, or set it to 1.")
    with blaming("fit"):
        require_keys(layout, [*Layout.KEYS, *fit.__kwdefaults__])  # pyright: ignore[reportOptionalIterable]
    if not isinstance(data, str | os.PathLike | pd.DataFrame):
        raise InputError(f"data must be a file's path or a pandas DataFrame, not {type(data).__name__}.")
    if starts is not None:
        require_whole("starts", starts, 1, MOST_STARTS)
    require_whole("seed", seed, 0, 2**63 - 1)
    given = dict(
        observe=observe, estimate=estimate, priors=priors, per_series=per_series, series_values=series_values
    )
    table = file_table(model) | {key: value for key, value in given.items() if value is not None} | layout
    section = read_section(model, table)
    for key, part in (
        ("observe", section.observables),
        ("estimate", section.bounds),
        ("time", section.layout),
    ):
        if not part:
            raise InputError(
                f"A fit needs `{key}`, under [fit] in the model file or as an argument: {_EXAMPLES[key]}"
            )
    if use_priors and not section.priors.keys() & section.bounds.keys():
        raise InputError('use_priors needs priors. Add [fit.priors], such as beta = "lognormal(0, 1)".')
    assert section.layout is not None
    observations = read_observations(data, [o.column for o in section.observables], section.layout)
    settings = make_settings(
        {"rtol": rtol, "atol": atol, "max_steps": max_steps, "longest_step": longest_step, "solver": solver}
    )
    problem = Problem(model, section, observations, settings, bool(use_priors))
    options = {"starts": starts, "seed": seed, "solver": solver}
    result = Fit(problem, settle(problem, search(problem, starts, seed)), options)
    for message in result.warnings:
        warn(message)
    return result
