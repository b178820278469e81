"""libsbml's trees as formulas, with each function definition written out where it is called."""

from collections.abc import Mapping
from typing import final

import libsbml

from jaxepi.errors import InputError, blaming, suggest
from jaxepi.model.sbml.formulas import ONE, TIME, ZERO, Formula, apply, divide, number, symbol
from jaxepi.model.sbml.reading.operators import OPERATORS
from jaxepi.model.sbml.refusal import Unsupported

# About what the largest model file can hold.
MOST_NODES_IN_ALL = 1_000_000

_OPERATORS = {getattr(libsbml, f"AST_{name}"): operator for name, operator in OPERATORS.items()}
_CONSTANTS = {
    libsbml.AST_CONSTANT_TRUE: ONE,
    libsbml.AST_CONSTANT_FALSE: ZERO,
    libsbml.AST_CONSTANT_PI: symbol("pi"),
    libsbml.AST_CONSTANT_E: apply("exp", ONE),
    libsbml.AST_NAME_TIME: TIME,
    libsbml.AST_NAME_AVOGADRO: number(6.02214179e23),  # SBML level 3 fixes this value.
}


@final
class MathReader:
    def __init__(self, model: libsbml.Model) -> None:
        self.functions = {function.getId(): function for function in model.getListOfFunctionDefinitions()}
        self.bodies: dict[str, Formula | None] = {}
        """In the names `#0`, `#1`, ... for the arguments. None while one is being read."""
        self.nodes = 0

    def read(self, element: libsbml.SBase | None, scope: Mapping[str, Formula]) -> Formula | None:
        """An element's maths, given what each id stands for. SBML ignores an element that has none."""
        if element is None or not element.isSetMath():
            return None
        return self._formula(element.getMath(), scope)

    def _formula(self, node: libsbml.ASTNode, scope: Mapping[str, Formula]) -> Formula:
        kind = node.getType()
        if kind in _CONSTANTS:
            return _CONSTANTS[kind]
        if node.isNumber():
            return _number(node)
        if kind == libsbml.AST_NAME:
            if (name := node.getName()) not in scope:
                raise InputError(f"unknown id {name!r:.60}. {suggest(name, scope)}")
            return scope[name]
        if kind == libsbml.AST_FUNCTION_DELAY:
            raise Unsupported("delay", "A value from the past makes a delay equation, which is not an ODE.")

        operands = [self._formula(child, scope) for child in _children(node)]
        if kind == libsbml.AST_FUNCTION:
            return self._call(node.getName(), operands)
        name = node.getName() or node.getOperatorName()
        if kind not in _OPERATORS:
            raise Unsupported(f"the MathML operator {name!r:.60}", "Write it in core SBML's operators.")
        operator = _OPERATORS[kind]
        if not operator.least <= len(operands) <= operator.most:
            raise InputError(f"{name} cannot take {len(operands)} operand(s).")
        return operator.build(*operands)

    def _call(self, name: str, arguments: list[Formula]) -> Formula:
        function = self.functions.get(name)
        if function is None or function.getBody() is None:
            raise InputError(f"the function {name!r:.60} has no definition. Add one.")
        if len(arguments) != function.getNumArguments():
            raise InputError(f"{name} takes {function.getNumArguments()} argument(s), not {len(arguments)}.")
        places = [f"#{k}" for k in range(len(arguments))]
        if name not in self.bodies:
            self.bodies[name] = None
            scope = {function.getArgument(k).getName(): symbol(place) for k, place in enumerate(places)}
            with blaming(f"function {name}"):
                self.bodies[name] = self._formula(function.getBody(), scope)
        if (body := self.bodies[name]) is None:
            raise InputError(f"the function {name} calls itself, which SBML forbids.")
        written_out = body.substitute(dict(zip(places, arguments, strict=True)))
        self.nodes += max(body.size, written_out.size)
        if self.nodes > MOST_NODES_IN_ALL:
            raise InputError(f"written out, the functions are past the limit of {MOST_NODES_IN_ALL:,} terms.")
        return written_out


def _number(node: libsbml.ASTNode) -> Formula:
    if node.getType() == libsbml.AST_RATIONAL:
        return divide(number(node.getNumerator()), number(node.getDenominator()))
    if node.getType() == libsbml.AST_REAL_E:
        # libsbml's own product of the two may be a rounding off.
        digits, _, exponent = repr(node.getMantissa()).partition("e")
        if digits[-1].isdigit():
            return number(float(f"{digits}e{int(exponent or 0) + node.getExponent()}"))
    return number(node.getValue())


def _children(node: libsbml.ASTNode) -> list[libsbml.ASTNode]:
    """The operands. libsbml makes a long sum or product a deep tree of pairs, which is undone here."""
    kind = node.getType()
    later: list[libsbml.ASTNode] = []
    is_chain = kind in (libsbml.AST_PLUS, libsbml.AST_TIMES)
    while is_chain and node.getNumChildren() == 2 and node.getChild(0).getType() == kind:
        later.append(node.getChild(1))
        node = node.getChild(0)
    return [*map(node.getChild, range(node.getNumChildren())), *reversed(later)]
