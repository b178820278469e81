"""The parts of a model's rates in which a short season, a narrow peak or a kink could hide.

Sums and products of a few sinusoids have no narrow features. Anything else that depends on time might:
a comparison, a clamp, an exponential, a high power, a table. Each such value is a *signal*. A *switch*
is a number that is constant between the kinks or jumps of one.

A feature whose time moves with a state cannot be found ahead. It lies where some difference of a time and a
state changes its sign, which is a *crossing*; or where a signal's argument comes near zero and turns back.
"""

from collections.abc import Callable
from typing import NamedTuple, cast, final

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import ClosedJaxpr, JaxprEqn
from jax.flatten_util import ravel_pytree
from jax.typing import DTypeLike

from jaxepi.array_types import Flag, Scalar
from jaxepi.model import access
from jaxepi.model.base import Model
from jaxepi.model.events import DECLARED_SCOPE
from jaxepi.runtime.rewriting import jaxprs
from jaxepi.solve.integrator.switches.equations import rates_and_conditions
from jaxepi.solve.integrator.system import Field, Y, flat

_ELEMENTWISE = "neg stop_gradient select_n and or not"
_KEEP_DEGREE = {"reduce_sum", *_ELEMENTWISE.split(), *jaxprs.REARRANGING}
_ADD_DEGREES = {"add", "sub", "mul", "dot_general"}
# JAX's operations, and jaxepi's own functions of the same names.
_WAVES = {"sin", "cos"}
# A peak made of this many sinusoids or factors still shows over a third of a period, which any step sees.
_HIGHEST_PLAIN_DEGREE = 32

# For each operation that switches, what tells its branches apart, given its result and its inputs.
_SWITCHES: dict[str, Callable[..., Array]] = {
    **dict.fromkeys(("lt", "le", "gt", "ge", "floor", "ceil", "round", "sign"), lambda result, *_: result),
    **dict.fromkeys(("max", "min"), lambda _, a, b: a > b),
    "abs": lambda _, a: a > 0,
    "clamp": lambda result, _, a, __: jnp.sign(result - a),
    "rem": lambda _, a, b: a // b,
}
_COMPARING = {"lt", "le", "gt", "ge", "max", "min"}
# These hide nothing from a step at both of whose ends their argument is within this of zero.
_SATURATING, _MILD_ARGUMENT = {"exp", "exp2", "expm1", "logistic", "tanh", "erf"}, 10
_NOT_EVALUATED = cast(Array, None)


@final
class Signals:
    def __init__(self, model: Model, dtype: DTypeLike) -> None:
        # A fixed state of no special size stands for all, so members that differ in their states share the
        # work. Its own signs do not matter: a clamp switches at the same times from either side.
        shapes = jax.eval_shape(lambda: model.initial_state)
        vector, unravel = ravel_pytree({name: jnp.zeros(y.shape, dtype) for name, y in shapes.items()})
        self.plain = np.random.default_rng(0).uniform(0.1, 0.3, len(vector)).astype(dtype)
        time = jax.ShapeDtypeStruct((), dtype)
        self.rates = jax.make_jaxpr(lambda t, y: rates_and_conditions(model, t, unravel(y)))(time, self.plain)
        self.declares_jumps = bool(access.all_jumps(model))
        counted = self._at(_NOT_EVALUATED)
        self.exist = bool(counted.signals)
        self.have_levels = bool(counted.levels)
        self.have_switches = bool(counted.switches)
        self.have_crossings = bool(counted.crossings)
        self.wave_count = counted.wave_count

    def values(self, t: Scalar) -> Array:
        return _joined(self._at(t).signals, t.dtype)

    def levels(self, t: Scalar) -> Array:
        """What goes into a signal that holds a state too. A season lies about one's peak."""
        return _joined(self._at(t).levels, t.dtype)

    def switches(self, t: Scalar) -> Array:
        switches = _joined(self._at(t).switches, t.dtype)
        return jnp.where(jnp.isnan(switches), 0, switches)

    def crossings(self, field: Field[Y], t: Scalar, y: Y) -> "Crossings":
        """Those of equations that are built on the model's, at their own state."""
        vector, unravel = ravel_pytree(y)
        rates = jax.make_jaxpr(lambda t, x: field(t, unravel(x)))(t, vector)
        nothing = jnp.zeros(0, t.dtype)

        def search(t: Scalar, x: Array) -> tuple[Array, tuple[Array, Array]]:
            found = _Search(rates, t, x, self.declares_jumps)
            lists = (found.arguments, found.crossings, found.sharpness)
            arguments, values, sharpness = (_joined([nothing, *arrays], t.dtype) for arrays in lists)
            return arguments, (values, sharpness)

        motion = (jnp.ones_like(t), flat(field(t, y)))
        arguments, slopes, (values, sharpness) = jax.jvp(search, (t, vector), motion, has_aux=True)
        return Crossings(values=values, arguments=arguments, slopes=slopes, are_sharp=sharpness.any())

    def _at(self, t: Scalar) -> "_Search":
        return _Search(self.rates, t, cast(Array, self.plain), self.declares_jumps)


@final
class Crossings(NamedTuple):
    values: Array
    arguments: Array
    slopes: Array
    """Those of the signals' `arguments`, along the motion."""
    are_sharp: Flag
    """Whether they may lead to a feature that is narrow."""


def _joined(arrays: list[Array], dtype: DTypeLike) -> Array:
    return jnp.concatenate([jnp.ravel(array).astype(dtype) for array in arrays])


class _Traced(NamedTuple):
    value: Array
    degree: int
    """How many functions of time have been added or multiplied to make it, since the last signal."""
    is_declared: bool = False
    """Whether it is the time itself, or comes from that by switches whose times the model declares."""
    has_state: bool = False
    differences: tuple[Array, ...] = ()
    """Those of times and states that it comes from. They are crossings if they lead to a signal."""


@final
class _Search:
    """One pass through the rates at a time `t`. Without one, it only counts what it finds."""

    def __init__(self, rates: ClosedJaxpr, t: Scalar, y: Array, declares_jumps: bool) -> None:
        self.is_evaluating = t is not _NOT_EVALUATED
        self.declares_jumps = declares_jumps
        self.signals: list[Array] = []
        self.switches: list[Array] = []
        self.levels: list[Array] = []
        self.crossings: list[Array] = []
        self.arguments: list[Array] = []
        self.sharpness: list[Array] = []
        self.wave_count = 0
        outputs = self.call(
            rates, [_Traced(t, degree=1, is_declared=True), _Traced(y, degree=0, has_state=True)]
        )
        self.signals += [rate.value for rate in outputs if rate.degree > _HIGHEST_PLAIN_DEGREE]

    def call(self, function: ClosedJaxpr, inputs: list[_Traced]) -> list[_Traced]:
        return jaxprs.interpret(function, inputs, self.apply, constant=lambda value: _Traced(value, degree=0))

    def apply(self, equation: JaxprEqn, inputs: list[_Traced]) -> list[_Traced]:
        has_state = any(given.has_state for given in inputs)
        return [output._replace(has_state=has_state) for output in self.search(equation, inputs)]

    def search(self, equation: JaxprEqn, inputs: list[_Traced]) -> list[_Traced]:
        timed = [given for given in inputs if given.degree]
        # An equality holds for an instant, as in the guard of `ratio`, or else follows from another switch.
        if not timed or equation.primitive.name in ("eq", "ne"):
            return [_Traced(output, degree=0) for output in self.outputs(equation, inputs)]
        is_in_scope = self.declares_jumps and DECLARED_SCOPE in str(equation.source_info.name_stack)
        if all(given.is_declared for given in timed) and (is_in_scope or _is_cast(equation)):
            return [_Traced(output, degree=1, is_declared=True) for output in self.outputs(equation, inputs)]
        if (function := _inner_function(equation)) is not None:
            return self.call(function, inputs)

        outputs = self.outputs(equation, inputs)
        degree = _plain_degree(equation, [given.degree for given in inputs])
        self.wave_count += _is_wave(equation)
        if degree is None:
            self.signals += outputs
        if (switch := _SWITCHES.get(equation.primitive.name)) is not None:
            arguments = [*outputs, *(given.value for given in inputs)]
            self.switches.append(switch(*arguments) if self.is_evaluating else _NOT_EVALUATED)
        differences = ()
        if any(given.has_state for given in inputs):
            differences = self.follow_differences(equation, inputs, outputs, is_signal=degree is None)
        return [_Traced(output, degree=degree or 1, differences=differences) for output in outputs]

    def follow_differences(
        self, equation: JaxprEqn, inputs: list[_Traced], outputs: list[Array], *, is_signal: bool
    ) -> tuple[Array, ...]:
        """For an operation on both times and states: the differences that its results still carry."""
        name = equation.primitive.name
        values = [given.value for given in inputs]
        # Each is kept once, or a long chain of definitions would double them again and again.
        differences = list({id(x): x for given in inputs for x in given.differences}.values())
        if name in ("add", "sub"):
            differences += outputs
        elif name in _COMPARING:
            differences.append(self.evaluated(jnp.subtract, *values))
        elif name in _WAVES or _is_wave(equation):
            # Its sign changes at each crest and trough of both sine and cosine.
            differences.append(self.evaluated(lambda phase: jnp.sin(2 * phase), values[-1]))
        # The tails of a quotient are wide enough for any step to see.
        if not is_signal or name == "div":
            return tuple(differences)
        if differences or name in _SWITCHES:
            self.levels += [given.value for given in inputs if given.degree]
        if differences:
            self.crossings += differences
            self.arguments.append(differences[-1] if name in _COMPARING else values[0])
            is_sharp = (
                (lambda x: jnp.abs(x) > _MILD_ARGUMENT)
                if name in _SATURATING
                else (lambda _: jnp.asarray(True))
            )
            self.sharpness.append(self.evaluated(is_sharp, values[0]))
        return ()

    def evaluated(self, function: Callable[..., Array], *arguments: Array) -> Array:
        return function(*arguments) if self.is_evaluating else _NOT_EVALUATED

    def outputs(self, equation: JaxprEqn, inputs: list[_Traced]) -> list[Array]:
        if not self.is_evaluating:
            return [_NOT_EVALUATED] * len(equation.outvars)
        return jaxprs.bind(equation, [given.value for given in inputs])


def _inner_function(equation: JaxprEqn) -> ClosedJaxpr | None:
    """Nothing here is differentiated, so a function with its own derivative, such as relu, is opened too."""
    if equation.primitive.name == "custom_jvp_call" and not _is_wave(equation):
        return equation.params["call_jaxpr"]
    return jaxprs.called(equation)


def _plain_degree(equation: JaxprEqn, degrees: list[int]) -> int | None:
    """The degree of an operation's result, or None if that result is a signal."""
    name = equation.primitive.name
    if name in _WAVES or _is_wave(equation):
        # An array of waves may be summed into a peak.
        return degrees[0] * cast(jax.ShapeDtypeStruct, equation.invars[0].aval).size
    if name in _KEEP_DEGREE:
        return max(degrees)
    if name in _ADD_DEGREES:
        return sum(degrees)
    if name == "div" and degrees[1] == 0:
        return degrees[0]
    if name == "square":
        return 2 * degrees[0]
    if name == "integer_pow" and 0 <= equation.params["y"] * degrees[0] <= _HIGHEST_PLAIN_DEGREE:
        return equation.params["y"] * degrees[0]
    return None


def _is_cast(equation: JaxprEqn) -> bool:
    return equation.primitive.name == "convert_element_type"


def _is_wave(equation: JaxprEqn) -> bool:
    is_function = equation.primitive.name == "custom_jvp_call"
    return is_function and equation.params["call_jaxpr"].jaxpr.debug_info.func_name in _WAVES
