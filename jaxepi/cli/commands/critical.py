"""`jaxepi critical`."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import jaxepi as je
from jaxepi.cli.options import DEFAULTS, MODELS_OWN, Common, Invaders, ModelName
from jaxepi.cli.remedies import spelt_as_options
from jaxepi.cli.terminal import print_notes, print_table
from jaxepi.cli.values import by_name, range_ends
from jaxepi.errors import InputError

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


def critical(
    model: ModelName, /, *, vary: list[str], invaders: Invaders = MODELS_OWN, common: Common = DEFAULTS
) -> None:
    """Find the value of a parameter at which R0 = 1, such as the coverage that stops a disease.

    Args:
        vary: The parameter, as NAME to search outwards from its present value, or as NAME=LOW:HIGH.
    """
    name, bracket = _searched(vary)
    loaded = common.load(model)
    options: ThresholdOptions = {**invaders.options(), **common.solver_options()}
    with spelt_as_options(_SPELLINGS):
        value = float(je.critical_value(loaded, name, bracket, **options))

    present = float(loaded.get(name))
    margin = _PLOT_MARGIN * abs(value)
    low, high = bracket or (min(present, value - margin), max(present, value + margin))
    step = _SIDE_STEP * (abs(value) or high - low)
    below = je.threshold(loaded.replace({name: max(value - step, low)}), **options)
    above = je.threshold(loaded.replace({name: min(value + step, high)}), **options)
    # The caveats concern the side that looks safe.
    notes = min(below, above, key=lambda side: float(side.growth_rate)).notes
    row = {"parameter": name, "value": value, "below": str(below.verdict), "above": str(above.verdict)}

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


def _searched(vary: Sequence[str]) -> tuple[str, tuple[float, float] | None]:
    """The parameter's name, and its range if one is given."""
    if len(vary) != 1:
        raise InputError("A critical value is of one parameter. Give --vary once, and fix others with --set.")
    # A label in brackets, such as >=65, may hold the sign too.
    if "=" not in vary[0] or vary[0].endswith("]"):
        return vary[0].strip(), None
    return by_name("--vary", vary, range_ends).popitem()
