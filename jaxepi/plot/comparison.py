"""A threshold beside its approximations."""

import math
from collections.abc import Mapping
from typing import Any

from matplotlib.axes import Axes

from jaxepi.plot.style import axes_for, line_style


def compare_thresholds(values: Mapping[str, Any], quantity: str, critical: float) -> Axes:
    ax = axes_for(None, (5.5, 1.2 + 0.4 * len(values)))
    shown = {
        name: float(value) for name, value in values.items() if value is not None and math.isfinite(value)
    }
    ax.axvline(critical, color="black", linewidth=0.8, linestyle="--")
    for row, value in enumerate(shown.values()):
        ax.plot(value, row, "s" if row else "o", color=line_style(min(row, 1))["color"])
        ax.annotate(f"{value:.4g}", (value, row), (0, 6), textcoords="offset points", ha="center")
    ax.set_yticks(range(len(shown)), list(shown))
    ax.set(xlabel=quantity, ylim=(len(shown) - 0.5, -0.8))
    ax.margins(x=0.15)
    return ax
