"""The constants, functions and comparisons that an expression may use."""

import math
from collections.abc import Callable
from typing import NamedTuple, final

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from jaxepi.model.trigonometry import cos, sin

CONSTANTS = {"pi": math.pi, "π": math.pi}

_SAME_AS_NUMPY = "exp expm1 log log1p log2 log10 sqrt cbrt abs sign floor ceil tan sinh cosh tanh"
_WITH_INVERSES = "sin cos tan sinh cosh tanh"


def as_number(truth: Array) -> Array:
    return jnp.where(truth, 1.0, 0.0)


UNARY: dict[str, Callable[[Array | float], Array]] = {
    **{name: getattr(jnp, name) for name in _SAME_AS_NUMPY.split()},
    **{
        prefix + name: getattr(jnp, "arc" + name)
        for name in _WITH_INVERSES.split()
        for prefix in ("a", "arc")
    },
    "sin": sin,
    "cos": cos,
    "ln": jnp.log,
    "erf": jax.lax.erf,
    "not": lambda x: as_number(jnp.equal(x, 0)),
}

BINARY: dict[str, Callable[[ArrayLike, ArrayLike], Array]] = {
    "min": jnp.minimum,
    "max": jnp.maximum,
    "mod": jnp.mod,
    "pow": jnp.power,
    "atan2": jnp.arctan2,
    "and": lambda a, b: as_number(jnp.not_equal(a, 0) & jnp.not_equal(b, 0)),
    "or": lambda a, b: as_number(jnp.not_equal(a, 0) | jnp.not_equal(b, 0)),
}

COMPARE: dict[str, Callable[[ArrayLike, ArrayLike], Array]] = {
    "<": jnp.less,
    "<=": jnp.less_equal,
    ">": jnp.greater,
    ">=": jnp.greater_equal,
    "==": jnp.equal,
    "!=": jnp.not_equal,
}


@final
class Arity(NamedTuple):
    """How many arguments a function takes."""

    least: int
    most: int


# `min` and `max` take their arguments two at a time, so each one adds to the compiled code.
_MOST_ARGUMENTS = 1000

ARITY = {
    **dict.fromkeys(UNARY, Arity(least=1, most=1)),
    **dict.fromkeys(BINARY, Arity(least=2, most=2)),
    **dict.fromkeys(("min", "max", "and", "or"), Arity(least=2, most=_MOST_ARGUMENTS)),
    "where": Arity(least=3, most=3),
    "piecewise": Arity(least=2, most=3),
    "sum": Arity(least=1, most=_MOST_ARGUMENTS),
    "transpose": Arity(least=1, most=1),
    "previous": Arity(least=2, most=2),
}
