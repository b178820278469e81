"""A fit's data, curves and bands, above its residuals."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple, final

import numpy as np
from matplotlib.axes import Axes

from jaxepi.plot.parts import layout, observed, style
from jaxepi.plot.parts.observed import Part

if TYPE_CHECKING:
    from jaxepi.fitting.result import Fit

# Standardised residuals rarely pass 3, so a strip shows at least that much and small ones look small.
_LEAST_RESIDUAL_RANGE = 3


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
    parts = observed.parts_of(fit, variables, series, level, is_shared=ax is not None)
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
    for panel, part in zip(panels, parts, strict=False):
        if log:
            panel.main.set_yscale("log")
        part.timeline.label(panel.strip or panel.main)

    if ax is None:
        layout.legend_below(grid[0], columns=4 if len(grid) > 1 else 2)
    else:
        layout.legend_beside(ax)
    return grid[0]


def _draw_alone(panel: _Panel, part: Part, level: float) -> None:
    _draw_points(panel, part, observed.dots(part, 0, style.BLACK), label="data")
    observed.draw_curve(panel.main, part, part.curve, style.line_style(0), "fitted", level)
    panel.main.set_ylabel(part.quantity())
    if part.series:
        panel.main.set_title(style.plain(part.series), loc="left", fontsize="medium")


def _draw_together(panel: _Panel, parts: Sequence[Part], level: float) -> None:
    for index, part in enumerate(parts):
        _draw_points(panel, part, observed.dots(part, index, style.colour(index)), label=part.name or "data")
        label = f"{part.name} fitted".lstrip(" ")
        observed.draw_curve(panel.main, part, part.curve, style.line_style(index), label, level)
    quantities = {part.quantity() for part in parts}
    panel.main.set_ylabel("value" if len(quantities) > 1 else quantities.pop())


def _draw_points(panel: _Panel, part: Part, dots: style.Look, *, label: str) -> None:
    """The data, and their residuals in the same dots."""
    observed.draw_data(panel.main, part, dots, label)
    if panel.strip is None:
        return
    points = part.points
    panel.strip.plot(part.places(points), points["residual"], **dots)
    sizes = np.abs(points["residual"].to_numpy())
    largest = sizes[np.isfinite(sizes)].max(initial=0)
    # A margin keeps the largest dot whole. The range never shrinks, since the strip may be shared.
    _, top = panel.strip.get_ylim()
    reach = max(1.15 * largest, top)
    panel.strip.set_ylim(-reach, reach)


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
