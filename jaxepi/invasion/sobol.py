"""Global sensitivity: Sobol indices by SALib, on batched evaluations."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from jaxtyping import ArrayLike

from jaxepi.array_types import AnyArray, Numbers
from jaxepi.errors import ComputationError, InputError, require_extra
from jaxepi.invasion.critical import checked_bracket
from jaxepi.invasion.threshold import thresholds
from jaxepi.model.base import Model
from jaxepi.solve.ensemble import ensemble
from jaxepi.solve.results import Run
from jaxepi.solve.status import Status

if TYPE_CHECKING:
    import pandas

_Output: TypeAlias = str | Callable[[Run], ArrayLike]

_COLUMNS = {"first": "S1", "first_error": "S1_conf", "total": "ST", "total_error": "ST_conf"}
# An output that varies by less than this share of itself shows only the solver's error.
_LEAST_VARIATION = 1e-8


def sobol(
    model: Model,
    bounds: Mapping[str, tuple[float, float]],
    *,
    output: _Output = "r0",
    ts: Numbers | None = None,
    samples: int = 1024,
    seed: int = 0,
    **options: Any,
) -> "pandas.DataFrame":
    """The share of an output's variance that each parameter explains, when each is uniform in its bounds.

    The columns are `first` (alone) and `total` (with its interactions), and the half-widths of their
    95% intervals. It takes `samples * (parameters + 2)` evaluations.

    Args:
        output: "r0", "growth_rate", or a function from a `Run` at the times `ts` to a number.
        samples: A power of two.
        options: Those of `threshold`, or for a function those of `ensemble`.
    """
    import pandas

    design = require_extra("SALib.sample.sobol", "sobol")
    analysis = require_extra("SALib.analyze.sobol", "sobol")
    if not bounds or not isinstance(samples, int) or samples < 2 or samples.bit_count() != 1:
        raise InputError("sobol needs bounds for at least one parameter, and `samples` a power of two.")
    limits = [checked_bracket(name, bracket) for name, bracket in bounds.items()]
    problem = {"num_vars": len(bounds), "names": list(bounds), "bounds": limits}
    columns = design.sample(problem, samples, calc_second_order=False, seed=seed).T
    points = dict(zip(bounds, columns, strict=True))

    if callable(output) and ts is not None:
        runs = ensemble(model, ts, parameters=points, summary=output, **options)
        values, status = runs[runs.names[0]], runs.status
        if len(runs.names) > 1 or values.ndim > 1:
            raise InputError("The output function must return one number.")
    elif output in ("r0", "growth_rate"):
        found = thresholds(model, points, **options)
        values = found.r0 if output == "r0" else found.growth_rate
        status = found.status
        if values is None:
            raise InputError(
                'R0 needs new_infections. Add them to the model, or choose output="growth_rate".'
            )
    else:
        raise InputError('output must be "r0", "growth_rate", or a function of a run together with `ts`.')
    _require_variation(values, status, points)

    # SALib takes a seed of 0 for no seed.
    indices = analysis.analyze(problem, np.asarray(values, float), calc_second_order=False, seed=seed + 1)
    index = pandas.Index(list(bounds), name="parameter")
    return pandas.DataFrame({name: indices[key] for name, key in _COLUMNS.items()}, index=index)


def _require_variation(values: AnyArray, status: AnyArray, points: Mapping[str, np.ndarray]) -> None:
    if len(bad := np.flatnonzero(~np.isfinite(values))):
        where = ", ".join(f"{name} = {column[bad[0]]:.6g}" for name, column in points.items())
        reason = Status(status[bad[0]]).reason or "the output is not finite"
        raise ComputationError(
            f"{len(bad):,} evaluations failed, so narrow the bounds. At {where}: {reason}."
        )
    if np.ptp(values) <= _LEAST_VARIATION * np.abs(values).max():
        raise ComputationError("The output does not vary within these bounds. Choose other parameters.")
