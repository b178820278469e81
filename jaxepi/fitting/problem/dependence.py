"""Which unknowns a series depends on, as far as a model file's expressions show.

One model often serves several sites or experiments, and picks each one's parameters by a mask or a `where`.
"""

import graphlib
import math
import re
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple, final

import numpy as np

from jaxepi.fitting.observing.columns import Column
from jaxepi.fitting.observing.observables import Observable
from jaxepi.model import access
from jaxepi.model.base import Model
from jaxepi.model.files.dependencies import used_by
from jaxepi.model.files.file_model import FileModel
from jaxepi.model.files.syntax import Node, is_call
from jaxepi.model.sbml.formulas import COMPARISONS


@final
class _Meaning(NamedTuple):
    value: float | None
    """None unless it is known before the fit."""
    unknowns: frozenset[str] = frozenset()


def unused_names(
    model: Model,
    estimated: Collection[str],
    known: Sequence[Mapping[str, float]],
    observed: Sequence[tuple[Observable, Column]],
) -> set[str]:
    """The estimated names that certainly have no say in a series.

    Args:
        known: The series' own values of parameters, for each phase that it is solved in.
    """
    observed = [(observable, column) for observable, column in observed if column.is_present.any()]
    formulas = [part for observable, _ in observed for part in (observable.quantity, observable.spread)]
    if not isinstance(model, FileModel) or not all(isinstance(formula, Node) for formula in formulas):
        return set()
    spec = model.spec
    # An element, a field or an initial value is not named in any expression, and is taken to be used.
    unused = {name for name in estimated if name.isidentifier() and name not in spec.equations}
    for own in known:
        meanings = _meanings(model, estimated, own)
        for node in (*spec.initial.values(), *spec.after_the_start()):
            unused -= _meaning(node, meanings).unknowns
        for observable, column in observed:
            with_covariates = meanings | _constant_covariates(column)
            for formula in (observable.quantity, observable.spread):
                assert isinstance(formula, Node)
                unused -= _meaning(formula, with_covariates).unknowns
    return unused


def _meanings(
    model: FileModel, estimated: Collection[str], known: Mapping[str, float]
) -> dict[str, _Meaning]:
    meanings = {name: _Meaning(None) for name in model.values}
    for name, value in model.parameters.items():
        if name in model.values and np.ndim(value) == 0:
            meanings[name] = _Meaning(float(value))
    meanings |= {name: _Meaning(value) for name, value in known.items() if name in model.spec.parameters}
    set_in_part = access.parts_set(model).keys() & model.spec.parameters.keys()
    for name in (*set_in_part, *estimated):
        whole = re.split(r"[.\[]", name)[0]
        # An array that is set in part still follows its formula in the rest.
        follows = whole in set_in_part or (whole != name and whole in model.spec.parameters)
        others = used_by([model.spec.parameters[whole]], model.spec.formulas) if follows else ()
        meanings[whole] = _Meaning(None, frozenset([whole, *others]))
    formulas = {name: node for name, node in model.spec.formulas.items() if name not in meanings}
    uses = {name: node.names() & formulas.keys() for name, node in formulas.items()}
    for name in graphlib.TopologicalSorter(uses).static_order():
        meanings[name] = _meaning(formulas[name], meanings)
    return meanings


def _constant_covariates(column: Column) -> dict[str, _Meaning]:
    distinct = {name: np.unique(values[column.is_present]) for name, values in column.covariates.items()}
    return {name: _Meaning(float(values[0])) for name, values in distinct.items() if len(values) == 1}


def _meaning(node: Node, meanings: Mapping[str, _Meaning]) -> _Meaning:
    if node.kind == "number":
        return _Meaning(float(node.value))
    if node.kind == "name":
        return meanings.get(str(node.value), _Meaning(None))
    parts = [_meaning(operand, meanings) for operand in node.operands]
    if is_call(node, "where") and parts[0].value is not None:
        return parts[1] if parts[0].value else parts[2]
    signs = str(node.value)
    if node.kind == "product" and any(
        part.value == 0 and sign == "*" for sign, part in zip(signs, parts, strict=True)
    ):
        return _Meaning(0.0)
    values = [part.value for part in parts if part.value is not None]
    value = _computed(node, values) if len(values) == len(parts) else None
    return _Meaning(value, frozenset[str]().union(*(part.unknowns for part in parts)))


def _computed(node: Node, values: list[float]) -> float | None:
    """Only what masks are made of."""
    signs = str(node.value)
    if node.kind in COMPARISONS:
        return float(COMPARISONS[node.kind](*values))
    if node.kind == "sum":
        return sum(value if sign == "+" else -value for sign, value in zip(signs, values, strict=True))
    if node.kind == "product" and "/" not in signs:
        return math.prod(values)
    return None
