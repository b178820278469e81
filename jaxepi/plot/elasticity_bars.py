"""The elasticities of a threshold, as bars."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from jaxepi.errors import InputError, require_whole, suggest
from jaxepi.invasion.sensitivity import Sensitivity
from jaxepi.plot.parts import layout, selection, style

# This is the solver's default tolerance. A bar so much shorter than the longest is labelled 0.
_NOISE = 1e-9


def elasticities(
    sensitivity: Sensitivity, *, quantity: str | None = None, most: int = 20, ax: Axes | None = None
) -> Axes:
    """Bars of d log R0 / d log parameter, the largest in size first.

    Args:
        quantity: "r0" or "growth_rate". By default R0, if the model has one.
        most: How many bars to show. The axis's label says if any are left out.
    """
    selection.require(sensitivity, Sensitivity, "sensitivity")
    tables = {"r0": sensitivity.elasticities, "growth_rate": sensitivity.growth_elasticities}
    present = [name for name, table in tables.items() if len(table)]
    if not present:
        raise InputError("The model has no parameters, so there are no elasticities to show.")
    quantity = quantity or present[0]
    if quantity not in present:
        raise InputError(f"There are no elasticities of {quantity!r}. {suggest(quantity, present)}")
    require_whole("most", most, 1)

    table = dict(tables[quantity].items())
    # NaN counts as less than any size, and so comes last.
    names = sorted(table, key=lambda name: np.nan_to_num(abs(table[name]), nan=-1), reverse=True)[:most]
    ax = layout.axes_for(ax, (5.6, 1.1 + 0.28 * len(names)))
    _draw_bars(ax, names, [table[name] for name in names])
    left_out = f" (largest {most} of {len(table)})" if len(table) > most else ""
    ax.set_xlabel(f"elasticity of {style.QUANTITIES[quantity].label}{left_out}")
    return ax


def _draw_bars(ax: Axes, names: Sequence[str], values: Sequence[float]) -> None:
    rows = range(len(names))
    lengths = np.where(np.isfinite(values), values, 0)
    bars = ax.barh(rows, lengths, height=0.7, color=np.where(lengths > 0, style.VERMILION, style.BLUE))
    noise = _NOISE * np.abs(lengths).max()
    ax.bar_label(bars, [_bar_text(value, noise) for value in values], padding=3, fontsize="small")
    ax.axvline(0, color=style.BLACK, lw=0.8)
    ax.set_yticks(rows, [style.plain(name) for name in names])
    ax.tick_params(axis="y", length=0)

    # The numbers stand beyond the bars' ends, so they need room on the left only if a bar goes that way.
    low = min(lengths.min(), 0)
    high = max(lengths.max(), 0)
    room = 0.2 * (high - low or 1)
    ax.set_xlim(low - room if low < 0 else low, high + room)
    ax.set_ylim(len(names) - 0.4, -0.6)


def _bar_text(value: float, noise: float) -> str:
    if not np.isfinite(value):
        return "undefined"
    if abs(value) <= noise:
        return "0"
    return f"{value:+.3g}".replace("-", "\N{MINUS SIGN}")
