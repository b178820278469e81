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
    """What varies, its values, and the multiple of it that each parameter takes."""

    label: str
    values: np.ndarray
    multiples: dict[str, float]


class Curves(NamedTuple):
    values: np.ndarray
    lower: np.ndarray
    r0: np.ndarray
    upper: np.ndarray


SWEEPS = {
    "luo2017/fig4": Sweep("mean sigma", np.linspace(0.03, 0.36, 12), {"sigma.mean": 1}),
    "fan2016/fig4-no-predator": Sweep("mean beta", np.linspace(0.4, 0.45, 6), {"beta.mean": 1}),
    "jesus2020/fig3": Sweep("beta0", np.linspace(0.1, 1.6, 6), {"beta.mean": 1, "beta.amplitude": 0.7}),
    "huang2006/fig1": Sweep("tau", np.linspace(0.1, 8, 40), {"tau": 1}),
}


def curves(name: str) -> Curves:
    sweep = SWEEPS[name]
    models = []
    for value in sweep.values:
        changes = {parameter: multiple * value for parameter, multiple in sweep.multiples.items()}
        models.append(je.load(name).replace(changes))
    return _curves(models, sweep.values)


def write(found: dict[str, Curves], folder: Path) -> None:
    figure = Figure((8.5, 6), layout="constrained")
    for ax, (name, sweep) in zip(figure.subplots(2, 2).flat, SWEEPS.items(), strict=True):
        _panel(ax, found[name])
        ax.set(title=name, xlabel=sweep.label)
    handles = figure.axes[0].get_legend_handles_labels()
    figure.legend(*handles, loc="outside lower center", ncols=4, frameon=False)
    save(figure, folder / "gap.png")


def luo_figure_4() -> Figure:
    values = np.linspace(0.01, 0.3, 10)
    models = [je.load("luo2017/fig4").replace({"sigma.mean": x}) for x in values]
    figure = Figure((7, 4.2), layout="constrained")
    ax = figure.subplots()
    _panel(ax, _curves(models, values))
    printed = [je.papers.criteria(model, shortcut=("M2", "quasi-steady")) for model in models]
    for side, dashes in (("upper", "--"), ("lower", ":")):
        label = f"{side}, by the authors' shortcuts"
        ax.plot(values, [found[side].value for found in printed], dashes, color=GREEN, label=label)
    ax.set(title="luo2017/fig4", xlabel="mean sigma")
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


def _panel(ax: Axes, found: Curves) -> None:
    ax.axhline(1, color="grey", lw=0.6)
    ax.fill_between(found.values, found.lower, found.upper, color="0.92", label="gap")
    ax.plot(found.values, found.upper, "--", color=VERMILION, label="upper")
    ax.plot(found.values, found.lower, ":", color=BLUE, lw=3.5, label="lower")
    ax.plot(found.values, found.r0, color="black", lw=1.2, label="exact R0")
