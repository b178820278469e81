"""R0 or the growth rate over one or two parameters."""

import numpy as np
import xarray
from jaxtyping import Bool, Float
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colorbar import Colorbar
from matplotlib.colors import TwoSlopeNorm
from matplotlib.lines import Line2D
from matplotlib.patheffects import AbstractPathEffect, withStroke
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import offset_copy

from jaxepi.errors import InputError, suggest
from jaxepi.plot.parts import layout, selection, style
from jaxepi.plot.parts.style import QUANTITIES, Quantity

Grid = Float[np.ndarray, " points"]

# Dots show where a line was computed, but more than this would run together.
_MOST_DOTS = 30
# On each half of a colour bar: how many ticks fit, and the share of its length that a number takes.
_TICKS_ON_A_SIDE, _LEAST_TICK_GAP = 5, 0.1


def threshold_map(sweep: xarray.Dataset, *, quantity: str | None = None, ax: Axes | None = None) -> Axes:
    """A sweep over one parameter as a line, or over two as a map with the curve on which R0 = 1.

    A map is blue below the threshold and red above it. The first parameter runs along the bottom.
    Points that failed are marked with crosses.

    Args:
        quantity: "r0" or "growth_rate". By default R0, if the model has one.
    """
    selection.require(sweep, xarray.Dataset, "sweep")
    present = [name for name in QUANTITIES if name in sweep]
    if not present:
        raise InputError("This dataset holds neither r0 nor growth_rate. Give the result of sweep.")
    quantity = quantity or present[0]
    if quantity not in present:
        raise InputError(f"The sweep has no {quantity!r}. {suggest(quantity, present)}")
    swept = _swept(sweep, quantity)
    grids = [np.asarray(swept[name], float) for name in swept.dims]
    values = np.asarray(swept, float)

    ax = layout.axes_for(ax, (6.4, 3.8) if swept.ndim == 1 else (5.8, 4.6))
    for axis, name, grid in zip("xy", swept.dims, grids, strict=False):
        ax.set(**{f"{axis}label": style.plain(name)})
        if layout.is_geometric(grid):
            ax.set(**{f"{axis}scale": "log"})
    if swept.ndim == 1:
        _draw_line(ax, grids[0], values, QUANTITIES[quantity])
    else:
        _draw_plane(ax, grids[0], grids[1], values, QUANTITIES[quantity])
    return ax


def with_critical_value(sweep: xarray.Dataset, value: float) -> Axes:
    """A sweep over one parameter, with a mark at the value where it crosses the threshold."""
    ax = threshold_map(sweep)
    quantity = next(QUANTITIES[name] for name in QUANTITIES if name in sweep)
    ax.plot(value, quantity.critical, "o", color=style.VERMILION, zorder=3)
    ax.set_title(f"{quantity.boundary} at {ax.get_xlabel()} = {value:.5g}")
    return ax


def _swept(sweep: xarray.Dataset, quantity: str) -> xarray.DataArray:
    """The values over the parameters that vary, in rising order, with NaN where a point failed."""
    values = sweep[quantity]
    if "status" in sweep:
        values = values.where(sweep["status"] == 0)
    # A single point keeps its first parameter, to be drawn against.
    values = values.squeeze() if values.size > 1 else values.squeeze(values.dims[1:])
    if values.ndim not in (1, 2):
        raise InputError(
            f"A threshold map shows one or two parameters, but this sweep has {values.ndim}. "
            "Choose a slice first, as in sweep.isel({name: 0})."
        )
    return values.sortby([name for name in values.dims if name in values.coords])


def _draw_line(ax: Axes, x: Grid, values: Float[np.ndarray, " points"], quantity: Quantity) -> None:
    look = style.next_style(ax)
    # Without a dot, a point between two gaps would not show.
    if len(x) <= _MOST_DOTS or not np.isfinite(values).all():
        look |= {"marker": "o", "ms": 3}
    ax.plot(x, values, label=quantity.label, **look)
    dashed: style.Look = {"color": style.BLACK, "lw": 0.9, "linestyle": "--"}
    ax.axhline(quantity.critical, **dashed)
    layout.mark_edge(ax, x, np.isnan(values), marker="x", label="failed")
    layout.mark_edge(ax, x, values == np.inf, marker="^", label="infinite", edge="top")
    layout.mark_edge(ax, x, values == -np.inf, marker="v", label="minus infinity")
    ax.set_ylabel(quantity.label)
    layout.legend_beside(ax, [Line2D([], [], label=quantity.boundary, **dashed)])


def _draw_plane(ax: Axes, x: Grid, y: Grid, values: Float[np.ndarray, "x y"], quantity: Quantity) -> None:
    critical = quantity.critical
    finite = values[np.isfinite(values)]
    low = finite.min() if finite.size else critical - 1
    high = finite.max() if finite.size else critical + 1
    # An infinite value lies on a known side of the curve, and takes the colour at that end of the scale.
    margin = 0.05 * (high - low or abs(high) or 1)
    shown = np.clip(values, min(low, critical) - margin, max(high, critical) + margin).T
    # A point that failed is grey, since white would pass for the threshold.
    colours = colormaps["RdBu_r"].with_extremes(bad="0.7")
    scale = _diverging_scale(low, high, critical, margin)
    mesh = ax.pcolormesh(_edges(x), _edges(y), shown, cmap=colours, norm=scale, rasterized=True)
    bar = ax.figure.colorbar(mesh, ax=ax, label=quantity.label, extend=_infinite_ends(values))
    bar.set_ticks(_ticks(scale))

    handles = _draw_boundary(ax, bar, x, y, shown, quantity)
    handles += _mark_failures(ax, x, y, np.isnan(values))
    # Below the label of the axis, since anywhere inside it would hide part of the map.
    ax.legend(
        handles=handles,
        ncols=2,
        fontsize="small",
        frameon=False,
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        bbox_transform=offset_copy(ax.transAxes, ax.figure.figure, y=-32, units="points"),
    )


def _diverging_scale(low: float, high: float, critical: float, margin: float) -> TwoSlopeNorm:
    """White at the critical value. Each side has its own slope, since R0 has far more room above 1."""
    return TwoSlopeNorm(critical, vmin=min(low, critical - margin), vmax=max(high, critical + margin))


def _ticks(scale: TwoSlopeNorm) -> list[float]:
    """Each half of the bar needs its own, or the side with the shorter range would have none."""
    low, critical, high = scale.inverse(np.array([0, 0.5, 1]))
    locator = MaxNLocator(_TICKS_ON_A_SIDE, steps=[1, 2, 5, 10])
    ticks = [critical]
    for start, end in ((low, critical), (critical, high)):
        # One that is too near the middle would be written over it.
        clear = _LEAST_TICK_GAP * (end - start)
        ticks += [
            x for x in locator.tick_values(start, end) if start <= x <= end and abs(x - critical) > clear
        ]
    return sorted(ticks)


def _edges(grid: Grid) -> Float[np.ndarray, " points+1"]:
    """The borders of cells around the points, ending at the outermost ones."""
    middles = np.sqrt(grid[1:] * grid[:-1]) if layout.is_geometric(grid) else (grid[1:] + grid[:-1]) / 2
    return np.concatenate([grid[:1], middles, grid[-1:]])


def _infinite_ends(values: Float[np.ndarray, "x y"]) -> str:
    """Which ends of the colour bar are drawn as arrows."""
    below = np.isneginf(values).any()
    if np.isposinf(values).any():
        return "both" if below else "max"
    return "min" if below else "neither"


def _draw_boundary(
    ax: Axes, bar: Colorbar, x: Grid, y: Grid, shown: Float[np.ndarray, "y x"], quantity: Quantity
) -> list[Line2D]:
    """Draw the critical curve. The legend's entry names it, or says which side the whole map is on."""
    if np.isnan(shown).all():
        return []
    critical = quantity.critical
    some_above = (shown > critical).any()
    some_below = (shown < critical).any()
    if not (some_above and some_below):
        side = "$\\geq$" if some_above else "$\\leq$"
        return [Line2D([], [], ls="none", label=f"{quantity.label} {side} {critical:g} throughout")]
    # Black within white shows on every colour of the scale.
    halo: list[AbstractPathEffect] = [withStroke(linewidth=3.6, foreground="white")]
    ax.contour(x, y, shown, [critical], colors="black", linewidths=1.6).set_path_effects(halo)
    bar.ax.axhline(critical, color="black", lw=1.6, path_effects=halo)
    return [Line2D([], [], color="black", lw=1.6, label=quantity.boundary)]


def _mark_failures(ax: Axes, x: Grid, y: Grid, failed: Bool[np.ndarray, "x y"]) -> list[Line2D]:
    if not failed.any():
        return []
    columns, rows = np.nonzero(failed)
    # Crosses shrink with the cells.
    size = np.clip(160 / max(len(x), len(y)), 1.5, 6)
    label = f"failed ({failed.sum():,})"
    return ax.plot(x[columns], y[rows], "x", color=style.BLACK, ms=size, mew=size / 5, label=label)
