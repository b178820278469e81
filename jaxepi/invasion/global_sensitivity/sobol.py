"""Sobol's indices, by SALib."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxepi.array_types import Numbers
from jaxepi.errors import InputError, require_extra, require_whole
from jaxepi.invasion.global_sensitivity.evaluation import (
    Output,
    Values,
    check_design,
    checked_box,
    evaluate,
    result_table,
)
from jaxepi.model.base import Model

if TYPE_CHECKING:
    import pandas

_COLUMNS = {"first": "S1", "first_error": "S1_conf", "total": "ST", "total_error": "ST_conf"}
# With the variance in fewer samples than this, the bootstrap's intervals were seen to be too narrow.
_FEWEST_THAT_CARRY = 10


def sobol(
    model: Model,
    bounds: Mapping[str, tuple[float, float]],
    *,
    output: Output = "r0",
    ts: Numbers | None = None,
    samples: int = 1024,
    seed: int = 0,
    progress: bool = False,
    **options: Any,
) -> "pandas.DataFrame":
    """The share of an output's variance that each parameter explains, when each is uniform in its bounds.

    The columns are `first` (alone) and `total` (with its interactions), and the half-widths of their
    95% intervals, `first_error` and `total_error`. It takes `samples * (parameters + 2)` evaluations.

    Args:
        output: "r0", "growth_rate", or a function from a `Run` at the times `ts` to a number.
        samples: A power of two.
        progress: Whether to show a bar on standard error.
        options: Those of `threshold`, or for a function those of `ensemble`.
    """
    design = require_extra("SALib.sample.sobol", "sobol")
    analysis = require_extra("SALib.analyze.sobol", "sobol")
    box = checked_box(bounds)
    samples = require_whole("`samples`", samples, 2)
    if samples.bit_count() != 1:
        raise InputError(f"Sobol's indices need `samples` a power of two, such as 1024, not {samples!r:.60}.")
    check_design(samples * (len(box.names) + 2), seed)
    problem = {"num_vars": len(box.names), "names": box.names, "bounds": box.limits.tolist()}
    points = design.sample(problem, samples, calc_second_order=False, seed=seed)
    values = evaluate(model, box, points, output, ts, options | {"progress": progress}).values

    # Squares of values as small as a trough's would underflow.
    values = values / np.abs(values).max()
    # SALib takes a seed of 0 for no seed.
    indices = analysis.analyze(problem, values, calc_second_order=False, seed=seed + 1)
    columns = {name: indices[key] for name, key in _COLUMNS.items()}
    return result_table(box, columns, output, _notes(values, samples))


def _notes(values: Values, samples: int) -> list[str]:
    # Each sample's evaluations lie together, and the bootstrap draws them together.
    squares = np.square(values - values.mean()).reshape(samples, -1).sum(axis=1)
    # Kish's effective number: all the samples if they weigh the same, and 1 if one has all the weight.
    carrying = squares.sum() ** 2 / np.square(squares).sum()
    if carrying >= _FEWEST_THAT_CARRY:
        return []
    return [
        f"About {carrying:.0f} of the {samples:,} samples carry the output's variance, so the indices and "
        "their intervals cannot be trusted. Raise `samples`, or narrow the bounds to where the output varies."
    ]
