"""Arrays, dates and coefficients in the types of JSON, and back. This is part of a saved fit's format."""

import dataclasses
import math
from collections.abc import Mapping
from datetime import date, datetime
from typing import Any, NamedTuple, TypeAlias, final

import jax
import numpy as np

from jaxepi.model import coefficients, flexible

Json: TypeAlias = Any
"""A part of a document, before `encode` or after `decode`."""

_TAG = "$"
# A coefficient's fields are stored by name. They are the public arguments of its constructor.
_COEFFICIENTS = {
    "Constant": coefficients.Constant,
    "Sinusoid": coefficients.Sinusoid,
    "Fourier": coefficients.Fourier,
    "Waves": coefficients.Waves,
    "Seasons": coefficients.Seasons,
    "Table": coefficients.Table,
    "Spline": flexible.Spline,
    "Neural": flexible.Neural,
}
_COEFFICIENT_NAMES = {kind: name for name, kind in _COEFFICIENTS.items()}
_ITEM_TYPES = {"bool": bool, "int": int, "float": float}
_FROM_TEXT = {"float": float, "date": date.fromisoformat, "datetime": datetime.fromisoformat}


@final
class Code(NamedTuple):
    """What stands in for a Python object, which cannot be stored."""

    name: str


def encode(value: Json) -> Json:
    """Whatever JSON lacks becomes an object whose key "$" says what it was."""
    if isinstance(value, np.ndarray | np.generic | jax.Array):
        array = np.asarray(value)
        return encode(array.item()) if array.ndim == 0 else _encode_array(array)
    if isinstance(value, float) and not math.isfinite(value):
        return {_TAG: "float", "text": repr(value)}
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, Mapping):
        items = {str(key): encode(item) for key, item in value.items()}
        # A user's own key "$" must not be read back as a tag.
        return {_TAG: "pairs", "items": list(items.items())} if _TAG in items else items
    if isinstance(value, list | tuple):
        return [encode(item) for item in value]
    if isinstance(value, date):
        return {_TAG: "datetime" if isinstance(value, datetime) else "date", "text": value.isoformat()}
    if type(value) in _COEFFICIENT_NAMES:
        fields = {field.name: encode(getattr(value, field.name)) for field in dataclasses.fields(value)}
        return {_TAG: "coefficient", "type": _COEFFICIENT_NAMES[type(value)], "fields": fields}
    return {_TAG: "code", "name": getattr(value, "__name__", type(value).__name__)}


def _encode_array(array: np.ndarray) -> Json:
    item_type = {"b": "bool", "f": "float"}.get(array.dtype.kind, "int")
    items = [item if math.isfinite(item) else repr(item) for item in array.ravel().tolist()]
    return {_TAG: "array", "type": item_type, "shape": array.shape, "items": items}


def decode(record: dict[str, Json]) -> Json:
    """The `object_hook` that undoes `encode`."""
    match record.get(_TAG):
        case None:
            return record
        case "array":
            item_type = _ITEM_TYPES[record["type"]]
            return np.array([item_type(item) for item in record["items"]], item_type).reshape(record["shape"])
        case "pairs":
            return dict(record["items"])
        case "coefficient" if holds_code(record["fields"]):
            return Code(record["type"])
        case "coefficient":
            return _COEFFICIENTS[record["type"]](**record["fields"])
        case "code":
            return Code(record["name"])
        case tag:
            return _FROM_TEXT[tag](record["text"])


def holds_code(value: Json) -> bool:
    leaves = jax.tree.leaves(value, is_leaf=lambda part: isinstance(part, Code))
    return any(isinstance(leaf, Code) for leaf in leaves)
