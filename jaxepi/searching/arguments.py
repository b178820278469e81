"""Reading what a search is given: the names of its unknowns, their bounds, and counts."""

import math
import numbers
from collections.abc import Mapping
from typing import Any, TypeAlias, final

import numpy as np

from jaxepi.errors import InputError
from jaxepi.model import access, fields
from jaxepi.model.base import Model
from jaxepi.model.dimensions import canonical_name, places_at
from jaxepi.model.files import expressions, syntax
from jaxepi.model.files.formulas import evaluate, usable_names

Unchecked: TypeAlias = Any
"""Whatever a user wrote, in TOML or in Python."""

# Every start is drawn and kept in memory at once.
MOST_STARTS = 100_000
# A table of just these is a mistaken way to write bounds, and not a set of dotted names.
_WORDS_FOR_BOUNDS = {"low", "high", "min", "max", "lower", "upper"}
# A Python integer can be finite and yet too great for a float.
_LARGEST_NUMBER = 1e308


@final
class Owners:
    """The name that sets each of a model's numbers. Several could: `I` and `initial.I`, or `a` and `a[0]`."""

    def __init__(self, model: Model, role: str) -> None:
        self._model = model
        self._role = role
        self._names: dict[tuple[fields.Path, tuple[int, ...]], str] = {}

    def claim(self, name: str) -> None:
        whole, index = access.element_of(self._model, name)
        path = access.path_of(self._model, whole)
        for element in places_at(index, self._model.get(whole).shape):
            place = (path, element)
            if place in self._names:
                raise InputError(f"it is already {self._role}, as {self._names[place]!r}. Give it once.")
            self._names[place] = name


def read_bounds(model: Model, pair: Unchecked) -> tuple[float, float]:
    if not isinstance(pair, list | tuple | np.ndarray) or len(pair) != 2:
        raise InputError(f"expected a lower and an upper bound, such as [0.1, 10], not {pair!r:.60}.")
    if any(bound is None for bound in pair):
        raise InputError('a bound cannot be None. For no bound, give float("inf") or its negative.')
    if any(np.ndim(bound) > 0 for bound in pair):
        raise InputError("each bound is one number. Give an element its own by its name, as in x[0].")
    low, high = (read_number(model, bound, may_be_infinite=True) for bound in pair)
    if not low < high:
        raise InputError(
            f"the lower bound {low:g} must be below the upper bound {high:g}. "
            "To hold a parameter fixed, leave it out and set its value in the model."
        )
    return low, high


def tied_to_others(model: Model, bounds: Mapping[str, Unchecked]) -> list[str]:
    """The unknowns whose bounds are written in another unknown. They would not follow it as it changes."""
    written = [name for name, pair in bounds.items() if any(isinstance(bound, str) for bound in pair)]
    if not written:
        return []
    given = {name: np.asarray(model.get(name)) for name in bounds}
    random = np.random.default_rng(0)
    moved = model.replace({name: x + random.uniform(0.1, 0.2) * (1 + np.abs(x)) for name, x in given.items()})

    def values(model: Model, pair: Unchecked) -> list[float]:
        return [constant_value(model, syntax.parse(bound)) for bound in pair if isinstance(bound, str)]

    return [
        name
        for name in written
        if values(moved.replace({name: given[name]}), bounds[name]) != values(model, bounds[name])
    ]


def dotted(table: Mapping[Unchecked, Unchecked], *, holds_tables: bool = False) -> dict[str, Unchecked]:
    """TOML reads `initial.S = ...` as a table inside a table. This joins such names again.

    With `holds_tables`, the innermost tables are values, and not parts of names.
    """
    flat = {}
    for written, value in table.items():
        name = canonical_name(str(written))
        if _continues_name(value, holds_tables):
            for inner, entry in dotted(value, holds_tables=holds_tables).items():
                flat[f"{name}.{inner}"] = entry
        else:
            flat[name] = value
    return flat


def _continues_name(value: Unchecked, holds_tables: bool) -> bool:
    if not isinstance(value, Mapping) or value.keys() <= _WORDS_FOR_BOUNDS:
        return False
    return not holds_tables or all(isinstance(inner, Mapping) for inner in value.values())


def read_number(model: Model, value: Unchecked, *, may_be_infinite: bool = False) -> float:
    if isinstance(value, str):
        value = constant_value(model, syntax.parse(value))
    is_scalar = isinstance(value, numbers.Real) or getattr(value, "shape", None) == ()
    if is_scalar and not isinstance(value, bool):
        size: Unchecked = abs(value)
        if size <= _LARGEST_NUMBER or (may_be_infinite and size == math.inf):
            return float(value)
    raise InputError(f"expected a number or an expression in quotes, not {value!r:.60}.")


def constant_value(model: Model, node: syntax.Node) -> float:
    """The value of an expression in the parameters alone."""
    constants = usable_names(model).without({"t", *model.states})
    expressions.check(node, constants)
    node = constants.single(node, "it")
    return float(node.value if node.kind == "number" else evaluate(node, model, {}))
