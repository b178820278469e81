"""The stiff solver: collocation at five Radau points, which is L-stable and of order 9.

See Hairer and Wanner, Solving ODEs II, section IV.8. Its equations are solved by a simplified Newton's
method. Derivatives go through that iteration, and converge with it.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias, final

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float
from numpy.polynomial import legendre

from jaxepi.array_types import Flag, Scalar
from jaxepi.runtime.mode import Mode
from jaxepi.solve.integrator.methods.newton_matrix import NewtonMatrix, newton_matrix
from jaxepi.solve.integrator.roots import with_safe_roots
from jaxepi.solve.integrator.system import Blocks, Field, Vector

_Stages: TypeAlias = Float[Array, "stages states"]

_STAGES = 5
ERROR_ORDER = _STAGES + 1

# The iteration has converged once its correction is this share of the tolerance.
_CONVERGED = 0.03
# Enough to gain ten digits if each iteration cuts the error fourfold. A slower one wants a shorter step.
_MOST_ITERATIONS = 16
# A correction that has grown this many times over is diverging.
_DIVERGING = 1e3
# A correction under this many roundings is noise, and need not shrink.
_NOISE_IN_ROUNDINGS = 100
# The error ratio given to a step whose iteration failed. It about halves the step.
_UNCONVERGED_RATIO = 2.0**ERROR_ORDER


def _differentiation_matrix(nodes: np.ndarray) -> np.ndarray:
    """From a polynomial's values at the nodes to its slopes there, by the barycentric formula."""
    gaps = nodes[:, None] - nodes + np.eye(len(nodes))
    products = gaps.prod(axis=1)
    matrix = products[:, None] / products / gaps
    return matrix - np.diag(matrix.sum(axis=1))


# The zeros of the difference of two successive Legendre polynomials, the last of which is the step's end.
# NumPy 2.5 gives them as complex numbers.
_zeros = np.real(legendre.legroots([0] * (_STAGES - 1) + [-1, 1]))
_NODES = np.append(1 + _zeros[:-1], 2) / 2
# From the stages' rises to the polynomial's slopes: at the step's start, and at each stage.
_TO_START_SLOPE, _TO_SLOPES = np.split(_differentiation_matrix(np.append(0, _NODES))[:, 1:], [1])

# In the eigenvectors of that matrix the stages come apart. One of each conjugate pair stands for both.
_eigenvalues, _eigenvectors = np.linalg.eig(_TO_SLOPES)
_KEPT = np.argsort(np.imag(_eigenvalues))[_STAGES // 2 :]
_SHIFTS = _eigenvalues[_KEPT]
_TO_MODES = np.linalg.inv(_eigenvectors)[_KEPT]
_REAL_MODE = 0
_FROM_MODES = _eigenvectors[:, _KEPT] * np.where(np.arange(len(_KEPT)) == _REAL_MODE, 1, 2)


@final
class Equations(NamedTuple):
    field: Field[Vector]
    groups: Sequence[Blocks]
    ratio: Callable[[Vector, Vector], Scalar]
    """An error over its tolerance, given the state at the step's end."""
    rtol: Scalar


@final
class Step(NamedTuple):
    y: Vector
    slope: Vector
    """At the step's end."""
    ratio: Scalar
    """The error over the tolerance, or more where the iteration calls for a shorter step."""
    quickest: Scalar


class _Iteration(NamedTuple):
    rises: _Stages
    last_slope: Vector
    rounds: Scalar
    """How many iterations it took to converge, or has taken so far."""
    first: Scalar
    latest: Scalar
    """The sizes of the first and the latest correction, in tolerances."""
    has_converged: Flag


def step(equations: Equations, t0: Scalar, t1: Scalar, y0: Vector, mode: Mode, is_alive: Flag) -> Step:
    h = t1 - t0
    safe_field = with_safe_roots(equations.field)
    shifts = _SHIFTS.astype(np.result_type(y0.dtype, np.complex64))
    matrix = newton_matrix(lambda y: h * safe_field(t0, y), y0, shifts, equations.groups)
    end = _iterate(equations, matrix, t0, h, y0, mode, is_alive)
    y1 = y0 + end.rises[-1]

    # The polynomial misses the equations at the start. Stiff states forget that, hence the solve.
    defect = h * equations.field(t0, y0) - _combined(_TO_START_SLOPE, end.rises)[0]
    defects = jnp.broadcast_to(defect[None], (len(shifts), len(y0))).astype(shifts.dtype)
    ratio = equations.ratio(matrix.solve(defects)[_REAL_MODE].real, y1)
    # A step may not grow by more than its iteration has room for.
    ratio = jnp.maximum(ratio, (end.rounds / _MOST_ITERATIONS) ** ERROR_ORDER)
    unconverged = jnp.where(jnp.isfinite(end.latest), _UNCONVERGED_RATIO, jnp.inf).astype(ratio.dtype)
    return Step(y1, end.last_slope, jnp.where(end.has_converged, ratio, unconverged), matrix.quickest)


def _iterate(
    equations: Equations, matrix: NewtonMatrix, t0: Scalar, h: Scalar, y0: Vector, mode: Mode, is_alive: Flag
) -> _Iteration:
    times = t0 + h * _NODES.astype(y0.dtype)
    noise = _NOISE_IN_ROUNDINGS * float(jnp.finfo(y0.dtype).eps) / equations.rtol

    def is_sound(now: _Iteration) -> Flag:
        return (now.latest <= _DIVERGING * jnp.maximum(now.first, 1)) & jnp.isfinite(now.latest)

    def improve(now: _Iteration) -> _Iteration:
        slopes = jax.vmap(equations.field)(times, y0[None] + now.rises)
        residuals = h * slopes - _combined(_TO_SLOPES, now.rises)
        modes = _combined(_TO_MODES, residuals.astype(matrix.inverses[0].dtype))
        corrections = _combined(_FROM_MODES, matrix.solve(modes)).real
        # A fixed number of iterations must not carry a diverging one on to overflow.
        rises = now.rises + (jnp.where(is_sound(now), corrections, 0) if mode.reverse else corrections)
        size = jax.vmap(equations.ratio, in_axes=(0, None))(corrections, y0 + rises[-1]).max()
        first = jnp.where(now.rounds == 0, size, now.first)
        # A small correction that does not shrink means a false Jacobian, as beside a kink.
        is_settled = (size <= _CONVERGED) & (size <= jnp.maximum(first / 2, noise))
        return _Iteration(
            rises=rises,
            last_slope=slopes[-1],
            rounds=jnp.where(now.has_converged, now.rounds, now.rounds + 1),
            first=first,
            latest=size,
            has_converged=is_settled | (now.has_converged & (size <= 1)),
        )

    def is_running(now: _Iteration) -> Flag:
        return mode.block_any(is_alive & ~now.has_converged & is_sound(now) & (now.rounds < _MOST_ITERATIONS))

    zero = jnp.zeros((), y0.dtype)
    start = _Iteration(
        rises=jnp.zeros((_STAGES, len(y0)), y0.dtype),
        last_slope=jnp.zeros_like(y0),
        rounds=zero,
        first=zero,
        latest=zero,
        has_converged=jnp.asarray(False),
    )
    if mode.reverse:  # A loop of unknown length has no reverse derivative.
        return lax.fori_loop(0, _MOST_ITERATIONS, lambda _, now: improve(now), start)
    return lax.while_loop(is_running, improve, start)


def _combined(weights: np.ndarray, rows: Array) -> Array:
    """`weights @ rows`, spelt out so that it fuses with its neighbours."""
    weights = weights.astype(rows.dtype)
    first, *rest = (rows[None, k] * weights[:, k, None] for k in range(len(rows)))
    return sum(rest, first)
