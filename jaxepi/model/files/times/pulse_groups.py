"""Merging `[[pulses]]` tables that differ only in their numbers, so that a long list compiles once."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import final

from jaxepi.errors import InputError
from jaxepi.model.files.specification import MOST_FILES_REMEMBERED, PulseEntry, Specification
from jaxepi.model.files.syntax import Node
from jaxepi.model.files.templates import without_numbers

# Each group adds its own code to the compiled solver.
MOST_GROUPS = 200
_SIZE_PREFIX = "#"


@final
@dataclass(frozen=True)
class PulseGroup:
    """`sizes[i][k]` is the value of the name `#k` in the expressions, for the pulse at `at[i]`."""

    at: list[Node]
    every: Node | None
    assignments: dict[str, Node]
    new_infections: dict[str, Node]
    sizes: list[list[float]]


@functools.lru_cache(maxsize=MOST_FILES_REMEMBERED)
def group_pulses(spec: Specification) -> list[PulseGroup]:
    # Order matters only between pulses that coincide. Where none can, any two tables may merge.
    any_order = _never_coincide(spec.pulses)
    groups: list[PulseGroup] = []
    for entry in spec.pulses:
        numbers: dict[str, float] = {}
        assignments = _templates(entry.assignments, numbers)
        new_infections = _templates(entry.new_infections, numbers)
        form = (entry.every, assignments, new_infections)
        candidates = groups if any_order else groups[-1:]
        alike = (
            group for group in candidates if (group.every, group.assignments, group.new_infections) == form
        )
        group = next(alike, None)
        if group is None:
            group = PulseGroup(
                at=[], every=entry.every, assignments=assignments, new_infections=new_infections, sizes=[]
            )
            groups.append(group)
        if len(groups) > MOST_GROUPS:
            raise InputError(
                f"[[pulses]]: past the limit of {MOST_GROUPS} tables that differ in more than their numbers. "
                "List the times of like pulses in one `at`."
            )
        group.at.extend(entry.at)
        group.sizes.extend(list(numbers.values()) for _ in entry.at)
    return groups


def size_name(k: int) -> str:
    """The name of a group's `k`th number. No name in a file can be the same."""
    return f"{_SIZE_PREFIX}{k}"


def _never_coincide(entries: Sequence[PulseEntry]) -> bool:
    if any(entry.every is not None for entry in entries):
        return False
    times = [time for entry in entries for time in entry.at]
    return all(time.kind == "number" for time in times) and len(set(times)) == len(times)


def _templates(formulas: dict[str, Node], numbers: dict[str, float]) -> dict[str, Node]:
    return {state: without_numbers(node, numbers, _SIZE_PREFIX) for state, node in formulas.items()}
