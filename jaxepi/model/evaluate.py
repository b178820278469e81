"""Calling the methods that a user wrote, and checking what they return."""

import inspect
from collections.abc import Callable, Mapping
from typing import TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool

from jaxepi.array_types import Integer, Scalar
from jaxepi.errors import InputError, suggest
from jaxepi.model.base import Model, State
from jaxepi.model.events import Masked, Pulse

Result = TypeVar("Result")


def require_model(model: Model) -> None:
    """Refuse anything else, such as a file's name or a class that has not been called."""
    if not isinstance(model, Model):
        raise InputError(
            f"Expected a model, not {model!r:.60}. Load a file or a scenario with jaxepi.load, "
            "or make an instance of a subclass of jaxepi.Model."
        )


def rates(model: Model, t: Scalar, y: State) -> State:
    """Every state's derivative, in the state's own shape and precision."""
    derivative = _call(model.rates, "rates", (t,), y)
    if missing := [name for name in y if name not in derivative]:
        raise InputError(f"rates returns no derivative for {', '.join(missing)}. Give one, even if it is 0.")
    return derivative


def new_infections(model: Model, t: Scalar, y: State) -> State:
    """The part of each infected state's derivative that R0 counts."""
    return _call(model.new_infections, "new_infections", (t,), y)


def given_new_infections(function: Callable[..., Mapping[str, ArrayLike]], t: Scalar, y: State) -> State:
    """The same, from a function that stands in for the model's own method."""
    return _call(function, "new_infections", (t,), y)


def after_pulse(pulse: Pulse, entry: Integer | int, t: Scalar, y: State) -> State:
    """The state just after the pulse that falls at `pulse.at[entry]`, or at a repeat of it."""
    return y | _call(pulse.apply, "A pulse", _pulse_arguments(pulse, entry, t), y)


def pulse_new_infections(pulse: Pulse, entry: Integer | int, t: Scalar, y: State) -> State:
    """The part of each infected state's value after that pulse that R0 counts."""
    if pulse.new_infections is None:
        return {}
    return _call(pulse.new_infections, "A pulse's new_infections", _pulse_arguments(pulse, entry, t), y)


def condition(pulse: Pulse, t: Scalar, y: State) -> Bool[Array, "..."]:
    """Whether a triggered pulse's `when` holds."""
    assert pulse.when is not None
    holds = jnp.asarray(_traced_call(pulse.when, "A pulse's `when`", (t,), y))
    if holds.dtype != bool:
        raise InputError("A pulse's `when` must give true or false. Compare, as in pest >= limit.")
    return holds


def after_trigger(pulse: Pulse, fired: Bool[Array, "..."], t: Scalar, y: State) -> State:
    """The state just after a triggered pulse, for which these elements of its condition have turned true."""
    if isinstance(pulse.apply, Masked):
        return y | _call(pulse.apply, "A pulse", (t, fired), y)
    after = dict(y)
    for name, value in _call(pulse.apply, "A pulse", (t,), y).items():
        if value.shape[: fired.ndim] != fired.shape:
            raise InputError(
                f"A pulse's `when` has shape {fired.shape}, but it changes {name}, of shape {value.shape}. "
                "Make the two agree, or reduce the condition with .any() or a sum."
            )
        after[name] = jnp.where(jnp.expand_dims(fired, range(fired.ndim, value.ndim)), value, y[name])
    return after


def _pulse_arguments(pulse: Pulse, entry: Integer | int, t: Scalar) -> tuple[Array, ...]:
    if pulse.size is None:
        return (t,)
    size = jnp.asarray(pulse.size)
    count = jnp.asarray(pulse.at).size
    if size.shape[:1] not in ((), (count,)):
        raise InputError(f"A pulse has {count} times but a size of shape {size.shape}. Give a size for each.")
    return t, size[entry] if size.ndim else size


def _call(
    method: Callable[..., Mapping[str, ArrayLike]], what: str, arguments: tuple[Array, ...], y: State
) -> State:
    """`method(*arguments, **y)`, checked. `what` names the method in messages."""
    values = _traced_call(method, what, arguments, y)
    if not isinstance(values, Mapping):
        raise InputError(f"{what} must return a dict of state names and values, not {type(values).__name__}.")
    return {name: _like_state(what, name, value, y) for name, value in values.items()}


def _traced_call(method: Callable[..., Result], what: str, arguments: tuple[Array, ...], y: State) -> Result:
    try:
        inspect.signature(method).bind(*arguments, **y)
    except TypeError as error:
        raise InputError(
            f"{what} must take t and then every state by name ({', '.join(y)}): {error}."
        ) from error
    try:
        return method(*arguments, **y)
    except jax.errors.JAXTypeError as error:
        raise InputError(
            f"{what} cannot be traced by JAX. Write it with jax.numpy in place of numpy or math, and with "
            "jnp.where in place of `if`; declare a size as a field of type int."
        ) from error


def _like_state(what: str, name: str, value: ArrayLike, y: State) -> Array:
    if name not in y:
        raise InputError(f"{what} returns {name!r}, which is not a state. {suggest(name, y)}")
    value = jnp.asarray(value, dtype=y[name].dtype)
    if value.shape not in ((), y[name].shape):
        raise InputError(
            f"{what} returns shape {value.shape} for {name}, whose initial value has shape {y[name].shape}. "
            "Make the two agree."
        )
    return jnp.broadcast_to(value, y[name].shape)
