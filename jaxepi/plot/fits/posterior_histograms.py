"""Each unknown's draws from a posterior."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes

from jaxepi.errors import InputError, suggest
from jaxepi.plot.parts import layout, style

if TYPE_CHECKING:
    from jaxepi.fitting.uncertainty.posterior import ArvizData

# With the usual thousand draws in a chain, more bins would show mostly noise.
_BINS = 25
# Past this many chains the styles say nothing, and the legend would outgrow the panels.
_MOST_CHAINS_NAMED = 8


def posterior(
    draws: "ArvizData", names: str | Sequence[str] | None = None, *, ax: Axes | None = None
) -> Axes:
    """A histogram of each unknown, with an outline for each chain, so that chains that disagree show.

    Each unknown has a panel, and the first is returned.

    Args:
        names: The variables to show. By default all.
    """
    if not hasattr(draws, "posterior") or not hasattr(draws.posterior, "data_vars"):
        raise InputError(f"This plot takes the result of Fit.posterior, not {type(draws).__name__}.")
    known = list(draws.posterior.data_vars)
    names = [names] if isinstance(names, str) else list(names or known)
    for name in names:
        if name not in known:
            raise InputError(f"The posterior has no {name!r}. {suggest(name, known)}")
    if ax is None:
        grid = layout.panel_grid(len(names), size=(3.2, 2.4), most_columns=4, chooser="`names`")
    elif len(names) > 1:
        raise InputError(f"One panel shows one unknown. Choose it, as in names={names[0]!r}.")
    else:
        grid = [layout.axes_for(ax)]

    for panel, name in zip(grid, names, strict=False):
        chains = np.atleast_2d(draws.posterior[name].values)
        edges = np.histogram_bin_edges(chains, _BINS).tolist()
        panel.hist(chains.ravel(), edges, density=True, color="0.85", label="all chains")
        for k, chain in enumerate(chains):
            label = f"chain {k}" if len(chains) <= _MOST_CHAINS_NAMED else None
            look: style.Look = style.line_style(k) | {"lw": 1.0}
            panel.hist(chain, edges, density=True, histtype="step", label=label, **look)
        panel.set(xlabel=style.plain(name), ylabel="density", yticks=[])
        panel.locator_params(axis="x", nbins=4)
    if ax is None:
        layout.legend_below(grid[0], columns=5 if len(grid) > 1 else 3)
    else:
        layout.legend_beside(ax)
    return grid[0]
