"""Plots of threshold maps and sensitivities."""

from typing import Any, NamedTuple

import numpy as np
import xarray
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke
from matplotlib.transforms import offset_copy

from jaxepi.analysis.sensitivity import Sensitivity
from jaxepi.errors import InputError, suggest
from jaxepi.plot import style


class _Quantity(NamedTuple):
    label: str
    critical: float

    @property
    def boundary(self) -> str:
        return f"{self.label} = {self.critical:g}"


_QUANTITIES = {"r0": _Quantity("$R_0$", 1), "growth_rate": _Quantity("growth rate", 0)}


def threshold_map(sweep: xarray.Dataset, *, quantity: str | None = None, ax: Axes | None = None) -> Axes:
    """A sweep over one parameter as a line, or over two as a map with the curve on which R0 = 1.

    The first parameter runs along the bottom. Points that failed are marked with crosses.

    Args:
        quantity: "r0" or "growth_rate". By default R0, if the model has one.
    """
    style.require(sweep, xarray.Dataset, "sweep")
    present = [name for name in _QUANTITIES if name in sweep]
    if not present:
        raise InputError("This dataset holds neither r0 nor growth_rate. Give the result of sweep.")
    if (quantity := quantity or present[0]) not in present:
        raise InputError(f"The sweep has no {quantity!r}. {suggest(quantity, present)}")
    values = sweep[quantity].where(sweep["status"] == 0) if "status" in sweep else sweep[quantity]
    values = values.squeeze() if values.size > 1 else values.squeeze(values.dims[1:])
    if values.ndim not in (1, 2):
        raise InputError(
            f"A threshold map shows one or two parameters, but this sweep has {values.ndim}. "
            "Choose a slice first, as in sweep.isel({name: 0})."
        )
    values = values.sortby([name for name in values.dims if name in values.coords])
    grids = [np.asarray(values[name], float) for name in values.dims]
    axes = style.axes_for(ax, (6.4, 3.8) if values.ndim == 1 else (5.8, 4.6))
    for axis, name, grid in zip("xy", values.dims, grids, strict=False):
        axes.set(**{f"{axis}label": style.plain(name)})
        if style.is_geometric(grid):
            axes.set(**{f"{axis}scale": "log"})
    (_line if values.ndim == 1 else _plane)(axes, grids, np.asarray(values, float), _QUANTITIES[quantity])
    return axes


def _line(ax: Axes, grids: list[np.ndarray], values: np.ndarray, quantity: _Quantity) -> None:
    (x,) = grids
    dots = {"marker": "o", "ms": 3} if len(x) <= 30 or not np.isfinite(values).all() else {}
    ax.plot(x, values, label=quantity.label, **style.next_style(ax), **dots)
    ax.axhline(quantity.critical, color=style.BLACK, lw=0.9, linestyle="--")
    style.mark_edge(ax, x, np.isnan(values), "x", "failed")
    style.mark_edge(ax, x, values == np.inf, "^", "infinite", height=1)
    style.mark_edge(ax, x, values == -np.inf, "v", "minus infinity")
    ax.set_ylabel(quantity.label)
    style.legend_beside(ax, [Line2D([], [], c=style.BLACK, lw=0.9, ls="--", label=quantity.boundary)])


def _plane(ax: Axes, grids: list[np.ndarray], values: np.ndarray, quantity: _Quantity) -> None:
    (x, y), critical, finite = grids, quantity.critical, values[np.isfinite(values)]
    low, high = (finite.min(), finite.max()) if finite.size else (critical - 1, critical + 1)
    margin = 0.05 * (high - low or abs(high) or 1)
    # An infinite value lies on a known side of the curve, and takes the colour at that end of the scale.
    above, below = (values == np.inf).any(), (values == -np.inf).any()
    shown = np.clip(values, min(low, critical) - margin, max(high, critical) + margin).T
    edges = _edges(x), _edges(y)
    mesh = ax.pcolormesh(*edges, shown, cmap="viridis", vmin=low, vmax=high, rasterized=True)
    extend = ("neither", "min", "max", "both")[2 * int(above) + int(below)]
    bar, handles = ax.figure.colorbar(mesh, ax=ax, label=quantity.label, extend=extend), []
    if (shown < critical).any() and (shown > critical).any():
        # Black within white shows on every colour of the scale.
        halo: Any = [withStroke(linewidth=3.6, foreground="white")]
        ax.contour(x, y, shown, [critical], colors="black", linewidths=1.6).set_path_effects(halo)
        bar.ax.axhline(critical, color="black", lw=1.6, path_effects=halo)
        handles.append(Line2D([], [], color="black", lw=1.6, label=quantity.boundary))
    elif not np.isnan(shown).all():
        side = "$\\geq$" if (shown > critical).any() else "$\\leq$"
        handles.append(Line2D([], [], ls="none", label=f"{quantity.label} {side} {critical:g} throughout"))
    if (failed := np.isnan(values)).any():
        columns, rows = np.nonzero(failed)
        size = np.clip(160 / max(len(x), len(y)), 1.5, 6)
        label = f"failed ({failed.sum():,})"
        handles += ax.plot(
            x[columns], y[rows], "x", color=style.VERMILION, ms=size, mew=size / 5, label=label
        )
    # Below the label of the axis, since anywhere inside it would hide part of the map.
    below_label = offset_copy(ax.transAxes, ax.figure.figure, y=-32, units="points")
    place = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "bbox_transform": below_label}
    ax.legend(handles=handles, ncols=2, fontsize="small", frameon=False, **place)


def _edges(grid: np.ndarray) -> np.ndarray:
    """The borders of cells around the points, ending at the outermost ones."""
    middles = np.sqrt(grid[1:] * grid[:-1]) if style.is_geometric(grid) else (grid[1:] + grid[:-1]) / 2
    return np.concatenate([grid[:1], middles, grid[-1:]])


def elasticities(
    sensitivity: Sensitivity, *, quantity: str | None = None, most: int = 20, ax: Axes | None = None
) -> Axes:
    """Bars of d log R0 / d log parameter, the largest in size first.

    Args:
        quantity: "r0" or "growth_rate". By default R0, if the model has one.
        most: How many bars to show. The axis's label says if any are left out.
    """
    style.require(sensitivity, Sensitivity, "sensitivity")
    tables = {"r0": sensitivity.elasticities, "growth_rate": sensitivity.growth_elasticities}
    present = [name for name, table in tables.items() if len(table)]
    if not present:
        raise InputError("The model has no parameters, so there are no elasticities to show.")
    if (quantity := quantity or present[0]) not in present:
        raise InputError(f"There are no elasticities of {quantity!r}. {suggest(quantity, present)}")
    if most < 1:
        raise InputError(f"most must be at least 1, not {most!r}.")
    bars = list(tables[quantity].items())
    names, values = zip(
        *sorted(bars, key=lambda bar: -np.nan_to_num(abs(bar[1]), nan=-1))[:most], strict=True
    )
    lengths = np.where(np.isfinite(values), values, 0)
    axes = style.axes_for(ax, (5.6, 1.1 + 0.28 * len(names)))
    drawn = axes.barh(
        range(len(names)), lengths, 0.7, color=np.where(lengths > 0, style.VERMILION, style.BLUE)
    )
    noise = 1e-9 * np.abs(lengths).max()
    texts = ["0" if abs(v) <= noise else f"{v:+.3g}" if np.isfinite(v) else "undefined" for v in values]
    axes.bar_label(drawn, [text.replace("-", "−") for text in texts], padding=3, fontsize="small")
    axes.axvline(0, color=style.BLACK, lw=0.8)
    axes.set_yticks(range(len(names)), [style.plain(name) for name in names])
    axes.tick_params(axis="y", length=0)
    low, high = min(lengths.min(), 0), max(lengths.max(), 0)
    room = 0.2 * (high - low or 1)
    axes.set(xlim=(low - room * (low < 0), high + room), ylim=(len(names) - 0.4, -0.6))
    left_out = f" (largest {most} of {len(bars)})" if len(bars) > most else ""
    axes.set_xlabel(f"elasticity of {_QUANTITIES[quantity].label}{left_out}")
    return axes
