"""Linear algebra on small matrices that batches, differentiates and runs on any device.

None of it calls LAPACK, whose batched routines can deadlock XLA's thread pool when two run at once.
"""

import jax.numpy as jnp
from jax import Array, lax

_SQUARINGS = 44


def product(a: Array, b: Array) -> Array:
    """`a @ b`. A batch of tiny matrices is multiplied far faster element by element."""
    if len(b) > 8:
        return a @ b
    return sum(
        (a[:, k, None] * b[None, k] if b.ndim == 2 else a[:, k] * b[k] for k in range(len(b))),
        jnp.zeros((), a.dtype),
    )


def log_radius(matrix: Array) -> Array:
    """The logarithm of the spectral radius, by Gelfand's formula with repeated squaring.

    Unlike an eigenvalue routine this has a derivative whatever the lesser eigenvalues do.
    """
    if len(matrix) <= 1:
        return jnp.log(jnp.abs(matrix).sum())

    def square(k: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        power, total = carry
        size = lax.stop_gradient(jnp.abs(power).max())
        power /= jnp.where(size > 0, size, 1)
        # A power that vanishes early is nilpotent. One that vanishes late has only underflowed.
        gain = jnp.where(size == 0, jnp.where(k < 16, -jnp.inf, 0), jnp.log(size))
        return product(power, power), total + gain * jnp.exp2(-k.astype(total.dtype))

    power, total = lax.fori_loop(0, _SQUARINGS, square, (matrix, jnp.zeros((), matrix.dtype)))
    size = jnp.abs(power).sum()
    return total + jnp.log(jnp.where(size == 0, 1, size)) * 0.5**_SQUARINGS


def time_scale(matrix: Array) -> Array:
    """A time in which no mode of x' = matrix x changes more than e-fold; infinite if none changes."""
    return jnp.exp(-log_radius(lax.stop_gradient(jnp.abs(matrix))))


def exponential(matrix: Array) -> Array:
    """exp(matrix), for a matrix that has been multiplied by its `time_scale`."""
    identity = jnp.eye(len(matrix), dtype=matrix.dtype)
    return lax.fori_loop(
        0,
        20,
        lambda k, series: identity + product(matrix, series) / jnp.astype(20 - k, matrix.dtype),
        identity,
    )


def abscissa(matrix: Array) -> Array:
    """The greatest real part of an eigenvalue."""
    if len(matrix) == 1:
        return matrix[0, 0]
    scale = time_scale(matrix)
    scale = jnp.where(jnp.isinf(scale), 1, scale)
    return log_radius(exponential(scale * matrix)) / scale


def solve(matrix: Array, right: Array) -> Array:
    """The solution X of `matrix @ X = right`, by Gauss-Jordan elimination with pivoting."""
    rows = jnp.arange(len(matrix))[:, None]

    def eliminate(k: Array, table: Array) -> Array:
        best = jnp.argmax(jnp.where(rows[:, 0] >= k, jnp.abs(table[:, k]), -1))
        pivot = jnp.where(rows == best, table, 0).sum(axis=0, keepdims=True)
        table, pivot = jnp.where(rows == best, table[k][None], table), pivot / pivot[0, k]
        return jnp.where(rows == k, pivot, table - table[:, k][:, None] * pivot)

    return lax.fori_loop(0, len(matrix), eliminate, jnp.hstack([matrix, right]))[:, len(matrix) :]


def orthonormal_rows(table: Array, width: int, tolerance: float) -> Array:
    """A basis for the rows of the first `width` columns, by pivoted Gram-Schmidt; the other columns go along.

    Of the `width` rows that it returns, those past the rank are zero.
    """

    def take(rest: Array, _: None) -> tuple[Array, Array]:
        lengths = jnp.linalg.norm(rest[:, :width], axis=1)
        row = jnp.where(lengths.max() > tolerance, rest[lengths.argmax()] / lengths.max(), 0)
        for _twice in range(2):  # Once leaves rounding that a later, shorter row would magnify.
            rest -= jnp.sum(rest[:, :width] * row[None, :width], axis=1, keepdims=True) * row[None]
        return rest, row

    return lax.scan(take, table, length=width)[1]


def group_inverse(matrix: Array) -> Array:
    """The inverse on every mode but those with eigenvalue zero, which it sends to zero.

    With it Newton's method leaves a conserved total as it is, where the plain inverse is singular.
    """
    shift = float(jnp.finfo(matrix.dtype).eps) ** 0.575
    shifted = matrix + shift * jnp.eye(len(matrix), dtype=matrix.dtype)
    near = solve(shifted, jnp.eye(len(matrix), dtype=matrix.dtype))
    inverse = product(near, product(matrix, near))
    # Each Newton-Schulz step squares the error that the shift made.
    return lax.fori_loop(0, 3, lambda _, g: 2 * g - product(g, product(matrix, g)), inverse)
