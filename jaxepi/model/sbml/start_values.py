"""The number that each name has at time 0, to tell which are not finite. Nothing is compiled for it."""

import functools
from collections.abc import Callable, Mapping

import numpy as np

from jaxepi.model.sbml.formulas import COMPARISONS, Formula
from jaxepi.model.sbml.model_file import ModelFile, in_order_of_use

# Any other function has its name in NumPy.
_OPERATIONS: dict[str, Callable[..., float | np.generic | np.ndarray]] = {
    **COMPARISONS,
    "+": lambda *terms: sum(terms),
    "*": lambda *factors: functools.reduce(np.multiply, factors),
    "/": np.divide,
    "^": np.power,
    "min": lambda *operands: np.min(operands),
    "max": lambda *operands: np.max(operands),
    "and": lambda *conditions: all(conditions),
    "or": lambda *conditions: any(conditions),
    "not": np.logical_not,
}


def start_values(file: ModelFile) -> dict[str, float]:
    meanings = file.meanings | file.initial
    values = {"t": 0.0, "pi": np.pi}
    for name in in_order_of_use(meanings):
        values[name] = evaluate(meanings[name], values)
    return values


def evaluate(formula: Formula, values: Mapping[str, float]) -> float:
    """NaN stands for a name that has no value."""
    if formula.kind == "name":
        return values.get(formula.name, np.nan)
    if formula.is_number:
        return formula.value
    operation = _OPERATIONS.get(formula.kind) or getattr(np, formula.kind)
    operands = [evaluate(operand, values) for operand in formula.operands]
    with np.errstate(all="ignore"):
        return float(operation(*operands))
