"""A paper's ultimate bounds on the populations."""

from collections import OrderedDict

from jaxepi.errors import warn
from jaxepi.model.base import Model
from jaxepi.papers.evaluation.options import checked_options
from jaxepi.papers.evaluation.refinement import apply_theorems
from jaxepi.papers.toolkit.criterion import plain
from jaxepi.papers.toolkit.grid import Grid
from jaxepi.papers.toolkit.grid_types import Number
from jaxepi.papers.toolkit.paper_model import PaperModel
from jaxepi.papers.toolkit.theorem_results import Caveat, TheoremResults
from jaxepi.tracing import known


def bounds(
    model: Model, *, horizon: float | None = None, panels: int | None = None
) -> dict[str, Number | float]:
    """The paper's ultimate bounds on the populations, under its own names. Options are as for `criteria`."""
    options = checked_options(model, horizon=horizon, panels=panels)
    if not isinstance(model, PaperModel):
        return {}
    values, caveat = apply_theorems(model, options, _bounds_and_caveat)
    if known(caveat.applies):
        warn(caveat.text)
    return {name: plain(value) for name, value in values.items()}


def _bounds_and_caveat(results: TheoremResults, grid: Grid) -> tuple[OrderedDict[str, Number], Caveat]:
    return OrderedDict(results.bounds), results.bounds_caveat
