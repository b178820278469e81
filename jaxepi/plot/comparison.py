"""A threshold beside its approximations."""

import math
from collections.abc import Mapping

from matplotlib.axes import Axes

from jaxepi.plot.parts import layout, style


def compare_thresholds(values: Mapping[str, float | None], quantity: str, critical: float) -> Axes:
    """A row for each finite value. The first, the exact one, has a mark of its own."""
    ax = layout.axes_for(None, (5.5, 1.2 + 0.4 * len(values)))
    shown = {
        name: float(value) for name, value in values.items() if value is not None and math.isfinite(value)
    }
    ax.axvline(critical, color="black", linewidth=0.8, linestyle="--")
    for row, value in enumerate(shown.values()):
        if row == 0:
            ax.plot(value, row, "o", color=style.BLUE)
        else:
            ax.plot(value, row, "s", color=style.VERMILION)
        ax.annotate(f"{value:.4g}", (value, row), xytext=(0, 6), textcoords="offset points", ha="center")
    ax.set_yticks(range(len(shown)), list(shown))
    # The rows run downwards, with room above the first for its number.
    ax.set(xlabel=quantity, ylim=(len(shown) - 0.5, -0.8))
    ax.margins(x=0.15)
    return ax
