"""Taking the numbers out of expressions, so that what differs only in its numbers is compiled once."""

import dataclasses
import functools
from typing import NamedTuple, final

import jax
import numpy as np

from jaxepi.model.files.expressions import Scope, has_piecewise
from jaxepi.model.files.specification import MOST_FILES_REMEMBERED, Specification
from jaxepi.model.files.syntax import Node, number, numbers


def without_numbers(node: Node, found: dict[str, float], prefix: str) -> Node:
    """The expression with a name in place of each number, which is added to `found`.

    The `prefix` must hold a character that no name in a file can.
    """
    if node.kind == "number":
        name = f"{prefix}{len(found)}"
        found[name] = float(node.value)
        return Node("name", name)
    if node.kind in ("^", "call"):  # These treat some plain numbers specially.
        return node
    operands = tuple(without_numbers(operand, found, prefix) for operand in node.operands)
    return dataclasses.replace(node, operands=operands)


@final
class Template(NamedTuple):
    spec: Specification
    """The same for all files that differ only in the numbers of `[parameters]` and `[initial]`."""
    numbers: dict[str, float | np.ndarray]


@functools.lru_cache(maxsize=MOST_FILES_REMEMBERED)
def file_template(spec: Specification) -> Template:
    declared = spec.names
    scalars: dict[str, float] = {}
    arrays: dict[str, np.ndarray] = {}

    def without_arrays(node: Node) -> Node:
        if node.data is None:
            return dataclasses.replace(node, operands=tuple(map(without_arrays, node.operands)))
        name = f"$$_{len(arrays)}"
        arrays[name] = node.data.array
        return Node("name", name)

    def template(node: Node) -> Node:
        if not node.names() & declared and not has_piecewise(node):
            with jax.ensure_compile_time_eval():
                node = numbers(np.asarray(Scope({}, {})(node)))
        return without_numbers(without_arrays(node), scalars, prefix="$")

    # A parameter that follows no others is a leaf of the model already.
    parameters = {
        name: template(node) if node.names() & declared else number(0)
        for name, node in spec.parameters.items()
    }
    initial = {name: template(spec.initial[name]) for name in spec.equations}
    bare = dataclasses.replace(
        spec, text="", source="", document={}, contents={}, parameters=parameters, initial=initial
    )
    structure = [getattr(bare, field.name) for field in dataclasses.fields(bare)]
    return Template(dataclasses.replace(bare, text=repr(structure)), scalars | arrays)
