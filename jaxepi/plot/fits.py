"""Plots of fits and their profiles."""

import math
from collections.abc import Sequence
from statistics import NormalDist
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from jaxepi.errors import InputError, suggest
from jaxepi.plot import style

if TYPE_CHECKING:
    from jaxepi.fitting.result import Fit

_MOST_PANELS = 24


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
    data = _chosen(_chosen(fit.residuals(), "variable", variables), "series", series)
    if data.empty:
        raise InputError("Those series have no values in those columns. Choose others.")
    curves = dict(list(fit.predict(level=level).groupby(["series", "variable"])))
    parts: list[Any] = list(data.groupby(["series", "variable"], sort=False))
    panels = [style.axes_for(ax)] if ax is not None else _grid(len(parts), (5.0, 4.0), 3, "`series`")
    strips = [_strip_below(panel) if residuals else None for panel in panels]
    shared = ax is not None and len(parts) > 1
    for k, ((label, variable), points) in enumerate(parts if shared else parts[: len(panels)]):
        panel, strip = (panels[0], strips[0]) if shared else (panels[k], strips[k])
        name = style.plain(f"{variable}, {label}" if label else variable)
        _draw_fit(panel, strip, points, curves[label, variable], level, (k, name) if shared else None)
        panel.set_ylabel("value" if shared and data["variable"].nunique() > 1 else style.plain(variable))
        if label and not shared:
            panel.set_title(style.plain(label), loc="left", fontsize="medium")
        if log:
            panel.set_yscale("log")
        (strip or panel).set_xlabel("time")
    if ax is not None:
        style.legend_beside(ax)
    else:
        _legend_below(panels[0], 4 if len(panels) > 1 else 2)
    return panels[0]


def _draw_fit(
    ax: Axes, strip: Axes | None, points: Any, curve: Any, level: float, among: tuple[int, str] | None
) -> None:
    """`among` is this fit's number and name, if it shares the axes."""
    index, name = among or (0, "")
    look, percent = style.line_style(index), f"{100 * level:g}%"
    dots = {
        "marker": style.MARKERS[index % len(style.MARKERS)],
        "linestyle": "none",
        "ms": np.clip(40 / math.sqrt(len(points)), 1.5, 4),
        "color": look["color"] if among else style.BLACK,
    }
    ax.plot(points["t"], points["observed"], label=name or "data", zorder=3, **dots)
    ax.plot(curve["t"], curve["fitted"], label=f"{name} fitted".lstrip(" "), **look)
    for low, high, alpha, what in (
        ("low", "high", 0.3, "the curve"),
        ("new_low", "new_high", 0.12, "new data"),
    ):
        label = None if index else f"{percent} band for {what}"
        ax.fill_between(
            curve["t"], curve[low], curve[high], color=look["color"], alpha=alpha, lw=0, label=label
        )
    if strip is not None:
        strip.plot(points["t"], points["residual"], **dots)
        sizes = np.abs(points["residual"].to_numpy())
        reach = max(1.15 * sizes[np.isfinite(sizes)].max(initial=0), strip.get_ylim()[1])
        strip.set_ylim(-reach, reach)


def _strip_below(ax: Axes) -> Axes:
    """Axes for residuals, in the lower quarter of the room that `ax` had."""
    figure: Any = ax.figure
    if (place := ax.get_subplotspec()) is not None:
        upper, lower = place.subgridspec(2, 1, height_ratios=(3, 1), hspace=0.04)  # pyright: ignore[reportGeneralTypeIssues]
        ax.set_subplotspec(upper)
        strip = figure.add_subplot(lower, sharex=ax)
    else:
        left, bottom, width, height = ax.get_position().bounds
        ax.set_position((left, bottom + 0.28 * height, width, 0.72 * height))
        strip = figure.add_axes((left, bottom, width, 0.24 * height), sharex=ax)
    ax.tick_params(labelbottom=False)
    for side, spine in ax.spines.items():
        strip.spines[side].set_visible(spine.get_visible())
    strip.axhline(0, color=style.GREY, lw=0.8)
    strip.set(ylabel="standardised\nresidual", ylim=(-3, 3))
    return strip


def profile(
    fit: "Fit | pd.DataFrame",
    names: str | Sequence[str] | None = None,
    *,
    level: float = 0.95,
    ax: Axes | None = None,
) -> Axes:
    """Profile likelihoods. The values at which one lies below the dashed line are the unknown's interval.

    Each unknown has a panel, and the first is returned.

    Args:
        fit: A fit, or the table that its `profile` method gave.
        names: The unknowns to show. By default all; with `ax`, name one.
    """
    if not 0 < level < 1:
        raise InputError(f"level must lie between 0 and 1, such as 0.95, not {level!r}.")
    names = [names] if isinstance(names, str) else names
    if isinstance(fit, pd.DataFrame) and {"parameter", "value", "rise"} <= set(getattr(fit, "columns", ())):
        table = _chosen(fit, "parameter", names)
    elif isinstance(fit, pd.DataFrame) or not hasattr(fit, "profile"):
        raise InputError(
            f"This plot takes the result of fit or of Fit.profile, not this {type(fit).__name__}."
        )
    else:
        table = fit.profile(*(names or ()), level=level)
    parts: list[Any] = list(table.groupby("parameter", sort=False))
    if not parts or (ax is not None and len(parts) > 1):
        raise InputError(f"One axes shows one profile. Name it. {suggest('', [name for name, _ in parts])}")
    panels = [style.axes_for(ax)] if ax is not None else _grid(len(parts), (3.1, 2.6), 4, "`names`")
    cutoff = NormalDist().inv_cdf(0.5 + level / 2) ** 2 / 2
    for panel, (name, rows) in zip(panels, parts, strict=False):
        x, rise = rows.sort_values("value")[["value", "rise"]].to_numpy().T
        panel.plot(x, rise, marker="o", ms=2.5, label="profile", **style.line_style(0))
        panel.plot(x[rise.argmin()], rise.min(), "D", color=style.BLACK, ms=5, label="best fit")
        panel.axhline(cutoff, color=style.VERMILION, linestyle="--", lw=1, label=f"{100 * level:g}% limit")
        panel.set(xlabel=style.plain(name), ylabel="fall in log-likelihood")
        panel.set_ylim(min(rise.min(), 0) - 0.08 * cutoff, 1.6 * cutoff)
        if x[0] > 0 and x[-1] > 30 * x[0]:
            panel.set_xscale("log")
        else:
            panel.locator_params(axis="x", nbins=4)
    if ax is not None:
        style.legend_beside(ax)
    else:
        _legend_below(panels[0], 3)
    return panels[0]


def _chosen(table: Any, column: str, names: str | Sequence[str] | None) -> Any:
    if names is None:
        return table
    wanted, known = (
        [str(name) for name in np.atleast_1d(np.asarray(names, object))],
        list(table[column].unique()),
    )
    for name in wanted:
        if name not in known:
            raise InputError(f"The fit has no {column} {name!r}. {suggest(name, known)}")
    return table[table[column].isin(wanted)]


def _grid(count: int, size: tuple[float, float], widest: int, chooser: str) -> list[Axes]:
    from matplotlib import pyplot

    shown = min(count, _MOST_PANELS)
    rows = math.ceil(shown / widest)
    columns = math.ceil(shown / rows)
    figure = pyplot.figure(figsize=(size[0] * columns + 0.6, size[1] * rows + 0.4), layout="constrained")
    if shown < count:
        figure.suptitle(
            f"The first {shown} of {count:,} panels; choose others with {chooser}", fontsize="medium"
        )
    grid = figure.add_gridspec(rows, columns)
    panels = [figure.add_subplot(grid[k]) for k in range(shown)]
    for panel in panels:
        panel.spines[["top", "right"]].set_visible(False)
    return panels


def _legend_below(ax: Axes, columns: int) -> None:
    entries = ax.get_legend_handles_labels()
    ax.figure.legend(*entries, loc="outside lower center", ncols=columns, frameon=False, fontsize="small")
