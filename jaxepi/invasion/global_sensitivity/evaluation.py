"""An output at many points of a box of parameters, as one batch."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias, cast, final

import numpy as np
from jaxtyping import ArrayLike, Bool, Float, Int

from jaxepi.array_types import Numbers
from jaxepi.errors import ComputationError, InputError, JaxepiWarning, require_seed, warn
from jaxepi.invasion.critical import checked_bracket
from jaxepi.invasion.threshold import thresholds
from jaxepi.model.base import Model
from jaxepi.solve.ensemble import ensemble
from jaxepi.solve.options import PrecisionOptions
from jaxepi.solve.results import Run
from jaxepi.solve.settings import make_settings
from jaxepi.solve.status import Status

if TYPE_CHECKING:
    import pandas

Output: TypeAlias = str | Callable[[Run], ArrayLike]
Points: TypeAlias = Float[np.ndarray, "points parameters"]
Values: TypeAlias = Float[np.ndarray, " points"]

# The steps' errors add up, so a run is trusted only to this many times its tolerance.
_TOLERANCES_IN_A_RUN = 10
# The points are held at once, and more is a slip of the keyboard.
_MOST_EVALUATIONS = 10_000_000


@final
class Box(NamedTuple):
    names: list[str]
    limits: Float[np.ndarray, "parameters 2"]


@final
class Outputs(NamedTuple):
    values: Values
    errors: Values
    """A difference no greater than this may be the solver's own."""
    status: Int[np.ndarray, " points"]


def checked_box(bounds: Mapping[str, tuple[float, float]]) -> Box:
    if not hasattr(bounds, "items") or not len(bounds):
        raise InputError('bounds must give the range of at least one parameter, as in {"beta": (1, 5)}.')
    limits = {name: checked_bracket(name, bracket) for name, bracket in bounds.items()}
    return Box(names=list(limits), limits=np.array(list(limits.values())))


def check_design(evaluations: int, seed: int) -> None:
    require_seed(seed)
    if evaluations > _MOST_EVALUATIONS:
        raise InputError(
            f"{evaluations:,} evaluations are past the limit of {_MOST_EVALUATIONS:,}. Lower `samples`."
        )


def evaluate(
    model: Model,
    box: Box,
    points: Points,
    output: Output,
    ts: Numbers | None,
    options: Mapping[str, Any],
    *,
    allow_infinite: bool = False,
) -> Outputs:
    """The output at every point. It is an error if one fails, or if all are the same."""
    parameters = dict(zip(box.names, points.T, strict=True))
    if callable(output) and ts is not None:
        found = _of_runs(model, parameters, output, ts, options)
    elif output in ("r0", "growth_rate"):
        found = _of_thresholds(model, parameters, output, options)
    else:
        raise InputError('output must be "r0", "growth_rate", or a function of a run together with `ts`.')

    failed = np.isnan(found.values) if allow_infinite else ~np.isfinite(found.values)
    if failed.any():
        raise _failure(box, points, found, failed)
    rtol = float(make_settings(cast(PrecisionOptions, options)).rtol)
    errors = np.fmax(found.errors, _TOLERANCES_IN_A_RUN * rtol * np.abs(found.values))
    found = found._replace(errors=np.where(np.isfinite(found.values), errors, 0))
    if np.max(found.values - found.errors / 2) <= np.min(found.values + found.errors / 2):
        raise ComputationError(
            f"The output does not vary within these bounds: it is {found.values[0]:.6g}, to within the "
            "solver's error. Choose other parameters or wider bounds, or lower rtol and atol."
        )
    return found


def _of_runs(
    model: Model,
    parameters: Mapping[str, Values],
    output: Callable[[Run], ArrayLike],
    ts: Numbers,
    options: Mapping[str, Any],
) -> Outputs:
    with warnings.catch_warnings():
        # It points to a result that the caller never sees, and an error follows.
        warnings.filterwarnings("ignore", r".* members failed", JaxepiWarning)
        runs = ensemble(model, ts, parameters=parameters, summary=output, **options)
    values = np.asarray(runs[runs.names[0]], float)
    if len(runs.names) > 1 or values.ndim > 1:
        raise InputError("The output function must return one number.")
    # The output is taken to be in the states' units. If it is not, the error or the tie says so.
    errors = np.full(len(values), options.get("atol") or 0.0)
    return Outputs(values, errors, np.asarray(runs.status))


def _of_thresholds(
    model: Model, parameters: Mapping[str, Values], output: Output, options: Mapping[str, Any]
) -> Outputs:
    found = thresholds(model, parameters, **options)
    values, errors = (found.r0, found.r0_error) if output == "r0" else (found.growth_rate, found.error)
    if values is None:
        raise InputError('R0 needs new_infections. Add them to the model, or choose output="growth_rate".')
    return Outputs(np.asarray(values, float), np.asarray(errors, float), np.asarray(found.status))


def _failure(
    box: Box, points: Points, found: Outputs, failed: Bool[np.ndarray, " points"]
) -> ComputationError:
    """Failures gather in a corner of the box, so an index from the other points would be of another box."""
    first = np.flatnonzero(failed)[0]
    where = ", ".join(f"{name} = {x:.6g}" for name, x in zip(box.names, points[first], strict=True))
    reason = Status(found.status[first]).reason or "the output is not finite"
    if failed.all():
        return ComputationError(f"All {len(points):,} evaluations failed. At {where}: {reason}.")
    lows, highs = points[failed].min(axis=0), points[failed].max(axis=0)
    tightest = np.argmin((highs - lows) / np.ptp(box.limits, axis=1))
    return ComputationError(
        f"{failed.sum():,} evaluations failed, so narrow the bounds: leaving them out would bias the result. "
        f"They have {box.names[tightest]} from {lows[tightest]:.6g} to {highs[tightest]:.6g}. "
        f"At {where}: {reason}."
    )


def result_table(
    box: Box, columns: Mapping[str, np.ndarray], output: Output, notes: Sequence[str]
) -> "pandas.DataFrame":
    """A row for each parameter. Each note is a warning too, since a table does not show its `attrs`."""
    import pandas

    table = pandas.DataFrame(dict(columns), index=pandas.Index(box.names, name="parameter"))
    table.attrs = {"output": "the output" if callable(output) else output, "notes": list(notes)}
    for note in notes:
        warn(note)
    return table
