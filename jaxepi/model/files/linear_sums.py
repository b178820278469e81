"""Long weighted sums of the same states, such as travel between patches, as rows of one matrix.

Written out term by term, twenty patches take thousands of operations, and minutes to compile.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import NamedTuple, final

import numpy as np

from jaxepi.model.files.syntax import Node

# A smaller matrix compiles quickly anyway, and its terms vectorise better across an ensemble's members.
_FEWEST_ROWS = _FEWEST_COLUMNS = 8


@final
@dataclass(frozen=True, eq=False)
class Block:
    states: tuple[str, ...]
    weights: np.ndarray


@final
class Row(NamedTuple):
    block: Block
    place: int


def matrix_rows(trees: Iterable[Node], states: Collection[str]) -> dict[Node, Row]:
    """The sums in these expressions that belong to some block."""
    sums: dict[tuple[str, ...], dict[Node, dict[str, float]]] = defaultdict(dict)
    for node in (node for tree in trees for node in tree.walk()):
        if node.kind == "sum" and len(node.operands) >= _FEWEST_COLUMNS:
            weights = _weights(node, states)
            sums[tuple(sorted(weights))][node] = weights
    rows = {}
    for names, members in sums.items():
        if len(names) >= _FEWEST_COLUMNS and len(members) >= _FEWEST_ROWS:
            block = Block(
                names, np.array([[weights[name] for name in names] for weights in members.values()])
            )
            rows |= {node: Row(block, place) for place, node in enumerate(members)}
    return rows


def _weights(node: Node, states: Collection[str]) -> dict[str, float]:
    """The weight of each state in an expression; empty unless that is all there is to it."""
    if node.kind == "name":
        return {str(node.value): 1.0} if node.value in states else {}
    if node.kind == "product" and node.value == "**":
        first, second = node.operands
        number, other = (first, second) if first.kind == "number" else (second, first)
        if number.kind == "number":
            return {name: float(number.value) * weight for name, weight in _weights(other, states).items()}
    if node.kind != "sum":
        return {}
    total: dict[str, float] = defaultdict(float)
    for sign, term in zip(str(node.value), node.operands, strict=True):
        if not (weights := _weights(term, states)):
            return {}
        for name, weight in weights.items():
            total[name] += weight if sign == "+" else -weight
    return total
