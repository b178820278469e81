"""The trees that the converter works on. Their constructors drop what plain numbers decide."""

import math
import operator
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import final

from jaxepi.errors import InputError

# Writing out functions that call functions can double a formula at each level.
MOST_NODES = 50_000

COMPARISONS: dict[str, Callable[[float, float], bool]] = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
}
LOGIC = ("and", "or", "not")
RATE_OF = "rateOf"
"""A derivative by time that is yet to be worked out. No model file holds one."""


@final
@dataclass(frozen=True)
class Formula:
    """`kind` is "number", "name", "+", "negative", "*", "/", "^", a comparison or a function's name."""

    kind: str
    operands: tuple["Formula", ...] = ()
    value: float = 0.0
    name: str = ""
    size: int = field(default=1, compare=False, repr=False)
    names: frozenset[str] = field(default=frozenset(), compare=False, repr=False)

    @property
    def is_number(self) -> bool:
        return self.kind == "number"

    @property
    def is_condition(self) -> bool:
        return self.kind in COMPARISONS or self.kind in LOGIC

    def walk(self) -> Iterator["Formula"]:
        pending: list[Formula] = [self]
        while pending:
            yield (node := pending.pop())
            pending += node.operands

    def map(self, change: Callable[["Formula"], "Formula"]) -> "Formula":
        """The same operation on changed operands."""
        return apply(self.kind, *map(change, self.operands)) if self.operands else self

    def substitute(self, values: Mapping[str, "Formula"]) -> "Formula":
        """The formula with some names replaced, all at once."""
        if not any(name in values for name in self.names):
            return self
        return values[self.name] if self.kind == "name" else self.map(lambda part: part.substitute(values))


def number(value: float) -> Formula:
    return Formula("number", value=float(value))


def symbol(name: str) -> Formula:
    return Formula("name", name=name, names=frozenset([name]))


ZERO = number(0)
ONE = number(1)
UNDEFINED = number(math.nan)
TIME = symbol("t")


def apply(kind: str, *operands: Formula) -> Formula:
    """Any operation, by its `kind`."""
    if kind in COMPARISONS and all(operand.is_number for operand in operands):
        return number(COMPARISONS[kind](*(operand.value for operand in operands)))
    if kind in _CONSTRUCTORS:
        return _CONSTRUCTORS[kind](*operands)
    return _node(kind, *operands)


def plus(*terms: Formula) -> Formula:
    return _chain("+", ZERO, terms)


def minus(left: Formula, right: Formula) -> Formula:
    return plus(left, negative(right))


def negative(operand: Formula) -> Formula:
    if operand.is_number:
        return number(0 - operand.value)
    return operand.operands[0] if operand.kind == "negative" else _node("negative", operand)


def times(*factors: Formula) -> Formula:
    is_finite = all(math.isfinite(factor.value) for factor in factors)
    return ZERO if ZERO in factors and is_finite else _chain("*", ONE, factors)


def signed_product(weight: Formula, term: Formula) -> Formula:
    """With any minus sign outside, so that a sum reads `a - 2*b`."""
    is_negative = weight.kind == "negative" or weight.value < 0
    return negative(times(negative(weight), term)) if is_negative else times(weight, term)


def divide(numerator: Formula, denominator: Formula) -> Formula:
    if denominator == ONE or (numerator == ZERO and not denominator.is_number):
        return numerator
    return _node("/", numerator, denominator)


def power(base: Formula, exponent: Formula) -> Formula:
    return base if exponent == ONE else _node("^", base, exponent)


def where(condition: Formula, if_true: Formula, if_false: Formula) -> Formula:
    if condition.is_number or if_true == if_false:
        return if_true if condition != ZERO else if_false
    return _node("where", condition, if_true, if_false)


def truth(operand: Formula) -> Formula:
    """1 where the operand is not 0, and 0 elsewhere."""
    return operand if operand.is_condition else apply("!=", operand, ZERO)


def all_of(*conditions: Formula) -> Formula:
    undecided = [condition for condition in conditions if not condition.is_number]
    return ZERO if ZERO in conditions else truth(_chain("and", ONE, tuple(undecided)))


def any_of(*conditions: Formula) -> Formula:
    is_met = any(condition.is_number and condition != ZERO for condition in conditions)
    return ONE if is_met else truth(_chain("or", ZERO, conditions))


def negation(condition: Formula) -> Formula:
    return number(condition == ZERO) if condition.is_number else _node("not", condition)


def _chain(kind: str, neutral: Formula, operands: tuple[Formula, ...]) -> Formula:
    kept = [operand for operand in operands if operand != neutral]
    if len(kept) < 2:
        return kept[0] if kept else neutral
    # Opening a later bracket would change the order of rounding.
    first, *rest = kept
    return _node(kind, *(first.operands if first.kind == kind else [first]), *rest)


def _node(kind: str, *operands: Formula) -> Formula:
    size = 1 + sum(operand.size for operand in operands)
    if size > MOST_NODES:
        raise InputError(f"written out, a formula is past the limit of {MOST_NODES:,} terms. Split it up.")
    names = frozenset[str]().union(*(operand.names for operand in operands))
    return Formula(kind, operands, size=size, names=names)


_CONSTRUCTORS: dict[str, Callable[..., Formula]] = {
    "+": plus,
    "negative": negative,
    "*": times,
    "/": divide,
    "^": power,
    "where": where,
    "and": all_of,
    "or": any_of,
    "not": negation,
}
