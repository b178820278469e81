"""An expression or a function about a model: the names that it may use, and its value."""

import inspect
from collections.abc import Callable, Collection, Mapping
from typing import TypeAlias

import jax
import jax.numpy as jnp
from jaxtyping import ArrayLike

from jaxepi.array_types import AnyArray, Scalar, ScalarLike
from jaxepi.errors import InputError
from jaxepi.model import access, fields
from jaxepi.model.base import Model, State
from jaxepi.model.dimensions import Axes, Dimension, numbered
from jaxepi.model.files.arrays.vocabulary import Vocabulary
from jaxepi.model.files.expressions import Scope
from jaxepi.model.files.file_model import FileModel
from jaxepi.model.files.syntax import Node
from jaxepi.model.files.times.switches import timed_names

Formula: TypeAlias = Node | Callable[..., ArrayLike]
"""An expression, or a function `f(model, t, **states)`."""

Extras: TypeAlias = Mapping[str, AnyArray]
"""The values of parameters that belong to the observations, and not to the model."""


def usable_names(model: Model) -> Vocabulary:
    """The names that an expression about this model may use."""
    if isinstance(model, FileModel):
        return model.spec.vocabulary
    undotted = [name for name in access.node_names(model) if "." not in name]
    labels = access.labels_of(model)
    axes = {
        name: labels.declared(name) or _by_length(value.shape)
        for name, value in (model.parameters | model.initial_state).items()
    }
    axes |= dict(labels.entries)
    dimensions = {axis.name: axis.first for _, own in labels.entries for axis in own}
    return Vocabulary(dict.fromkeys(["t", *model.states, *undotted]), axes, dimensions)


def constant_names(model: Model) -> set[str]:
    """The parameters that do not change with time."""
    if not isinstance(model, FileModel):
        return {name for name, value in fields.children(model).items() if not callable(value)}
    coefficients = frozenset(name for name, value in model.values.items() if callable(value))
    return set(model.spec.parameters) - timed_names(model.spec, coefficients)


def names_among(known: Collection[str], formula: Formula) -> set[str]:
    """Those that an expression uses, or that a function names as arguments."""
    used = formula.names() if isinstance(formula, Node) else inspect.signature(formula).parameters
    return {name for name in known if name in used}


def _by_length(shape: tuple[int, ...]) -> Axes:
    """Arrays without labels combine where their lengths agree, as in NumPy."""
    axes: list[Dimension] = []
    for length in shape:
        axis = numbered(f"an axis of {length}", length)
        axes.append(axis.second if axis in axes else axis)
    return tuple(axes)


def evaluate(
    formula: Formula,
    model: Model,
    extras: Extras,
    t: ScalarLike = 0.0,
    states: State | None = None,
    covariates: State | None = None,
) -> Scalar:
    """The formula's one number, by default at the start."""
    covariates = covariates or {}
    if isinstance(formula, Node):
        value = _scope(model, {**extras, **covariates}, t, states)(formula)
    else:
        wanted = {name: covariates[name] for name in names_among(covariates, formula)}
        value = _call(formula, model, t, (model.initial_state if states is None else states) | wanted)
    if jnp.shape(value) != ():
        raise InputError(
            f"it has shape {jnp.shape(value)}, but must be one number. Give a function that picks or sums: "
            "lambda model, t, I, **others: I.sum()."
        )
    return jnp.asarray(value, dtype=float)


def _scope(model: Model, extras: Extras, t: ScalarLike, states: State | None) -> Scope:
    if isinstance(model, FileModel):
        return model.scope(t, states).with_names(extras)
    if states is None:
        states = model.initial_state
    return Scope({**fields.children(model), **states, **extras, "t": t}, {}, states=model.states)


def _call(function: Callable[..., ArrayLike], model: Model, t: ScalarLike, states: State) -> ArrayLike:
    try:
        return function(model, t, **states)
    except jax.errors.JAXTypeError as error:
        raise InputError(
            "JAX cannot trace the function. Write it with jax.numpy, and jnp.where in place of `if`."
        ) from error
    except TypeError as error:
        arose_inside = error.__traceback__ is not None and error.__traceback__.tb_next is not None
        if arose_inside:
            raise
        raise InputError(
            f"the function must take the model, t, and every state by name ({', '.join(states)}): {error}."
        ) from error
