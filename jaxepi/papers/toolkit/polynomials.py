"""Polynomials on [-1, 1], held as their values at Gauss nodes along a last axis.

Each function works on NumPy and JAX arrays alike; `xp` is the module to use.
"""

from types import ModuleType
from typing import NamedTuple, TypeAlias, final

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float
from numpy.polynomial import legendre

from jaxepi.array_types import AnyArray
from jaxepi.dynamics import matrices

Polynomials: TypeAlias = Float[AnyArray, "*batch nodes"]
OneEach: TypeAlias = Float[AnyArray, "*batch"]

# More nodes need fewer panels, but make the change to powers of x worse conditioned.
_ORDER = 12
NODES, WEIGHTS = legendre.leggauss(_ORDER)
_DEGREES = np.arange(_ORDER, dtype=float)

# Each of these is applied as `values @ matrix`.
_TO_POWERS = np.linalg.inv(np.vander(NODES, increasing=True)).T
_TO_LEGENDRE = np.linalg.inv(legendre.legvander(NODES, _ORDER - 1)).T
_TO_LEFT_END = _TO_LEGENDRE @ legendre.legvander(-1.0, _ORDER - 1)[0]
_TO_RIGHT_END = _TO_LEGENDRE @ legendre.legvander(1.0, _ORDER - 1)[0]
_TO_SLOPES = _TO_LEGENDRE @ legendre.legval(NODES, legendre.legder(np.eye(_ORDER)))

# The search for a maximum starts from each of these points, which far outnumber the turning points.
_TRIALS, _SPACING = np.linspace(-1, 1, 65, retstep=True)
_TO_TRIALS = _TO_LEGENDRE @ legendre.legvander(_TRIALS, _ORDER - 1).T
# The value and the first three derivatives at each trial point, side by side.
_TO_TAYLOR = np.hstack([np.linalg.matrix_power(_TO_SLOPES, n) @ _TO_TRIALS for n in range(4)])
# A step may go halfway to the next trial point, and not out of [-1, 1].
_LEAST_STEP = np.maximum(-_SPACING / 2, -1 - _TRIALS)
_GREATEST_STEP = np.minimum(_SPACING / 2, 1 - _TRIALS)


def evaluate(values: Polynomials, x: OneEach) -> OneEach:
    """Each polynomial at its own point."""
    return _horner(values @ _TO_POWERS, x)


def at_right_end(values: Polynomials) -> OneEach:
    return values @ _TO_RIGHT_END


def integral(values: Polynomials, x: OneEach) -> OneEach:
    """Each polynomial's integral from -1 to its own point."""
    # The antiderivative is x times the polynomial with these coefficients.
    powers = values @ _TO_POWERS / _with_rank_of(values, _DEGREES + 1)
    up_to_zero = powers @ (-1.0) ** _DEGREES
    return x * _horner(powers, x) + up_to_zero


def tail(values: Polynomials) -> OneEach:
    """The size of the two highest Legendre terms, which overestimates the error of interpolation."""
    return abs(values @ _TO_LEGENDRE[:, -2:]).sum(axis=-1)


def maximum(xp: ModuleType, values: Polynomials) -> OneEach:
    """Each polynomial's greatest value, by a step of Newton's method from each of many trial points."""
    value, slope, bend, twist = xp.split(values @ _TO_TAYLOR, 4, axis=-1)
    # Where the polynomial does not bend down, Newton's method leads to no maximum, and the step is 0.
    step = -slope / xp.where(bend < 0, bend, -xp.inf)
    step = xp.clip(step, _with_rank_of(step, _LEAST_STEP), _with_rank_of(step, _GREATEST_STEP))
    if xp is not np:
        # The place of a maximum has no effect on its derivative.
        step = jax.lax.stop_gradient(step)
    peaks = value + step * (slope + step * (bend / 2 + step * twist / 6))
    return peaks.max(axis=-1)


@final
class Responses(NamedTuple):
    """Two solutions of `x' = source - decay x`, of which every other is a combination."""

    forced: Polynomials
    """From 0."""
    free: Polynomials
    """From 1, with no source."""


def responses(xp: ModuleType, source: Polynomials, decay: Polynomials) -> Responses:
    """This is the discontinuous Galerkin method, which stays accurate however fast the decay."""
    # The start is imposed weakly: a mismatch at the left end enters each node's equation with this weight.
    inflow = _TO_LEFT_END / WEIGHTS
    derivative = _TO_SLOPES.T + np.outer(inflow, _TO_LEFT_END)
    rates = decay[..., None]
    matrix = _with_rank_of(rates, derivative) + rates * _with_rank_of(rates, np.eye(_ORDER))
    sides = xp.stack([source, xp.broadcast_to(inflow, source.shape)], axis=-1)
    solve = np.linalg.solve if xp is np else jnp.vectorize(matrices.solve, signature="(n,n),(n,k)->(n,k)")
    solutions = solve(matrix, sides)
    return Responses(forced=solutions[..., 0], free=solutions[..., 1])


def _horner(powers: Float[AnyArray, "*batch degrees"], x: OneEach) -> OneEach:
    total = powers[..., -1]
    for degree in reversed(range(_ORDER - 1)):
        total = total * x + powers[..., degree]
    return total


def _with_rank_of(batch: AnyArray, constant: np.ndarray) -> np.ndarray:
    """The constant with leading axes of length 1, to broadcast against the batch."""
    return constant.reshape((1,) * (batch.ndim - constant.ndim) + constant.shape)
