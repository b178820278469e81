"""Turning what users type into array leaves."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxepi.array_types import AnyArray, Numbers
from jaxepi.errors import InputError
from jaxepi.tracing import is_traced


def as_host_floats(value: Numbers, name: str) -> AnyArray:
    """Real numbers as a float array that stays in NumPy unless it is traced."""
    if is_traced(value):
        return jnp.asarray(value, dtype=float)
    try:
        array = np.asarray(value)
    except ValueError as error:
        raise InputError(f"{name} has rows of unequal length. Give a rectangular array.") from error
    if array.dtype.kind not in "biuf":
        raise InputError(f"{name} must be a real number or an array of them, not {value!r:.60}.")
    if isinstance(value, np.ma.MaskedArray):
        array = np.where(np.ma.getmaskarray(value), np.nan, array)
    return array.astype(jnp.result_type(float), copy=False)


def as_floats(value: Numbers, name: str = "A parameter") -> Float[Array, "..."]:
    """A strongly typed float array, so that 1, 1.0 and np.float32(1) all share one compilation."""
    return jnp.asarray(as_host_floats(value, name))


def ratio(numerator: ArrayLike, denominator: ArrayLike) -> Array:
    """`numerator / denominator` with 0/0 taken as 0, as a ratio-dependent response needs."""
    both_zero = (numerator == 0) & (denominator == 0)
    return jnp.divide(numerator, jnp.where(both_zero, 1, denominator))
