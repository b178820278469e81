"""Reading and replacing the fields of nested modules by dotted name."""

import dataclasses
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple, TypeAlias, TypeVar, final

import equinox as eqx
from jaxtyping import PyTree

from jaxepi.model.coefficients import Constant

Tree = TypeVar("Tree")

Key: TypeAlias = str | int
"""A field's name, a key of a dict, or a place in a list."""
Path: TypeAlias = tuple[Key, ...]


@final
class Located(NamedTuple):
    """A part of a tree, and the way to it from the root."""

    path: Path
    node: PyTree


def children(node: PyTree) -> dict[Any, PyTree]:
    """What a module, a list, a tuple or a dict holds, without static fields. Anything else holds nothing."""
    if isinstance(node, eqx.Module):
        fields = [field for field in dataclasses.fields(node) if not field.metadata.get("static")]
        return {field.name: getattr(node, field.name) for field in fields}
    if isinstance(node, list | tuple):
        return dict(enumerate(node))
    return node if isinstance(node, dict) else {}


def walk(node: PyTree, path: Path = ()) -> Iterator[Located]:
    """Every node below this one, parents first."""
    for key, child in children(node).items():
        yield Located((*path, key), child)
        yield from walk(child, (*path, key))


def with_node(node: Tree, path: Path, value: PyTree) -> Tree:
    """A copy with `value` at `path`. Like `eqx.tree_at`, it does not run the constructors again."""
    if not path:
        return value
    key = path[0]
    return _with_child(node, key, with_node(children(node)[key], path[1:], value))


def with_fields(module: Tree, changes: Mapping[str, PyTree]) -> Tree:
    """A copy of a module with other values in some fields, static ones too."""
    copy = object.__new__(type(module))
    vars(copy).update(vars(module), **changes)
    return copy


def _with_child(node: PyTree, key: Key, child: PyTree) -> PyTree:
    if isinstance(node, eqx.Module):
        return with_fields(node, {str(key): child})
    items = children(node) | {key: child}
    return type(node)(items) if isinstance(node, dict) else sequence_like(node, items.values())


def sequence_like(sequence: PyTree, items: Iterable[PyTree]) -> PyTree:
    """A list, a tuple or a named tuple of the same type, with other items."""
    kind = type(sequence)
    return kind._make(items) if hasattr(kind, "_make") else kind(items)


def name_nodes(root: PyTree) -> dict[str, Located]:
    """Each parameter and coefficient by its dotted name. A `Constant` goes by its coefficient's name."""
    named: dict[str, Located] = {}
    for found in walk(root):
        name = ".".join(map(str, found.path))
        owner = name.removesuffix(".value")
        if owner in named and isinstance(named[owner].node, Constant):
            name = owner
        can_be_set = eqx.is_inexact_array(found.node) or isinstance(found.node, eqx.Module)
        if can_be_set and not name.startswith("_"):
            named[name] = found
    return named
