"""A run's states against time, with its pulses."""

from collections.abc import Mapping, Sequence

import numpy as np
from jaxtyping import Float
from matplotlib.axes import Axes

from jaxepi.errors import InputError
from jaxepi.model.base import Model
from jaxepi.model.evaluate import require_model
from jaxepi.plot.parts import layout, selection, style
from jaxepi.solve.integrator.clock import Clock
from jaxepi.solve.results import Run

# More lines than this would hide the data, so the pulses are then marked on the top edge alone.
_MOST_PULSE_LINES = 40
# This is more than a figure has pixels across, so leaving out further marks does not show.
_MOST_PULSE_MARKS = 5000
# Times that differ by less than this share of their size are the same but for rounding.
_SAME_TIME = 1e-12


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
    selection.require(run, Run, "simulate")
    groups = {name: selection.elements(run, name) for name in selection.state_names(run, states)}
    curves = [y for group in groups.values() for y in group.values()]
    t = np.asarray(run.t)
    pulses = np.empty(0) if model is None else _pulse_times(model, t[0], t[-1])
    if log and not any((y > 0).any() for y in curves):
        raise InputError("No value is positive, so there is nothing to show with log=True.")

    ax = layout.axes_for(ax)
    for name, group in groups.items():
        if len(curves) > layout.MOST_LEGEND_ROWS and len(group) > 1:
            _draw_as_one(ax, t, name, group)
        else:
            _draw_each(ax, t, group)
    if len(pulses):
        _mark_pulses(ax, pulses)
    if log:
        ax.set_yscale("log", nonpositive="mask")
    ax.margins(x=0)
    ax.set(xlabel="time", ylabel=style.plain(next(iter(groups))) if len(groups) == 1 else "state")
    if len(ax.get_lines()) > 1 or len(pulses):
        layout.legend_beside(ax)
    return ax


def _draw_each(ax: Axes, t: Float[np.ndarray, " times"], group: Mapping[str, np.ndarray]) -> None:
    # A line through a single time would not show.
    marker = "o" if len(t) == 1 else ""
    for element, y in group.items():
        ax.plot(t, y, label=style.plain(element), marker=marker, **style.next_style(ax))


def _draw_as_one(
    ax: Axes, t: Float[np.ndarray, " times"], name: str, group: Mapping[str, np.ndarray]
) -> None:
    """An array's elements in one thin style, with one entry in the legend."""
    look: style.Look = style.next_style(ax) | {"lw": 0.8, "alpha": 0.7}
    first, *_ = ax.plot(t, np.stack(list(group.values()), axis=1), **look)
    first.set_label(style.plain(f"{name} ({len(group)} elements)"))


def _pulse_times(model: Model, start: float, end: float) -> Float[np.ndarray, " pulses"]:
    """When pulses act: at the start too, but not at the end."""
    require_model(model)
    times = [np.empty(0)]
    for schedule in Clock(model, float).schedules:
        if not schedule.is_pulse:
            continue
        if schedule.every is None:
            times.append(np.asarray(schedule.at))
        elif (every := float(schedule.every)) > 0:
            times += [_repeats(at, every, start, end) for at in np.asarray(schedule.at)]
    found = np.unique(np.concatenate(times))
    slack = _SAME_TIME * max(abs(start), abs(end))
    return found[(found >= start - slack) & (found < end - slack)]


def _repeats(at: float, every: float, start: float, end: float) -> Float[np.ndarray, " pulses"]:
    """The repeats that cover a span. Of more than a figure can tell apart, only every so many."""
    first = max(np.floor((start - at) / every), 0)
    last = (end - at) / every + 1
    stride = max(np.ceil((last - first) / _MOST_PULSE_MARKS), 1)
    return at + every * np.arange(first, last, stride)


def _mark_pulses(ax: Axes, times: Float[np.ndarray, " pulses"]) -> None:
    few = len(times) <= _MOST_PULSE_LINES
    bottom_to_top = ax.get_xaxis_transform()
    if few:
        ax.vlines(times, 0, 1, transform=bottom_to_top, color="0.82", lw=0.7, zorder=0)
    ax.scatter(
        times,
        np.ones_like(times),
        transform=bottom_to_top,
        clip_on=False,
        label="pulse",
        marker="v" if few else "|",
        s=22,
        color=style.GREY,
        linewidths=0.6,
    )
