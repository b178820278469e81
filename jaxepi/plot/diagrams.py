"""The plot of a bifurcation diagram."""

import numpy as np
from matplotlib.axes import Axes

from jaxepi.analysis.endemic.bifurcation import Bifurcation
from jaxepi.errors import InputError
from jaxepi.plot import style
from jaxepi.plot.trajectories import elements


def bifurcation(
    diagram: Bifurcation, state: str | None = None, *, log: bool = False, ax: Axes | None = None
) -> Axes:
    """A state's samples, once a period, against the parameter. Values that failed are marked with crosses.

    Args:
        state: By default the first.
        log: Whether the vertical axis is logarithmic. Values with a sample that it cannot show are marked.
    """
    style.require(diagram, Bifurcation, "bifurcation")
    chosen = elements(diagram.runs, diagram.runs.names[0] if state is None else state, 2)
    (name, samples), *others = chosen.items()
    if others and state is not None:
        raise InputError(f"{state!r} is an array. Choose one element, such as {name!r}.")
    if log and not (samples > 0).any():
        raise InputError(f"No sample of {name!r} is positive, so there is nothing to show with log=True.")
    x, axes = diagram.values, style.axes_for(ax)
    look = {"color": style.COLOURS[len(axes.get_lines()) % len(style.COLOURS)], "mew": 0, "rasterized": True}
    marker, size = (
        style.MARKERS[len(axes.get_lines()) % len(style.MARKERS)],
        np.clip(25 / len(x) ** 0.5, 1, 4),
    )
    axes.plot(np.repeat(x, samples.shape[1]), samples.ravel(), marker, ms=size, **look)
    if log:
        axes.set_yscale("log", nonpositive="mask")
    if style.is_geometric(np.unique(x)):
        axes.set_xscale("log")
    hidden = (samples <= 0).any(axis=1) & log
    style.mark_edge(axes, x, ~np.asarray(diagram.ok), "x", "failed")
    style.mark_edge(axes, x, hidden, "v", "not positive")
    axes.set(xlabel=style.plain(diagram.parameter), ylabel=style.plain(f"{name}, once a period"))
    style.legend_beside(axes)
    return axes
