"""The best control, and where the starts of its search ended."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple, final

import jax
import numpy as np
from matplotlib.axes import Axes

from jaxepi.control.result import Optimum
from jaxepi.errors import InputError, suggest
from jaxepi.model import access, fields
from jaxepi.model.coefficients import Seasons, Table
from jaxepi.model.flexible import Spline
from jaxepi.plot.parts import layout, selection, style

if TYPE_CHECKING:
    import pandas as pd

_POINTS_ON_A_SPLINE = 400
# More labels than this would overlap, so the elements are then counted.
_MOST_LABELLED = 8
_BOUND: style.Look = {"color": style.GREY, "lw": 1, "linestyle": ":", "label": "bounds"}


@final
class _Unknown(NamedTuple):
    name: str
    """As in the bounds."""
    rows: "pd.DataFrame"


def optimum(optimum: Optimum, names: str | Sequence[str] | None = None, *, ax: Axes | None = None) -> Axes:
    """A panel for each name in the bounds, of which the first is returned.

    A control curve is drawn against time, and an array against its elements, each beside the model's own.
    For a single number, the panel shows where each start ended, and so any other local optima.

    Args:
        names: Those to show. By default all; with `ax`, name one.
    """
    selection.require(optimum, Optimum, "optimise")
    unknowns = {unknown.name: unknown for unknown in _unknowns(optimum)}
    chosen = [names] if isinstance(names, str) else list(names or unknowns)
    for name in chosen:
        if name not in unknowns:
            raise InputError(f"The bounds have no {name!r}. {suggest(name, unknowns)}")
    if ax is not None and len(chosen) > 1:
        raise InputError(f"One axes shows one unknown. Name it. {suggest('', chosen)}")

    if ax is None:
        size = (5.8, 3.2) if len(chosen) == 1 else (3.8, 2.9)
        panels = layout.panel_grid(len(chosen), size=size, most_columns=3, chooser="`names`")
    else:
        panels = [layout.axes_for(ax)]
    for panel, name in zip(panels, chosen, strict=False):
        draw = _draw_ends if len(unknowns[name].rows) == 1 else _draw_values
        draw(panel, optimum, unknowns[name])
    if ax is None:
        layout.legend_below(panels[0], columns=4)
    else:
        layout.legend_beside(ax)
    return panels[0]


def _unknowns(optimum: Optimum) -> Iterator[_Unknown]:
    table = optimum.to_pandas()
    start = 0
    for name, value in optimum.values.items():
        yield _Unknown(name, table.iloc[start : start + np.size(value)])
        start += np.size(value)


def _best_label(optimum: Optimum) -> str:
    return "best" if optimum.converged else "best found (not converged)"


def _draw_ends(ax: Axes, optimum: Optimum, unknown: _Unknown) -> None:
    row = unknown.rows.iloc[0]
    # By place, since a parameter may itself be called "objective".
    ends = optimum.ends.to_numpy(float)
    objectives, are_feasible = ends[:, 0], ends[:, 1] > 0
    x = ends[:, 2 + list(optimum.to_pandas().index).index(row.name)]
    kinds = {"where a start ended": (are_feasible, "o"), "ended infeasible": (~are_feasible, "x")}
    for label, (shown, marker) in kinds.items():
        if shown.any():
            ax.plot(x[shown], objectives[shown], marker, color=style.ORANGE, mfc="none", ms=9, label=label)
    ax.plot(row["value"], optimum.objective, "D", color=style.BLUE, ms=5, label=_best_label(optimum))
    for bound in (row["low"], row["high"]):
        if np.isfinite(bound):
            ax.axvline(bound, **_BOUND)
    # Starts that agree differ in their last digits, which the axis would otherwise magnify.
    if optimum.starts_agreeing == optimum.starts and optimum.objective:
        ax.set_ylim(*sorted(optimum.objective * np.array([0.9, 1.1])))
    ax.set(xlabel=style.plain(unknown.name), ylabel="objective")


def _draw_values(ax: Axes, optimum: Optimum, unknown: _Unknown) -> None:
    curve = _curve_of(optimum, unknown.name)
    looks = {
        "given": {**style.line_style(1), "label": "the model's own"},
        "value": {**style.line_style(0), "label": _best_label(optimum)},
    }
    for column, look in looks.items():
        values = unknown.rows[column].to_numpy()
        if curve is not None:
            ax.plot(*_over_time(curve, values), **look)
            ax.set(xlabel="time", ylabel=style.plain(unknown.name.removesuffix(".values")))
        else:
            # A few elements, such as groups or dates, are no curve.
            unjoined: style.Look = {"linestyle": "none"} if len(values) <= _MOST_LABELLED else {}
            ax.plot(values, marker="o" if column == "value" else "s", ms=5, **look | unjoined)
            _label_elements(ax, optimum, unknown)
    for bound in unknown.rows[["low", "high"]].iloc[0]:
        if np.isfinite(bound):
            ax.axhline(bound, zorder=1, **_BOUND)


def _curve_of(optimum: Optimum, name: str) -> Table | Spline | Seasons | None:
    """The coefficient whose values have this name, if it is one number at each time."""
    if not name.endswith(".values") or np.ndim(optimum.values[name]) != 1:
        return None
    path = access.path_of(optimum.model, name.removesuffix(".values"))
    owner = dict(fields.walk(optimum.model)).get(path)
    return owner if isinstance(owner, Table | Spline | Seasons) else None


def _label_elements(ax: Axes, optimum: Optimum, unknown: _Unknown) -> None:
    axes = access.labels_of(optimum.model).declared(unknown.name) or ()
    ax.set(
        xlabel=style.plain(", ".join(axis.name for axis in axes) or "element"),
        ylabel=style.plain(unknown.name),
    )
    if len(unknown.rows) <= _MOST_LABELLED:
        labels = [str(name).rpartition("[")[2].removesuffix("]") for name in unknown.rows.index]
        ax.set_xticks(range(len(labels)), list(map(style.plain, labels)))
        ax.set_xlim(-0.5, len(labels) - 0.5)
    else:
        ax.locator_params(axis="x", integer=True)


def _over_time(curve: Table | Spline | Seasons, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The line that such a curve makes with these values, over one cycle if it repeats."""
    if isinstance(curve, Spline):
        times = np.linspace(0, float(curve.period), _POINTS_ON_A_SPLINE)
        return times, np.asarray(jax.vmap(Spline(values, curve.period))(times))
    if isinstance(curve, Table):
        times = np.asarray(curve.times)
        if curve.every is None:
            return times, values
        return np.append(times, times[0] + float(curve.every)), np.append(values, values[0])
    breaks = np.asarray(curve.breaks)
    # Without a cycle the outer seasons have no end, so each is drawn as long as the others are on average.
    width = np.diff(breaks).mean() if len(breaks) > 1 else abs(breaks[0]) or 1
    first, last = (breaks[0] - width, breaks[-1] + width) if curve.every is None else (0, float(curve.every))
    return np.repeat([first, *breaks, last], 2)[1:-1], np.repeat(values, 2)
