"""New infections that a caller names in place of a file's own."""

from jaxepi.display import listed
from jaxepi.errors import InputError
from jaxepi.model.files.dependencies import used_by
from jaxepi.model.files.document import Toml
from jaxepi.model.files.specification import Specification, for_state
from jaxepi.model.files.syntax import Node


def counted_for(spec: Specification, state: str, written: Toml) -> Node:
    """A name that the state's equation scales is refused, as an SBML reaction is by its compartment."""
    node = for_state(written, state, spec.vocabulary)
    if node.kind != "name" or node.value not in spec.definitions or state not in spec.equations:
        return node
    equation = spec.equations[state]
    if node.value in used_by([equation], spec.definitions) and node.value not in _gains(equation, spec):
        flows = listed(name for name, flow in spec.flows.items() if flow.target == state)
        raise InputError(
            f"{node.value} enters the rate of {state} with some factor, so it is not that part of the rate. "
            f"Write the term as it stands there{f', or name a flow into {state}: {flows}' if flows else ''}."
        )
    return node


def _gains(equation: Node, spec: Specification) -> set[str]:
    """The names that are added to a rate as they are."""
    found: set[str] = set()
    pending = [equation]
    while pending:
        node = pending.pop()
        if node.kind == "sum":
            pending += [
                term for sign, term in zip(str(node.value), node.operands, strict=True) if sign == "+"
            ]
        elif node.kind == "name" and node.value not in found:
            found.add(str(node.value))
            pending += [spec.definitions[str(node.value)]] if node.value in spec.definitions else []
    return found
