"""Models, arrays and settings in the types of JSON, and back."""

import dataclasses
import math
import warnings
from collections.abc import Mapping
from datetime import date, datetime
from typing import Any, NamedTuple, final

import jax
import numpy as np

from jaxepi.errors import InputError, JaxepiWarning
from jaxepi.model import access, coefficients, flexible
from jaxepi.model.base import Model
from jaxepi.model.evaluate import require_model
from jaxepi.model.files.file_model import FileModel, parse_model

_COEFFICIENTS = {
    kind.__name__: kind
    for kind in (
        coefficients.Constant,
        coefficients.Sinusoid,
        coefficients.Fourier,
        coefficients.Waves,
        coefficients.Seasons,
        coefficients.Table,
        flexible.Spline,
        flexible.Neural,
    )
}
_TAG = "$"


@final
class Code(NamedTuple):
    """What stands in for a Python object, which cannot be stored."""

    name: str


def encode(value: Any) -> Any:
    """Whatever JSON lacks becomes an object whose key "$" says what it was."""
    if isinstance(value, np.ndarray | np.generic | jax.Array):
        array = np.asarray(value)
        if array.ndim == 0:
            return encode(array.item())
        items = [item if math.isfinite(item) else repr(item) for item in array.ravel().tolist()]
        kind = {"b": "bool", "f": "float"}.get(array.dtype.kind, "int")
        return {_TAG: "array", "type": kind, "shape": array.shape, "items": items}
    if isinstance(value, float) and not math.isfinite(value):
        return {_TAG: "float", "text": repr(value)}
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, Mapping):
        items = {str(key): encode(item) for key, item in value.items()}
        return {_TAG: "pairs", "items": list(items.items())} if _TAG in items else items
    if isinstance(value, list | tuple):
        return list(map(encode, value))
    if isinstance(value, date):
        return {_TAG: "datetime" if isinstance(value, datetime) else "date", "text": value.isoformat()}
    if type(value) in _COEFFICIENTS.values():
        parts = {field.name: encode(getattr(value, field.name)) for field in dataclasses.fields(value)}
        return {_TAG: "coefficient", "type": type(value).__name__, "fields": parts}
    return {_TAG: "code", "name": getattr(value, "__name__", type(value).__name__)}


def decode(record: dict[str, Any]) -> Any:
    """The `object_hook` that undoes `encode`."""
    match record.get(_TAG):
        case None:
            return record
        case "array":
            kind = {"bool": bool, "int": int, "float": float}[record["type"]]
            return np.array(list(map(kind, record["items"])), kind).reshape(record["shape"])
        case "pairs":
            return dict(record["items"])
        case "coefficient" if not _holds_code(record["fields"]):
            return _COEFFICIENTS[record["type"]](**record["fields"])
        case "coefficient" | "code":
            return Code(record.get("name") or record["type"])
        case tag:
            return {"float": float, "date": date.fromisoformat, "datetime": datetime.fromisoformat}[tag](
                record["text"]
            )


def describe_model(model: Model) -> dict[str, Any]:
    initial = {f"initial.{name}": value for name, value in access.replaced_initial_values(model).items()}
    record = {"class": type(model).__name__, "numbers": model.parameters | initial}
    if isinstance(model, FileModel):
        varying = {name: value for name, value in model.values.items() if callable(value)}
        record |= {"text": model.spec.text, "source": model.spec.source, "coefficients": varying}
    return record


def restore_model(record: dict[str, Any], given: Model | None) -> Model:
    if given is not None:
        require_model(given)
    elif "text" not in record or _holds_code(record["coefficients"]):
        what = (
            "has a coefficient written in Python"
            if "text" in record
            else f"is the Python class {record['class']}"
        )
        raise InputError(f"the fitted model {what}. Pass one like it back: load_fit(path, model=...).")
    else:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", JaxepiWarning)  # They were given when the file was first loaded.
            given = parse_model(record["text"], record["source"]).replace(record["coefficients"])
    return given.replace(record["numbers"])


def _holds_code(tree: Any) -> bool:
    return any(
        isinstance(leaf, Code) for leaf in jax.tree.leaves(tree, is_leaf=lambda x: isinstance(x, Code))
    )
