"""Checks on what a user passes to a solve, made while its values can still be named."""

from collections.abc import Collection, Mapping
from typing import NamedTuple, TypeVar, final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import DTypeLike
from jaxtyping import Array, Float, PyTree

from jaxepi.array_types import AnyArray, Flag, Numbers
from jaxepi.errors import InputError
from jaxepi.model import access
from jaxepi.model.base import Model
from jaxepi.model.dependence import structural, used_inputs
from jaxepi.model.evaluate import require_model
from jaxepi.model.files.times.measured import warn_if_past_series
from jaxepi.model.numbers import as_host_floats
from jaxepi.solve.integrator.clock import Clock
from jaxepi.solve.integrator.scales import SLACK_IN_ROUNDINGS
from jaxepi.solve.integrator.switches.equations import own_equations
from jaxepi.tracing import known

Tree = TypeVar("Tree")

# At 80 MB for each state, more is a slip of the keyboard.
MOST_TIMES = 10_000_000
# The share of a run by which an event may be misplaced: float32 promises about three digits.
_COARSEST_SLACK = 1e-3


def checked_times(ts: Numbers, dtype: DTypeLike) -> Float[AnyArray, " times"]:
    times = as_host_floats(ts, "ts")
    if times.ndim != 1 or len(times) == 0:
        raise InputError(
            f"ts has shape {times.shape}. Give a list of times, such as numpy.linspace(0, 50, 201)."
        )
    if len(times) > MOST_TIMES:
        raise InputError(f"{len(times):,} saved times is past the limit of {MOST_TIMES:,}. Save fewer.")
    if (values := known(times)) is not None:
        if not np.isfinite(values).all():
            raise InputError("ts holds NaN or infinity. Give finite times.")
        if (values[1:] < values[:-1]).any():
            raise InputError("ts must be in increasing order, since a run starts at ts[0]. Sort the times.")
    return times.astype(dtype)


def check_span(model: Model, ts: AnyArray) -> None:
    """Whether the model can serve a run over these times."""
    _check_resolution(model, ts)
    if (times := known(ts)) is not None:
        warn_if_past_series(model, times[0], times[-1])


def _check_resolution(model: Model, ts: AnyArray) -> None:
    """Refuse a run so far from time zero that its precision cannot place the model's pulses and jumps."""
    if (times := known(ts)) is None:
        return
    slack = SLACK_IN_ROUNDINGS * np.finfo(times.dtype).eps * np.abs(times[[0, -1]]).max()
    if 0 < _COARSEST_SLACK * (times[-1] - times[0]) < slack and (
        access.timed_pulses(model) or access.all_jumps(model)
    ):
        raise InputError(
            f"In {times.dtype}, times near {times[0]:g} are only good to {slack:.2g}, which is too coarse "
            "for this run's pulses and jumps. Count time from nearer the start, or use float64."
        )


def check_parameters(model: Model, unless: Collection[str] = ()) -> None:
    require_model(model)
    access.check_labels(model)
    for name, value in model.parameters.items():
        if name not in unless and (number := known(value)) is not None and np.isnan(number).any():
            raise InputError(f"The parameter {name!r} is NaN. Give a number.")


def has_nan(tree: PyTree) -> Flag:
    leaves = [leaf for leaf in jax.tree.leaves(tree) if eqx.is_inexact_array(leaf)]
    if all(leaf.ndim < 2 for leaf in leaves):
        return jnp.any(jnp.asarray([jnp.isnan(leaf).any() for leaf in leaves], bool))
    # With matrices that takes XLA seconds to compile, and one sum of them all does not.
    dtype = np.result_type(*(leaf.dtype for leaf in leaves))
    return jnp.isnan(sum(jnp.minimum(jnp.abs(leaf), 1).sum().astype(dtype) for leaf in leaves))


def in_precision(tree: Tree, dtype: DTypeLike) -> Tree:
    return jax.tree.map(lambda leaf: leaf.astype(dtype) if eqx.is_inexact_array(leaf) else leaf, tree)


@final
class Survey(NamedTuple):
    size: int
    """How many numbers the state holds."""
    clocks_differ: bool
    """Whether a member's own value moves a pulse, a jump or the period."""
    switches_on_state: bool


def survey(model: Model, own: Mapping[str, AnyArray]) -> Survey:
    varied = tuple((name, jax.ShapeDtypeStruct(x.shape[1:], x.dtype)) for name, x in own.items())
    return structural(_survey, access.as_template(model), varied)


def _survey(model: Model, varied: tuple[tuple[str, jax.ShapeDtypeStruct], ...]) -> Survey:
    def event_times(values: dict[str, Array]) -> PyTree:
        member = model.replace(values)
        schedules = Clock(member, jnp.result_type(float)).schedules
        return [(schedule.at, schedule.every) for schedule in schedules], member.period

    equations = own_equations(model, jnp.zeros(()), model.initial_state)
    return Survey(
        switches_on_state=any(switch.is_on_state for switch in equations.switches),
        size=sum(value.size for value in model.initial_state.values()),
        clocks_differ=any(used_inputs(event_times, dict(varied)).values()),
    )
