"""A sine and cosine made of additions and multiplications.

In float64 XLA's own call the C library once for each element, which also stops the whole step
around them from being vectorised. These agree with it to the rounding error of their argument.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import jax
import jax.numpy as jnp
from jaxtyping import Array

# Pi in three parts. The first two have few digits, so their products with a whole number are exact.
_PI_PARTS = (3.1415926218032837, 3.1786509424591713e-08, 1.2246467991473532e-16)
# The sine's series up to x**21. Within pi/2 of zero the next term is about 1e-18, and so below rounding.
_TAYLOR = tuple((-1) ** k / math.factorial(2 * k + 1) for k in range(11))

_IS_ONE_MEMBER = ContextVar("jaxepi_is_one_member", default=False)


@contextmanager
def for_one_member() -> Iterator[None]:
    """Trace XLA's own functions, which compile far sooner, where there is nothing to vectorise."""
    token = _IS_ONE_MEMBER.set(True)
    try:
        yield
    finally:
        _IS_ONE_MEMBER.reset(token)


def _needs_series(x: Array | float) -> bool:
    return jnp.result_type(x) == jnp.float64 and not _IS_ONE_MEMBER.get()


def _sine(x: Array | float, half_turns: float) -> Array:
    """sin(x + half_turns * pi), by Taylor's series about the nearest zero."""
    # That zero is at x = (n - half_turns) * pi.
    n = jnp.floor(x * (1 / math.pi) + (half_turns + 0.5))
    for part in _PI_PARTS:
        x = x - (n - half_turns) * part

    square = x * x
    series = _TAYLOR[-1]
    for term in reversed(_TAYLOR[:-1]):
        series = series * square + term

    # The sine rises through its zero for even n, and falls for odd n.
    parity = n - 2 * jnp.floor(0.5 * n)
    sign = 1 - 2 * parity
    return sign * x * series


@jax.custom_jvp
def sin(x: Array | float) -> Array:
    return _sine(x, 0.0) if _needs_series(x) else jnp.sin(x)


@jax.custom_jvp
def cos(x: Array | float) -> Array:
    return _sine(x, 0.5) if _needs_series(x) else jnp.cos(x)


sin.defjvps(lambda dx, _, x: cos(x) * dx)
cos.defjvps(lambda dx, _, x: -sin(x) * dx)
