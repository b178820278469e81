"""Laying out the first panels of a grid, so that none of them holds a jump."""

import math
from types import ModuleType

import numpy as np

from jaxepi.errors import InputError
from jaxepi.model import access
from jaxepi.papers.toolkit.grid import ROUNDING, Edges
from jaxepi.papers.toolkit.paper_model import PaperModel
from jaxepi.tracing import known


def count_cycles(model: PaperModel, horizon: float) -> tuple[int, ...]:
    """How many cycles of each list of jumps the grid holds: one, if their length is traced."""
    span = horizon if model.period is None else known(model.period)
    counts = []
    for jumps in access.all_jumps(model):
        every = None if jumps.every is None else known(jumps.every)
        if every is not None and not every > 0:
            raise InputError("Seasons and pulses must repeat after a positive time.")
        counts.append(1 if span is None or every is None else math.ceil(span / every))
    return tuple(counts)


def panel_edges(
    xp: ModuleType, model: PaperModel, horizon: float, cycles: tuple[int, ...], panels: int
) -> Edges:
    """Equal panels between one jump and the next, so that they move with the jumps."""
    span = xp.asarray(horizon if model.period is None else model.period, float)
    breaks = [xp.stack([xp.zeros_like(span), span])]
    for jumps, count in zip(access.all_jumps(model), cycles, strict=True):
        times = xp.atleast_1d(xp.asarray(jumps.at, float))
        if jumps.every is not None:
            every = xp.asarray(jumps.every, float)
            cycle_starts = every * xp.arange(count, dtype=float)
            times = (cycle_starts[:, None] + (times % every)[None]).ravel()
        # A traced array cannot shrink, so a jump outside the grid is moved to its end.
        breaks.append(xp.where((times >= 0) & (times < span), times, span))
    ends = xp.sort(xp.concatenate(breaks))
    if xp is np:
        # Jumps that differ by rounding alone are one jump.
        ends = ends[np.diff(ends, append=np.inf) > ROUNDING * span]
        ends[0] = 0
    between_jumps = max(2, math.ceil(panels / (len(ends) - 1)))
    shares = xp.arange(between_jumps) / between_jumps
    starts = ends[:-1, None] + xp.diff(ends)[:, None] * shares[None]
    return xp.concatenate([starts.ravel(), span[None]])
