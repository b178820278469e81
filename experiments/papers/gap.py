"""The gap between `lower` and `upper`, with the exact R0 inside it."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import jaxepi as je
from experiments.papers.drawing import save
from jaxepi.plot.parts.style import BLUE, GREEN, VERMILION


class Sweep(NamedTuple):
    title: str
    label: str
    values: np.ndarray
    multiples: dict[str, float]
    """The multiple of the value that each parameter takes."""
    upper: str
    lower: str
    """Where the two bounds come from. Not every one is printed in its paper."""
    invader: str = "disease"


class Curves(NamedTuple):
    values: np.ndarray
    lower: np.ndarray
    r0: np.ndarray
    upper: np.ndarray


SWEEPS = {
    "luo2017/fig4": Sweep(
        title="Disease in the predator",
        label="mean contact rate, sigma",
        values=np.linspace(0.03, 0.36, 12),
        multiples={"sigma.mean": 1},
        upper="Corollary 3.2",
        lower="Corollary 3.1",
    ),
    "fan2016/fig4-no-predator": Sweep(
        title="Migratory birds",
        label="mean transmission rate, beta",
        values=np.linspace(0.4, 0.45, 6),
        multiples={"beta.mean": 1},
        upper="Remark 2",
        lower="derived here from Corollary 3.1",
    ),
    "jesus2020/fig3": Sweep(
        title="Disease in the prey",
        label="mean transmission rate, beta0",
        values=np.linspace(0.1, 1.6, 6),
        multiples={"beta.mean": 1, "beta.amplitude": 0.7},
        upper="Corollary 3",
        lower="Corollary 4",
    ),
    "huang2006/fig1": Sweep(
        title="A predator with anorexia",
        label="infected prey at which anorexia begins, tau",
        values=np.linspace(0.1, 8, 40),
        multiples={"tau": 1},
        upper="derived here from H4",
        lower="derived here from H7",
        invader="predator",
    ),
}
# The share of the curves' range that is left free above them, for the legend.
_HEADROOM = 0.4


def curves(name: str) -> Curves:
    sweep = SWEEPS[name]
    models = []
    for value in sweep.values:
        changes = {parameter: multiple * value for parameter, multiple in sweep.multiples.items()}
        models.append(je.load(name).replace(changes))
    return _curves(models, sweep.values)


def write(found: dict[str, Curves], folder: Path) -> None:
    figure = Figure((10, 7.4), layout="constrained")
    for ax, (name, sweep) in zip(figure.subplots(2, 2).flat, SWEEPS.items(), strict=True):
        _panel(ax, found[name], sweep)
        low, high = ax.get_ylim()
        ax.set(title=f"{sweep.title} ({name})", ylim=(low, high + _HEADROOM * (high - low)))
        ax.title.set_fontsize("medium")
        ax.legend(loc="upper left", frameon=False, fontsize="small")
    figure.suptitle("Where the bounds lie on either side of 1 (shaded), only the exact $R_0$ decides")
    save(figure, folder / "gap.png")


def luo_figure_4() -> Figure:
    values = np.linspace(0.01, 0.3, 10)
    models = [je.load("luo2017/fig4").replace({"sigma.mean": x}) for x in values]
    figure = Figure((7, 4.2), layout="constrained")
    ax = figure.subplots()
    _panel(ax, _curves(models, values), SWEEPS["luo2017/fig4"])
    printed = [je.papers.criteria(model, shortcut=("M2", "quasi-steady")) for model in models]
    for side, dashes in (("upper", "--"), ("lower", ":")):
        label = f"{side}, by the authors' shortcuts"
        ax.plot(values, [found[side].value for found in printed], dashes, color=GREEN, label=label)
    ax.set_title("luo2017/fig4")
    ax.legend(frameon=False, fontsize="small")
    return figure


def _curves(models: list[je.Model], values: np.ndarray) -> Curves:
    found = [je.papers.criteria(model) for model in models]
    return Curves(
        values=values,
        lower=np.array([criteria["lower"].value for criteria in found]),
        r0=np.array([je.threshold(model).r0 for model in models]),
        upper=np.array([criteria["upper"].value for criteria in found]),
    )


def _panel(ax: Axes, found: Curves, sweep: Sweep) -> None:
    ax.axhline(1, color="grey", lw=0.6)
    # Neither bound falls along a sweep, so each crosses 1 at most once.
    undecided = [np.interp(1, bound, found.values) for bound in (found.upper, found.lower)]
    ax.axvspan(*undecided, color="0.93", zorder=0)
    ax.plot(found.values, found.upper, "--", color=VERMILION, label=f"upper bound: {sweep.upper}")
    ax.plot(found.values, found.r0, color="black", lw=1.2, zorder=3, label="exact $R_0$")
    ax.plot(found.values, found.lower, ":", color=BLUE, lw=3.5, label=f"lower bound: {sweep.lower}")
    ax.margins(x=0)
    ax.set(xlabel=sweep.label, ylabel=f"$R_0$ of the {sweep.invader}, and its bounds")
