"""The solver's options, checked and turned into what compiled code takes."""

import math
from typing import TYPE_CHECKING, Literal, TypeAlias, cast, final

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import DTypeLike

from jaxepi.array_types import Integer, Scalar
from jaxepi.errors import InputError, is_number
from jaxepi.solve.options import PrecisionOptions, SolverOptions

if TYPE_CHECKING:
    import diffrax

Builtin: TypeAlias = Literal["explicit", "stiff", "both"]
"""With "both", the solvers change places as the equations turn stiff and back."""

# A second or so of steps, after which a run that crawls is given up.
DEFAULT_MAX_STEPS = 250_000
# A run goes on for as long as its pace would bring it to the end within this many more, or about a minute.
_EARNED_STEPS = 20_000_000
# Each leaves a hundred roundings or more beneath the tolerance, so the error's estimate is not noise.
_DEFAULT_RTOL, _SINGLE_PRECISION_RTOL = 1e-9, 1e-5
EXACT_RTOL = 1e-10
"""The default for thresholds and orbits, which promise seven digits after several solves."""
_FINEST_RTOL_IN_ROUNDINGS = 10
_MOST_STEPS = 2e9  # They are counted in 32 bits.


@final
class Settings(eqx.Module):
    """The numbers are leaves, so changing one does not compile anything again."""

    rtol: Scalar
    atol: Scalar
    max_steps: Integer
    earned_steps: Scalar
    """Steps beyond `max_steps`, which a solve earns in proportion as it nears its end."""
    longest_step: Scalar
    """NaN leaves the choice to the integrator."""
    solver: "Builtin | diffrax.AbstractSolver | None" = None
    """None is the explicit solver, which stops with `Status.STIFF` where the other would be far quicker."""


def float_type(dtype: DTypeLike | None = None) -> np.dtype:
    default = jnp.result_type(float)
    try:
        chosen = default if dtype is None else np.dtype(dtype)
    except TypeError:
        chosen = None
    if chosen is None or chosen not in (np.dtype("float32"), default):
        raise InputError(f'dtype must be "float32", or "float64" with JAX_ENABLE_X64 on, not {dtype!r}.')
    return chosen


def make_settings(
    options: SolverOptions | PrecisionOptions,
    *,
    rtol: float = _DEFAULT_RTOL,
    max_steps: int = DEFAULT_MAX_STEPS,
    budget_grows: bool = False,
) -> Settings:
    """The user's `options`, with the caller's defaults: `rtol` is the one for double precision."""
    dtype = float_type(options.get("dtype"))

    def chosen(name: str, default: float, low: float, high: float) -> float:
        value = options.get(name)
        return default if value is None else _within(name, value, low, high)

    default_rtol = rtol if dtype == np.float64 else _SINGLE_PRECISION_RTOL
    finest_rtol = _FINEST_RTOL_IN_ROUNDINGS * float(np.finfo(dtype).eps)
    solver = options.get("solver")
    if solver not in (None, "stiff", "explicit"):
        # Imported here, since diffrax is slow to import and a cached program does without it.
        from jaxepi.solve.integrator.methods.diffrax_solvers import as_adaptive

        solver = as_adaptive(solver)
    return Settings(
        rtol=_leaf(chosen("rtol", default_rtol, finest_rtol, 0.5), dtype),
        atol=_leaf(chosen("atol", 0, 0, 1e300), dtype),
        max_steps=_leaf(chosen("max_steps", max_steps, 1, _MOST_STEPS), np.int32),
        earned_steps=_leaf(_EARNED_STEPS if budget_grows and options.get("max_steps") is None else 0, dtype),
        longest_step=_leaf(chosen("longest_step", math.nan, 1e-300, math.inf), dtype),
        solver=solver,
    )


def _leaf(value: float, dtype: DTypeLike) -> Array:
    """It stays in NumPy, which costs no transfer, and is a JAX array where compiled code reads it."""
    return cast(Array, np.asarray(value, dtype))


def _within(name: str, value: float, low: float, high: float) -> float:
    if not is_number(value) or not low <= float(value) <= high:
        raise InputError(f"{name} must be a number from {low:.2g} to {high:.2g}, not {value!r}.")
    return float(value)
