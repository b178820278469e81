"""MathML's operators, in the functions that a model file has."""

import functools
import itertools
import math
from collections.abc import Callable
from typing import NamedTuple, final

from jaxepi.model.sbml.formulas import (
    ONE,
    RATE_OF,
    UNDEFINED,
    ZERO,
    Formula,
    all_of,
    any_of,
    apply,
    divide,
    minus,
    negation,
    negative,
    number,
    plus,
    power,
    symbol,
    times,
    truth,
    where,
)

# Each piece nests an expression one level deeper, and a model file allows 64 levels.
_MOST_PIECES_IN_A_ROW = 24
_LARGEST_FACTORIAL = 170  # The next is past the largest float.
# Stirling's series for log Γ(z), by the power of z that divides each term.
_STIRLING_DIVISORS = {1: 12, 3: -360, 5: 1260, 7: -1680}


@final
class Operator(NamedTuple):
    build: Callable[..., Formula]
    least: int = 1
    most: float = 1
    """The numbers of operands that it takes."""


def _minus(first: Formula, second: Formula | None = None) -> Formula:
    return negative(first) if second is None else minus(first, second)


def _root(degree: Formula, x: Formula) -> Formula:
    return apply("sqrt", x) if degree == number(2) else power(x, divide(ONE, degree))


def _logarithm(base: Formula, x: Formula) -> Formula:
    return apply("log10", x) if base == number(10) else divide(apply("log", x), apply("log", base))


def _quotient(a: Formula, b: Formula) -> Formula:
    """Rounded towards zero."""
    ratio = divide(a, b)
    return where(apply(">=", ratio, ZERO), apply("floor", ratio), apply("ceil", ratio))


def _remainder(a: Formula, b: Formula) -> Formula:
    """With the sign of `a`, where `mod` has that of `b`."""
    size = number(abs(b.value)) if b.is_number else apply("abs", b)
    return where(apply(">=", a, ZERO), apply("mod", a, size), negative(apply("mod", negative(a), size)))


def _factorial(n: Formula) -> Formula:
    """Stirling's series, rounded: exact up to 14!, and to 13 digits beyond. Only whole numbers have one."""
    if n.is_number and n.value.is_integer() and 0 <= n.value <= _LARGEST_FACTORIAL:
        return number(math.factorial(int(n.value)))
    z = plus(n, ONE)
    series = [divide(ONE, times(number(by), power(z, number(k)))) for k, by in _STIRLING_DIVISORS.items()]
    exponent = plus(times(minus(z, number(0.5)), apply("log", z)), negative(z), *series)
    gamma = times(apply("sqrt", times(number(2), symbol("pi"))), apply("exp", exponent))
    is_whole = ONE if n.kind in ("floor", "ceil") else apply("==", n, apply("floor", n))
    return where(is_whole, apply("floor", plus(gamma, number(0.5))), UNDEFINED)


def _piecewise(*operands: Formula) -> Formula:
    """Values and their conditions in turn, and then any `otherwise`. The first that holds is taken."""
    pieces = len(operands) // 2
    if pieces == 0:
        return operands[0] if operands else UNDEFINED
    if pieces <= _MOST_PIECES_IN_A_ROW:
        value, condition, *rest = operands
        return where(condition, value, _piecewise(*rest))
    middle = 2 * (pieces // 2)
    early, late = operands[:middle], operands[middle:]
    return where(any_of(*early[1::2]), _piecewise(*early[:-1]), _piecewise(*late))


def _odd_number_of(*conditions: Formula) -> Formula:
    truths = [truth(condition) for condition in conditions]
    return functools.reduce(functools.partial(apply, "!="), truths) if truths else ZERO


def _relation(kind: str) -> Operator:
    def chain(*operands: Formula) -> Formula:
        return all_of(*(apply(kind, left, right) for left, right in itertools.pairwise(operands)))

    return Operator(chain, least=2, most=2 if kind == "!=" else math.inf)


def _extreme(kind: str) -> Operator:
    return Operator(lambda first, *rest: apply(kind, first, *rest) if rest else first, most=math.inf)


def _function(name: str) -> Operator:
    return Operator(lambda x: apply(name, x))


def _one_over(name: str) -> Operator:
    return Operator(lambda x: divide(ONE, apply(name, x)))


def _of_one_over(name: str) -> Operator:
    return Operator(lambda x: apply(name, divide(ONE, x)))


_RECIPROCALS = {"sec": "cos", "csc": "sin", "cot": "tan", "sech": "cosh", "csch": "sinh", "coth": "tanh"}
_RELATIONS = {"EQ": "==", "NEQ": "!=", "LT": "<", "LEQ": "<=", "GT": ">", "GEQ": ">="}

OPERATORS: dict[str, Operator] = {
    "PLUS": Operator(plus, least=0, most=math.inf),
    "TIMES": Operator(times, least=0, most=math.inf),
    "MINUS": Operator(_minus, most=2),
    "DIVIDE": Operator(divide, least=2, most=2),
    "POWER": Operator(power, least=2, most=2),
    "FUNCTION_POWER": Operator(power, least=2, most=2),
    "FUNCTION_ROOT": Operator(_root, least=2, most=2),
    "FUNCTION_LOG": Operator(_logarithm, least=2, most=2),
    "FUNCTION_QUOTIENT": Operator(_quotient, least=2, most=2),
    "FUNCTION_REM": Operator(_remainder, least=2, most=2),
    "FUNCTION_FACTORIAL": Operator(_factorial),
    "FUNCTION_PIECEWISE": Operator(_piecewise, least=0, most=math.inf),
    "FUNCTION_MIN": _extreme("min"),
    "FUNCTION_MAX": _extreme("max"),
    "FUNCTION_ABS": _function("abs"),
    "FUNCTION_EXP": _function("exp"),
    "FUNCTION_LN": _function("log"),
    "FUNCTION_FLOOR": _function("floor"),
    "FUNCTION_CEILING": _function("ceil"),
    "FUNCTION_RATE_OF": _function(RATE_OF),
    **{f"FUNCTION_{name.upper()}": _function(name) for name in _RECIPROCALS.values()},
    **{f"FUNCTION_ARC{name.upper()}": _function(f"arc{name}") for name in _RECIPROCALS.values()},
    **{f"FUNCTION_{name.upper()}": _one_over(other) for name, other in _RECIPROCALS.items()},
    **{f"FUNCTION_ARC{name.upper()}": _of_one_over(f"arc{other}") for name, other in _RECIPROCALS.items()},
    **{f"RELATIONAL_{name}": _relation(kind) for name, kind in _RELATIONS.items()},
    "LOGICAL_AND": Operator(all_of, least=0, most=math.inf),
    "LOGICAL_OR": Operator(any_of, least=0, most=math.inf),
    "LOGICAL_XOR": Operator(_odd_number_of, least=0, most=math.inf),
    "LOGICAL_NOT": Operator(negation),
    "LOGICAL_IMPLIES": Operator(lambda a, b: any_of(negation(a), b), least=2, most=2),
}
"""By the name of libsbml's type of node, less its `AST_`."""
