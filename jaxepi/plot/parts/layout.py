"""What surrounds the data: axes, grids of panels, scales, legends, and marks on the edges."""

import math
from collections.abc import Sequence
from typing import Literal

import numpy as np
from jaxtyping import Bool, Float
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from jaxepi.errors import InputError
from jaxepi.plot.parts import style

# These trade how much a figure shows against how easily it is read.
_MOST_PANELS = 24
MOST_LEGEND_ROWS = 16

# A logarithmic axis is for values that span a decade in roughly equal ratios. This allowance lets
# 1, 2, 5, 10 pass; a wider one would also pass grids that are nearer to linear.
_LEAST_LOG_SPAN = 10
_MOST_UNEVEN_LOG_STEPS = 1.6


def axes_for(ax: Axes | None, size: tuple[float, float] = (6.4, 3.8), *, solid: bool = False) -> Axes:
    """The user's axes, or those of a new figure of this size in inches. `solid` asks for three dimensions."""
    if ax is None:
        # Imported here, since a user who brings axes may not want pyplot.
        from matplotlib import pyplot

        figure = pyplot.figure(figsize=size, layout="constrained")
        return figure.add_subplot(projection="3d") if solid else _unboxed(figure.add_subplot())
    if not isinstance(ax, Axes):
        raise InputError(f"ax must be one matplotlib Axes, not {type(ax).__name__}.")
    if solid and ax.name != "3d":
        raise InputError('This plot needs 3-D axes. Make them with figure.add_subplot(projection="3d").')
    if not solid and ax.name == "3d":
        raise InputError("This plot needs 2-D axes. Make them with figure.add_subplot().")
    return ax


def panel_grid(count: int, *, size: tuple[float, float], most_columns: int, chooser: str) -> list[Axes]:
    """A new figure with panels of this size in inches. `chooser` is the argument that asks for fewer."""
    from matplotlib import pyplot

    shown = min(count, _MOST_PANELS)
    rows = math.ceil(shown / most_columns)
    columns = math.ceil(shown / rows)
    width, height = size
    # The extra inches are for labels and the legend.
    figure = pyplot.figure(figsize=(width * columns + 0.6, height * rows + 0.4), layout="constrained")
    if shown < count:
        figure.suptitle(
            f"The first {shown} of {count:,} panels; choose others with {chooser}", fontsize="medium"
        )
    grid = figure.add_gridspec(rows, columns)
    return [_unboxed(figure.add_subplot(grid[k])) for k in range(shown)]


def _unboxed(ax: Axes) -> Axes:
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def legend_beside(ax: Axes, extra: Sequence[Artist] = ()) -> None:
    """A legend to the right of the axes, where it hides no data and leaves room for a title."""
    labelled, _ = ax.get_legend_handles_labels()
    if handles := [*labelled, *extra]:
        ax.legend(
            handles=handles,
            loc="upper left",
            bbox_to_anchor=(1, 1),
            ncols=math.ceil(len(handles) / MOST_LEGEND_ROWS),
            frameon=False,
            fontsize="small",
            handlelength=2.4,
        )


def legend_below(ax: Axes, columns: int) -> None:
    """One legend for a whole grid, with the entries of this panel and any others that the rest have."""
    entries: dict[str, Artist] = {}
    for panel in (ax, *ax.figure.axes):
        for handle, label in zip(*panel.get_legend_handles_labels(), strict=True):
            entries.setdefault(label, handle)
    handles = list(entries.values())
    labels = list(entries)
    ax.figure.legend(
        handles,
        labels,
        loc="outside lower center",
        ncols=columns,
        frameon=False,
        fontsize="small",
        handlelength=3,
    )


def mark_edge(
    ax: Axes,
    x: Float[np.ndarray, " points"],
    lost: Bool[np.ndarray, " points"],
    *,
    marker: str,
    label: str,
    edge: Literal["bottom", "top"] = "bottom",
) -> None:
    """Mark the values of `x` that have no point to show."""
    if not lost.any():
        return
    heights = np.full(lost.sum(), 1 if edge == "top" else 0)
    ax.scatter(
        x[lost],
        heights,
        transform=ax.get_xaxis_transform(),
        clip_on=False,
        marker=marker,
        color=style.VERMILION,
        label=f"{label} ({lost.sum():,})",
        zorder=3,
    )
    ax.update_datalim(np.stack([x[lost], heights], axis=1), updatey=False)
    ax.autoscale_view()


def is_geometric(values: Float[np.ndarray, " points"]) -> bool:
    """Whether these values were spaced for a logarithmic axis."""
    if len(values) < 3 or values.min() <= 0 or values.max() < _LEAST_LOG_SPAN * values.min():
        return False
    steps = np.diff(np.log(np.sort(values)))
    return bool(steps.max() < _MOST_UNEVEN_LOG_STEPS * steps.min())
