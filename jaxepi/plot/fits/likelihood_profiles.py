"""The profile likelihoods of a fit's unknowns."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import pandas as pd
from matplotlib.axes import Axes

from jaxepi.errors import InputError, suggest
from jaxepi.fitting.uncertainty.covariance import normal_quantile
from jaxepi.plot.parts import layout, selection, style

if TYPE_CHECKING:
    from jaxepi.fitting.result import Fit

# Over a wider ratio of values a linear axis would squeeze the lower ones together.
_WIDEST_LINEAR_RATIO = 30


def profile(
    fit: "Fit | pd.DataFrame",
    names: str | Sequence[str] | None = None,
    *,
    level: float = 0.95,
    ax: Axes | None = None,
) -> Axes:
    """Profile likelihoods. The values at which one lies below the dashed line are the unknown's interval.

    Each unknown has a panel, and the first is returned.

    Args:
        fit: A fit, or the table that its `profile` method gave.
        names: The unknowns to show. By default all; with `ax`, name one.
    """
    normal_quantile(level)
    table = _table(fit, [names] if isinstance(names, str) else names, level)
    profiles = {str(name): rows for name, rows in table.groupby("parameter", sort=False)}
    if not profiles or (ax is not None and len(profiles) > 1):
        raise InputError(f"One axes shows one profile. Name it. {suggest('', profiles)}")

    if ax is None:
        panels = layout.panel_grid(len(profiles), size=(3.1, 2.6), most_columns=4, chooser="`names`")
    else:
        panels = [layout.axes_for(ax)]
    for panel, (name, rows) in zip(panels, profiles.items(), strict=False):
        _draw_profile(panel, name, rows, level)
    if ax is None:
        layout.legend_below(panels[0], columns=3)
    else:
        layout.legend_beside(ax)
    return panels[0]


def _table(fit: "Fit | pd.DataFrame", names: Sequence[str] | None, level: float) -> pd.DataFrame:
    if isinstance(fit, pd.DataFrame):
        if {"parameter", "value", "rise"} <= set(getattr(fit, "columns", ())):
            return selection.rows_of(fit, "parameter", names)
    elif hasattr(fit, "profile"):
        return fit.profile(*(names or ()), level=level)
    raise InputError(f"This plot takes the result of fit or of Fit.profile, not this {type(fit).__name__}.")


def _draw_profile(ax: Axes, name: str, rows: pd.DataFrame, level: float) -> None:
    # Half the quantile of chi-squared with one degree of freedom.
    cutoff = normal_quantile(level) ** 2 / 2
    x, rise = rows.sort_values("value")[["value", "rise"]].to_numpy().T
    ax.plot(x, rise, marker="o", ms=2.5, label="profile", **style.line_style(0))
    ax.plot(x[rise.argmin()], rise.min(), "D", color=style.BLACK, ms=5, label="best fit")
    ax.axhline(cutoff, color=style.VERMILION, linestyle="--", lw=1, label=f"{100 * level:g}% limit")
    ax.set(xlabel=style.plain(name), ylabel="fall in log-likelihood")
    # The view follows the limit, so that a steep profile does not flatten the part that matters.
    ax.set_ylim(min(rise.min(), 0) - 0.08 * cutoff, 1.6 * cutoff)
    if x[0] > 0 and x[-1] > _WIDEST_LINEAR_RATIO * x[0]:
        ax.set_xscale("log")
    else:
        ax.locator_params(axis="x", nbins=4)
