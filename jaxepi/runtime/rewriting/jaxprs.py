"""Running a traced function again, one operation at a time, so that some can be watched or replaced."""

from collections.abc import Callable, Collection, Sequence
from typing import Generic, NamedTuple, TypeVar, cast, final

from jax import Array, ShapeDtypeStruct
from jax.extend import source_info_util
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn, Literal, Var

Value = TypeVar("Value")

_RESHAPING = "broadcast_in_dim reshape squeeze slice transpose concatenate split stack"
REARRANGING = frozenset(["convert_element_type", "copy", *_RESHAPING.split()])
"""Operations each of whose results is one of their inputs' numbers."""

# These only call a function with their own inputs. The parameter that holds it goes by several names.
_CALLS = {
    "jit": "jaxpr",
    "pjit": "jaxpr",
    "closed_call": "call_jaxpr",
    "remat2": "jaxpr",
    "checkpoint": "jaxpr",
}


def interpret(
    function: ClosedJaxpr,
    arguments: Sequence[Value],
    apply: Callable[[JaxprEqn, list[Value]], Sequence[Value]],
    constant: Callable[[Array], Value],
    captured: Sequence[Array] | None = None,
) -> list[Value]:
    """The function's outputs, where `apply` does each operation and `constant` wraps each fixed number.

    `captured` stands in for the values that the function closed over.
    """
    jaxpr = function.jaxpr
    closed_over: Sequence[Array] = function.consts if captured is None else captured
    values: dict[Var, Value] = dict(zip(jaxpr.constvars, map(constant, closed_over), strict=True))
    values.update(zip(jaxpr.invars, arguments, strict=True))

    def read(variable: Var | Literal) -> Value:
        return constant(variable.val) if isinstance(variable, Literal) else values[variable]

    for equation in jaxpr.eqns:
        outputs = apply(equation, [read(variable) for variable in equation.invars])
        values.update(zip(equation.outvars, outputs, strict=True))
    return [read(variable) for variable in jaxpr.outvars]


def bind(equation: JaxprEqn, inputs: Sequence[Array]) -> list[Array]:
    """The operation itself, under the names of the scopes that it was traced in."""
    parameters = equation.primitive.get_bind_params(equation.params)
    functions = ()
    if isinstance(parameters, tuple):  # Older releases of JAX give the inner functions apart.
        functions, parameters = parameters
    scopes = source_info_util.current_name_stack() + equation.source_info.name_stack
    with (
        source_info_util.user_context(equation.source_info.traceback, name_stack=scopes),
        equation.ctx.manager,
    ):
        outputs = equation.primitive.bind(*functions, *inputs, **parameters)
    return list(outputs) if equation.primitive.multiple_results else [outputs]


def output_types(equation: JaxprEqn) -> list[ShapeDtypeStruct]:
    return [cast(ShapeDtypeStruct, variable.aval) for variable in equation.outvars]


def scope_names(equation: JaxprEqn) -> list[str]:
    """From the outermost, without the transformations such as `jvp` that stand among them."""
    return [entry.name for entry in equation.source_info.name_stack.stack if type(entry).__name__ == "Scope"]


def called(equation: JaxprEqn) -> ClosedJaxpr | None:
    """The function inside, if the operation is a plain call."""
    if equation.primitive.name not in _CALLS:
        return None
    return closed(equation.params[_CALLS[equation.primitive.name]])


def closed(function: Jaxpr | ClosedJaxpr) -> ClosedJaxpr:
    return function if isinstance(function, ClosedJaxpr) else ClosedJaxpr(function, ())


def branches_of(equation: JaxprEqn) -> list[ClosedJaxpr]:
    return [closed(branch) for branch in equation.params["branches"]]


@final
class WhileParts(NamedTuple, Generic[Value]):
    condition: ClosedJaxpr
    body: ClosedJaxpr
    for_condition: Sequence[Value]
    for_body: Sequence[Value]
    """Each function takes its own constants, and then what the loop carries."""
    start: Sequence[Value]


def while_parts(equation: JaxprEqn, inputs: Sequence[Value]) -> WhileParts[Value]:
    given = equation.params
    first = given["cond_nconsts"]
    second = first + given["body_nconsts"]
    functions = closed(given["cond_jaxpr"]), closed(given["body_jaxpr"])
    return WhileParts(*functions, inputs[:first], inputs[first:second], inputs[second:])


@final
class ScanParts(NamedTuple, Generic[Value]):
    body: ClosedJaxpr
    """It takes the other three, with one row of the last."""
    for_body: Sequence[Value]
    start: Sequence[Value]
    rows: Sequence[Value]


def scan_parts(equation: JaxprEqn, inputs: Sequence[Value]) -> ScanParts[Value]:
    given = equation.params
    if "ft_in" in given:  # Newer releases of JAX.
        constants, carried, _ = map(len, given["ft_in"].unpack())
    else:
        constants, carried = given["num_consts"], given["num_carry"]
    first, second = constants, constants + carried
    return ScanParts(closed(given["jaxpr"]), inputs[:first], inputs[first:second], inputs[second:])


def holds(function: ClosedJaxpr, names: Collection[str]) -> bool:
    """Whether it has an operation of one of these names, also inside plain calls."""
    for equation in function.jaxpr.eqns:
        inner = called(equation)
        if equation.primitive.name in names or (inner is not None and holds(inner, names)):
            return True
    return False
