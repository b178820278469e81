"""Derivatives by time, for `rateOf`, for compartments that grow, and for species that follow a rule."""

from collections import defaultdict
from collections.abc import Callable
from typing import final

from jaxepi.model.sbml.formulas import (
    ONE,
    RATE_OF,
    TIME,
    ZERO,
    Formula,
    apply,
    divide,
    minus,
    negative,
    number,
    plus,
    power,
    signed_product,
    symbol,
    times,
    where,
)
from jaxepi.model.sbml.model_file import ModelFile, used_by
from jaxepi.model.sbml.names import Names
from jaxepi.model.sbml.refusal import Unsupported


def _square(x: Formula) -> Formula:
    return power(x, number(2))


def _inverse_root(x: Formula) -> Formula:
    return divide(ONE, apply("sqrt", x))


_SLOPES: dict[str, Callable[[Formula], Formula]] = {
    "exp": lambda x: apply("exp", x),
    "log": lambda x: divide(ONE, x),
    "log10": lambda x: divide(ONE, times(x, apply("log", number(10)))),
    "sqrt": lambda x: divide(number(0.5), apply("sqrt", x)),
    "sin": lambda x: apply("cos", x),
    "cos": lambda x: negative(apply("sin", x)),
    "tan": lambda x: divide(ONE, _square(apply("cos", x))),
    "sinh": lambda x: apply("cosh", x),
    "cosh": lambda x: apply("sinh", x),
    "tanh": lambda x: minus(ONE, _square(apply("tanh", x))),
    "arcsin": lambda x: _inverse_root(minus(ONE, _square(x))),
    "arccos": lambda x: negative(_inverse_root(minus(ONE, _square(x)))),
    "arctan": lambda x: divide(ONE, plus(ONE, _square(x))),
    "arcsinh": lambda x: _inverse_root(plus(_square(x), ONE)),
    "arccosh": lambda x: _inverse_root(minus(_square(x), ONE)),
    "arctanh": lambda x: divide(ONE, minus(ONE, _square(x))),
}


@final
class NotSmooth(Unsupported):
    """A formula may jump or turn a corner between events, so its derivative does not describe it."""

    def __init__(self) -> None:
        super().__init__(
            "rateOf, or a compartment's size, given by a rule that switches",
            "Use a smooth rule, a rate rule or an event.",
        )


@final
class Derivatives:
    """Differentiates a file's formulas, and adds to it a definition `dx_dt` for each name that needs one."""

    def __init__(self, file: ModelFile, names: Names) -> None:
        self.file = file
        self.names = names
        self._of_names: dict[str, Formula] = {TIME.name: ONE}
        self._unfinished: set[str] = set()
        self._added: set[str] = set()

    def resolved(self, formula: Formula) -> Formula:
        """The formula with each `rateOf` worked out."""
        if formula.kind == RATE_OF:
            return self.of(formula.operands[0])
        return formula.map(self.resolved)

    def of(self, formula: Formula) -> Formula:
        return self._collected(self._of_resolved(self.resolved(formula)))

    def drop_unused(self) -> None:
        """Take out of the file the definitions that were only steps on the way."""
        added = {
            name: self.file.definitions.pop(name)
            for name in list(self.file.definitions)
            if name in self._added
        }
        used = used_by(self.file.formulas(), added)
        self.file.definitions |= {name: formula for name, formula in added.items() if name in used}

    def _collected(self, slope: Formula) -> Formula:
        """The sum with like terms added up. A total that is kept then has slope 0, and not rounding noise."""
        weights: dict[Formula, float] = defaultdict(float)
        pending = [(slope, 1.0)]
        while pending:
            term, weight = pending.pop()
            if term.name in self._added:
                pending.append((self.file.definitions[term.name], weight))
            elif term.kind == "+":
                pending += [(operand, weight) for operand in reversed(term.operands)]
            elif term.kind == "negative":
                pending.append((term.operands[0], -weight))
            elif term.kind == "*" and term.operands[0].is_number:
                pending.append((times(*term.operands[1:]), weight * term.operands[0].value))
            else:
                weights[term] += weight
        return plus(*(signed_product(number(weight), term) for term, weight in weights.items()))

    def _of_resolved(self, formula: Formula) -> Formula:
        if formula.kind == "name":
            return self._of_name(formula.name)
        slopes = [self._of_resolved(operand) for operand in formula.operands]
        return ZERO if all(slope == ZERO for slope in slopes) else _chain_rule(formula, slopes)

    def _of_name(self, name: str) -> Formula:
        if name in self._of_names:
            return self._of_names[name]
        if name in self._unfinished:
            raise Unsupported("algebraic loop", f"The rate of change of {name} depends on itself.")
        self._unfinished.add(name)
        try:
            slope = self._slope(name)
        finally:
            self._unfinished.remove(name)
        if slope.operands:
            defined = self.names.fresh(f"d{name}_dt")
            self.file.definitions[defined] = slope
            self._added.add(defined)
            slope = symbol(defined)
        self._of_names[name] = slope
        return slope

    def _slope(self, name: str) -> Formula:
        if name in self.file.initial:
            return self.resolved(self.file.slope(name))
        if name in self.file.flows:
            return self.of(self.file.flows[name].rate)
        return self.of(self.file.definitions.get(name, ZERO))


def _chain_rule(formula: Formula, slopes: list[Formula]) -> Formula:
    kind, operands = formula.kind, formula.operands
    if kind in ("+", "negative"):
        return apply(kind, *slopes)
    if kind == "*":
        return plus(*(times(*operands[:k], slope, *operands[k + 1 :]) for k, slope in enumerate(slopes)))
    if kind == "/":
        return divide(minus(slopes[0], times(formula, slopes[1])), operands[1])
    if kind == "^":
        base, exponent = operands
        lowered = number(exponent.value - 1) if exponent.is_number else minus(exponent, ONE)
        by_base = times(exponent, power(base, lowered), slopes[0])
        return plus(by_base, times(formula, apply("log", base), slopes[1]))
    if kind == "where" and slopes[0] == ZERO:
        return where(operands[0], slopes[1], slopes[2])
    if kind in _SLOPES:
        return times(_SLOPES[kind](operands[0]), slopes[0])
    raise NotSmooth
