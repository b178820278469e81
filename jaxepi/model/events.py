"""The times at which a model is not smooth: jumps of its rates, and pulses."""

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import ParamSpec, TypeAlias, final

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, PyTree

from jaxepi.array_types import Scalar, ScalarLike
from jaxepi.errors import InputError
from jaxepi.model.numbers import Numbers

Arguments = ParamSpec("Arguments")

_NO_TIMES = range(0)


@final
@dataclass(frozen=True)
class Jumps:
    """Times at which a rate jumps or has a corner: each of `at`, plus every multiple of `every` if given.

    `at` must not decrease.
    """

    at: Numbers
    every: ScalarLike | None = None


@final
@dataclass(frozen=True)
class Pulse:
    """An instant change of state at each time in `at`, and again `every` so long after it if given.

    `apply(t, **states)` returns the new values of the states that change. With `size`, which has
    an entry for each time in `at`, it is called as `apply(t, size, **states)`.

    With `when` in place of `at`, it acts each time `when(t, **states)` turns from false to true. If that
    is an array, each element acts alone, on its own elements of the states that change.

    `new_infections` is called as `apply` is, and returns the part of each infected state's new value
    that R0 counts, such as infected newborns.
    """

    apply: Callable[..., Mapping[str, ArrayLike]]
    at: Numbers = _NO_TIMES
    every: ScalarLike | None = None
    size: Numbers | None = None
    new_infections: Callable[..., Mapping[str, ArrayLike]] | None = None
    when: Callable[..., ArrayLike] | None = None

    def __post_init__(self) -> None:
        if (self.at is _NO_TIMES) == (self.when is None):
            raise InputError("A pulse takes one of `at`, its times, and `when`, its condition.")
        if self.when is None:
            return
        if not callable(self.when):
            raise InputError("A pulse's `when` must be a function: lambda t, pest, **others: pest >= 3.")
        if any(given is not None for given in (self.every, self.size, self.new_infections)):
            raise InputError("A pulse with `when` takes no `every`, `size` or `new_infections`. Remove it.")


@final
@dataclass(frozen=True)
class Masked:
    """A triggered pulse's `apply` that is told which elements have fired, and leaves the others alone."""

    apply: Callable[..., Mapping[str, ArrayLike]]

    def __call__(self, t: Scalar, fired: Array, /, **states: Array) -> Mapping[str, ArrayLike]:
        return self.apply(t, fired, **states)


# Names that operations are given while they are traced, for the solver to read.
DECLARED_SCOPE = "jaxepi_declared_jumps"
KNOWN_SWITCH_SCOPE = "jaxepi_known_switch"
"""One switch on time, which is among the model's `Jumps`."""
WRITTEN_SCOPE = "jaxepi_written_as "
"""It is followed by a switch's text in a model file."""


def declared(function: Callable[Arguments, Array]) -> Callable[Arguments, Array]:
    """Mark a function of time whose every switch is among its `Jumps`, and so need not be searched for."""

    @functools.wraps(function)
    def marked(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Array:
        with jax.named_scope(DECLARED_SCOPE):
            return function(*arguments, **keywords)

    return marked


Hold: TypeAlias = tuple[Scalar, Scalar]
"""The time of a jump that has not been made yet, and the rounding error that times may carry.

The second is negative where time runs backwards.
"""

# A time within this many rounding errors of a jump is at it. The solver itself moves a time by one,
# to keep it clear of the jump before, so the reach must be more than that.
_HOLD_REACH = 4


def held(t: ScalarLike, hold: Hold) -> Scalar:
    """`t`, kept just short of a pending jump.

    Where two jumps coincide the solver takes them one at a time, so that each has its own derivative.
    """
    t = jnp.asarray(t)
    jump, slack = hold
    with jax.named_scope(KNOWN_SWITCH_SCOPE):
        is_at_jump = jnp.abs(t - jump) <= _HOLD_REACH * jnp.abs(slack)
    shift = jnp.where(is_at_jump, jump - slack - t, 0)
    return t + jax.lax.stop_gradient(shift)


@final
class HeldCoefficient(eqx.Module):
    """Stands in for a coefficient, which it calls at a time kept short of its pending jump."""

    _coefficient: Callable[..., Array]
    _hold: Hold

    def __call__(self, t: ScalarLike, *args: PyTree, **kwargs: PyTree) -> Array:
        return self._coefficient(held(t, self._hold), *args, **kwargs)

    def __getattr__(self, name: str) -> PyTree:
        # While a copy is being built `_coefficient` is absent, and looking for it here would never end.
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self._coefficient, name)
