"""What a column of the data measures."""

import dataclasses
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias, final

import jax
import jax.numpy as jnp
from jaxtyping import ArrayLike

from jaxepi.array_types import AnyArray, Scalar, ScalarLike
from jaxepi.errors import InputError, blaming, suggest
from jaxepi.fitting.problem.noise import NOISES, Noise
from jaxepi.model import access, fields
from jaxepi.model.base import Model, State
from jaxepi.model.dimensions import Axes, Dimension, numbered
from jaxepi.model.files.arrays.vocabulary import Vocabulary
from jaxepi.model.files.expressions import Scope
from jaxepi.model.files.file_model import FileModel
from jaxepi.model.files.specification import one_number, require_keys
from jaxepi.model.files.syntax import Node, number
from jaxepi.model.files.times import switches

Unchecked: TypeAlias = Any
"""A value of the [fit] table as TOML or a caller gave it."""

Formula: TypeAlias = Node | Callable[..., ArrayLike]
"""An expression, or a function `f(model, t, **states)`."""

Extras: TypeAlias = Mapping[str, AnyArray]
"""The values of parameters that belong to the observations, and not to the model."""


@final
@dataclass(frozen=True)
class Observable:
    """`quantity` is read at each row's time or, if `accumulates`, integrated since the row before."""

    column: str
    quantity: Formula
    accumulates: bool
    noise_name: str
    spread: Formula

    @property
    def noise(self) -> Noise:
        return NOISES[self.noise_name]

    @property
    def names(self) -> set[str]:
        """The names that its expressions use."""
        nodes = [part for part in (self.quantity, self.spread) if isinstance(part, Node)]
        return {name for node in nodes for name in node.names()}


def read_observable(column: str, entry: Unchecked, names: Vocabulary) -> Observable:
    """An entry of [fit.observe], whose expressions may use `names`."""
    require_keys(entry, ("value", "rate", "noise", "scale", "size"), required=("noise",))
    accumulates = "rate" in entry
    if ("value" in entry) == accumulates:
        raise InputError("give one of `value`, read at each time, and `rate`, summed since the row before.")
    noise = entry["noise"]
    if not isinstance(noise, str) or noise not in NOISES:
        raise InputError(f"unknown noise {noise!r:.60}. {suggest(str(noise), NOISES)}")
    spread = _read_spread(entry, noise, names)
    quantity = _read_formula(entry, "rate" if accumulates else "value", names)
    return Observable(
        column=column, quantity=quantity, accumulates=accumulates, noise_name=noise, spread=spread
    )


def _read_spread(entry: Mapping[str, Unchecked], noise: str, names: Vocabulary) -> Formula:
    key = NOISES[noise].spread_key
    if unwanted := (entry.keys() & {"scale", "size"}) - {key}:
        remedy = f"It takes `{key}`." if key else "Remove it, or choose negative_binomial with `size`."
        raise InputError(f"{noise} noise has no `{min(unwanted)}`. {remedy}")
    if key is None:
        return number(1)  # The noise ignores it, but the likelihood requires every spread to be positive.
    if key not in entry:
        raise InputError(f"{noise} noise needs `{key}`: a number, or a parameter to estimate.")
    spread = _read_formula(entry, key, names)
    if isinstance(spread, Node) and spread.kind == "number" and not float(spread.value) > 0:
        raise InputError(f"`{key}` must be above zero.")
    return spread


def _read_formula(entry: Mapping[str, Unchecked], key: str, names: Vocabulary) -> Formula:
    value = entry[key]
    if isinstance(getattr(value, "__self__", None), Model):
        # A method bound to the model would go on using the parameters that it had before the fit.
        return value.__func__
    if callable(value):
        return entry[key]
    with blaming(key):
        return one_number(value, names)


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
    return Vocabulary(frozenset({"t", *model.states, *undotted}), axes, dimensions)


def _by_length(shape: tuple[int, ...]) -> Axes:
    """Arrays without labels combine where their lengths agree, as in NumPy."""
    axes: list[Dimension] = []
    for length in shape:
        axis = numbered(f"an axis of {length}", length)
        axes.append(axis.second if axis in axes else axis)
    return tuple(axes)


def evaluate(
    formula: Formula, model: Model, extras: Extras, t: ScalarLike = 0.0, states: State | None = None
) -> Scalar:
    """The formula's one number, by default at the start."""
    if isinstance(formula, Node):
        value = _scope(model, extras, t, states)(formula)
    else:
        value = _call(formula, model, t, model.initial_state if states is None else states)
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


def with_jumps_of(model: Model, observables: Collection[Observable]) -> Model:
    """The model, stepping also to the times at which an accumulated rate switches."""
    rates = [o.quantity for o in observables if o.accumulates and isinstance(o.quantity, Node)]
    switching = {repr(rate): rate for rate in rates if any(map(switches.is_switch, rate.walk()))}
    if not switching or not isinstance(model, FileModel):
        return model
    # A specification is known by its text, so that must change along with the definitions.
    spec = dataclasses.replace(
        model.spec,
        text=model.spec.text + "".join(switching),
        definitions=model.spec.definitions | switching,
    )
    return dataclasses.replace(model, spec=spec)
