"""Polynomials on [-1, 1], held as their values at Gauss nodes along a last axis.

Each function works on NumPy and JAX arrays alike; `xp` is the module to use.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpy.polynomial import legendre

from jaxepi.analysis import matrices

ORDER = 12
NODES, WEIGHTS = legendre.leggauss(ORDER)

_DEGREES = np.arange(ORDER)
_TO_POWERS = np.linalg.inv(np.vander(NODES, increasing=True)).T
_TO_LEGENDRE = np.linalg.inv(legendre.legvander(NODES, ORDER - 1)).T
_LEFT, RIGHT = (_TO_LEGENDRE @ legendre.legvander(end, ORDER - 1)[0] for end in (-1.0, 1.0))
_SLOPE = (_TO_LEGENDRE @ legendre.legval(NODES, legendre.legder(np.eye(ORDER)))).T
_TRIALS, _SPACING = np.linspace(-1, 1, 65, retstep=True)
_TO_TRIALS = _TO_LEGENDRE @ legendre.legvander(_TRIALS, ORDER - 1).T
_TO_TAYLOR = np.hstack([np.linalg.matrix_power(_SLOPE.T, n) @ _TO_TRIALS for n in range(4)])
_REACH = np.maximum(-_SPACING / 2, -1 - _TRIALS), np.minimum(_SPACING / 2, 1 - _TRIALS)


def evaluate(values: Any, x: Any) -> Any:
    """Each polynomial at its own point."""
    return _horner(values @ _TO_POWERS, x)


def integral(values: Any, x: Any) -> Any:
    """Each polynomial's integral from -1 to its own point."""
    powers = values @ _TO_POWERS / (_DEGREES + 1)
    return x * _horner(powers, x) + powers @ (-1.0) ** _DEGREES


def tail(values: Any) -> Any:
    """The size of the two highest Legendre terms, which overestimates the error of interpolation."""
    return abs(values @ _TO_LEGENDRE[:, -2:]).sum(axis=-1)


def maximum(xp: Any, values: Any) -> Any:
    """Each polynomial's greatest value, by a step of Newton's method from each of many trial points."""
    value, slope, bend, twist = xp.split(values @ _TO_TAYLOR, 4, axis=-1)
    step = xp.clip(-slope / xp.where(bend < 0, bend, -xp.inf), *_REACH)
    # The place of a maximum has no effect on its derivative.
    step = step if xp is np else jax.lax.stop_gradient(step)
    return (value + step * (slope + step * (bend / 2 + step * twist / 6))).max(axis=-1)


def responses(xp: Any, source: Any, decay: Any) -> tuple[Any, Any]:
    """Two solutions of `x' = source - decay x`: from 0, and from 1 with no source.

    This is the discontinuous Galerkin method, which stays accurate however fast the decay.
    """
    inflow = _LEFT / WEIGHTS
    matrix = _SLOPE + np.outer(inflow, _LEFT) + decay[..., None] * np.eye(ORDER)
    sides = xp.stack([source, xp.broadcast_to(inflow, source.shape)], axis=-1)
    solve = np.linalg.solve if xp is np else jnp.vectorize(matrices.solve, signature="(n,n),(n,k)->(n,k)")
    both = solve(matrix, sides)
    return both[..., 0], both[..., 1]


def _horner(powers: Any, x: Any) -> Any:
    total = powers[..., -1]
    for degree in range(ORDER - 2, -1, -1):
        total = total * x + powers[..., degree]
    return total
