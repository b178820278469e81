"""A fit's data, curves and bands, above its residuals."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple, final

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from jaxepi.errors import InputError
from jaxepi.plot.parts import layout, selection, style

if TYPE_CHECKING:
    from jaxepi.fitting.result import Fit

# Standardised residuals rarely pass 3, so a strip shows at least that much and small ones look small.
_LEAST_RESIDUAL_RANGE = 3


@final
class _Part(NamedTuple):
    """One column of one series."""

    series: str
    variable: str
    points: pd.DataFrame
    curve: pd.DataFrame


@final
class _Panel(NamedTuple):
    main: Axes
    strip: Axes | None
    """The axes of the residuals, if they are shown."""


def fit(
    fit: "Fit",
    variables: str | Sequence[str] | None = None,
    series: str | Sequence[str] | None = None,
    *,
    level: float = 0.95,
    log: bool = False,
    residuals: bool = True,
    ax: Axes | None = None,
) -> Axes:
    """The data, the fitted curve, its band and the band for new data, above the standardised residuals.

    Each column of each series has a panel, and the first is returned. Given `ax`, they all share it.

    Args:
        variables, series: The columns, and the labels of the sites or replicates, to show. By default all.
        residuals: Whether to give the lower quarter of each panel to the residuals.
    """
    if not hasattr(fit, "predict"):
        raise InputError(f"This plot takes the result of fit, not {type(fit).__name__}.")
    parts = _parts(fit, variables, series, level)
    if ax is None:
        grid = layout.panel_grid(len(parts), size=(5.0, 4.0), most_columns=3, chooser="`series`")
    else:
        grid = [layout.axes_for(ax)]
    panels = [_Panel(main=main, strip=_strip_below(main) if residuals else None) for main in grid]

    if ax is not None and len(parts) > 1:
        _draw_together(panels[0], parts, level)
    else:
        for panel, part in zip(panels, parts, strict=False):
            _draw_alone(panel, part, level)
    for panel in panels:
        if log:
            panel.main.set_yscale("log")
        (panel.strip or panel.main).set_xlabel("time")

    if ax is None:
        layout.legend_below(grid[0], columns=4 if len(grid) > 1 else 2)
    else:
        layout.legend_beside(ax)
    return grid[0]


def _parts(
    fit: "Fit", variables: str | Sequence[str] | None, series: str | Sequence[str] | None, level: float
) -> list[_Part]:
    data = selection.rows_of(fit.residuals(), "variable", variables)
    data = selection.rows_of(data, "series", series)
    if data.empty:
        raise InputError("Those series have no values in those columns. Choose others.")
    curves = fit.predict(level=level).groupby(["series", "variable"])
    return [
        _Part(series=label, variable=variable, points=points, curve=curves.get_group((label, variable)))
        for (label, variable), points in data.groupby(["series", "variable"], sort=False)
    ]


def _draw_alone(panel: _Panel, part: _Part, level: float) -> None:
    _draw_points(panel, part.points, index=0, colour=style.BLACK, label="data")
    _draw_curve(panel.main, part.curve, level, index=0, label="fitted")
    panel.main.set_ylabel(style.plain(part.variable))
    if part.series:
        panel.main.set_title(style.plain(part.series), loc="left", fontsize="medium")


def _draw_together(panel: _Panel, parts: Sequence[_Part], level: float) -> None:
    for index, part in enumerate(parts):
        name = style.plain(f"{part.variable}, {part.series}" if part.series else part.variable)
        _draw_points(panel, part.points, index=index, colour=style.colour(index), label=name or "data")
        _draw_curve(panel.main, part.curve, level, index=index, label=f"{name} fitted".lstrip(" "))
    variables = {part.variable for part in parts}
    panel.main.set_ylabel("value" if len(variables) > 1 else style.plain(parts[0].variable))


def _draw_points(panel: _Panel, points: pd.DataFrame, *, index: int, colour: str, label: str) -> None:
    """The data, and their residuals in the same dots."""
    dots: style.Look = {
        "marker": style.marker(index),
        "linestyle": "none",
        # Dots shrink as they crowd, so that the curve shows between them.
        "ms": np.clip(40 / math.sqrt(len(points)), 1.5, 4),
        "color": colour,
    }
    panel.main.plot(points["t"], points["observed"], label=label, zorder=3, **dots)
    if panel.strip is None:
        return
    panel.strip.plot(points["t"], points["residual"], **dots)
    sizes = np.abs(points["residual"].to_numpy())
    largest = sizes[np.isfinite(sizes)].max(initial=0)
    # A margin keeps the largest dot whole. The range never shrinks, since the strip may be shared.
    _, top = panel.strip.get_ylim()
    reach = max(1.15 * largest, top)
    panel.strip.set_ylim(-reach, reach)


def _draw_curve(ax: Axes, curve: pd.DataFrame, level: float, *, index: int, label: str) -> None:
    look = style.line_style(index)
    t = curve["t"]
    ax.plot(t, curve["fitted"], label=label, **look)
    shade: style.Look = {"color": look["color"], "lw": 0}
    inner = ax.fill_between(t, curve["low"], curve["high"], alpha=0.3, **shade)
    outer = ax.fill_between(t, curve["new_low"], curve["new_high"], alpha=0.12, **shade)
    # The legend explains the bands once, however many curves there are.
    if index == 0:
        inner.set_label(f"{100 * level:g}% band for the curve")
        outer.set_label(f"{100 * level:g}% band for new data")


def _strip_below(ax: Axes) -> Axes:
    """Axes for residuals, in the lower quarter of the room that `ax` had."""
    if (place := ax.get_subplotspec()) is not None:
        rows = place.subgridspec(2, 1, height_ratios=(3, 1), hspace=0.04)
        ax.set_subplotspec(rows[0])
        strip = ax.figure.add_subplot(rows[1], sharex=ax)
    else:
        left, bottom, width, height = ax.get_position().bounds
        ax.set_position((left, bottom + 0.28 * height, width, 0.72 * height))
        strip = ax.figure.add_axes((left, bottom, width, 0.24 * height), sharex=ax)
    ax.tick_params(labelbottom=False)
    for side, spine in ax.spines.items():
        strip.spines[side].set_visible(spine.get_visible())
    strip.axhline(0, color=style.GREY, lw=0.8)
    strip.set(ylabel="standardised\nresidual", ylim=(-_LEAST_RESIDUAL_RANGE, _LEAST_RESIDUAL_RANGE))
    return strip
