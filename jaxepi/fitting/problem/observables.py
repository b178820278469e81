"""What a column of the data measures."""

import dataclasses
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any, final

import jax
import jax.numpy as jnp
from jax import Array

from jaxepi.errors import InputError, blaming, suggest
from jaxepi.fitting.problem.noise import NOISES
from jaxepi.model import access, fields
from jaxepi.model.base import Model
from jaxepi.model.files import switches
from jaxepi.model.files.expressions import Scope
from jaxepi.model.files.file_model import FileModel
from jaxepi.model.files.specification import expression, require_keys
from jaxepi.model.files.syntax import Node, number

Formula = Node | Callable[..., Any]


@final
@dataclass(frozen=True)
class Observable:
    """`quantity` is read at each row's time or, if `accumulates`, integrated since the row before."""

    column: str
    quantity: Formula
    accumulates: bool
    noise: str
    spread: Formula

    @property
    def names(self) -> set[str]:
        nodes = [part for part in (self.quantity, self.spread) if isinstance(part, Node)]
        return {name for node in nodes for name in node.names()}


def read_observable(column: str, entry: Any, names: Collection[str]) -> Observable:
    require_keys(entry, ("value", "rate", "noise", "scale", "size"), required=("noise",))
    if ("value" in entry) == ("rate" in entry):
        raise InputError("give one of `value`, read at each time, and `rate`, summed since the row before.")
    noise = entry["noise"]
    if not isinstance(noise, str) or noise not in NOISES:
        raise InputError(f"unknown noise {noise!r:.60}. {suggest(str(noise), NOISES)}")
    key = NOISES[noise].spread_key
    if extra := entry.keys() & {"scale", "size"} - {key}:
        remedy = f"It takes `{key}`." if key else "Remove it, or choose negative_binomial with `size`."
        raise InputError(f"{noise} noise has no `{min(extra)}`. {remedy}")
    if key is not None and key not in entry:
        raise InputError(f"{noise} noise needs `{key}`: a number, or a parameter to estimate.")

    def formula(key: str) -> Formula:
        if callable(value := entry[key]):
            # A method bound to the model would go on using the parameters that it had before the fit.
            return value.__func__ if isinstance(getattr(value, "__self__", None), Model) else value  # pyright: ignore[reportFunctionMemberAccess]
        with blaming(key):
            return expression(value, names)

    spread = number(1) if key is None else formula(key)
    if isinstance(spread, Node) and spread.kind == "number" and not float(spread.value) > 0:
        raise InputError(f"`{key}` must be above zero.")
    return Observable(column, formula("rate" if "rate" in entry else "value"), "rate" in entry, noise, spread)


def usable_names(model: Model) -> set[str]:
    """The names that an expression about this model may use."""
    if isinstance(model, FileModel):
        return model.spec.names
    return {"t", *model.states, *(name for name in access.node_names(model) if "." not in name)}


def evaluate(
    formula: Formula, model: Model, extras: Mapping[str, Any], t: Any, states: Mapping[str, Any] | None
) -> Array:
    """One number. `extras` are parameters of the observations alone; no `states` means the initial ones."""
    if not isinstance(formula, Node):
        value = _call(formula, model, t, model.initial_state if states is None else states)
    elif isinstance(model, FileModel):
        scope = model.scope(t, states)
        value = Scope({**scope.given, **extras}, scope.formulas, scope.holds, scope.states)(formula)
    else:
        given = {**fields.children(model), **(model.initial_state if states is None else states)}
        value = Scope({**given, **extras, "t": t}, {}, states=model.states)(formula)
    if jnp.shape(value) != ():
        raise InputError(
            f"it has shape {jnp.shape(value)}, but must be one number. Give a function that picks or sums: "
            "lambda model, t, I, **others: I.sum()."
        )
    return jnp.asarray(value, dtype=float)


def with_jumps_of(model: Model, observables: Collection[Observable]) -> Model:
    """The model, stepping also to the times at which an accumulated rate switches."""
    rates = [o.quantity for o in observables if o.accumulates and isinstance(o.quantity, Node)]
    switching = {repr(rate): rate for rate in rates if any(map(switches.is_switch, rate.walk()))}
    if not switching or not isinstance(model, FileModel):
        return model
    text, definitions = model.spec.text + "".join(switching), model.spec.definitions | switching
    spec = dataclasses.replace(model.spec, text=text, definitions=definitions)
    return dataclasses.replace(model, spec=spec)


def _call(function: Callable[..., Any], model: Model, t: Any, states: Mapping[str, Any]) -> Any:
    try:
        return function(model, t, **states)
    except jax.errors.JAXTypeError as error:
        raise InputError(
            "JAX cannot trace the function. Write it with jax.numpy, and jnp.where in place of `if`."
        ) from error
    except TypeError as error:
        if error.__traceback__ is not None and error.__traceback__.tb_next is not None:
            raise
        raise InputError(
            f"the function must take the model, t, and every state by name ({', '.join(states)}): {error}."
        ) from error
