"""The papers' figures of trajectories."""

from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure
from matplotlib.gridspec import SubplotSpec

import jaxepi as je
from experiments.papers.drawing import COLOURS
from experiments.papers.long_runs import POINTS


class Plan(NamedTuple):
    end: float
    portrait: tuple[str, ...] = ()
    """The states of a phase portrait."""
    compared: dict[str, str] | None = None
    """For each label, what its scenario adds to the figure's name."""
    logarithmic: str | None = None
    """A state to draw on a logarithmic scale."""


_WITHOUT = {"system 1.2": "", "system 1.1, no predator": "-no-predator"}
_JESUS_ENDS = (150, 1500, 30, 100, 300, 200, 400, 200, 60, 100, 40, 100, 300, 300)
PLANS = {
    "luo2017/fig1": Plan(80, ("X", "S", "I")),
    "luo2017/fig2": Plan(200, ("X", "S", "I")),
    "luo2017/fig3": Plan(60, ("X", "S", "I")),
    "fan2016/fig1": Plan(80, ("S", "I", "P")),
    "fan2016/fig2": Plan(80, ("S", "I", "P")),
    "fan2016/fig3": Plan(120, ("S", "I", "P")),
    "fan2016/fig4": Plan(120, compared=_WITHOUT),
    "fan2016/fig5": Plan(200, compared=_WITHOUT),
    "fan2016/fig6": Plan(80, compared=_WITHOUT),
    "fan2016/fig7": Plan(120),
    "fan2016/fig8": Plan(300, compared={"(a) mean beta 0.53": "a", "(b) mean beta 0.73": "b"}),
    "fan2016/fig9": Plan(30, compared={"system 1.2": "", "system 4.1": "-linear"}),
    **{f"jesus2020/fig{n}": Plan(end, ("S", "I", "P")) for n, end in enumerate(_JESUS_ENDS, 1)},
    "zhang2016/fig1": Plan(60),
    "zhang2016/fig2": Plan(120),
    "huang2006/fig1": Plan(50, logarithmic="y"),
    "huang2006/fig2": Plan(50, logarithmic="y"),
    "huang2006/fig3": Plan(50, ("x2", "y")),
    "huang2006/fig4": Plan(50, ("x2", "y")),
}


def _runs(name: str, plan: Plan) -> dict[str, je.Run]:
    ts = np.linspace(0, plan.end, POINTS)
    if plan.compared:
        return {label: je.simulate(je.load(name + suffix), ts) for label, suffix in plan.compared.items()}
    model = je.load(name)
    starts = je.papers.initial_states(name)
    runs = {}
    for start in zip(*starts.values(), strict=True):
        # A figure with one start keeps the scenario's own structure, and so its compilation.
        values = {f"initial.{state}": x for state, x in zip(starts, start, strict=True)}
        moved = model.replace(values) if runs else model
        coordinates = ", ".join(f"{x:g}" for x in start)
        runs[f"from ({coordinates})"] = je.simulate(moved, ts)
    return runs


def draw(name: str) -> Figure:
    plan = PLANS[name]
    runs = _runs(name, plan)
    states = list(next(iter(runs.values())))
    figure = Figure((10 if plan.portrait else 7.5, 1.4 + 1.2 * len(states)), layout="constrained")
    cells = figure.add_gridspec(len(states), 2 if plan.portrait else 1)
    axes = {state: figure.add_subplot(cells[row, 0], ylabel=state) for row, state in enumerate(states)}
    for (label, run), colour in zip(runs.items(), COLOURS, strict=False):
        for state in run:
            axes[state].plot(run.t, run[state], color=colour, lw=1, label=label)
    if plan.logarithmic:
        axes[plan.logarithmic].set_yscale("log")
    for state in states[:-1]:
        axes[state].tick_params(labelbottom=False)
    axes[states[-1]].set_xlabel("t")

    if plan.portrait:
        _draw_portrait(figure, cells[:, 1], plan.portrait, runs)
    figure.legend(
        *axes[states[0]].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False
    )
    figure.suptitle(name if plan.compared else f"{name}. {je.papers.scenarios()[name]}", fontsize="medium")
    return figure


def _draw_portrait(
    figure: Figure, cell: SubplotSpec, states: tuple[str, ...], runs: dict[str, je.Run]
) -> None:
    in_space = len(states) == 3
    ax = figure.add_subplot(cell, projection="3d" if in_space else None)
    ax.set(**dict(zip(("xlabel", "ylabel", "zlabel"), states, strict=False)))
    if in_space:
        ax.set_box_aspect(None, zoom=0.85)
        ax.locator_params(nbins=4)
    for run, colour in zip(runs.values(), COLOURS, strict=False):
        ax.plot(*(run[state] for state in states), color=colour, lw=0.8)
