"""The probability of a major outbreak, by the time of introduction."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from jaxepi.errors import InputError, suggest
from jaxepi.invasion.outbreaks.risk import Outbreak, described
from jaxepi.plot.parts import layout, selection, style

# With no more times than this each is marked, since the lines between them are only guesses.
_MOST_MARKED = 12


def outbreak(result: Outbreak, states: str | Sequence[str] = (), *, ax: Axes | None = None) -> Axes:
    """The probability of an outbreak against the time at which the infected are introduced.

    Args:
        states: Infected states or groups, each to be shown too for one individual alone.
    """
    selection.require(result, Outbreak, "outbreak")
    table = result.to_pandas().sort_index()
    curves = {described(result.introduced): table["probability"]}
    for name in [states] if isinstance(states, str) else states:
        if name not in result.by_state:
            raise InputError(f"{name!r} is not an infected state. {suggest(name, result.by_state)}")
        curves[described({name: 1})] = table[name]

    ax = layout.axes_for(ax)
    marker = "o" if len(table) <= _MOST_MARKED else None
    for label, curve in curves.items():
        look = style.next_style(ax)
        ax.plot(
            table.index, np.asarray(curve), label=style.plain(label), marker=marker, clip_on=False, **look
        )
    ax.set_xlabel("time of introduction")
    ax.set_ylabel("probability of a major outbreak")
    ax.set_ylim(0, 1)
    layout.legend_beside(ax)
    return ax
