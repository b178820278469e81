"""Floquet multipliers, as logarithms, without ever forming the monodromy matrix.

That matrix may overflow, and its small eigenvalues are lost in the rounding of its large ones. So
the orbit is cut until every stretch is well conditioned, and the product is factorised piece by piece.
"""

from itertools import pairwise
from typing import NamedTuple, final

import numpy as np
import scipy.linalg
from scipy.sparse.csgraph import connected_components

from jaxepi.dynamics.endemic.segments import shoot
from jaxepi.dynamics.endemic.shooting import Loop
from jaxepi.dynamics.endemic.whole import Whole, peaks
from jaxepi.errors import ComputationError

# A stretch that gains or loses more than this would cost its small multipliers as many digits.
_WIDEST_STRETCH = 1e3
# Each round of cuts may double the solves, and the matrices are kept within 160 MB.
_MOST_CUTS, _MOST_NUMBERS = 8, 2e7
# Multipliers that differ threefold have come apart to eleven digits after this many sweeps.
_SWEEPS, _APART = 24, 1e-11


@final
class Spectrum(NamedTuple):
    logs: np.ndarray
    """The multipliers' complex logarithms, the greatest real part first."""
    is_trivial: np.ndarray
    """Which are 1 by necessity: one for each conserved total, and one along an autonomous cycle."""
    margin: float
    unresolved: int
    """How many of the smallest are lost in the error of some stretch."""

    @property
    def top(self) -> float:
        """The logarithm of the size of the largest multiplier that is not trivial."""
        return float(np.real(self.logs)[~self.is_trivial].max(initial=-np.inf))

    @property
    def verdict(self) -> str:
        if self.top > self.margin:
            return "unstable"
        return "stable" if self.top < -self.margin else "neutral"


def spectrum(whole: Whole, loop: Loop, among: np.ndarray | None = None, *, roughly: bool = False) -> Spectrum:
    """The multipliers of all states, or of those `among` an invariant set. `roughly` neglects small ones."""
    matrices, unresolved = _stretches(whole, loop, roughly)
    totals = whole.totals
    if among is not None:
        matrices, totals = matrices[:, among][:, :, among], totals[:, among]
    if not np.isfinite(matrices).all():
        raise ComputationError(
            "The orbit has no Floquet multipliers, since the rates' derivatives are not finite on it, as "
            "with sqrt(I) or 0/0 at zero. Write the rates so that they are smooth there."
        )
    # Groups that do not feed each other are kept apart, or rounding would couple them.
    count, groups = connected_components(matrices.any(axis=0), connection="strong")
    blocks = [matrices[:, groups == group][:, :, groups == group] for group in range(count)]
    logs = np.concatenate([np.zeros(0, complex), *map(log_eigenvalues, blocks)])
    logs = logs[np.lexsort((-np.imag(logs), -np.real(logs)))]
    total_count = np.linalg.matrix_rank(totals) if totals.size else 0
    trivial = np.argsort(np.abs(logs))[: total_count + loop.is_free]
    # The trivial multipliers' distance from 1 shows how accurate the others near 1 are.
    margin = min(1e3 * whole.rtol, 1e-3) + 3 * np.abs(logs[trivial]).max(initial=0)
    return Spectrum(logs, np.isin(np.arange(len(logs)), trivial), margin, unresolved)


def _stretches(whole: Whole, loop: Loop, roughly: bool) -> tuple[np.ndarray, int]:
    """Each stretch's derivative, in units of the states' own sizes; and how many of its gains are lost."""
    xs = loop.nodes
    starts = loop.times[:-1]
    sizes = peaks(xs)
    is_positive = (xs >= 0).all(axis=0)
    slopes = loop.shoot(whole).slopes
    cuts = 0
    while True:
        units = np.where(is_positive & (xs > 0), xs, sizes)
        with np.errstate(all="ignore"):
            matrices = slopes * units[:, None] / np.roll(units, -1, axis=0)[:, :, None]
        is_finite = np.all(np.isfinite(matrices), axis=(1, 2))
        gains = np.abs(np.linalg.eigvals(np.where(is_finite[:, None, None], matrices, 0)))
        wide = ~is_finite | (
            (gains.max(axis=1) > _WIDEST_STRETCH) | (gains.min(axis=1) < 1 / _WIDEST_STRETCH)
        )
        wide &= ~(is_finite & roughly)
        if not wide.any() or cuts == _MOST_CUTS or matrices.size > _MOST_NUMBERS:
            are_lost = (gains < 1e3 * whole.rtol)[wide]
            is_noise = (are_lost & (gains[wide] > 0)).any()
            return matrices, int(are_lost.sum(axis=1).max()) if is_noise else 0
        ends = np.append(starts[1:], loop.times[-1])[wide]
        middles = (starts[wide] + ends) / 2
        after = np.flatnonzero(wide) + 1
        first = shoot(whole, xs[wide], starts[wide], middles)
        slopes[wide] = first.slopes
        slopes = np.insert(slopes, after, shoot(whole, first.ends, middles, ends).slopes, axis=0)
        xs = np.insert(xs, after, first.ends, axis=0)
        starts = np.insert(starts, after, middles)
        cuts += 1


def log_eigenvalues(matrices: np.ndarray) -> np.ndarray:
    """The logarithms of the eigenvalues of `matrices[-1] @ ... @ matrices[0]`, by orthogonal iteration."""
    size = matrices.shape[1]
    if size == 1:
        with np.errstate(divide="ignore"):
            return np.array([complex(np.log(np.abs(matrices)).sum(), np.pi * ((matrices < 0).sum() % 2))])
    _, (scales, _) = scipy.linalg.matrix_balance(np.abs(matrices).sum(axis=0), permute=False, separate=True)
    matrices = matrices * scales / scales[:, None]
    basis = np.linalg.qr(np.random.default_rng(0).normal(size=(size, size))).Q
    triangles = matrices.copy()
    turn = basis
    edges = []
    for _ in range(_SWEEPS):
        first = basis
        for k, matrix in enumerate(matrices):
            basis, triangles[k] = np.linalg.qr(matrix @ basis)
        turn = first.T @ basis
        # Eigenvalues of unlike size come apart. Those that do not are alike enough to be found together.
        edges = [k for k in range(1, size) if np.abs(turn[k:, :k]).max() < _APART]
        if len(edges) == size - 1:
            break
    blocks = [slice(*pair) for pair in pairwise([0, *edges, size])]
    return np.concatenate([_of_block(turn[block, block], triangles[:, block, block]) for block in blocks])


def _of_block(turn: np.ndarray, triangles: np.ndarray) -> np.ndarray:
    product = np.eye(len(turn))
    log_scale = 0.0
    for triangle in triangles:
        product = triangle @ product
        scale = np.abs(product).max() or 1
        product = product / scale
        log_scale += np.log(scale)
    values = np.linalg.eigvals(turn @ product)
    with np.errstate(divide="ignore"):
        return np.log(np.abs(values)) + log_scale + 1j * np.angle(values)
