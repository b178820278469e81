"""The quadratic model of the cost about each point of a batch, and its least value within reach."""

from typing import NamedTuple, final

import numpy as np
from jaxtyping import Bool

from jaxepi.fitting.problem.evaluation import Bounds, Evaluation
from jaxepi.fitting.problem.shapes import TINY, Matrices, PerPoint, Points

# Some damping always remains, so that a flat axis gives a finite step. The first part is relative to the
# greatest curvature, whose rounding errors the lesser ones share.
_LEAST_RELATIVE_DAMPING = 1e-14
_LEAST_DAMPING = 1e-9
# A trial is judged by its true cost, so neither its length nor its choice of bounds need be exact.
_DAMPING_ITERATIONS = 6
_MOST_PINNINGS = 3


@final
class PrincipalAxes(NamedTuple):
    directions: Matrices
    """As columns."""
    bends: Points
    """The size of the curvature along each."""
    slopes: Points


def principal_axes(
    gradient: Points, curvature: Matrices, free: Bool[np.ndarray, "points unknowns"]
) -> PrincipalAxes:
    """The axes of the model among the free coordinates."""
    bends, directions = np.linalg.eigh(curvature * free[:, :, None] * free[:, None, :])
    slopes = np.einsum("mij,mi->mj", directions, gradient * free)
    return PrincipalAxes(directions=directions, bends=np.abs(bends), slopes=slopes)


def gain_left(z: Points, now: Evaluation, bounds: Bounds) -> PerPoint:
    """How much lower the model gets within a step of 1 along each of its axes."""
    axes = principal_axes(now.gradient, now.curvature, bounds.free(z, now.gradient))
    steepness = np.abs(axes.slopes)
    # Newton's step, or 1 if that is shorter.
    reach = steepness / np.maximum(np.maximum(axes.bends, steepness), TINY)
    return np.sum(reach * (steepness - 0.5 * axes.bends * reach), axis=1)


def gain_foreseen(now: Evaluation, step: Points) -> PerPoint:
    return -np.sum(step * (now.gradient + 0.5 * _times(now.curvature, step)), axis=1)


def lowest_within(z: Points, now: Evaluation, bounds: Bounds, radius: PerPoint) -> Points:
    """A coordinate that would cross a bound stops there, and the others are chosen again."""
    free = bounds.free(z, now.gradient)
    trial = z
    for _ in range(_MOST_PINNINGS):
        pinned = np.where(free, z, trial)
        gradient = now.gradient + _times(now.curvature, pinned - z)
        step = _damped_step(principal_axes(gradient, now.curvature, free), radius[:, None])
        wanted = pinned + free * step
        trial = bounds.clip(wanted)
        is_inside = trial == wanted
        if is_inside.all():
            break
        free = free & is_inside
    return trial


def _damped_step(axes: PrincipalAxes, radius: np.ndarray) -> Points:
    """The model's minimum within the radius, by Newton's method on the damping (Moré and Sorensen 1983)."""
    least = _LEAST_RELATIVE_DAMPING * axes.bends.max(axis=1, keepdims=True) + _LEAST_DAMPING
    # With less than this, the step along one axis alone would pass the radius.
    needed = (np.abs(axes.slopes) / radius - axes.bends).max(axis=1, keepdims=True)
    damping = np.maximum(needed, least)
    for _ in range(_DAMPING_ITERATIONS):
        step = axes.slopes / (axes.bends + damping)
        length = np.linalg.norm(step, axis=1, keepdims=True)
        shrinkage = np.sum(step**2 / (axes.bends + damping), axis=1, keepdims=True) + TINY
        damping = damping + np.maximum(length / radius - 1, 0) * length**2 / shrinkage
    return -_times(axes.directions, axes.slopes / (axes.bends + damping))


def _times(matrices: Matrices, vectors: Points) -> Points:
    return np.einsum("mij,mj->mi", matrices, vectors)
