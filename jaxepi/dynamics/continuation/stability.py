"""How quickly small disturbances of a solution grow.

A *growth* is an eigenvalue at an equilibrium, and the logarithm of a Floquet multiplier on an orbit.
Those that must be zero, for a total or along a cycle, are taken out of the matrices, so they hide no fold.
"""

from collections.abc import Sequence
from typing import NamedTuple, final

import numpy as np
from scipy.sparse.csgraph import connected_components

from jaxepi.dynamics.continuation.equations import TRACE, total_count
from jaxepi.dynamics.continuation.family import Family
from jaxepi.dynamics.continuation.newton import Point
from jaxepi.dynamics.endemic.floquet import log_eigenvalues

# An eigenvalue's error, as a share of its matrix's size and of its own.
_ROUNDING, _OWN_ERROR = 1e-13, 1e-9
# A multiplier's relative error, in tolerances of the solver.
_TOLERANCES_OF_ERROR = 1e3
# Logarithms of multipliers are cut off here. Further out they tell of no event, and the small ones are noise.
_FARTHEST = 20.0
# Beside a product with larger entries than this, a multiplier near 1 would lose digits.
_LARGEST_PRODUCT = 1e4
# Stands for a gain past the range of floats.
_VAST = 1e150


@final
class Modes(NamedTuple):
    """The present states' growths, the greatest real part first; then one for each group of invaders."""

    growths: np.ndarray
    errors: np.ndarray
    excess: np.ndarray
    """Of the real part's sign, but straighter along a branch: a multiplier's size less 1."""

    @property
    def signs(self) -> np.ndarray:
        """0 where the error covers zero."""
        return np.sign(np.real(self.growths)) * (np.abs(np.real(self.growths)) > self.errors)

    @property
    def parities(self) -> np.ndarray:
        """Whether the growing modes that keep their sign are odd in number, and those that alternate.

        Complex ones come in pairs, so only an event changes either.
        """
        alternates = np.abs(np.imag(self.growths)) > np.pi / 2
        return np.array([np.sum((self.signs > 0) & kind) % 2 for kind in (~alternates, alternates)])


def invading_groups(points: Sequence[Point]) -> list[np.ndarray]:
    """Masks of the absent states that feed each other, and so invade together."""
    absent = ~points[0].solution.present
    _, labels = connected_components(
        np.any([links_at(point) for point in points], axis=0), connection="strong"
    )
    return [labels == label for label in np.unique(labels[absent])]


def links_at(point: Point) -> np.ndarray:
    """Whether each absent state is fed by each other, by more than a trace that a vast gain has magnified."""
    absent = ~point.solution.present
    slopes = np.abs(np.nan_to_num(point.linear.slopes)).max(axis=0) * (absent & absent[:, None])
    return slopes > TRACE * max(1, slopes.max())


def modes_of(family: Family, point: Point, groups: Sequence[np.ndarray] = ()) -> Modes:
    """Only a group's leading growth counts, since no population can follow another."""
    inner = _growths(family, point, _reduced(family, point))
    if not point.solution.is_equilibrium:
        sizes = np.clip(np.real(inner.growths), -_FARTHEST, _FARTHEST)
        inner = Modes(sizes + 1j * np.imag(inner.growths), inner.errors + _flow_error(point), np.expm1(sizes))
    outer = [_growths(family, point, block_of(point, group)) for group in groups]
    return Modes(
        growths=np.concatenate([inner.growths, *(modes.excess[:1] for modes in outer)]),
        errors=np.concatenate([inner.errors, *(modes.errors[:1] for modes in outer)]),
        excess=np.concatenate([inner.excess, *(modes.excess[:1] for modes in outer)]),
    )


def block_of(point: Point, states: np.ndarray) -> np.ndarray:
    block = point.linear.slopes[:, states][:, :, states]
    return np.clip(np.nan_to_num(block), -_VAST, _VAST)


def product_of(matrices: np.ndarray) -> np.ndarray:
    product = np.eye(matrices.shape[1])
    with np.errstate(all="ignore"):
        for matrix in matrices:
            product = matrix @ product
    return product


def _growths(family: Family, point: Point, matrices: np.ndarray) -> Modes:
    if point.solution.is_equilibrium:
        growths = np.linalg.eigvals(matrices[0]).astype(complex)
        size = max(np.abs(growths).max(initial=0), np.abs(np.diagonal(matrices[0])).max(initial=0))
        errors = _ROUNDING * size + _OWN_ERROR * np.abs(growths)
    else:
        growths = _log_multipliers(matrices)
        errors = np.full(len(growths), min(_TOLERANCES_OF_ERROR * family.typical.rtol, 1e-3))
    order = np.lexsort((-np.imag(growths), -np.real(growths)))
    return Modes(growths[order], errors[order], excess=np.real(growths[order]))


def _log_multipliers(matrices: np.ndarray) -> np.ndarray:
    product = product_of(matrices)
    if np.abs(product).max(initial=0) < _LARGEST_PRODUCT:
        multipliers = np.linalg.eigvals(product).astype(complex)
        return np.log(np.maximum(np.abs(multipliers), 1 / _VAST)) + 1j * np.angle(multipliers)
    logs = log_eigenvalues(matrices)
    return np.maximum(np.real(logs), -np.log(_VAST)) + 1j * np.imag(logs)


def _reduced(family: Family, point: Point) -> np.ndarray:
    """The present states' slopes, for disturbances that keep the totals and do not slide along a cycle."""
    solution, linear = point.solution, point.linear
    present = solution.present
    slopes = block_of(point, present)
    count = total_count(family.typical, present) + solution.is_free
    if not count:
        return slopes
    fixed = (
        np.concatenate([linear.totals, linear.flow[:, None]], axis=1) if solution.is_free else linear.totals
    )
    fixed = fixed[:, :, present]
    lengths = np.linalg.norm(fixed, axis=2, keepdims=True)
    bases = np.linalg.svd(fixed / np.where(lengths > 0, lengths, 1)).Vh[:, count:]
    return np.roll(bases, -1, axis=0) @ slopes @ bases.transpose(0, 2, 1)


def _flow_error(point: Point) -> float:
    """A cycle's slopes should carry the flow at each node to that at the next."""
    if not point.solution.is_free:
        return 0.0
    present = point.solution.present
    flow = point.linear.flow[:, present]
    later = np.roll(flow, -1, axis=0)
    gaps = np.einsum("kij,kj->ki", block_of(point, present), flow) - later
    return float((np.linalg.norm(gaps, axis=1) / np.linalg.norm(later, axis=1)).sum())
