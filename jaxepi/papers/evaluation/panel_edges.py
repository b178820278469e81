"""Laying out the first panels of a grid, so that none of them holds a jump."""

import math
from types import ModuleType

import numpy as np

from jaxepi.errors import InputError
from jaxepi.model import access
from jaxepi.papers.evaluation.runs import Run
from jaxepi.papers.toolkit.grid import ROUNDING, WINDOWS_IN_A_RUN, Edges
from jaxepi.papers.toolkit.paper_model import PaperModel
from jaxepi.tracing import known

# A long run is cut at every half window, so that windows have panels to start in wherever the jumps lie.
_PARTS_OF_A_RUN = 2 * WINDOWS_IN_A_RUN
# A late time has been through a few operations, each of which may round it by a unit.
_LATE_ROUNDING = 8 * np.finfo(float).eps


def count_cycles(model: PaperModel, length: float) -> tuple[int, ...]:
    """How many cycles of each list of jumps meet the period, or else a run of this length.

    A cycle whose length is traced is counted once.
    """
    span = length if model.period is None else known(model.period)
    # A run may begin partway through a cycle.
    spare = int(model.period is None)
    counts = []
    for jumps in access.all_jumps(model):
        every = None if jumps.every is None else known(jumps.every)
        if every is not None and not every > 0:
            raise InputError("Seasons and pulses must repeat after a positive time.")
        counts.append(1 if span is None or every is None else math.ceil(span / every) + spare)
    return tuple(counts)


def panel_edges(xp: ModuleType, model: PaperModel, run: Run, cycles: tuple[int, ...], panels: int) -> Edges:
    """Equal panels between one jump and the next, so that they move with the jumps."""
    start = xp.asarray(run.start, float)
    end = xp.asarray(run.origin + run.horizon, float)
    breaks = [xp.stack([start, end])]
    if model.period is None:
        parts = xp.arange(_PARTS_OF_A_RUN, dtype=float) / _PARTS_OF_A_RUN
        breaks.append(run.origin + run.horizon * parts)
        # A lead-in gets as many, or a fixed grid would be too coarse there.
        if any(jumps.every is None for jumps in access.all_jumps(model)):
            breaks.append(start + (run.origin - start) * parts)
    for jumps, count in zip(access.all_jumps(model), cycles, strict=True):
        times = xp.atleast_1d(xp.asarray(jumps.at, float))
        if jumps.every is not None:
            every = xp.asarray(jumps.every, float)
            cycle_starts = every * (xp.floor(start / every) + xp.arange(count, dtype=float))
            times = (cycle_starts[:, None] + (times % every)[None]).ravel()
        # A traced array cannot shrink, so a jump outside the grid is moved to its end.
        breaks.append(xp.where((times >= start) & (times < end), times, end))
    ends = xp.sort(xp.concatenate(breaks))
    if xp is np:
        # Jumps that differ by rounding alone are one jump.
        ends = ends[np.diff(ends, append=np.inf) > max(ROUNDING * run.horizon, _LATE_ROUNDING * end)]
        ends[0] = start
    between_jumps = max(2, math.ceil(panels / (len(ends) - 1)))
    shares = xp.arange(between_jumps) / between_jumps
    starts = ends[:-1, None] + xp.diff(ends)[:, None] * shares[None]
    return xp.concatenate([starts.ravel(), end[None]])
