"""The two forms of a command's result: a document for JSON, and a table for a terminal or a CSV file."""

import json
import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, TypeAlias

if TYPE_CHECKING:
    import numpy as np

    from jaxepi.array_types import AnyArray

Entry: TypeAlias = "str | float | bool | np.generic | AnyArray | None"
Document: TypeAlias = "Entry | Sequence[Document] | Mapping[str, Document]"
Column: TypeAlias = "Sequence[Entry] | AnyArray"
Table: TypeAlias = Mapping[str, Column]


def json_text(document: Document) -> str:
    return json.dumps(_for_json(document), allow_nan=False)


def for_table(entry: Entry) -> Document:
    """An entry in Python's own types. NaN is None as in JSON, but a table can show infinity."""
    value = _without_array(entry)
    if isinstance(value, float) and math.isinf(value):
        return value
    return _for_json(value)


def _for_json(document: Document) -> Document:
    """The types of JSON, in which a number that is not finite is null."""
    value = _without_array(document)
    if isinstance(value, Mapping):
        return {str(key): _for_json(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_for_json(entry) for entry in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value


def _without_array(value: Document) -> Document:
    """An array as a list or a number. It is known by its method, since NumPy and JAX are slow to import."""
    tolist = getattr(value, "tolist", None)
    return value if tolist is None else tolist()
