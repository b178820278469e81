"""Merging `[[pulses]]` tables that differ only in their numbers, so that a long list compiles once."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import final

from jaxepi.errors import InputError
from jaxepi.model.files.specification import MOST_FILES_REMEMBERED, PulseEntry, Specification
from jaxepi.model.files.syntax import Node

# Each group adds its own code to the compiled solver.
MOST_GROUPS = 200


@final
@dataclass(frozen=True)
class PulseGroup:
    """`sizes[i][k]` is the value of the name `#k` in `assignments` for the pulse at `at[i]`."""

    at: list[Node]
    every: Node | None
    assignments: dict[str, Node]
    sizes: list[list[float]]


@functools.lru_cache(maxsize=MOST_FILES_REMEMBERED)
def group_pulses(spec: Specification) -> list[PulseGroup]:
    # Order matters only between pulses that coincide. Where none can, any two tables may merge.
    any_order = _never_coincide(spec.pulses)
    groups: list[PulseGroup] = []
    for entry in spec.pulses:
        numbers: list[float] = []
        template = {state: _without_numbers(node, numbers) for state, node in entry.assignments.items()}
        candidates = groups if any_order else groups[-1:]
        alike = (
            group for group in candidates if group.every == entry.every and group.assignments == template
        )
        group = next(alike, None)
        if group is None:
            group = PulseGroup(at=[], every=entry.every, assignments=template, sizes=[])
            groups.append(group)
        if len(groups) > MOST_GROUPS:
            raise InputError(
                f"[[pulses]]: past the limit of {MOST_GROUPS} tables that differ in more than their numbers. "
                "List the times of like pulses in one `at`."
            )
        group.at.extend(entry.at)
        group.sizes.extend(numbers for _ in entry.at)
    return groups


def size_name(k: int) -> str:
    """The name of a group's `k`th number. No name in a file can be the same."""
    return f"#{k}"


def _never_coincide(entries: Sequence[PulseEntry]) -> bool:
    if any(entry.every is not None for entry in entries):
        return False
    times = [time for entry in entries for time in entry.at]
    return all(time.kind == "number" for time in times) and len(set(times)) == len(times)


def _without_numbers(node: Node, numbers: list[float]) -> Node:
    """The expression with a name in place of each number, which is appended to `numbers`."""
    if node.kind == "number":
        numbers.append(float(node.value))
        return Node("name", size_name(len(numbers) - 1))
    if node.kind in ("^", "call"):  # These treat some plain numbers specially.
        return node
    return Node(node.kind, node.value, tuple(_without_numbers(operand, numbers) for operand in node.operands))
