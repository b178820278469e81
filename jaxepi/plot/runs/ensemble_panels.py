"""An ensemble with a panel for each state: its bands, or its summaries against a parameter."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from jaxepi.model.dimensions import split_name
from jaxepi.plot.parts import layout, style
from jaxepi.plot.runs.ensemble_bands import bands
from jaxepi.solve.results import Ensemble


def ensemble_panels(
    runs: Ensemble, names: Sequence[str], summaries: Sequence[str], *, log: bool, chooser: str
) -> Axes:
    """The first panel. Each name is one number, and `chooser` is the option that asks for fewer."""
    panels = layout.panel_grid(len(names), size=(4.2, 3.0), most_columns=3, chooser=chooser)
    for ax, name in zip(panels, names, strict=False):
        if summaries:
            _draw_summaries(ax, runs, name, summaries, log)
        else:
            bands(runs, name, log=log, ax=ax)
            # The label of the axis names the state, so one legend serves every panel.
            ax.lines[0].set_label("median")
            if legend := ax.get_legend():
                legend.remove()
    layout.legend_below(panels[0], columns=4 if len(panels) > 1 else 2)
    return panels[0]


def _draw_summaries(ax: Axes, runs: Ensemble, name: str, summaries: Sequence[str], log: bool) -> None:
    """A dot for each member, against the first parameter that varies."""
    parameter, values = next(iter(runs.inputs.items()))
    x = np.asarray(values)
    whole, _ = split_name(name)
    for index, kind in enumerate(summaries):
        y = runs[f"{whole}.{kind}{name.removeprefix(whole)}"]
        ax.plot(x, y, style.marker(index), color=style.colour(index), ms=3, label=kind, rasterized=True)
    if log:
        ax.set_yscale("log", nonpositive="mask")
    if layout.is_geometric(np.unique(x)):
        ax.set_xscale("log")
    layout.mark_edge(ax, x, ~np.asarray(runs.ok), marker="x", label="failed")
    others = ", ".join(list(runs.inputs)[1:])
    label = f"{parameter} (a dot for each {others})" if others else parameter
    ax.set(xlabel=style.plain(label), ylabel=style.plain(name))
