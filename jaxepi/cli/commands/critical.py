"""`jaxepi critical`."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple, final

import jaxepi as je
from jaxepi.cli.options import DEFAULTS, MODELS_OWN, Common, Invaders, ModelName
from jaxepi.cli.remedies import spelt_as_options
from jaxepi.cli.terminal import print_notes, print_table
from jaxepi.cli.values import by_name, range_ends
from jaxepi.errors import InputError, JaxepiError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from jaxepi.invasion.threshold import ThresholdOptions

_SPELLINGS = {
    r"Give a bracket": "Give a range with --vary NAME=LOW:HIGH",
    r"Choose a bracket": "Give --vary a range",
    r"a sweep of this parameter": "jaxepi sweep",
}
# The two sides are judged this share of the value away, where a growth rate stands clear of its error.
_SIDE_STEP = 1e-3
# Without a range, the plot runs from the model's own value to this share of the critical one past it.
_PLOT_MARGIN = 0.1
_PLOT_POINTS = 25


@final
class _Side(NamedTuple):
    verdict: str
    notes: list[str]


def critical(
    model: ModelName, /, *, vary: list[str], invaders: Invaders = MODELS_OWN, common: Common = DEFAULTS
) -> None:
    """Find the value of a parameter at which R0 = 1, such as the coverage that stops a disease.

    Args:
        vary: The parameter, as NAME to search outwards from its present value, or as NAME=LOW:HIGH.
    """
    from jaxepi.runtime.progress import elapsed_time

    name, bracket = _searched(vary)
    loaded = common.load(model)
    options: ThresholdOptions = {**invaders.options(), **common.solver_options()}
    with spelt_as_options(_SPELLINGS), elapsed_time("Searching for R0 = 1"):
        value = float(je.critical_value(loaded, name, bracket, **options))

    present = float(loaded.get(name))
    margin = _PLOT_MARGIN * abs(value)
    low, high = bracket or (min(present, value - margin), max(present, value + margin))
    step = _SIDE_STEP * (abs(value) or high - low)
    sides = (max(value - step, low), min(value + step, high))
    below, above = (_judged(loaded.replace({name: side}), options) for side in sides)
    row = {"parameter": name, "value": value, "below": below.verdict, "above": above.verdict}
    notes = list(dict.fromkeys([*below.notes, *above.notes]))

    def show() -> None:
        labels = ["parameter", "critical value", "just below it", "just above it"]
        print_table({"name": labels, "value": list(row.values())}, header=False)
        print_notes(notes)

    def draw() -> "Axes":
        import numpy as np

        from jaxepi.plot.threshold_maps import with_critical_value

        grid = je.sweep(loaded, {name: np.linspace(low, high, _PLOT_POINTS)}, progress=True, **options)
        return with_critical_value(grid, value)

    table = {key: [entry] for key, entry in row.items()}
    common.report(document={**row, "notes": notes}, table=table, show=show, draw=draw)


def _judged(model: "je.Model", options: "ThresholdOptions") -> _Side:
    try:
        found = je.threshold(model, **options)
    except JaxepiError as error:  # The value stands, even at the edge of where the model makes sense.
        return _Side("failed", [str(error)])
    # The caveats that matter are those of the side that looks safe.
    return _Side(str(found.verdict), [] if found.verdict == "invades" else found.notes)


def _searched(vary: Sequence[str]) -> tuple[str, tuple[float, float] | None]:
    """The parameter's name, and its range if one is given."""
    if len(vary) != 1:
        raise InputError("A critical value is of one parameter. Give --vary once, and fix others with --set.")
    # A label in brackets, such as >=65, may hold the sign too.
    if "=" not in vary[0] or vary[0].endswith("]"):
        return vary[0].strip(), None
    return by_name("--vary", vary, range_ends).popitem()
