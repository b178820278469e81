"""What can be told of a pulse's condition from the model's structure, whatever its numbers are."""

from collections.abc import Callable, Collection
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import ClosedJaxpr, JaxprEqn
from jaxtyping import PyTree

from jaxepi.array_types import Scalar
from jaxepi.errors import InputError
from jaxepi.model import evaluate
from jaxepi.model.base import Model, State
from jaxepi.runtime.rewriting import jaxprs
from jaxepi.solve.integrator.switches.equations import conditions_of
from jaxepi.tracing import is_traced

_ZERO_IF_ANY_IS = {"mul", "dot_general"}
_ZERO_IF_THE_FIRST_IS = {"div", "pow", "gather", "dynamic_slice"}
_ARITHMETIC = "add sub neg abs max min sqrt square integer_pow tanh expm1 log1p reduce_sum reduce_max"
_ZERO_IF_ALL_ARE = {*_ARITHMETIC.split(), *jaxprs.REARRANGING}
_ORDERINGS = {"lt", "le", "gt", "ge"}
_STEPS = {"floor", "ceil", "round", "sign"}


class _Trait(NamedTuple):
    is_zero: bool = False
    varies: bool = False
    glides: bool = False
    """Whether it varies continuously."""
    is_fleeting: bool = False
    """Whether it rests on an equality that holds for an instant at most."""


_ZERO = _Trait(is_zero=True)
_MOVING = _Trait(varies=True, glides=True)


def check_conditions(model: Model) -> None:
    """No step would end on the very instant at which a moving state equals a number."""
    y = model.initial_state
    rates = _traits(lambda t, y: evaluate.rates(model, t, y), y, dict.fromkeys(y, _MOVING))
    states = {name: _Trait(varies=True) if rates[name].is_zero else _MOVING for name in y}
    conditions = _traits(lambda t, y: conditions_of(model, t, y), y, states)
    if any(condition.is_fleeting for condition in conditions):
        raise InputError(
            "A pulse's `when` has no comparison, or asks whether something that moves equals a number, which "
            "lasts an instant. Compare with >= or <=, as in pest >= limit."
        )


def may_fire(model: Model, absent: Collection[str]) -> bool:
    """Whether any condition can change while these states are zero."""
    y = model.initial_state
    states = {name: _ZERO if name in absent else _MOVING for name in y}
    return any(condition.varies for condition in _traits(lambda t, y: conditions_of(model, t, y), y, states))


def _traits(function: Callable[[Scalar, State], PyTree], y: State, states: dict[str, _Trait]) -> PyTree:
    """A tree like the function's result."""
    t = jnp.zeros((), jnp.result_type(*y.values()))
    traced, shapes = jax.make_jaxpr(function, return_shape=True)(t, y)
    # JAX takes a dict's entries in the order of their keys.
    outputs = _through(traced, [_MOVING, *(states[name] for name in sorted(states))])
    return jax.tree.unflatten(jax.tree.structure(shapes), outputs)


def _through(function: ClosedJaxpr, inputs: list[_Trait]) -> list[_Trait]:
    def constant(value: Array) -> _Trait:
        return _Trait(is_zero=not is_traced(value) and not np.any(np.asarray(value)))

    return jaxprs.interpret(function, inputs, _apply, constant)


def _apply(equation: JaxprEqn, inputs: list[_Trait]) -> list[_Trait]:
    if (inner := jaxprs.called(equation)) is not None:
        return _through(inner, inputs)
    name = equation.primitive.name
    if _gives_zero(name, [given.is_zero for given in inputs]):
        return [_ZERO] * len(equation.outvars)
    glides = any(given.glides for given in inputs)
    is_fleeting = any(given.is_fleeting for given in inputs) or (glides and name in ("eq", "ne"))
    return [
        _Trait(
            varies=any(given.varies for given in inputs),
            glides=glides and name not in _STEPS and jnp.issubdtype(output.dtype, jnp.inexact),
            # The guard of a quotient against 0/0 is such an equality, and does no harm.
            is_fleeting=is_fleeting and name not in _ORDERINGS,
        )
        for output in jaxprs.output_types(equation)
    ]


def _gives_zero(name: str, are_zero: list[bool]) -> bool:
    if name in _ZERO_IF_ANY_IS:
        return any(are_zero)
    if name in _ZERO_IF_THE_FIRST_IS:
        return are_zero[0]
    if name == "select_n":
        return all(are_zero[1:])
    return name in _ZERO_IF_ALL_ARE and all(are_zero)
