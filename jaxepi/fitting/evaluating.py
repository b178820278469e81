"""The likelihood at a model's own values, without fitting."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple, Unpack, final

import numpy as np
import pandas as pd

from jaxepi.array_types import Numbers
from jaxepi.errors import InputError, blaming, suggest, warn
from jaxepi.fitting.inputs import Data, FitOptions, Inputs, Source, gather
from jaxepi.fitting.observing.observables import Unchecked
from jaxepi.fitting.problem.objective import Problem
from jaxepi.fitting.problem.section import Observe, Section, read_section
from jaxepi.fitting.problem.shapes import Point
from jaxepi.fitting.uncertainty.diagnostics import no_likelihood
from jaxepi.fitting.uncertainty.residuals import residual_table
from jaxepi.model.files.formulas import usable_names
from jaxepi.solve.options import with_solver_options
from jaxepi.solve.settings import make_settings


@final
class Evaluated(NamedTuple):
    negative_log_likelihood: float
    by_series: dict[str, float]
    values_used: int
    residuals: pd.DataFrame
    data_summary: str
    notes: list[str]


@with_solver_options
def negative_log_likelihood(
    model: Source,
    data: Data = None,
    *,
    values: Mapping[str, Numbers] | None = None,
    observe: Observe | None = None,
    per_series: Sequence[str] | None = None,
    series_values: Mapping[str, Mapping[Unchecked, float]] | None = None,
    **options: Unpack[FitOptions],
) -> float:
    """What `fit` would minimise, at the model's own values, or a PEtab problem's nominal ones.

    The other arguments are those of `fit`. Bounds and priors play no part.

    Args:
        values: Others to use. They may also name what only the observations use, such as a noise's scale,
            and a series' own parameter, as in `beta[north]`. So `fit.estimates` serves.
    """
    named = dict(observe=observe, per_series=per_series, series_values=series_values)
    return evaluate(gather(model, data, {**named, **options}), values or {}, options).negative_log_likelihood


def evaluate(inputs: Inputs, values: Mapping[str, Numbers], options: FitOptions) -> Evaluated:
    inputs = inputs._replace(table=inputs.table | {"estimate": _with_unbounded(inputs, values)})
    section = read_section(inputs.model, inputs.table)
    apart = {name: value for name, value in values.items() if _is_outside_the_model(section, name)}
    inputs = _replaced(inputs, {name: value for name, value in values.items() if name not in apart})
    problem = Problem(inputs.model, section, inputs.observations(section), make_settings(options), False)

    x = _point(problem, apart, lacking=inputs.petab.without_nominal if inputs.petab else ())
    score = problem.scores_without_derivatives(x)
    if score.status.any() or not np.isfinite(score.cost).all():
        raise no_likelihood(problem, score, "The data have no likelihood")
    for message in problem.remarks.warnings:
        warn(message)
    return Evaluated(
        negative_log_likelihood=float(score.cost.sum()),
        by_series=dict(zip(problem.labels, score.cost.tolist(), strict=True)),
        values_used=problem.values_used,
        residuals=residual_table(problem, score),
        data_summary=problem.data.summary(),
        notes=[*problem.remarks.warnings, *problem.remarks.notes],
    )


def _with_unbounded(inputs: Inputs, values: Mapping[str, Numbers]) -> dict[str, Unchecked]:
    """[fit.estimate] is what declares an observation's own parameters, so a call need not."""
    in_model = usable_names(inputs.model)
    stems = [name.partition("[")[0] for name in values]
    per_series = inputs.table.get("per_series", ())
    needed = [stem for stem in stems if stem.isidentifier() and (stem not in in_model or stem in per_series)]
    return dict.fromkeys(needed, (-math.inf, math.inf)) | dict(inputs.table.get("estimate", {}))


def _is_outside_the_model(section: Section, name: str) -> bool:
    is_one_series = any(name.startswith(f"{owner}[") for owner in section.per_series)
    return is_one_series or name in section.extras


def _replaced(inputs: Inputs, changes: Mapping[str, Numbers]) -> Inputs:
    if inputs.petab is None:
        return inputs._replace(model=inputs.model.replace(changes))
    petab = inputs.petab.replace(changes)
    return inputs._replace(model=petab.model, petab=petab)


def _point(problem: Problem, values: Mapping[str, Numbers], lacking: Sequence[str]) -> Point:
    space = problem.space
    x = np.where(np.isin(space.names, lacking), np.nan, space.given)
    # A value for all series comes before one for a single series.
    for name in sorted(values, key=lambda name: name in space.names):
        with blaming(name):
            is_meant = (np.array(space.names) == name) | (np.array(space.owners) == name)
            if not is_meant.any():
                raise InputError(f"there is no such series. {suggest(name, space.names)}")
            x[is_meant] = _one_float(values[name])
    if np.isnan(x).any():
        name = space.owners[np.isnan(x).argmax()]
        raise InputError(f'{name} has no value. Give it one, with --set {name}=1 or values={{"{name}": 1}}.')
    return x


def _one_float(value: Numbers) -> float:
    array = np.asarray(value)
    if array.shape != () or array.dtype.kind not in "iuf" or not np.isfinite(array):
        raise InputError(f"expected one finite number, not {value!r:.60}.")
    return float(array)
