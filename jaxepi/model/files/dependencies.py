"""Which names of a file use which, directly or through its formulas."""

from collections.abc import Collection, Iterable, Mapping

from jaxepi.model.files.syntax import Node


def used_by(nodes: Iterable[Node], formulas: Mapping[str, Node]) -> set[str]:
    """The names that these expressions use."""
    found: set[str] = set()
    pending = [name for node in nodes for name in node.names()]
    while pending:
        name = pending.pop()
        if name not in found and name in formulas:
            pending += formulas[name].names()
        found.add(name)
    return found


def users_of(names: Collection[str], formulas: Mapping[str, Node]) -> frozenset[str]:
    """These names, and every name whose formula uses one of them."""
    direct_users: dict[str, list[str]] = {}
    for name, node in formulas.items():
        for used in node.names():
            direct_users.setdefault(used, []).append(name)
    found = set(names)
    pending = list(names)
    while pending:
        fresh = set(direct_users.get(pending.pop(), ())) - found
        found |= fresh
        pending += fresh
    return frozenset(found)
