"""The equations that an equilibrium or a periodic orbit satisfies, with their derivatives."""

from contextlib import suppress
from typing import NamedTuple, final

import numpy as np
import scipy.linalg

from jaxepi.dynamics.backend import on_host, xp
from jaxepi.dynamics.continuation.family import Family
from jaxepi.dynamics.continuation.solutions import Solution, loop_of, signed_sizes
from jaxepi.dynamics.endemic.segments import lift_at_zeros, shoot
from jaxepi.dynamics.endemic.whole import Whole, peaks
from jaxepi.dynamics.flow.probing import probe

# The absent are linearised just above zero. Whatever is below this share of a size comes from that alone.
TRACE = 1e-60
# Their gain in one stretch that would bring such a trace up to the solver's error.
_LARGEST_GAIN = 1e78
# A solve that may be wild is given up after so many steps, and may not change to the stiff solver.
_TRIAL_BUDGET = 20_000
# The relative step of the difference by the parameter. It only steers, and no result has its error.
_DIFFERENCE = 1e-6
# Totals whose weights differ by less than this are one.
_SAME_TOTALS = 1e-12


class NoSolution(Exception):
    """The equations could not be evaluated or solved here. A shorter step or another guess may do."""


class TooFewNodes(NoSolution):
    """Invaders grow so much in one stretch that their traces would spoil the other derivatives."""


@final
class Linear(NamedTuple):
    """The equations near a guess. A change of a population is relative, and of a signed state to its size."""

    residual: np.ndarray
    matrix: np.ndarray
    """The residual's derivatives by the unknowns, except the parameter."""
    slopes: np.ndarray
    """By node, the derivatives of its stretch's end; at an equilibrium, those of the rates."""
    totals: np.ndarray
    """By node, the weights of the conserved totals."""
    flow: np.ndarray
    """By node, the rates."""


def linearised(family: Family, solution: Solution, *, is_trial: bool = False) -> Linear:
    whole = family.at(solution.value)
    if not whole.motion.timetable.is_valid:
        raise NoSolution
    units = np.where(solution.in_logs, solution.nodes, signed_sizes(family, solution))
    with np.errstate(all="ignore"):
        if solution.is_equilibrium:
            linear = _at_rest(whole, solution, units)
        else:
            is_trial = is_trial or not family.span.holds(solution.value)
            linear = _on_orbit(family, solution, units, _TRIAL_BUDGET if is_trial else None)
        linear = _with_totals(whole, solution, units, linear)
    if not (np.isfinite(linear.residual).all() and np.isfinite(linear.matrix).all()):
        raise NoSolution
    return linear


def by_parameter(family: Family, solution: Solution, linear: Linear, *, is_trial: bool = False) -> np.ndarray:
    """The residual's derivative. A difference serves for a period, a pulse's time and a total alike."""
    span = family.span
    # Inwards, since the model may mean nothing beyond an end.
    change = np.copysign(_DIFFERENCE * span.size(solution.value), span.inside(0.5) - solution.value)

    def residual(value: float) -> np.ndarray:
        return linearised(family, solution._replace(value=value), is_trial=is_trial).residual

    inner = residual(solution.value + change)
    if solution.is_equilibrium:
        # A central difference is cheap here, and stays right where the derivative passes through zero.
        with suppress(NoSolution):
            return (inner - residual(solution.value - change)) / (2 * change)
    return (inner - linear.residual) / change


def rates_and_slopes(whole: Whole, x: np.ndarray, time: float = 0.0) -> tuple[np.ndarray, np.ndarray]:
    """Those at one time, from just above any state that is zero."""
    size = len(x)
    with on_host():
        y = whole.filled(x) + lift_at_zeros(whole.motion, x, peaks(x))
        directions = xp.asarray(whole.filled(np.eye(size)))
        probed = probe(whole.motion, xp.zeros(size) + time, xp.tile(y, (size, 1)), directions)
    return np.asarray(probed.rates)[0, whole.places], np.asarray(probed.rate_changes)[:, whole.places].T


def _at_rest(whole: Whole, solution: Solution, units: np.ndarray) -> Linear:
    (unit,), present = units, solution.present
    rates, slopes = rates_and_slopes(whole, solution.nodes[0])
    flow = rates / unit
    if not (np.abs(flow[~present]) < TRACE).all():
        raise NoSolution
    slopes = slopes * unit / unit[:, None]
    slopes[np.abs(slopes) < TRACE] = 0
    flow[np.abs(flow) < TRACE] = 0
    matrix = (slopes - np.diag(flow * solution.in_logs)) / np.where(solution.signed, unit, 1)
    return Linear(flow[present], matrix[present][:, present], slopes[None], np.zeros(0), flow[None])


def _on_orbit(family: Family, solution: Solution, units: np.ndarray, budget: int | None) -> Linear:
    loop, present, in_logs = loop_of(family, solution), solution.present, solution.in_logs
    # Invaders may shrink by many decades in one stretch and recover in the next.
    floors = np.where(present, 1, TRACE)
    shots = shoot(family.at(solution.value), loop.nodes, loop.times[:-1], loop.times[1:], budget, floors)
    if shots.status.any() or shots.ends[:, ~present].any():
        raise NoSolution
    if not (np.abs(np.einsum("kii->ki", shots.slopes)[:, ~present]) < _LARGEST_GAIN).all():
        raise TooFewNodes
    targets = np.roll(loop.nodes, -1, axis=0)
    end_units = np.where(in_logs, shots.ends, units)
    gaps = np.where(in_logs, np.log(shots.ends / targets), (shots.ends - targets) / units)
    slopes = shots.slopes * units[:, None] / end_units[:, :, None]
    flow = shots.rates / end_units

    count, size = len(gaps), present.sum()
    blocks = np.zeros((count, size, count, size))
    nodes = np.arange(count)
    blocks[nodes, :, nodes] = slopes[:, present][:, :, present]
    blocks[nodes, :, (nodes + 1) % count] -= np.eye(size)
    scales = np.where(solution.signed, units, 1)[:, present].ravel()
    matrix = blocks.reshape(count * size, count * size) / scales
    residual = gaps[:, present].ravel()
    flow_at_nodes = np.roll(flow, 1, axis=0)
    if solution.is_free:
        # The period stretches every stretch, and a step must not slide the nodes along the cycle.
        sliding = np.append(flow_at_nodes[:, present].ravel() / scales, 0)
        matrix = np.vstack(
            [np.column_stack([matrix, flow[:, present].ravel() * loop.period / count]), sliding]
        )
        residual = np.append(residual, 0)
    return Linear(residual, matrix, slopes, np.zeros(0), flow_at_nodes)


def _with_totals(whole: Whole, solution: Solution, units: np.ndarray, linear: Linear) -> Linear:
    """Each total makes one equation redundant. In its place, the total must have the model's own value."""
    linear = linear._replace(totals=whole.totals * units[:, None])
    if not len(whole.totals):
        return linear
    present = solution.present
    rows = np.zeros((len(whole.totals), linear.matrix.shape[1]))
    rows[:, : present.sum()] = (whole.totals * np.where(solution.in_logs, units[0], 1))[:, present]
    # The largest states' equations go, since the totals fix those states most sharply.
    is_kept = np.ones(len(linear.residual), bool)
    if count := total_count(whole, present):
        is_kept[scipy.linalg.qr(linear.totals[0][:, present], mode="r", pivoting=True)[-1][:count]] = False
    return linear._replace(
        residual=np.append(linear.residual * is_kept, whole.totals @ (solution.nodes[0] - whole.x0)),
        matrix=np.vstack([linear.matrix * is_kept[:, None], rows]),
    )


def total_count(whole: Whole, states: np.ndarray) -> int:
    """How many different totals these states have, when the rest are absent."""
    totals = whole.totals[:, states]
    return int(np.linalg.matrix_rank(totals, tol=_SAME_TOTALS)) if totals.size else 0
