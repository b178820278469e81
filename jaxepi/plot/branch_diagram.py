"""The branches of a continuation against its parameter."""

from itertools import groupby

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from jaxepi.errors import InputError
from jaxepi.invasion.continuation.result import Continuation, drawn_element, table_of
from jaxepi.plot.parts import layout, selection, style

_MARKERS = {"fold": "o", "transcritical": "s", "hopf": "^", "period doubling": "D", "torus": "*"}
_STABLE: style.Look = {"linestyle": "-", "lw": 1.8}
_UNSTABLE: style.Look = {"linestyle": (0, (3, 2)), "lw": 1.1}
_EVENT: style.Look = {"linestyle": "none", "ms": 6, "mfc": "white", "mec": style.BLACK, "zorder": 3}
# Dashes show stability, so a branch whose colour is taken has marks along it, unlike those of the events.
_BRANCH_MARKERS = "x+v<>PXph"
# The marks are this share of the axes' diagonal apart.
_MARK_SPACING = 0.04
# More events than this, as in a cascade, get smaller marks, lest they hide their branches.
_MANY_EVENTS = 12


def continuation(
    result: Continuation, state: str | None = None, *, log: bool = False, ax: Axes | None = None
) -> Axes:
    """A state along each branch, solid where that is stable, with the events marked. An orbit shows its peak.

    Args:
        state: By default the last of the infected, or else the first state.
        log: Whether the vertical axis is logarithmic. Branches without the state are then left out.
    """
    selection.require(result, Continuation, "continuation")
    name = drawn_element(result, state)
    table = table_of(result)
    x, y = table["value"], table[f"{name}.upper"]
    is_shown = y > 0 if log else np.ones(len(y), bool)
    if not is_shown.any():
        raise InputError(f"No value of {name!r} is positive, so there is nothing to show with log=True.")

    ax = layout.axes_for(ax, size=(7.4, 4))
    key = []
    for place, branch in enumerate(result.branches):
        rows = (table["branch"] == branch) & is_shown
        if rows.any():
            look = _look(place)
            _draw(ax, x[rows], y[rows], table["stable"][rows], look | {"markevery": _MARK_SPACING})
            key.append(Line2D([], [], label=style.plain(branch), **look, **_STABLE))
    key.append(Line2D([], [], color=style.GREY, label="unstable", **_UNSTABLE))
    event_look = _EVENT | ({"ms": 3, "mew": 0.6} if len(result.events) > _MANY_EVENTS else {})
    for kind, marker in _MARKERS.items():
        if (rows := (table["event"] == kind) & is_shown).any():
            ax.plot(x[rows], y[rows], marker=marker, **event_look)
            key.append(Line2D([], [], marker=marker, label=kind, **_EVENT))
    if log:
        ax.set_yscale("log")
    has_orbits = np.isfinite(table["period"]).any()
    ax.set(
        xlabel=style.plain(result.parameter),
        ylabel=style.plain(f"{name}, at its peak" if has_orbits else name),
    )
    layout.legend_beside(ax, key)
    return ax


def _look(place: int) -> style.Look:
    colour = style.colour(place)
    repeats = sum(style.colour(earlier) == colour for earlier in range(place))
    marker = _BRANCH_MARKERS[(repeats - 1) % len(_BRANCH_MARKERS)] if repeats else "none"
    return {"color": colour, "marker": marker, "ms": 5}


def _draw(ax: Axes, x: np.ndarray, y: np.ndarray, stable: np.ndarray, look: style.Look) -> None:
    """A piece between two points is stable if both are."""
    first = 0
    for is_stable, pieces in groupby(stable[:-1] & stable[1:]):
        last = first + len(list(pieces))
        ax.plot(x[first : last + 1], y[first : last + 1], **look, **(_STABLE if is_stable else _UNSTABLE))
        first = last
