"""Putting a model's coefficients on a grid, and checking that they suit the theorems."""

import jax.numpy as jnp
import numpy as np

from jaxepi.array_types import Scalar
from jaxepi.errors import InputError
from jaxepi.papers.toolkit.grid import Grid
from jaxepi.papers.toolkit.grid_types import Truth
from jaxepi.papers.toolkit.paper_model import PaperModel
from jaxepi.papers.toolkit.sampling import sample
from jaxepi.papers.toolkit.theorem_inputs import Coefficients

# A coefficient repeats if, a period later, its mean change is below this share of its size. A smaller
# share would refuse periods that were typed with fewer digits.
_PERIOD_SLACK = 1e-7
# In float32, rounding alone exceeds that share, so this many of its units are allowed.
_UNITS_OF_ROUNDING = 1e3


def coefficients_on(grid: Grid, model: PaperModel) -> Coefficients:
    """The coefficients at every node. The grid must from now on be fine enough for them."""
    return Coefficients({name: grid.watch(f) for name, f in sample(grid, _values_at, model).items()})


def require_finite_and_periodic(model: PaperModel, k: Coefficients, grid: Grid) -> None:
    for name, f in k.by_name.items():
        if not np.isfinite(f).all():
            raise InputError(f"{name} is not finite at all times. The theorems need bounded coefficients.")
    for name, repeats in periodicity(model, k, grid).items():
        if not repeats:
            raise InputError(
                f"{name} does not repeat with the model's period, {grid.span:g}. "
                "Set `period` to the common period, or to None if there is none."
            )


def periodicity(model: PaperModel, k: Coefficients, grid: Grid) -> dict[str, Truth]:
    """Whether each coefficient, and each schedule of pulses, bears out the model's period."""
    if not grid.periodic:
        return {}
    xp = grid.xp
    slack = max(_PERIOD_SLACK, _UNITS_OF_ROUNDING * float(jnp.finfo(jnp.result_type(float)).eps))
    later = sample(grid, _values_at, model, shift=grid.span)
    changes = xp.stack([later[name] - f for name, f in k.by_name.items()])
    sizes = abs(xp.stack(list(k.by_name.values()))).max(axis=(1, 2))
    repeats = dict(zip(k.by_name, grid.rough_mean(abs(changes)) <= slack * sizes, strict=True))
    for pulse in model.pulses():
        cycles = grid.span / xp.asarray(pulse.every)
        repeats["The schedule of pulses"] = abs(cycles - xp.round(cycles)) <= slack
    return repeats


def _values_at(model: PaperModel, t: Scalar) -> dict[str, Scalar]:
    values = {name: jnp.asarray(value, float) for name, value in model._coefficients(t).items()}
    for name, value in values.items():
        if value.shape:
            raise InputError(f"The theorems need one number at each time, but {name} gives an array.")
    return values
