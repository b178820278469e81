"""What every plot shares: axes, colours, and text that is shown as it was typed."""

import re
from collections.abc import Sequence
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes

from jaxepi.errors import InputError

# Okabe and Ito's palette, without its yellow, which is faint on white.
BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY, BLACK = COLOURS = (
    "#0072B2",
    "#D55E00",
    "#009E73",
    "#CC79A7",
    "#E69F00",
    "#56B4E9",
    "#000000",
)
GREY = "#707070"
MARKERS = "osD^v"
_DASHES = ("-", (0, (5, 1.5)), (0, (6, 1.5, 1, 1.5)), (0, (1, 1.2)), (0, (4, 1, 1, 1, 1, 1)))


def line_style(index: int) -> dict[str, Any]:
    """Neighbours differ in dash as well as colour, and 35 lines pass before a pair repeats."""
    return {"color": COLOURS[index % len(COLOURS)], "linestyle": _DASHES[index % len(_DASHES)], "lw": 1.5}


def next_style(ax: Axes) -> dict[str, Any]:
    """A style unlike those of the named lines that are on the axes already."""
    return line_style(sum(not str(line.get_label()).startswith("_") for line in ax.get_lines()))


def plain(text: Any) -> str:
    """A user's text, in the form that matplotlib shows unchanged."""
    text = re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", str(text))
    if mpl.rcParams["text.usetex"]:
        return re.sub(r"[\\{}$&#^_%~]", lambda match: rf"\symbol{{{ord(match[0])}}}", text)
    if mpl.rcParams["text.parse_math"]:
        text = text.replace("$", r"\$")
    # A legend drops a label that begins with an underscore, so a space of no width goes first.
    return "\N{ZERO WIDTH SPACE}" + text if text.startswith("_") else text


def axes_for(ax: Any, size: tuple[float, float] = (6.4, 3.8), *, solid: bool = False) -> Any:
    """The user's axes, or those of a new figure. `solid` asks for three dimensions."""
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.figure(figsize=size, layout="constrained").add_subplot(projection="3d" if solid else None)
        if not solid:
            ax.spines[["top", "right"]].set_visible(False)
    elif not isinstance(ax, Axes):
        raise InputError(f"ax must be one matplotlib Axes, not {type(ax).__name__}.")
    elif (ax.name == "3d") != solid:
        remedy = 'figure.add_subplot(projection="3d")' if solid else "figure.add_subplot()"
        raise InputError(f"This plot needs {3 if solid else 2}-D axes. Make them with {remedy}.")
    return ax


def legend_beside(ax: Axes, extra: Sequence[Any] = ()) -> None:
    """A legend to the right of the axes, where it hides no data and leaves room for a title."""
    if handles := [*ax.get_legend_handles_labels()[0], *extra]:
        ax.legend(
            handles=handles,
            loc="upper left",
            bbox_to_anchor=(1, 1),
            ncols=1 + (len(handles) - 1) // 16,
            frameon=False,
            fontsize="small",
            handlelength=2.4,
        )


def mark_edge(ax: Axes, x: np.ndarray, lost: Any, marker: str, label: str, height: int = 0) -> None:
    """Mark the values of `x` that have no point to show, on the bottom edge or the top one."""
    if lost.any():
        look = {"marker": marker, "color": VERMILION, "label": f"{label} ({lost.sum():,})", "zorder": 3}
        heights = np.full(lost.sum(), height)
        ax.scatter(x[lost], heights, transform=ax.get_xaxis_transform(), clip_on=False, **look)
        ax.update_datalim(np.stack([x[lost], heights], axis=1), updatey=False)
        ax.autoscale_view()


def is_geometric(values: np.ndarray) -> bool:
    """Whether these values were spaced for a logarithmic axis."""
    if len(values) < 3 or values.min() <= 0 or values.max() < 10 * values.min():
        return False
    steps = np.diff(np.log(np.sort(values)))
    return bool(steps.max() < 1.6 * steps.min())


def require(result: Any, kind: type, maker: str) -> None:
    if not isinstance(result, kind):
        raise InputError(f"This plot takes the result of {maker}, not {type(result).__name__}.")
