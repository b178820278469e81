"""Drawing one column of one series of a fit: its data, and curves with their bands."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple, final

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from jaxepi.errors import InputError
from jaxepi.fitting.observing.intervals import SAME_GAP
from jaxepi.plot.parts import selection, style
from jaxepi.plot.parts.timeline import Timeline, shared_timeline

if TYPE_CHECKING:
    from jaxepi.fitting.result import Fit

# A triangle points to where the true value lies.
_LIMITS = {"below": ("v", "upper limit"), "between": ("X", "top of a range"), "above": ("^", "lower limit")}


@final
class Part(NamedTuple):
    """One column of one series."""

    series: str
    variable: str
    points: pd.DataFrame
    curve: pd.DataFrame
    timeline: Timeline

    @property
    def name(self) -> str:
        return style.plain(f"{self.variable}, {self.series}" if self.series else self.variable)

    @property
    def usual_length(self) -> float:
        """That of a rate's intervals, or NaN for a value."""
        return float(np.quantile(_lengths(self.points), 0.5, method="lower"))

    def scales(self, rows: pd.DataFrame) -> np.ndarray:
        """What brings each count to the usual length, lest a merged report look like an outbreak."""
        ratios = self.usual_length / _lengths(rows)
        return np.where(np.abs(ratios - 1) > SAME_GAP, ratios, 1)

    def places(self, rows: pd.DataFrame) -> np.ndarray:
        """A scaled count is drawn where a usual report with the same middle would end."""
        shifts = np.where(self.scales(rows) != 1, (_lengths(rows) - self.usual_length) / 2, 0)
        return self.timeline.places(rows["t"].to_numpy() - shifts)

    def quantity(self, *others: pd.DataFrame) -> str:
        """What the vertical axis shows, with these curves too."""
        name = style.plain(self.variable)
        if any((self.scales(rows) != 1).any() for rows in (self.points, self.curve, *others)):
            name += f" per {self.timeline.duration(self.usual_length)}"
        is_cumulative = "total" in self.curve and self.curve["total"].count()
        return f"rise in {name}" if is_cumulative else name


def parts_of(
    fit: "Fit",
    variables: str | Sequence[str] | None,
    series: str | Sequence[str] | None,
    level: float,
    *,
    is_shared: bool,
) -> list[Part]:
    """If the panel `is_shared`, so is the timeline."""
    if not hasattr(fit, "predict"):
        raise InputError(f"This plot takes the result of fit, not {type(fit).__name__}.")
    data = selection.rows_of(fit.residuals(), "variable", variables)
    data = selection.rows_of(data, "series", series)
    if data.empty:
        raise InputError("Those series have no values in those columns. Choose others.")
    curves = fit.predict(level=level).groupby(["series", "variable"])
    axes = fit.time_axes
    shared = shared_timeline([axes[label] for label in data["series"].unique()])
    return [
        Part(
            series=label,
            variable=variable,
            points=points,
            curve=curves.get_group((label, variable)),
            timeline=shared if is_shared else Timeline(axes[label]),
        )
        for (label, variable), points in data.groupby(["series", "variable"], sort=False)
    ]


def dots(part: Part, index: int, colour: str) -> style.Look:
    return {
        "marker": style.marker(index),
        "linestyle": "none",
        # Dots shrink as they crowd, so that the curve shows between them.
        "ms": np.clip(40 / math.sqrt(len(part.points)), 1.5, 4),
        "color": colour,
    }


def draw_data(ax: Axes, part: Part, look: style.Look, label: str) -> None:
    points = part.points
    scales = part.scales(points)
    x = part.places(points)
    y = points["observed"].to_numpy() * scales
    sides = points["censored"].to_numpy()
    ax.plot(x[sides == ""], y[sides == ""], label=label, zorder=3, **look)
    for side, (marker, meaning) in _LIMITS.items():
        if (is_limit := sides == side).any():
            hollow = look | {"marker": marker, "mfc": "white", "ms": look["ms"] + 2}
            ax.plot(x[is_limit], y[is_limit], label=once(ax, meaning), zorder=3, **hollow)
    if (is_odd := scales != 1).any():
        starts, ends = (part.timeline.places(points[end].to_numpy()[is_odd]) for end in ("start", "t"))
        meaning = once(ax, "span of an uneven report")
        ax.hlines(y[is_odd], starts, ends, color=look["color"], lw=0.8, label=meaning, zorder=3)


def draw_curve(
    ax: Axes, part: Part, curve: pd.DataFrame, look: style.Look, label: str, level: float | None
) -> None:
    """With its bands, if they have a `level`."""
    x = part.places(curve)
    scales = part.scales(curve)
    y = {name: curve[name].to_numpy() * scales for name in ("fitted", "low", "high", "new_low", "new_high")}
    is_lone = len(np.unique(x)) == 1
    ax.plot(x, y["fitted"], label=label, marker="_" if is_lone else "", **look)
    if level is None:
        return
    for low, high, alpha, subject in (
        ("low", "high", 0.3, "the curve"),
        ("new_low", "new_high", 0.12, "new data"),
    ):
        shade: style.Look = {"color": look["color"], "alpha": alpha}
        shade["label"] = once(ax, f"{100 * level:g}% band for {subject}")
        if is_lone:  # A band of no width would not show.
            ax.vlines(x, y[low], y[high], lw=6, **shade)
        else:
            ax.fill_between(x, y[low], y[high], lw=0, **shade)


def once(ax: Axes, label: str) -> str:
    """The legend explains a kind of mark once, however many there are."""
    return "_nolegend_" if label in ax.get_legend_handles_labels()[1] else label


def _lengths(rows: pd.DataFrame) -> np.ndarray:
    return rows["t"].to_numpy() - rows["start"].to_numpy()
