"""Making array leaves of a model's numbers, and modules of its coefficients.

A field's annotation says which it is to be. Only its text is read, since it may be a string or a union.
"""

import dataclasses
import re
from typing import TypeVar

import equinox as eqx
import jax
import numpy as np
from jaxtyping import PyTree

from jaxepi.errors import InputError
from jaxepi.model import fields
from jaxepi.model.coefficients import as_coefficient
from jaxepi.model.numbers import as_floats

Module = TypeVar("Module", bound=eqx.Module)

_SEQUENCE = re.compile(r"\b(tuple|list|Sequence)\b")
_WHOLE = re.compile(r"\b(int|Int|bool|Bool|Key|PRNGKey\w*)\b")


def convert_fields(module: eqx.Module) -> None:
    """Convert the fields of a model in place, while it is being built."""
    for field in dataclasses.fields(module):
        if field.metadata.get("static") or field.name not in vars(module):
            continue
        try:
            value = _converted(getattr(module, field.name), str(field.type))
        except InputError as error:
            raise InputError(f"{type(module).__name__}.{field.name}: {error}") from error
        object.__setattr__(module, field.name, value)


def with_arrays(module: Module) -> Module:
    """A module of the user's own, with array leaves for its numbers. Its plain functions stay as they are."""
    children = fields.children(module)
    for field in dataclasses.fields(module):
        child = children.get(field.name)
        if callable(child) and not isinstance(child, eqx.Module):
            continue
        new = _converted(child, str(field.type))
        if new is not child:
            module = fields.with_node(module, (field.name,), new)
    return module


def _converted(value: PyTree, annotation: str) -> PyTree:
    if value is None or isinstance(value, bool | str):
        return value
    if isinstance(value, eqx.Module):
        return with_arrays(value)
    if isinstance(value, dict):
        return {key: _converted(child, annotation) for key, child in value.items()}
    if isinstance(value, list | tuple) and _stays_a_sequence(value, annotation):
        return fields.sequence_like(value, (_converted(item, annotation) for item in value))
    if "Coefficient" in annotation:
        return as_coefficient(value)
    if _stays_whole(value, annotation) or not _is_numeric(value):
        return value
    return as_floats(value)


def _stays_a_sequence(value: PyTree, annotation: str) -> bool:
    """A list of plain numbers becomes one array, unless it is declared a sequence or is a named tuple."""
    all_numbers = all(isinstance(leaf, int | float | np.number) for leaf in jax.tree.leaves(value))
    return not all_numbers or bool(_SEQUENCE.search(annotation)) or hasattr(value, "_make")


def _stays_whole(value: PyTree, annotation: str) -> bool:
    """Whole numbers stay whole only where they are declared so: they are sizes and indices."""
    is_whole = isinstance(value, int) or (eqx.is_array(value) and not eqx.is_inexact_array(value))
    return is_whole and bool(_WHOLE.search(annotation)) and "float" not in annotation


def _is_numeric(value: PyTree) -> bool:
    return isinstance(value, int | float | list | tuple) or hasattr(value, "__array__") or eqx.is_array(value)
