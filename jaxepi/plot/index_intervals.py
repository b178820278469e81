"""Sobol's indices or partial rank correlations, with their intervals."""

import numpy as np
import pandas as pd
from jaxtyping import Float
from matplotlib.axes import Axes

from jaxepi.errors import InputError, require_whole
from jaxepi.plot.parts import layout, selection, style

_OF_SOBOL = {"first", "first_error", "total", "total_error"}
_OF_PRCC = {"prcc", "low", "high", "monotone"}
# Two marks share a row, this far from its middle.
_OFFSET = 0.16

Column = Float[np.ndarray, " parameters"]


def indices(table: pd.DataFrame, *, most: int = 20, ax: Axes | None = None) -> Axes:
    """The result of `sobol` or of `prcc` with its 95% intervals, the largest in size first.

    Args:
        most: How many parameters to show. The axis's label says if any are left out.
    """
    selection.require(table, pd.DataFrame, "sobol or prcc")
    is_sobol = _OF_SOBOL.issubset(table.columns)
    if table.empty or not (is_sobol or _OF_PRCC.issubset(table.columns)):
        raise InputError("This table holds no indices. Give the result of sobol or prcc, with every column.")
    require_whole("most", most, 1)
    shown = table.sort_values("total", ascending=False) if is_sobol else _by_strength(table)
    shown = shown.head(most)

    ax = layout.axes_for(ax, (6.8, 1.2 + 0.36 * len(shown)))
    ax.axvline(0, color=style.BLACK, lw=0.8)
    measure = _draw_sobol(ax, shown) if is_sobol else _draw_prcc(ax, shown)
    left_out = f" ({most} of {len(table)} parameters)" if len(table) > most else ""
    ax.set_xlabel(f"{measure} {_output_label(table)}, with 95% intervals{left_out}")
    ax.set_yticks(range(len(shown)), [style.plain(name) for name in shown.index])
    ax.tick_params(axis="y", length=0)
    ax.set_ylim(len(shown) - 0.4, -0.6)
    ax.grid(axis="y", color="0.92")
    ax.set_axisbelow(True)
    layout.legend_beside(ax)
    return ax


def _by_strength(table: pd.DataFrame) -> pd.DataFrame:
    """Those that are not monotone come first, so that a coefficient that misleads is never left out."""
    return table.iloc[np.lexsort([-np.abs(table["prcc"].to_numpy()), table["monotone"].to_numpy()])]


def _output_label(table: pd.DataFrame) -> str:
    output = table.attrs.get("output", "the output")
    return style.QUANTITIES[output].label if output in style.QUANTITIES else style.plain(output)


def _draw_sobol(ax: Axes, table: pd.DataFrame) -> str:
    rows = np.arange(len(table))
    kinds = [("first", "alone (first order)", -_OFFSET), ("total", "with interactions (total)", _OFFSET)]
    for index, (column, label, offset) in enumerate(kinds):
        value, error = table[column].to_numpy(), table[f"{column}_error"].to_numpy()
        look = {"fmt": style.marker(index), "color": style.colour(index), "label": label}
        _draw_intervals(ax, rows + offset, value, value - error, value + error, look)
    ax.update_datalim([(0, 0), (1, 0)])
    ax.autoscale_view()
    return "share of the variance of"


def _draw_prcc(ax: Axes, table: pd.DataFrame) -> str:
    monotone = table["monotone"].to_numpy(bool)
    steady = {"fmt": "o", "color": style.BLUE, "label": "PRCC"}
    turning = {"fmt": "D", "color": style.VERMILION, "mfc": "white", "label": "not monotone:\nmay mislead"}
    for chosen, look in ((monotone, steady), (~monotone, turning)):
        if chosen.any():
            value, low, high = (table[column].to_numpy()[chosen] for column in ("prcc", "low", "high"))
            _draw_intervals(ax, np.flatnonzero(chosen), value, low, high, look)
    ax.set_xlim(-1.05, 1.05)
    return "partial rank correlation with"


def _draw_intervals(
    ax: Axes, rows: Column, value: Column, low: Column, high: Column, look: style.Look
) -> None:
    ax.errorbar(value, rows, xerr=[value - low, high - value], ms=4, capsize=3, lw=1.2, **look)
