"""The [fit] table of a model file, checked. Loading a model comes here, so nothing slow is imported."""

import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, final

import numpy as np

from jaxepi.data.layout import Layout
from jaxepi.errors import InputError, blaming, suggest
from jaxepi.fitting.problem.observables import Observable, evaluate, read_observable, usable_names
from jaxepi.fitting.problem.priors import Prior, read_prior
from jaxepi.model import access, fields
from jaxepi.model.base import Model
from jaxepi.model.files import expressions, syntax
from jaxepi.model.files.file_model import FileModel
from jaxepi.model.files.specification import require_keys

KEYS = ("observe", "estimate", "priors", "per_series", "series_values", *Layout.KEYS)


@final
@dataclass(frozen=True)
class Section:
    """`table` is what was written. `extras` are estimated names that only the observations use."""

    table: dict[str, Any]
    layout: Layout | None
    observables: tuple[Observable, ...]
    bounds: dict[str, tuple[float, float]]
    extras: tuple[str, ...]
    priors: dict[str, Prior]
    per_series: tuple[str, ...]
    series_values: dict[str, dict[str, float]]


def check_fit_section(model: Model) -> None:
    """Raise `InputError` for a fault in a file's [fit] table. What it leaves out, a call may still give."""
    if isinstance(model, FileModel) and "fit" in model.spec.document:
        with blaming(model.spec.source):
            read_section(model, file_table(model))


def file_table(model: Model) -> dict[str, Any]:
    table = model.spec.document.get("fit", {}) if isinstance(model, FileModel) else {}
    with blaming("[fit]"):
        require_keys(table, KEYS)
    return table


def read_section(model: Model, table: dict[str, Any]) -> Section:
    with blaming("[fit]"):
        require_keys(table, KEYS)
    keys = {key: value for key, value in table.items() if key in Layout.KEYS}
    layout = Layout.from_mapping({"time": "t", **keys})

    estimate, names = _dotted("estimate", table.get("estimate", {})), usable_names(model)
    observables = []
    for column, entry in _mapping("observe", table.get("observe", {})).items():
        with blaming(f"[fit.observe] {column!s:.60}"):
            observables.append(read_observable(str(column), entry, names | estimate.keys()))
    extras = tuple(n for n in estimate if n not in names and any(n in o.names for o in observables))

    bounds, owners = {}, {}
    for name, pair in estimate.items():
        with blaming(f"[fit.estimate] {name:.60}"):
            bounds[name] = _bounds(model, pair)
            if name not in extras:
                _claim(model, name, owners)
    priors = {}
    for name, text in _dotted("priors", table.get("priors", {})).items():
        with blaming(f"[fit.priors] {name:.60}"):
            if name not in bounds:
                model.get(name)
            priors[name] = read_prior(text, lambda node: _constant(model, node))

    listed = table.get("per_series", ())
    listed = listed if isinstance(listed, list | tuple) else [listed]
    per_series = tuple(syntax.canonical_name(str(name)) for name in listed)
    for name in per_series:
        if name not in bounds:
            raise InputError(f"[fit] per_series: {name!r:.60} is not estimated. {suggest(name, bounds)}")
    series_values = {}
    for name, values in _dotted("series_values", table.get("series_values", {}), depth=1).items():
        with blaming(f"[fit.series_values] {name:.60}"):
            if _claim(model, name, owners) or not isinstance(values, Mapping):
                raise InputError("give a single parameter a number for each series: { A = 100, B = 250 }.")
            series_values[name] = {str(label): _number(model, value) for label, value in values.items()}
    if (per_series or series_values) and not layout.series:
        raise InputError("[fit] per_series and series_values need `series`, the column that names each site.")
    layout = layout if "time" in keys else None
    return Section(table, layout, tuple(observables), bounds, extras, priors, per_series, series_values)


def require_whole(name: str, value: Any, least: int, most: int) -> None:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or not least <= int(value) <= most:
        raise InputError(f"{name} must be a whole number from {least} to {most:,}, not {value!r:.60}.")


def _mapping(key: str, value: Any) -> Mapping[Any, Any]:
    if not isinstance(value, Mapping):
        raise InputError(f"[fit.{key}]: expected a table of names and values, not {value!r:.60}.")
    return value


def _dotted(key: str, table: Any, depth: int = 0) -> dict[str, Any]:
    """TOML reads `initial.S = ...` as a table inside a table. `depth` levels of tables are values."""
    flat = {}
    for name, value in _mapping(key, table).items():
        name = syntax.canonical_name(str(name))
        nested = isinstance(value, Mapping) and value.keys() - {"low", "high", "min", "max", "lower", "upper"}
        if nested and (not depth or all(isinstance(inner, Mapping) for inner in value.values())):
            flat |= {f"{name}.{inner}": entry for inner, entry in _dotted(key, value, depth).items()}
        else:
            flat[name] = value
    return flat


def _claim(model: Model, name: str, owners: dict[Any, str]) -> tuple[int, ...]:
    """The parameter's shape, once it is known that no other name sets any of its numbers."""
    shape, (whole, index) = model.get(name).shape, fields.split_index(name)
    path = access.path_of(model, whole)
    for element in np.ndindex(shape):
        if (place := (path, index + element)) in owners:
            raise InputError(f"it is already estimated, as {owners[place]!r}. Give it once.")
        owners[place] = name
    return shape


def _bounds(model: Model, pair: Any) -> tuple[float, float]:
    if not isinstance(pair, list | tuple | np.ndarray) or len(pair) != 2:
        raise InputError(f"expected a lower and an upper bound, such as [0.1, 10], not {pair!r:.60}.")
    low, high = (_number(model, bound, infinite=True) for bound in pair)
    if not low < high:
        raise InputError(
            f"the lower bound {low:g} must be below the upper bound {high:g}. "
            "To hold a parameter fixed, leave it out and set its value in the model."
        )
    return low, high


def _number(model: Model, value: Any, *, infinite: bool = False) -> float:
    if isinstance(value, str):
        value = _constant(model, syntax.parse(value))
    is_scalar = isinstance(value, numbers.Real) or getattr(value, "shape", None) == ()
    size: Any = abs(value) if is_scalar and not isinstance(value, bool) else math.nan
    if not (size <= 1e308 or (infinite and size == math.inf)):
        raise InputError(f"expected a number or an expression in quotes, not {value!r:.60}.")
    return float(value)


def _constant(model: Model, node: syntax.Node) -> float:
    expressions.check(node, usable_names(model) - {"t", *model.states})
    return float(node.value if node.kind == "number" else evaluate(node, model, {}, 0.0, None))
