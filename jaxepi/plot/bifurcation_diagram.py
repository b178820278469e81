"""A state's samples against a parameter."""

import numpy as np
from matplotlib.axes import Axes

from jaxepi.dynamics.endemic.bifurcation import Bifurcation
from jaxepi.errors import InputError
from jaxepi.plot.parts import layout, selection, style


def bifurcation(
    diagram: Bifurcation, state: str | None = None, *, log: bool = False, ax: Axes | None = None
) -> Axes:
    """A state's samples, once a period, against the parameter. Values that failed are marked with crosses.

    Args:
        state: By default the first.
        log: Whether the vertical axis is logarithmic. Values with a sample that it cannot show are marked.
    """
    selection.require(diagram, Bifurcation, "bifurcation")
    runs = diagram.runs
    if state is None:
        name, samples = next(iter(selection.elements(runs, runs.names[0]).items()))
    else:
        name, samples = selection.one_element(runs, state)
    if log and not (samples > 0).any():
        raise InputError(f"No sample of {name!r} is positive, so there is nothing to show with log=True.")

    x = diagram.values
    ax = layout.axes_for(ax)
    earlier = len(ax.get_lines())
    ax.plot(
        np.repeat(x, samples.shape[1]),
        samples.ravel(),
        style.marker(earlier),
        # Dots shrink as they crowd, so that branches stay apart.
        ms=np.clip(25 / len(x) ** 0.5, 1, 4),
        color=style.colour(earlier),
        mew=0,
        rasterized=True,
    )
    if log:
        ax.set_yscale("log", nonpositive="mask")
    if layout.is_geometric(np.unique(x)):
        ax.set_xscale("log")
    layout.mark_edge(ax, x, ~np.asarray(diagram.ok), marker="x", label="failed")
    if log:
        layout.mark_edge(ax, x, np.any(samples <= 0, axis=1), marker="v", label="not positive")
    ax.set(xlabel=style.plain(diagram.parameter), ylabel=style.plain(f"{name}, once a period"))
    layout.legend_beside(ax)
    return ax
