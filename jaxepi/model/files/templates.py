"""Taking the numbers out of expressions, so that what differs only in its numbers is compiled once."""

import dataclasses
import functools
from typing import NamedTuple, final

from jaxepi.model.files.expressions import Scope, has_piecewise
from jaxepi.model.files.specification import MOST_FILES_REMEMBERED, Specification
from jaxepi.model.files.syntax import Node, number


def without_numbers(node: Node, numbers: dict[str, float], prefix: str) -> Node:
    """The expression with a name in place of each number, which is added to `numbers`.

    The `prefix` must hold a character that no name in a file can.
    """
    if node.kind == "number":
        name = f"{prefix}{len(numbers)}"
        numbers[name] = float(node.value)
        return Node("name", name)
    if node.kind in ("^", "call"):  # These treat some plain numbers specially.
        return node
    operands = tuple(without_numbers(operand, numbers, prefix) for operand in node.operands)
    return Node(node.kind, node.value, operands)


@final
class Template(NamedTuple):
    spec: Specification
    """The same for all files that differ only in the numbers of `[parameters]` and `[initial]`."""
    numbers: dict[str, float]


@functools.lru_cache(maxsize=MOST_FILES_REMEMBERED)
def file_template(spec: Specification) -> Template:
    declared = spec.names
    numbers: dict[str, float] = {}

    def template(node: Node) -> Node:
        if not node.names() & declared and not has_piecewise(node):
            node = number(float(Scope({}, {})(node)))
        return without_numbers(node, numbers, prefix="$")

    # A parameter that follows no others is a leaf of the model already.
    parameters = {
        name: template(node) if node.names() & declared else number(0)
        for name, node in spec.parameters.items()
    }
    initial = {name: template(spec.initial[name]) for name in spec.equations}
    bare = dataclasses.replace(spec, text="", source="", document={}, parameters=parameters, initial=initial)
    structure = [getattr(bare, field.name) for field in dataclasses.fields(bare)]
    return Template(dataclasses.replace(bare, text=repr(structure)), numbers)
