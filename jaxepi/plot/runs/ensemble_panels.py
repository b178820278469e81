"""An ensemble with a panel for each state: its bands, or its summaries against a parameter."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from jaxepi.model.dimensions import split_name
from jaxepi.plot.parts import layout, style
from jaxepi.plot.runs.ensemble_bands import bands
from jaxepi.solve.results import Ensemble

# As many as there are colours.
_MOST_GROUPS = 7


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
    parameter, *others = runs.inputs
    x = np.asarray(runs.inputs[parameter])
    whole, _ = split_name(name)
    groups = _groups(runs, others)
    for index, kind in enumerate(summaries):
        y = runs[f"{whole}.{kind}{name.removeprefix(whole)}"]
        if not groups:
            ax.plot(x, y, style.marker(index), color=style.colour(index), ms=3, label=kind, rasterized=True)
        for place, (values, members) in enumerate(groups.items()):
            members = members[np.argsort(x[members])]
            look = style.line_style(index)
            look.update(color=style.colour(place), marker=style.marker(place))
            ax.plot(x[members], y[members], ms=3, label=style.plain(f"{kind}, {values}"), **look)
    if log:
        ax.set_yscale("log", nonpositive="mask")
    if layout.is_geometric(np.unique(x)):
        ax.set_xscale("log")
    layout.mark_edge(ax, x, ~np.asarray(runs.ok), marker="x", label="failed")
    label = f"{parameter} (a dot for each {', '.join(others)})" if others and not groups else parameter
    ax.set(xlabel=style.plain(label), ylabel=style.plain(name))


def _groups(runs: Ensemble, names: Sequence[str]) -> dict[str, np.ndarray]:
    """The members that share their values of these parameters, by those values; none if there are many."""
    if not names:
        return {}
    rows, places = np.unique([runs.inputs[name] for name in names], axis=1, return_inverse=True)
    if rows.shape[1] > _MOST_GROUPS:
        return {}
    labels = [", ".join(f"{name} = {x:.10g}" for name, x in zip(names, row, strict=True)) for row in rows.T]
    return {label: np.flatnonzero(places.ravel() == k) for k, label in enumerate(labels)}
