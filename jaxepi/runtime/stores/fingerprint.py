"""Knowing Python code by the program that it traces to.

Each value is known by the operation that made it and by that operation's inputs. So names, line numbers,
addresses, unused code and the order of independent statements play no part.
"""

import dataclasses
import enum
import functools
import hashlib
import types
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn
from jaxtyping import PyTree

from jaxepi.runtime.rewriting import jaxprs
from jaxepi.tracing import afresh

# The code of these is known by its name and the package's version.
_LIBRARIES = {"builtins", "diffrax", "equinox", "jax", "jaxepi", "jaxlib", "lineax", "numpy", "optimistix"}
# The rule for a derivative is a Python function. Where it is used, the trace of that derivative shows it.
_WITH_RULES = ("custom_jvp_call", "custom_vjp_call")


@final
class Fingerprint(NamedTuple):
    """What a job's identity leaves out. Other versions of the software may give it another."""

    code: str | None
    """Of the user's Python code, if there is any."""
    options: str
    is_complete: bool
    """False if there is code that cannot be seen into, such as a callback to the host."""


def fingerprint(
    code: Callable[..., PyTree] | None, arguments: tuple[PyTree, ...], options: PyTree
) -> Fingerprint:
    """Of the program of `code(*arguments)` with the arguments' values, and of the options."""
    reader = _Reader()
    of_code = None if code is None else reader.call(code, arguments)
    of_options = _digest(reader.value(options))
    return Fingerprint(code=of_code, options=of_options, is_complete=reader.has_seen_all)


@final
class _Reader:
    def __init__(self) -> None:
        self.has_seen_all = True

    def call(self, code: Callable[..., PyTree], arguments: tuple[PyTree, ...]) -> str:
        with afresh():
            program, shapes, others = eqx.filter_make_jaxpr(code)(*arguments)  # pyright: ignore[reportCallIssue]
        outputs = [jax.tree_util.keystr(path) for path, _ in jax.tree.leaves_with_path(shapes)]
        arrays = [leaf for leaf in jax.tree.leaves(arguments) if eqx.is_array(leaf)]
        # This changes random numbers, but only after they are traced.
        random_bits = jax.config.values.get("jax_threefry_partitionable")
        return _digest(self.value([program, outputs, jax.tree.leaves(others), arrays, random_bits]))

    def program(self, program: ClosedJaxpr, inputs: Sequence[str]) -> list[str]:
        return jaxprs.interpret(program, inputs, self.operation, constant=self.array)

    def operation(self, equation: JaxprEqn, inputs: list[str]) -> list[str]:
        name = equation.primitive.name
        inner = equation.params["call_jaxpr"] if name in _WITH_RULES else jaxprs.called(equation)
        if inner is not None:
            return self.program(inner, inputs)
        # A callback that gives nothing, as for printing, changes no result.
        if not equation.outvars:
            return []
        parameters = self.unseen() if "callback" in name else self.value(equation.params)
        made = _digest(f"{name} {parameters} {inputs}")
        return [f"{made} {place} {output.aval.str_short()}" for place, output in enumerate(equation.outvars)]

    def array(self, value: PyTree) -> str:
        if isinstance(value, jax.Array) and jnp.issubdtype(value.dtype, jax.dtypes.prng_key):
            return f"{value.dtype} {self.array(jax.random.key_data(value))}"
        array = np.asarray(value)
        if array.dtype == object:
            return self.unseen()
        return f"{array.dtype} {array.shape} {hashlib.sha256(array.tobytes()).hexdigest()}"

    def value(self, value: object) -> str:
        """A parameter of an operation, or an option such as a solver."""
        if value is None or isinstance(value, bool | int | float | str | enum.Enum | np.dtype):
            return repr(value)
        if isinstance(value, Jaxpr | ClosedJaxpr):
            program = jaxprs.closed(value)
            inputs = [f"input {place} {kind.str_short()}" for place, kind in enumerate(program.in_avals)]
            return _digest(str(self.program(program, inputs)))
        if eqx.is_array(value):
            return self.array(value)
        if isinstance(value, list | tuple):
            return f"[{', '.join(map(self.value, value))}]"
        if isinstance(value, set | frozenset):
            return str(sorted(map(self.value, value)))
        if isinstance(value, Mapping):
            return str(sorted(map(self.value, value.items())))
        if isinstance(value, functools.partial):
            return self.value([value.func, value.args, value.keywords])
        if dataclasses.is_dataclass(value) and not isinstance(value, type):
            fields = {field.name: getattr(value, field.name, None) for field in dataclasses.fields(value)}
            return self.value([type(value), fields])
        return self.other(value)

    def other(self, value: object) -> str:
        if isinstance(name := getattr(value, "__qualname__", None), str):
            # A closure or a bound method may hold anything.
            holds_more = "<locals>" in name or isinstance(value, types.MethodType)
            return name if _is_from_a_library(value) and not holds_more else self.unseen()
        text = repr(value)
        return text if _is_from_a_library(type(value)) and "0x" not in text else self.unseen()

    def unseen(self) -> str:
        self.has_seen_all = False
        return "unseen"


def _is_from_a_library(named: object) -> bool:
    return str(getattr(named, "__module__", "")).partition(".")[0] in _LIBRARIES


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()
