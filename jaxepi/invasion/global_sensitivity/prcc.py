"""Partial rank correlation coefficients on a Latin hypercube."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy.stats import qmc, rankdata

from jaxepi.array_types import Numbers
from jaxepi.display import listed
from jaxepi.errors import ComputationError, InputError
from jaxepi.invasion.global_sensitivity import ranks
from jaxepi.invasion.global_sensitivity.evaluation import (
    Box,
    Output,
    Points,
    Values,
    check_design,
    checked_box,
    evaluate,
    result_table,
)
from jaxepi.model.base import Model

if TYPE_CHECKING:
    import pandas

# The intervals regress on half of the samples. They need this many to spare, and as many that do not tie.
_FEWEST_SPARE_SAMPLES = 20
# So many moves of a parameter miss a direction that one move in twenty takes about 4% of the time.
_MOVES = 64
# A move that takes the output past a smaller share of the points hardly changes a rank.
_LEAST_SHIFT = 0.01
# From this share on, a tie changes what the coefficients mean.
_LARGE_TIE = 0.25


def prcc(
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
    """How steadily an output rises or falls with each parameter, when each is uniform in its bounds.

    The columns are `prcc`, the partial rank correlation coefficient; `low` and `high`, the ends of its 95%
    interval; and `monotone`, which is false where the output was seen both to rise and to fall with the
    parameter. It takes `samples + 64 * parameters` evaluations.

    Args:
        output: "r0", "growth_rate", or a function from a `Run` at the times `ts` to a number.
        samples: The size of the Latin hypercube: at least 20 more than twice the number of parameters.
        progress: Whether to show a bar on standard error.
        options: Those of `threshold`, or for a function those of `ensemble`.
    """
    box = checked_box(bounds)
    fewest = 2 * len(box.names) + _FEWEST_SPARE_SAMPLES
    if not isinstance(samples, int | np.integer) or samples < fewest:
        raise InputError(
            f"`samples` must be a whole number, and at least {fewest} for the intervals of "
            f"{listed(box.names)} to hold. It is {samples!r:.60}."
        )
    check_design(samples + _MOVES * len(box.names), seed)
    random = np.random.default_rng(seed)
    hypercube = _latin_hypercube(box, samples, random)
    starts = np.arange(_MOVES) % samples
    moved = _moved_alone(hypercube[starts], _latin_hypercube(box, _MOVES, random))

    points = np.concatenate([hypercube, *moved])
    # An infinite R0 has a rank like any other.
    found = evaluate(model, box, points, output, ts, options | {"progress": progress}, allow_infinite=True)
    levels = ranks.levels(found.values, found.errors)
    notes = _notes_on_ties(found.values[:samples], levels[:samples])

    # The share of all points that the output passes in each move, with the sign for a rise of the parameter.
    shares = rankdata(levels) / len(levels)
    shifts = shares[samples:].reshape(-1, _MOVES) - shares[starts]
    shifts *= np.sign(moved - hypercube[starts]).sum(axis=-1)
    marked = _directions(shifts, least=_LEAST_SHIFT)
    monotone = ~(marked.rises & marked.falls)

    seen = _directions(shifts, least=0)
    correlations = ranks.partial_correlations(hypercube, levels[:samples], seen, random, progress=progress)
    notes += _notes_on_turns(box, monotone) + _notes_on_noise(box, correlations)
    columns = {"prcc": correlations.value, "low": correlations.low, "high": correlations.high}
    return result_table(box, columns | {"monotone": monotone}, output, notes)


def _latin_hypercube(box: Box, count: int, random: np.random.Generator) -> Points:
    unit = qmc.LatinHypercube(len(box.names), rng=random).random(count)
    return qmc.scale(unit, *box.limits.T)


def _moved_alone(starts: Points, ends: Points) -> Float[np.ndarray, "parameters moves parameters"]:
    """For each parameter, the starts with that one alone taken from the ends.

    The hypercube itself cannot show a direction that depends on another parameter, as in a product.
    """
    is_moved = np.eye(starts.shape[1], dtype=bool)[:, None, :]
    return np.where(is_moved, ends, starts)


def _directions(shifts: Float[np.ndarray, "parameters moves"], least: float) -> ranks.Directions:
    return ranks.Directions(rises=shifts.max(axis=1) > least, falls=shifts.min(axis=1) < -least)


def _notes_on_ties(values: Values, levels: Int[np.ndarray, " points"]) -> list[str]:
    is_tied = levels == np.bincount(levels).argmax()
    tie = f"The output is {values[is_tied][0]:.6g} at {is_tied.sum():,} of the {len(values):,} samples"
    if np.count_nonzero(~is_tied) < _FEWEST_SPARE_SAMPLES:
        raise ComputationError(
            f"{tie}, which leaves too few to rank. Raise `samples`, or narrow the bounds to where it varies."
        )
    if is_tied.mean() < _LARGE_TIE:
        return []
    return [f"{tie}. These share one rank, so the coefficients partly tell what takes it off that value."]


def _notes_on_noise(box: Box, correlations: ranks.Correlations) -> list[str]:
    low, high = correlations.low, correlations.high
    is_open = ((low <= 0) & (high == 1)) | ((low == -1) & (high >= 0))
    if not is_open.any():
        return []
    return [
        f"The effect of {listed(np.array(box.names)[is_open])} is too slight to rank beside the others, so "
        "the coefficient is undecided. Raise `samples`, or narrow the bounds of the strongest parameter."
    ]


def _notes_on_turns(box: Box, monotone: Bool[np.ndarray, " parameters"]) -> list[str]:
    turning = [name for name, is_monotone in zip(box.names, monotone, strict=True) if not is_monotone]
    if not turning:
        return []
    return [
        f"The output both rises and falls with {listed(turning)}. A rank correlation nets the one against "
        "the other, so it may be near zero for a parameter that matters. Use `sobol`, or narrow the bounds."
    ]
