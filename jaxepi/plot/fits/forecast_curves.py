"""A fit's data and curve, and a forecast with its bands."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import pandas as pd
from matplotlib.axes import Axes

from jaxepi.errors import InputError
from jaxepi.plot.parts import layout, observed, style
from jaxepi.plot.parts.observed import Part

if TYPE_CHECKING:
    from jaxepi.fitting.result import Fit


def forecast(
    fit: "Fit",
    prediction: pd.DataFrame,
    variables: str | Sequence[str] | None = None,
    series: str | Sequence[str] | None = None,
    *,
    log: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """The data, the fitted curve, and a prediction with its bands. Lines mark the data's end and a change.

    Each column of each series has a panel, and the first is returned. Given `ax`, they all share it.

    Args:
        prediction: What `fit.predict` gave.
        variables, series: The columns, and the labels of the sites or replicates, to show. By default all.
    """
    if not isinstance(prediction, pd.DataFrame) or "level" not in prediction.attrs:
        raise InputError("This plot takes a fit, and then the table that its predict gave.")
    parts = observed.parts_of(fit, variables, series, prediction.attrs["level"], is_shared=ax is not None)
    parts = [part for part in parts if len(_rows_for(part, prediction))]
    if not parts:
        raise InputError("The prediction has no rows for those series and columns. Choose others.")
    if ax is None:
        grid = layout.panel_grid(len(parts), size=(5.6, 3.6), most_columns=3, chooser="`series`")
    else:
        grid = [layout.axes_for(ax)] * len(parts)

    is_together = ax is not None and len(parts) > 1
    for index, (panel, part) in enumerate(zip(grid, parts, strict=False)):
        _draw(panel, part, prediction, index if is_together else None)
        part.timeline.label(panel)
        if log:
            panel.set_yscale("log")
    quantities = {part.quantity(_rows_for(part, prediction)) for part in parts}
    if is_together and len(quantities) > 1:
        grid[0].set_ylabel("value")

    if ax is None:
        layout.legend_below(grid[0], columns=4 if len(grid) > 1 else 3)
    else:
        layout.legend_beside(ax)
    return grid[0]


def _rows_for(part: Part, prediction: pd.DataFrame) -> pd.DataFrame:
    return prediction.loc[(prediction["series"] == part.series) & (prediction["variable"] == part.variable)]


def _draw(ax: Axes, part: Part, prediction: pd.DataFrame, index: int | None) -> None:
    """`index` is the part's number in a panel that it shares."""
    rows = _rows_for(part, prediction)
    since = prediction.attrs.get("since", {}).get(part.series)
    look = style.line_style(index or 0)
    if index is None:
        observed.draw_data(ax, part, observed.dots(part, 0, style.BLACK), "data")
        if part.series:
            ax.set_title(style.plain(part.series), loc="left", fontsize="medium")
    else:
        observed.draw_data(ax, part, observed.dots(part, index, look["color"]), part.name)
    past = look | {"color": style.GREY, "lw": 1.0}
    observed.draw_curve(ax, part, part.curve, past, observed.once(ax, "fitted"), level=None)
    name = "forecast" if since is None else "with the change"
    label = name if index is None else f"{part.name} {name}"
    observed.draw_curve(ax, part, rows, look, label, prediction.attrs["level"])

    last = part.points["t"].max()
    if since != last:
        (end,) = part.timeline.places([last])
        ax.axvline(end, color=style.GREY, lw=0.9, linestyle=":", label=observed.once(ax, "end of the data"))
    if since is not None:
        (turn,) = part.timeline.places([since])
        meaning = "change, at the end of the data" if since == last else "change"
        ax.axvline(turn, color=style.VERMILION, lw=0.9, linestyle="--", label=observed.once(ax, meaning))
    ax.set_ylabel(part.quantity(rows))
