"""Plots of runs and ensembles."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from jaxepi.errors import InputError, suggest
from jaxepi.model.base import Model
from jaxepi.model.evaluate import require_model
from jaxepi.model.fields import element_names, split_index
from jaxepi.plot import style
from jaxepi.solve.integrator.clock import Clock
from jaxepi.solve.results import Ensemble, Run

_MOST_NAMED_LINES, _MOST_PULSE_LINES, _MOST_PULSE_MARKS = 16, 40, 5000


def series(
    run: Run,
    model: Model | None = None,
    states: str | Sequence[str] | None = None,
    log: bool = False,
    *,
    ax: Axes | None = None,
) -> Axes:
    """Each state against time.

    Args:
        model: The model that was run, if its pulses are to be marked.
        states: The states to show, or elements of them such as `"I[2]"`. By default all.
        log: Whether the vertical axis is logarithmic. Values that are not positive are left out.
    """
    style.require(run, Run, "simulate")
    groups = {name: elements(run, name, 1) for name in _names(run.names if states is None else states)}
    t, lines = np.asarray(run.t), sum(map(len, groups.values()))
    pulses = np.empty(0) if model is None else _pulse_times(model, t[0], t[-1])
    if log and not any((y > 0).any() for group in groups.values() for y in group.values()):
        raise InputError("No value is positive, so there is nothing to show with log=True.")
    axes = style.axes_for(ax)
    for name, group in groups.items():
        if lines > _MOST_NAMED_LINES and len(group) > 1:
            look = style.next_style(axes) | {"lw": 0.8, "alpha": 0.7}
            first, *_ = axes.plot(t, np.stack(list(group.values()), axis=1), **look)
            first.set_label(style.plain(f"{name} ({len(group)} elements)"))
            continue
        for element, y in group.items():
            axes.plot(t, y, label=style.plain(element), marker="o" * (len(t) == 1), **style.next_style(axes))
    if len(pulses):
        _mark_pulses(axes, pulses)
    if log:
        axes.set_yscale("log", nonpositive="mask")
    axes.margins(x=0)
    axes.set(xlabel="time", ylabel=style.plain(next(iter(groups))) if len(groups) == 1 else "state")
    if len(axes.get_lines()) > 1 or len(pulses):
        style.legend_beside(axes)
    return axes


def phase(
    run: Run, states: Sequence[str] | None = None, *, log: bool = False, ax: Axes | None = None
) -> Axes:
    """The path of two or three states against each other, with its start and end marked."""
    style.require(run, Run, "simulate")
    chosen = [
        pair
        for name in _names(run.names if states is None else states)
        for pair in elements(run, name, 1).items()
    ]
    if len(chosen) not in (2, 3):
        raise InputError(
            f"A phase portrait shows two or three numbers, not {len(chosen)}. "
            f"Name them in `states`. {suggest('', [name for name, _ in chosen] if chosen[1:] else run.names)}"
        )
    path = np.stack([y for _, y in chosen])
    path = path[:, np.isfinite(path).all(axis=0) & ((path > 0).all(axis=0) | (not log))]
    if not path.size:
        raise InputError(
            f"The run has no time at which these states are all {'positive' if log else 'finite'}."
        )
    solid = len(chosen) == 3
    axes, labels = style.axes_for(ax, (5.6, 4.4), solid=solid), [style.plain(name) for name, _ in chosen]
    if log and solid:
        path, labels = np.log10(path), [f"log$_{{10}}$ {label}" for label in labels]
    elif log:
        axes.set(xscale="log", yscale="log")
    earlier = sum(line.get_gid() == "path" for line in axes.get_lines())
    look = style.line_style(earlier) | {"lw": 1.0}
    axes.plot(*path, gid="path", **look)
    for place, label, marker, face in ((0, "start", "o", "white"), (-1, "end", "s", style.BLACK)):
        label = None if earlier else label
        axes.plot(*path[:, [place]], marker, color=style.BLACK, mfc=face, ms=6, zorder=3, label=label)
    axes.set(**dict(zip(("xlabel", "ylabel", "zlabel"), labels, strict=False)))
    if solid:
        axes.set_box_aspect(None, zoom=0.86)
        axes.locator_params(nbins=4)
        for axis in (axes.xaxis, axes.yaxis, axes.zaxis):
            axis.labelpad = 10
        axes.legend(loc="upper left", frameon=False, fontsize="small")
    else:
        style.legend_beside(axes)
    return axes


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
    style.require(runs, Ensemble, "ensemble")
    if runs.summarised:
        raise InputError("Bands need whole trajectories. Run the ensemble without `summary`.")
    fractions = np.sort(np.ravel(np.asarray(levels, float)))
    if not ((fractions > 0) & (fractions <= 1)).all():
        raise InputError(f"levels are fractions of the members, such as (0.5, 0.9), not {levels!r}.")
    (name, values), *others = elements(runs, state, 2).items()
    if others:
        raise InputError(f"{state!r} is an array. Choose one element, such as {name!r}.")
    ok, t = np.asarray(runs.ok), np.asarray(runs.t)
    if not ok.any():
        raise InputError(f"Every member failed, so there is no band. The first: {runs.reasons[0]}.")
    median, *edges = np.quantile(values[ok], [0.5, *(0.5 - fractions / 2), *(0.5 + fractions / 2)], axis=0)
    axes = style.axes_for(ax)
    look, is_first = style.next_style(axes), not axes.get_lines()
    axes.plot(t, median, label=style.plain(f"{name}, median"), **look)
    for k, fraction in enumerate(fractions):
        shade = {"color": look["color"], "alpha": 0.32 / (1 + k), "lw": 0}
        axes.fill_between(
            t, edges[k], edges[k + len(fractions)], label=f"central {100 * fraction:g}%", **shade
        )
    count = f"{ok.sum():,} members" + ("" if ok.all() else f";\n{(~ok).sum():,} failed, left out")
    axes.add_artist(Line2D([], [], linestyle="none", label=count)).set_gid("note")
    if log:
        axes.set_yscale("log")
    axes.margins(x=0)
    axes.set(
        xlabel="time",
        ylabel=style.plain(name) if is_first or axes.get_ylabel() == style.plain(name) else "state",
    )
    style.legend_beside(axes)
    return axes


def _names(states: Any) -> list[str]:
    names = [states] if isinstance(states, str) else list(states)
    if not names:
        raise InputError("`states` is empty. Name at least one state.")
    return names


def elements(result: Run | Ensemble, name: str, leading: int) -> dict[str, np.ndarray]:
    """The values of each number that a name stands for, which has `leading` axes of members and times."""
    whole, index = (name, ()) if name in result.names else split_index(str(name))
    values = np.asarray(result[whole])
    if np.ndim(result.status) != leading - 1:
        raise InputError("This result holds a batch, made by vmap. Plot one of its members, or use ensemble.")
    shape = values.shape[leading:]
    if len(index) > len(shape) or any(k >= size for k, size in zip(index, shape, strict=False)):
        raise InputError(f"{name!r} is out of range: {whole} has shape {shape}, counted from 0.")
    named = zip(element_names(whole, shape), np.ndindex(shape), strict=True)
    return {label: values[(..., *place)] for label, place in named if place[: len(index)] == index}


def _pulse_times(model: Model, start: float, end: float) -> np.ndarray:
    """When pulses act. Of more than a figure can tell apart, only every so many."""
    require_model(model)
    times = [np.empty(0)]
    for schedule in Clock(model, float).schedules:
        if schedule.is_pulse and schedule.every is None:
            times.append(np.asarray(schedule.at))
        elif schedule.is_pulse and (every := float(schedule.every)) > 0:  # pyright: ignore[reportArgumentType]
            for at in np.asarray(schedule.at):
                first, last = max(np.floor((start - at) / every), 0), (end - at) / every + 1
                stride = max(np.ceil((last - first) / _MOST_PULSE_MARKS), 1)
                times.append(at + every * np.arange(first, last, stride))
    found, slack = np.unique(np.concatenate(times)), 1e-12 * max(abs(start), abs(end))
    return found[(found >= start - slack) & (found < end - slack)]


def _mark_pulses(ax: Axes, times: np.ndarray) -> None:
    few, top = len(times) <= _MOST_PULSE_LINES, ax.get_xaxis_transform()
    if few:
        ax.vlines(times, 0, 1, transform=top, color="0.82", lw=0.7, zorder=0)
    marks = {"marker": "v" if few else "|", "s": 22, "color": style.GREY, "linewidths": 0.6}
    ax.scatter(times, np.ones_like(times), transform=top, clip_on=False, label="pulse", **marks)
