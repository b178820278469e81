"""Putting a model's coefficients on a grid, and checking that they suit the theorems."""

import jax.numpy as jnp
import numpy as np

from jaxepi.array_types import Scalar
from jaxepi.errors import InputError
from jaxepi.model import access
from jaxepi.model.events import Pulse
from jaxepi.papers.evaluation.runs import last_change
from jaxepi.papers.toolkit.grid import Grid
from jaxepi.papers.toolkit.grid_types import OnGrid, Truth
from jaxepi.papers.toolkit.paper_model import PaperModel
from jaxepi.papers.toolkit.sampling import sample
from jaxepi.papers.toolkit.theorem_inputs import Coefficients

# A coefficient repeats if, a period later, its mean change is below this share of its size. A smaller
# share would refuse periods that were typed with fewer digits.
_PERIOD_SLACK = 1e-7
# In float32, rounding alone exceeds that share, so this many of its units are allowed.
_UNITS_OF_ROUNDING = 1e3
# The first period is compared with those that come this many later, where a change that nothing declares
# may show. Primes do not fall in step with a longer cycle. Any further on, the slack would pass anything.
_PERIODS_LATER = (1, 1009, 100_003)
# After this many horizons no transient is left, so a coefficient is compared with itself at this share of the
# time. One that has shrunk to this share since falls at least as fast as t**-0.1.
_VERY_LATE, _EARLIER, _STILL_SHRINKING = 1e5, 0.1, 0.8


def coefficients_on(grid: Grid, model: PaperModel) -> Coefficients:
    """The coefficients at every node. The grid must from now on be fine enough for them."""
    values: dict[str, OnGrid] = dict(sample(grid, _values_at, model))
    if not grid.periodic:
        values = _without_fading(values, grid, model)
    return Coefficients({name: grid.watch(f) for name, f in values.items()})


def _without_fading(values: dict[str, OnGrid], grid: Grid, model: PaperModel) -> dict[str, OnGrid]:
    """A coefficient that is still shrinking in a very late run, as 1 / t does, is taken at its limit of 0."""
    xp = grid.xp
    elapsed = grid.origin - last_change(xp, model)
    is_very_late = elapsed > _VERY_LATE * grid.span
    if xp is np and not is_very_late:
        return values
    shift = xp.reshape(xp.asarray((_EARLIER - 1) * elapsed, float), (1, 1, 1))
    earlier = sample(grid, _values_at, model, shift=shift)
    fades = {name: abs(f).max() < _STILL_SHRINKING * abs(earlier[name]).max() for name, f in values.items()}
    return {name: xp.where(is_very_late & fades[name], 0, f) for name, f in values.items()}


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
    """Whether each coefficient, and each schedule of seasons or pulses, bears out the model's period."""
    if not grid.periodic:
        return {}
    xp = grid.xp
    slack = max(_PERIOD_SLACK, _UNITS_OF_ROUNDING * float(jnp.finfo(jnp.result_type(float)).eps))
    after_last_change = xp.floor(last_change(xp, model) / grid.span) + 1
    counts = xp.stack([*(xp.asarray(count, float) for count in _PERIODS_LATER), after_last_change])
    # The error in a typed period adds up, but must not excuse a declared change.
    slacks = slack * xp.asarray([*_PERIODS_LATER, 1], float)
    later = sample(grid, _values_at, model, shift=(counts * grid.span)[:, None, None])
    changes = xp.stack([later[name] - f[None] for name, f in k.by_name.items()])
    sizes = abs(xp.stack(list(k.by_name.values()))).max(axis=(1, 2))
    small = grid.rough_mean(abs(changes)) <= sizes[:, None] * slacks[None]
    repeats = dict(zip(k.by_name, small.all(axis=1), strict=True))

    # A cycle that outlasts the first two periods could change where no comparison looks.
    cycles = [xp.asarray(jumps.every, float) for jumps in access.all_jumps(model) if jumps.every is not None]
    if cycles:
        repeats["A cycle of seasons"] = xp.stack(cycles).max() <= 2 * grid.span * (1 + slack)
    in_step = [_in_step(pulse, grid, slack) for pulse in model.pulses() if xp.asarray(pulse.at).size]
    if in_step:
        repeats["The schedule of pulses"] = xp.stack(in_step).all()
    return repeats


def _in_step(pulse: Pulse, grid: Grid, slack: float) -> Truth:
    """Whether a period holds a whole number of the pulse's cycles."""
    xp = grid.xp
    if pulse.every is None:
        return xp.asarray(False)
    cycles = grid.span / xp.asarray(pulse.every)
    return abs(cycles - xp.maximum(xp.round(cycles), 1)) <= slack


def _values_at(model: PaperModel, t: Scalar) -> dict[str, Scalar]:
    values = {name: jnp.asarray(value, float) for name, value in model._coefficients(t).items()}
    for name, value in values.items():
        if value.shape:
            raise InputError(f"The theorems need one number at each time, but {name} gives an array.")
    return values
