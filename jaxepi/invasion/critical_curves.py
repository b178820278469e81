"""The curve R0 = 1 in the plane of two parameters, from batches of thresholds."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, NamedTuple, Unpack, final

import numpy as np

from jaxepi.array_types import Numbers
from jaxepi.errors import InputError
from jaxepi.invasion.critical import LOWEST_RATE, checked_bracket
from jaxepi.invasion.threshold import BatchOptions, Threshold, thresholds
from jaxepi.model.base import Model
from jaxepi.model.numbers import as_host_floats
from jaxepi.runtime.blocks import filled_up
from jaxepi.solve.options import with_solver_options

if TYPE_CHECKING:
    import pandas

_SCAN_POINTS = 17
# Within this share of a scan's cell, a gap that is still the second share of the cell's is a jump. It is
# not sought further, since thresholds cost ever more beside a fold.
_JUMP_WIDTH, _LASTING_GAP = 1e-5, 1e-2
_MOST_ROUNDS = 60


@final
class _Crossing(NamedTuple):
    place: int
    """Which of the other parameter's values it belongs to."""
    value: float
    note: str


@with_solver_options
def critical_curve(
    model: Model,
    along: Mapping[str, Numbers],
    name: str,
    bracket: tuple[float, float],
    **options: Unpack[BatchOptions],
) -> "pandas.DataFrame":
    """The curve R0 = 1 in the plane of two parameters, as a table with a column for each.

    For each value of the one parameter in `along`, it finds every value of `name` at which the growth
    rate changes sign between 17 even points of the bracket. Where there is none, or R0 jumps across 1,
    the row has NaN, and its `note` says why. `options` are those of `threshold`.
    """
    import pandas

    if not isinstance(along, Mapping) or len(along) != 1 or name in along:
        raise InputError(
            '`along` must hold one other parameter and its values, as in {"amplitude": [0, 0.5, 1]}.'
        )
    ((other, values),) = along.items()
    xs = np.atleast_1d(as_host_floats(values, repr(other)))
    ys = np.linspace(*checked_bracket(name, bracket), _SCAN_POINTS)

    def at(x: np.ndarray, y: np.ndarray) -> Threshold:
        # Batches of one size share one compilation.
        return thresholds(model, filled_up({other: x, name: y}, len(xs)), **options)

    def growth(y: np.ndarray, x: np.ndarray) -> np.ndarray:
        parts = [at(x[k : k + len(xs)], y[k : k + len(xs)]).growth_rate for k in range(0, len(x), len(xs))]
        return np.maximum(np.concatenate(parts)[: len(x)], LOWEST_RATE)

    scan = [at(xs, np.full(len(xs), y)) for y in ys]
    crossings = _crossings(growth, xs, ys, np.maximum([found.growth_rate for found in scan], LOWEST_RATE))
    for place in set(range(len(xs))) - {crossing.place for crossing in crossings}:
        failures = [found.reason[place] for found in scan if not found.ok[place]]
        note = failures[0] if failures else "the growth rate keeps its sign across the bracket"
        crossings.append(_Crossing(place, np.nan, note))
    crossings.sort(key=lambda crossing: crossing.place)
    rows = [(xs[crossing.place], crossing.value, crossing.note) for crossing in crossings]
    return pandas.DataFrame(rows, columns=pandas.Index([other, name, "note"]))


def _crossings(
    growth: Callable[[np.ndarray, np.ndarray], np.ndarray], xs: np.ndarray, ys: np.ndarray, rates: np.ndarray
) -> list[_Crossing]:
    """`rates` has a row for each of `ys`, and a column for each of `xs`."""
    from scipy.optimize.elementwise import find_root

    changes_sign = ((rates[:-1] > 0) != (rates[1:] > 0)) & ~np.isnan(rates[:-1] + rates[1:])
    places, cells = np.nonzero(changes_sign.T)
    if not len(places):
        return []
    cell = ys[1] - ys[0]
    rough = find_root(
        growth,
        (ys[cells], ys[cells + 1]),
        args=(xs[places],),
        tolerances={"xrtol": 0, "xatol": _JUMP_WIDTH * cell},
        maxiter=_MOST_ROUNDS,
    )
    at_ends = np.abs([rates[cells, places], rates[cells + 1, places]])
    scale = np.where(at_ends < -LOWEST_RATE, at_ends, 0).max(axis=0)
    gaps = np.abs(np.subtract(*rough.f_bracket))
    is_smooth = (rough.f_x == 0) | (gaps <= _LASTING_GAP * scale)

    roots = np.full(len(places), np.nan)
    if is_smooth.any():
        roots[is_smooth] = find_root(
            growth,
            tuple(end[is_smooth] for end in rough.bracket),
            args=(xs[places[is_smooth]],),
            tolerances={"xrtol": 1e-10, "xatol": 1e-13 * cell},
            maxiter=_MOST_ROUNDS,
        ).x

    def note(k: int) -> str:
        if not np.isnan(roots[k]):
            return ""
        if is_smooth[k] or np.isnan(gaps[k]):
            return "the growth rate could not be computed near the crossing"
        return f"the growth rate jumps across zero at {rough.x[k]:.5g}"

    return [_Crossing(int(place), roots[k], note(k)) for k, place in enumerate(places)]
