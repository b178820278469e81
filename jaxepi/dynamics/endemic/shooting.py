"""Newton's method on an orbit that is cut into stretches, so that no one of them is very unstable."""

from itertools import pairwise
from typing import NamedTuple, final

import numpy as np
import scipy.linalg

from jaxepi.dynamics.endemic.segments import Segments, follow, shoot
from jaxepi.dynamics.endemic.whole import Whole, peaks
from jaxepi.solve.failures import failure

# A small model gets the most nodes, and a large one the usual number until its matrix has too many unknowns.
_MOST_NODES, _USUAL_NODES = 16, 8
_FEW_UNKNOWNS, _MOST_UNKNOWNS = 48, 400
# A step is at most so many e-folds or sizes long, and is halved so many times before it is given up.
_LONGEST_STRIDE, _MOST_HALVINGS = 4.0, 8
# The search is given up when so many steps have not brought the residual down to this share.
_PATIENCE, _LEAST_PROGRESS = 8, 0.8
# Troughs that were lost in rounding may have many e-folds to go.
_ITERATIONS_FOR_TROUGHS = 20
# A state that one step brings below this share of itself is bound for zero.
_VANISHING = 1e-4


@final
class Loop(NamedTuple):
    """States at evenly spaced times from `start`, which are meant to repeat after `period`."""

    nodes: np.ndarray
    start: float
    period: float
    is_free: bool
    """Whether the period is an unknown, as it is on an autonomous cycle."""

    @property
    def times(self) -> np.ndarray:
        return self.start + self.period * np.linspace(0, 1, len(self.nodes) + 1)

    def shoot(self, whole: Whole, budget: int | None = None) -> Segments:
        return shoot(whole, self.nodes, self.times[:-1], self.times[1:], budget)


def states_on(whole: Whole, loop: Loop, ts: np.ndarray) -> np.ndarray:
    """The orbit at increasing times, each reached from the node before it, however unstable the whole is."""
    edges = [0, *np.searchsorted(ts, loop.times[1:-1]), len(ts)]
    parts = [loop.nodes[:0]]
    for node, start, (first, last) in zip(loop.nodes, loop.times, pairwise(edges), strict=False):
        path = follow(whole, node, np.append(start, ts[first:last]))
        if path.status:
            raise failure(path.status, "The orbit could not be followed")
        parts.append(path.xs[1:])
    return np.concatenate(parts)


def node_count(whole: Whole) -> int:
    """Enough to tame an unstable orbit, and few enough that Newton's matrix stays cheap."""
    size = len(whole.x0)
    return int(np.clip(max(_FEW_UNKNOWNS // size, min(_MOST_UNKNOWNS // size, _USUAL_NODES)), 1, _MOST_NODES))


def close(whole: Whole, loop: Loop, *, interior: bool, iterations: int) -> Loop | None:
    """The orbit that Newton's method reaches from these nodes, if any. It keeps the model's own totals.

    In the `interior` positive states move by their logarithms, which suits deep troughs and cannot
    reach zero. Otherwise they move freely, and those that vanish are set to zero.
    """
    found = _newton(whole, loop, interior, iterations)
    if found is None or interior:
        return found
    # A trough is lost in the rounding of its state's peak, and needs logarithms to come right.
    is_positive = found.nodes.min(axis=0) > -1e3 * whole.rtol * peaks(found.nodes)
    positive = found._replace(nodes=np.where(is_positive, abs(found.nodes), found.nodes))
    return _newton(whole, positive, interior=True, iterations=_ITERATIONS_FOR_TROUGHS)


def _newton(whole: Whole, loop: Loop, interior: bool, iterations: int) -> Loop | None:
    shots = loop.shoot(whole)
    # A wild trial is abandoned early, where it might crawl through the whole budget of steps.
    budget = 20 * int(shots.steps.max()) + 1000
    # Each step of the solver adds its own error to a stretch's end.
    noise = whole.rtol * (100 + shots.steps.max())
    sizes: list[float] = []
    share = 1.0
    for _ in range(iterations):
        if shots.status.any():
            return None
        with np.errstate(all="ignore"):
            frame = _Frame(whole, loop, shots, interior)
            residual = frame.residual(loop, shots)
            matrix = frame.matrix()
        if not (np.isfinite(residual).all() and np.isfinite(matrix).all()):
            return None
        step = _least_step(matrix, residual, frame.present.sum(), min(1e3 * whole.rtol, 1e-3))
        length = np.abs(step).max(initial=0)
        # The error after a step is about the square of that step.
        if length <= 0.01 * whole.rtol**0.5 and np.abs(residual).max(initial=0) <= noise:
            return frame.moved(step)
        sizes.append(float(np.linalg.norm(residual)))
        if len(sizes) > _PATIENCE and sizes[-1] > _LEAST_PROGRESS * sizes[-1 - _PATIENCE]:
            return None
        shares = min(4 * share, 1, _LONGEST_STRIDE / (length or 1)) / 2 ** np.arange(_MOST_HALVINGS)
        for share in shares:
            loop = frame.moved(share * step)
            shots = loop.shoot(whole, budget)
            with np.errstate(all="ignore"):
                size = np.linalg.norm(frame.residual(loop, shots))
            if not shots.status.any() and size < max(sizes[-1], noise / 10):
                break
        else:
            return None
    return None


def _least_step(matrix: np.ndarray, residual: np.ndarray, first: int, cutoff: float) -> np.ndarray:
    """Newton's step. Along a family of orbits it is the one that moves the `first` unknowns least."""
    if not matrix.size:
        return np.zeros(matrix.shape[1])
    left, strengths, right = scipy.linalg.svd(matrix, full_matrices=False, lapack_driver="gesvd")
    firm = strengths > cutoff
    step = -right[firm].T @ (left[:, firm].T @ residual / strengths[firm])
    loose = right[~firm].T
    return step - loose @ np.linalg.lstsq(loose[:first], step[:first], rcond=1e-6)[0]


@final
class _Frame:
    """The coordinates of one Newton step: logarithms for some entries, multiples of a size for the rest."""

    def __init__(self, whole: Whole, loop: Loop, shots: Segments, interior: bool) -> None:
        self.whole = whole
        self.loop = loop
        self.shots = shots
        arrivals = np.roll(shots.ends, 1, axis=0)
        both = np.concatenate([loop.nodes, arrivals])
        # A state that is zero and stays so is not part of the motion, and rounding must not seed it.
        self.present = both.any(axis=0)
        self.in_logs = interior & (both >= 0).all(axis=0) & (loop.nodes > 0) & (arrivals > 0)
        self.units = np.where(self.in_logs, loop.nodes, peaks(both))
        self.arrival_units = np.where(self.in_logs, arrivals, self.units)
        weights = np.abs(whole.totals) @ np.maximum(self.units[0], np.abs(whole.x0))
        self.totals = whole.totals / weights[:, None]

    def residual(self, loop: Loop, shots: Segments) -> np.ndarray:
        arrivals = np.roll(shots.ends, 1, axis=0)
        gaps = np.where(self.in_logs, np.log(arrivals / loop.nodes), (arrivals - loop.nodes) / self.units)
        phase = [0.0] * loop.is_free
        return np.concatenate(
            [gaps[:, self.present].ravel(), self.totals @ (loop.nodes[0] - self.whole.x0), phase]
        )

    def matrix(self) -> np.ndarray:
        present = self.present
        units = self.units[:, present]
        arrival_units = self.arrival_units[:, present]
        count, size = units.shape
        blocks = np.zeros((count, size, count, size))
        nodes = np.arange(count)
        slopes = self.shots.slopes[:, present][:, :, present] * units[:, None]
        blocks[nodes, :, nodes - 1] = np.roll(slopes, 1, axis=0) / arrival_units[:, :, None]
        matrix = blocks.reshape(count * size, count * size) - np.eye(count * size)
        on_first = self.totals[:, present] * units[0]
        rates = np.roll(self.shots.rates[:, present], 1, axis=0) / arrival_units
        if self.loop.is_free:
            on_first = np.vstack([on_first, rates[0] / (np.linalg.norm(rates[0]) or 1)])
        matrix = np.vstack([matrix, np.pad(on_first, ((0, 0), (0, (count - 1) * size)))])
        by_log_period = np.pad(rates.ravel() * self.loop.period / count, (0, len(on_first)))
        return np.column_stack([matrix, by_log_period]) if self.loop.is_free else matrix

    def moved(self, step: np.ndarray) -> Loop:
        loop = self.loop
        change = np.zeros_like(loop.nodes)
        change[:, self.present] = step[: len(step) - loop.is_free].reshape(len(change), -1)
        nodes = np.where(self.in_logs, loop.nodes * np.exp(change), loop.nodes + self.units * change)
        vanishes = np.abs(nodes).max(axis=0) < _VANISHING * np.abs(loop.nodes).max(axis=0)
        period = loop.period * float(np.exp(step[-1])) if loop.is_free else loop.period
        return loop._replace(nodes=np.where(vanishes, 0, nodes), period=period)
