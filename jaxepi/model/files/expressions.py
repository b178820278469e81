"""What expressions mean: which trees make sense, and their values."""

import functools
from collections.abc import Callable, Collection, Mapping
from typing import TypeAlias, final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree

from jaxepi.errors import InputError, suggest
from jaxepi.model.coefficients import along_lines, along_steps, piecewise
from jaxepi.model.events import KNOWN_SWITCH_SCOPE, WRITTEN_SCOPE, Hold, held
from jaxepi.model.files.arrays.operations import OPERATIONS
from jaxepi.model.files.functions import ARITY, BINARY, COMPARE, CONSTANTS, UNARY, as_number
from jaxepi.model.files.linear_sums import Block, Row
from jaxepi.model.files.syntax import Node, is_call, number
from jaxepi.model.numbers import ratio

Value: TypeAlias = Array | float
"""Arithmetic on plain numbers stays in Python, and so adds nothing to the compiled code."""

_ONE = number(1)
# A whole power becomes repeated multiplication, whose rounding error grows with the exponent.
_LARGEST_WHOLE_POWER = 64
# Going through the values of `piecewise` takes an operation for each. A search takes fewer for a long
# list, but must index an array.
_MOST_VALUES_UNSEARCHED = 16
# A head count is still one after these, and is looked for behind this many of them and of definitions.
_SAME_HEADS, _DEEPEST_HEAD_COUNT = ("align", "total", "pick"), 6


def check(node: Node, names: Collection[str]) -> None:
    """Refuse unknown names and functions, wrong numbers of arguments, and lists outside `piecewise`."""
    if node.kind == "name" and node.value not in names and node.value not in CONSTANTS:
        raise InputError(f"unknown name {node.value!r:.60}. {suggest(str(node.value), [*names, 'pi'])}")
    if node.kind == "list":
        raise InputError("a list can only be the breaks or the values of piecewise. Use round brackets.")
    if node.kind == "call":
        _check_call(str(node.value), len(node.operands), names)
    operands = _piecewise_parts(node) if is_call(node, "piecewise") else node.operands
    for operand in operands:
        check(operand, names)


def has_piecewise(tree: Node) -> bool:
    """Whether an expression holds a `piecewise`, which reads the time without naming it."""
    return any(is_call(node, "piecewise") for node in tree.walk())


def _check_call(name: str, count: int, names: Collection[str]) -> None:
    if name not in ARITY:
        hint = f"Write {name} without (t), or put a * after it." if name in names else suggest(name, ARITY)
        raise InputError(f"unknown function {name!r:.60}. {hint}")
    least, most = ARITY[name]
    if not least <= count <= most:
        wanted = str(least) if least == most else f"{least} to {most}"
        raise InputError(f"{name} takes {wanted} argument(s), not {count}.")


def _piecewise_parts(call: Node) -> tuple[Node, ...]:
    """Each break, each value and any period, once the two lists are known to match."""
    breaks, values, *every = call.operands
    if breaks.kind != "list" or values.kind != "list" or len(values.operands) != len(breaks.operands) + 1:
        raise InputError("piecewise takes a list of breaks, and then a list with one more value.")
    return (*breaks.operands, *values.operands, *every)


@final
class Scope:
    """Evaluates expressions, given some names' values and the formulas of the rest.

    Args:
        given: Numbers, and coefficients, which are read at the time `t`.
        holds: The switches on time whose times are known. One with a `Hold` is to see a time just short of
            its pending jump.
        states: The names that are states, since a sum of them may be an empty population.
        rows: The sums that are to be taken from a product of a matrix and the states.
    """

    def __init__(
        self,
        given: Mapping[str, PyTree],
        formulas: Mapping[str, Node],
        holds: Mapping[Node, Hold | None] | None = None,
        states: Collection[str] = (),
        rows: Mapping[Node, Row] | None = None,
    ) -> None:
        self.given = given
        self.formulas = formulas
        self.holds = holds or {}
        self.states = states
        self.rows = rows or {}
        self._values = dict(given)
        self._products: dict[Block, Array] = {}

    def __getitem__(self, name: str) -> Value:
        # A stack in place of recursion, since definitions may form a long chain.
        pending = [name]
        while pending:
            current = pending.pop()
            if not self._is_waiting(current):
                continue
            formula = self.formulas[current]
            if needed := sorted(filter(self._is_waiting, formula.names())):
                pending += [current, *needed]
            else:
                self._values[current] = self(formula)
        value: PyTree = self._values[name] if name in self._values else CONSTANTS[name]
        if callable(value):
            value = value(self["t"])
        return value

    def __call__(self, node: Node) -> Value:
        if node.kind == "number":
            return float(node.value)
        if node.kind == "name":
            return self[str(node.value)]
        if node.data is not None:
            return jnp.asarray(node.data.array, self.precision)
        if node.kind in OPERATIONS:
            return OPERATIONS[node.kind](node, *(jnp.asarray(self(x), self.precision) for x in node.operands))
        if node.kind not in ("sum", "product") and self.holds and (hold := self.holds.get(node)):
            return self._short_of_jump(node, hold)(node)
        if node.kind == "table":
            return self._table(node)
        if node.kind == "sum":
            return self._row(self.rows[node]) if self.rows and node in self.rows else self._sum(node)
        if node.kind == "product":
            return self._product(node)
        if is_call(node, "piecewise"):
            return self._piecewise(*node.operands)
        if node.kind == "call":
            return self._call(node)
        left, right = map(self, node.operands)
        if node.kind == "^":
            return _power(left, right)
        return as_number(self._marked(node, COMPARE[node.kind], left, right))

    def with_names(self, more: Mapping[str, PyTree]) -> "Scope":
        """A scope in which these names have these values, and nothing has been evaluated yet."""
        return Scope({**self.given, **more}, self.formulas, self.holds, self.states, self.rows)

    @functools.cached_property
    def precision(self) -> np.dtype:
        """The type of the given arrays, which an array of a file's plain numbers must share."""
        arrays = filter(eqx.is_inexact_array, jax.tree.leaves(list(self.given.values())))
        return jnp.result_type(float, *arrays)

    def array(self, nodes: Collection[Node]) -> Float[Array, " nodes"]:
        """Many values as one array, at a cost that does not grow with those that are plain numbers."""
        numbers = [node.value if node.kind == "number" else 0 for node in nodes]
        array = jnp.asarray(np.array(numbers, self.precision))
        for k, node in enumerate(nodes):
            if node.kind != "number":
                array = array.at[k].set(self(node))
        return array

    def _is_waiting(self, name: str) -> bool:
        return name in self.formulas and name not in self._values

    def _short_of_jump(self, site: Node, hold: Hold) -> "Scope":
        scope = self.with_names({"t": held(self["t"], hold)})
        scope.holds = {**self.holds, site: None}
        return scope

    def _marked(self, node: Node, function: Callable[..., Array], *arguments: Value) -> Array:
        """The call, under a name that tells the solver which switch of the file it is, if it is one."""
        is_known = bool(self.holds) and node in self.holds
        with jax.named_scope(KNOWN_SWITCH_SCOPE if is_known else WRITTEN_SCOPE + node.text):
            return function(*arguments)

    def _table(self, node: Node) -> Array:
        t, times, values, *every = map(self, node.operands)
        along = along_steps if node.value == "steps" else along_lines
        return along(t, jnp.asarray(times), jnp.asarray(values), every[0] if every else None)

    def _row(self, row: Row) -> Array:
        block = row.block
        if block not in self._products:
            states = jnp.stack(jnp.broadcast_arrays(*(self[name] for name in block.states)), axis=-1)
            self._products[block] = states @ block.weights.T.astype(jnp.result_type(float, states))
        return self._products[block][..., row.place]

    def _sum(self, node: Node) -> Value:
        # 1 - exp(x) would lose every digit in a trough, where x is tiny.
        if node.value == "+-":
            left, right = node.operands
            if left == _ONE and is_call(right, "exp"):
                return -jnp.expm1(self(right.operands[0]))
            if right == _ONE and is_call(left, "exp"):
                return jnp.expm1(self(left.operands[0]))
        first_sign, *signs = str(node.value)
        first, *terms = map(self, node.operands)
        total = first if first_sign == "+" else -first
        for sign, term in zip(signs, terms, strict=True):
            total = total + term if sign == "+" else total - term
        return total

    def _product(self, node: Node) -> Value:
        total = self(node.operands[0])
        for sign, operand in zip(str(node.value)[1:], node.operands[1:], strict=True):
            factor = self(operand)
            if sign == "*":
                total = total * factor
            elif self._is_head_count(operand):
                total = ratio(total, factor)
            elif isinstance(factor, float) and factor != 0:
                total = total / factor
            else:
                # Python's own division would raise an error at zero.
                total = jnp.divide(total, factor)
        return total

    def _is_head_count(self, node: Node) -> bool:
        """Whether this adds up several states, as the denominator of S*I/(S + I) does."""
        is_total = False
        for _ in range(_DEEPEST_HEAD_COUNT):
            is_total |= node.kind == "total"
            if node.kind in _SAME_HEADS:
                (node,) = node.operands
            elif node.kind == "name":
                node = self.formulas.get(str(node.value), node)
        if node.kind not in ("sum", "name") or not all(map(_only_adds_or_multiplies, node.walk())):
            return False
        return len(node.names().intersection(self.states)) >= (1 if is_total else 2)

    def _piecewise(self, breaks: Node, values: Node, every: Node | None = None) -> Array:
        t = self["t"]
        is_long = len(values.operands) > _MOST_VALUES_UNSEARCHED
        if is_long and all(value.kind == "number" for value in values.operands):
            times = self.array(breaks.operands)
            levels = self.array(values.operands)
        else:
            times = list(map(self, breaks.operands))
            levels = list(map(self, values.operands))
        return piecewise(t, times, levels, None if every is None else self(every))

    def _call(self, node: Node) -> Value:
        name, operands = str(node.value), node.operands
        if name == "where":
            condition, if_true, if_false = operands
            return jnp.where(self(condition) != 0, self(if_true), self(if_false))
        # log(1 + x) would lose a tiny x too.
        if name in ("log", "ln") and (x := _added_to_one(operands[0])) is not None:
            return jnp.log1p(self(x))
        values = list(map(self, operands))
        if name in ("log2", "log10"):
            # Unlike the others, these turn a plain number into an array of the default precision.
            return UNARY[name](values[0]).astype(self.precision)
        if name in UNARY:
            return self._marked(node, UNARY[name], values[0])
        return self._marked(node, lambda: jnp.asarray(functools.reduce(BINARY[name], values)))


def _power(base: Value, exponent: Value) -> Array:
    # A whole power is defined, with its derivative, for a base of any sign.
    if isinstance(exponent, float) and exponent.is_integer() and abs(exponent) <= _LARGEST_WHOLE_POWER:
        return jnp.asarray(base) ** int(exponent)
    return jnp.asarray(base) ** exponent


def _only_adds_or_multiplies(node: Node) -> bool:
    return node.kind in ("number", "name", *_SAME_HEADS) or set(str(node.value)) in ({"+"}, {"*"})


def _added_to_one(node: Node) -> Node | None:
    """The `x` of `1 + x` or `x + 1`."""
    if node.kind != "sum" or node.value != "++" or _ONE not in node.operands:
        return None
    left, right = node.operands
    return right if left == _ONE else left
