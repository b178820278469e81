"""A run's states against each other."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, cast

import numpy as np
from jaxtyping import Float
from matplotlib.axes import Axes

from jaxepi.errors import InputError, suggest
from jaxepi.plot.parts import layout, selection, style
from jaxepi.solve.results import Run

if TYPE_CHECKING:
    from mpl_toolkits.mplot3d import Axes3D


def phase(
    run: Run, states: Sequence[str] | None = None, *, log: bool = False, ax: Axes | None = None
) -> Axes:
    """The path of two or three states against each other, with its start and end marked."""
    selection.require(run, Run, "simulate")
    names: list[str] = []
    coordinates: list[np.ndarray] = []
    for state in selection.state_names(run, states):
        group = selection.elements(run, state)
        names += group.keys()
        coordinates += group.values()
    if len(names) not in (2, 3):
        raise InputError(
            f"A phase portrait shows two or three numbers, not {len(names)}. "
            f"Name them in `states`. {suggest('', names if len(names) > 1 else run.names)}"
        )
    path = _visible(np.stack(coordinates), log)
    labels = [style.plain(name) for name in names]

    solid = len(names) == 3
    ax = layout.axes_for(ax, (5.6, 4.4), solid=solid)
    if solid:
        _draw_in_space(cast("Axes3D", ax), path, labels, log)
    else:
        _draw_in_plane(ax, path, labels, log)
    return ax


def _visible(path: Float[np.ndarray, "states times"], log: bool) -> Float[np.ndarray, "states shown"]:
    can_show = np.isfinite(path).all(axis=0)
    if log:
        can_show &= (path > 0).all(axis=0)
    if not can_show.any():
        raise InputError(
            f"The run has no time at which these states are all {'positive' if log else 'finite'}."
        )
    return path[:, can_show]


def _draw_in_plane(ax: Axes, path: Float[np.ndarray, "2 times"], labels: Sequence[str], log: bool) -> None:
    if log:
        ax.set(xscale="log", yscale="log")
    _draw_path(ax, path)
    ax.set(xlabel=labels[0], ylabel=labels[1])
    layout.legend_beside(ax)


def _draw_in_space(
    ax: "Axes3D", path: Float[np.ndarray, "3 times"], labels: Sequence[str], log: bool
) -> None:
    # Not every version of matplotlib has logarithmic axes in three dimensions.
    if log:
        path = np.log10(path)
        labels = [f"log$_{{10}}$ {label}" for label in labels]
    _draw_path(ax, path)
    ax.set(xlabel=labels[0], ylabel=labels[1], zlabel=labels[2])
    # A smaller box and fewer ticks leave room for the labels.
    ax.set_box_aspect(None, zoom=0.86)
    ax.locator_params(nbins=4)
    for axis in (ax.xaxis, ax.yaxis, ax.zaxis):
        axis.labelpad = 10
    ax.legend(loc="upper left", frameon=False, fontsize="small")


def _draw_path(ax: Axes, path: Float[np.ndarray, "states times"]) -> None:
    earlier = sum(line.get_gid() == "path" for line in ax.get_lines())
    look: style.Look = style.line_style(earlier) | {"lw": 1.0}
    ax.plot(*path, gid="path", **look)
    # The legend explains the two marks once, however many paths there are.
    ends: style.Look = {"color": style.BLACK, "ms": 6, "zorder": 3}
    ax.plot(*path[:, :1], "o", mfc="white", label=None if earlier else "start", **ends)
    ax.plot(*path[:, -1:], "s", mfc=style.BLACK, label=None if earlier else "end", **ends)
