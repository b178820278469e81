"""Times and weights for a mean over a period or a long run, on the host."""

from typing import NamedTuple, final

import numpy as np
from numpy.polynomial import legendre

from jaxepi.dynamics.backend import xp
from jaxepi.dynamics.flow.motion import Motion
from jaxepi.dynamics.flow.passage import Passage
from jaxepi.dynamics.flow.perturbations import bump
from jaxepi.dynamics.flow.probing import probe
from jaxepi.solve.integrator.system import Vector

# Gauss-Legendre panels, which are exact for a few dozen harmonics.
_PANELS, _NODES_IN_A_PANEL = 32, 8
# Beside a landmark the panels grow by this ratio from one cell, to take in the flanks of a narrow peak.
_GRADING = 6.0
# Past this many landmarks or jumps they cut the period finely enough by themselves.
_MOST_GRADED, _MOST_EDGES = 64, 4096
# A prime, so that the spacing is no simple share of the window.
_NODES_IN_THE_LONG_RUN = 4099
# The number of nodes is rounded up to a multiple of this, so that a changed parameter seldom compiles anew.
_NODES_IN_A_BATCH, _FINE_NODES_IN_A_BATCH = 256, 8192
# With this many panels, a feature of 1/10,000 of the period holds a node.
_FINE_PANELS = 2048
# Each panel's error, as a share of the whole integral, and enough halvings to bring a jump within it.
_PANEL_ERROR, _MOST_HALVINGS = 1e-9, 40


@final
class Quadrature(NamedTuple):
    times: np.ndarray
    weights: np.ndarray


def _lobatto(degree: int) -> Quadrature:
    """As exact as Gauss's rule of that many nodes, but with a node at each end, where a jump could hide."""
    polynomial = legendre.Legendre.basis(degree)
    nodes = np.concatenate([[-1], np.real(polynomial.deriv().roots()), [1]])
    return Quadrature(nodes, 2 / (degree * (degree + 1) * polynomial(nodes) ** 2))


_GAUSS = Quadrature(*legendre.leggauss(_NODES_IN_A_PANEL))
_LOBATTO = _lobatto(_NODES_IN_A_PANEL)


def over_window(window: Passage) -> Quadrature:
    along = (np.arange(_NODES_IN_THE_LONG_RUN) + 0.5) / _NODES_IN_THE_LONG_RUN
    weights = np.asarray(bump(xp.asarray(along)))
    # The odd stretch keeps the spacing from being a multiple of some period of the forcing.
    return Quadrature(
        float(window.start) + np.sqrt(1.1) * along * float(window.duration), weights / weights.sum()
    )


def over_period(motion: Motion, y: Vector | None = None) -> Quadrature:
    """Given a state `y`, it also resolves the features that the rates have there."""
    edges = _edges(motion, _PANELS if y is None else _FINE_PANELS)
    if y is not None:
        edges = _refined(motion, y, edges)
    times, weights = (part.ravel() for part in _on_panels(_GAUSS, edges[:-1], edges[1:]))
    spare = -len(times) % (_NODES_IN_A_BATCH if y is None else _FINE_NODES_IN_A_BATCH)
    return Quadrature(
        np.pad(times, (0, spare), mode="edge"), np.pad(weights / float(motion.period), (0, spare))
    )


def _on_panels(rule: Quadrature, starts: np.ndarray, ends: np.ndarray) -> Quadrature:
    """A rule on (-1, 1), with a row for each panel."""
    halves = (ends - starts)[:, None] / 2
    return Quadrature(starts[:, None] + halves * (rule.times + 1), halves * rule.weights)


def _edges(motion: Motion, panels: int) -> np.ndarray:
    period = float(motion.period)
    edges = [np.linspace(0, period, panels + 1)]
    for at, every in motion.timetable.jumps:
        cycle = period if every is None else float(every)
        repeats = np.arange(min(np.ceil(period / cycle), _MOST_EDGES // len(at) + 1))
        edges.append(
            np.add.outer(cycle * repeats, np.asarray(at) if every is None else np.asarray(at) % cycle).ravel()
        )
    if (features := motion.timetable.features) is not None:
        cell = period / len(features.marked)
        landmarks = cell * (1 + np.flatnonzero(features.marked))
        reaches = cell * _GRADING ** np.arange(4 if len(landmarks) <= _MOST_GRADED else 0)
        edges.append(np.add.outer(landmarks, [0, *reaches, *-reaches]).ravel() % period)
    return np.unique(np.clip(np.concatenate(edges), 0, period))


def _refined(motion: Motion, y: Vector, edges: np.ndarray) -> np.ndarray:
    """Panels are halved until two rules agree on the rates, and on their slopes by the infected."""
    direction = motion.whole(xp.zeros(len(motion.residents)), xp.ones(len(motion.infected)))

    def integrals(rule: Quadrature, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
        times, weights = _on_panels(rule, starts, ends)
        repeats = (times.size, 1)
        probed = probe(motion, xp.asarray(times.ravel()), xp.tile(y, repeats), xp.tile(direction, repeats))
        values = np.hstack([probed.rates, probed.rate_changes, probed.new_changes]).reshape(*times.shape, -1)
        return np.einsum("pn,pnv->pv", weights, values)

    starts, ends = edges[:-1], edges[1:]
    tolerance = None
    for _ in range(_MOST_HALVINGS):
        by_gauss = integrals(_GAUSS, starts, ends)
        if tolerance is None:
            tolerance = max(_PANEL_ERROR, 10 * np.finfo(motion.dtype).eps) * np.abs(by_gauss).sum(axis=0)
        is_rough = (np.abs(integrals(_LOBATTO, starts, ends) - by_gauss) > tolerance).any(axis=1)
        if not 0 < is_rough.sum() <= _MOST_EDGES:
            break
        middles = (starts + ends)[is_rough] / 2
        edges = np.union1d(edges, middles)
        starts, ends = np.append(starts[is_rough], middles), np.append(middles, ends[is_rough])
    return edges
