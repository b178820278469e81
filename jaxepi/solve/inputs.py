"""Checks on what a user passes to a solve, made while its values can still be named."""

from collections.abc import Collection, Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxepi.errors import InputError, suggest
from jaxepi.model import access, fields
from jaxepi.model.base import Model
from jaxepi.model.dependence import structural, used_inputs
from jaxepi.model.evaluate import require_model
from jaxepi.model.numbers import as_host_floats
from jaxepi.solve.integrator.clock import Clock
from jaxepi.tracing import known

MOST_TIMES = 10_000_000


def checked_times(ts: Any, dtype: Any) -> Any:
    ts = as_host_floats(ts, "ts")
    if ts.ndim != 1 or len(ts) == 0:
        raise InputError(
            f"ts has shape {ts.shape}. Give a list of times, such as numpy.linspace(0, 50, 201)."
        )
    if len(ts) > MOST_TIMES:
        raise InputError(f"{len(ts):,} saved times is past the limit of {MOST_TIMES:,}. Save fewer.")
    if (values := known(ts)) is not None:
        if not np.isfinite(values).all():
            raise InputError("ts holds NaN or infinity. Give finite times.")
        if (values[1:] < values[:-1]).any():
            raise InputError("ts must be in increasing order, since a run starts at ts[0]. Sort the times.")
    return ts.astype(dtype)


def check_parameters(model: Model, unless: Collection[str] = ()) -> None:
    require_model(model)
    for name, value in model.parameters.items():
        if name not in unless and (number := known(value)) is not None and np.isnan(number).any():
            raise InputError(f"The parameter {name!r} is NaN. Give a number.")


def has_nan(tree: Any) -> Array:
    flags = [jnp.isnan(leaf).any() for leaf in jax.tree.leaves(tree) if eqx.is_inexact_array(leaf)]
    return jnp.any(jnp.asarray(flags, bool))


def in_precision(tree: Any, dtype: Any) -> Any:
    return jax.tree.map(lambda leaf: leaf.astype(dtype) if eqx.is_inexact_array(leaf) else leaf, tree)


def member_values(
    model: Model, parameters: Mapping[str, Any] | None, initial: Mapping[str, Any] | None
) -> dict[str, Any]:
    """Each member's values, by the names that `Model.replace` takes, with a first axis of members."""
    for label, given in (("parameters", parameters), ("initial", initial)):
        if not (given is None or hasattr(given, "items")):
            raise InputError(f"{label} must be a dict from names to arrays, with a value for each member.")
    named = dict(parameters.items()) if parameters is not None else {}
    for state, values in () if initial is None else initial.items():
        if state not in model.states:
            raise InputError(f"initial names {state!r}, which is not a state. {suggest(state, model.states)}")
        named[f"initial.{state}"] = values
    if not named:
        raise InputError("Nothing varies. Give `parameters` or `initial`, with a value for each member.")
    own, counts, places = {}, {}, {}
    for name, values in named.items():
        whole, index = fields.split_index(name)
        if (twin := places.setdefault((access.path_of(model, whole), index), name)) != name:
            raise InputError(f"{twin!r} and {name!r} are the same thing. Give it once.")
        shape, own[name] = model.get(name).shape, as_host_floats(values, repr(name))
        if own[name].ndim > 0 and own[name].shape[1:] != shape:
            raise InputError(
                f"{name!r} has shape {own[name].shape}, but needs a value of shape {shape} for each member: "
                f"({', '.join(['members', *map(str, shape)])}{'' if shape else ','})."
            )
        if own[name].ndim > 0:
            counts[name] = len(own[name])
    if len(set(counts.values())) != 1 or 0 in counts.values():
        sizes = ", ".join(f"{name!r} has {counts.get(name, 'a single number')}" for name in own)
        raise InputError(f"The shapes must give one number of members, of at least 1, but {sizes}.")
    members = next(iter(counts.values()))
    return {name: values if values.ndim else values + np.zeros(members) for name, values in own.items()}


def survey(model: Model, own: Mapping[str, Any]) -> tuple[int, bool]:
    """How many numbers the state holds, and whether these members' clocks differ.

    They do if a value in `own` moves a pulse, a jump or the period.
    """
    varied = tuple((name, jax.ShapeDtypeStruct(x.shape[1:], x.dtype)) for name, x in own.items())
    return structural(_survey, model, varied)


def _survey(model: Model, varied: tuple[Any, ...]) -> tuple[int, bool]:
    def event_times(values: dict[str, Array]) -> Any:
        member = model.replace(values)
        times = [(s.at, s.every) for s in Clock(member, jnp.result_type(float)).schedules]
        return times, member.period

    size = sum(value.size for value in model.initial_state.values())
    return size, any(used_inputs(event_times, dict(varied)).values())
