"""The median of an ensemble, and bands around it."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Bool
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from jaxepi.errors import InputError
from jaxepi.plot.parts import layout, selection, style
from jaxepi.solve.results import Ensemble


def bands(
    runs: Ensemble,
    state: str,
    *,
    levels: Sequence[float] = (0.5, 0.9),
    log: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """A state's median over the members, and the central bands that hold these fractions of them.

    Failed members are left out at every time, and the legend says how many.
    """
    selection.require(runs, Ensemble, "ensemble")
    if runs.summarised:
        raise InputError("Bands need whole trajectories. Run the ensemble without `summary`.")
    fractions = np.sort(np.ravel(np.asarray(levels, float)))
    if not ((fractions > 0) & (fractions <= 1)).all():
        raise InputError(f"levels are fractions of the members, such as (0.5, 0.9), not {levels!r}.")
    name, values = selection.one_element(runs, state)
    ok = np.asarray(runs.ok)
    if not ok.any():
        raise InputError(f"Every member failed, so there is no band. The first: {runs.reasons[0]}.")

    # One call, so that the members are put in order only once.
    quantiles = np.quantile(values[ok], [0.5, *(0.5 - fractions / 2), *(0.5 + fractions / 2)], axis=0)
    median = quantiles[0]
    lows, highs = np.split(quantiles[1:], 2)

    t = np.asarray(runs.t)
    ax = layout.axes_for(ax)
    shows_another_state = bool(ax.get_lines()) and ax.get_ylabel() != style.plain(name)
    look = style.next_style(ax)
    ax.plot(t, median, label=style.plain(f"{name}, median"), **look)
    for k, fraction in enumerate(fractions):
        label = f"central {100 * fraction:g}%"
        # Each wider band is fainter.
        ax.fill_between(t, lows[k], highs[k], label=label, color=look["color"], alpha=0.32 / (1 + k), lw=0)
    _note_members(ax, ok)
    if log:
        ax.set_yscale("log")
    ax.margins(x=0)
    ax.set(xlabel="time", ylabel="state" if shows_another_state else style.plain(name))
    layout.legend_beside(ax)
    return ax


def _note_members(ax: Axes, ok: Bool[np.ndarray, " members"]) -> None:
    """An empty line, whose label in the legend counts the members."""
    count = f"{ok.sum():,} members"
    if not ok.all():
        count += f";\n{(~ok).sum():,} failed, left out"
    ax.add_artist(Line2D([], [], linestyle="none", label=count, gid="note"))
