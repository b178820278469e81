"""What a file's tables have declared, against which its period and its pulses are read."""

from collections.abc import Collection, Mapping, Sized
from dataclasses import dataclass
from typing import final

from jaxepi.errors import InputError, blaming
from jaxepi.model.files.arrays.vocabulary import Vocabulary
from jaxepi.model.files.dependencies import used_by
from jaxepi.model.files.document import Toml
from jaxepi.model.files.expressions import has_piecewise
from jaxepi.model.files.specification import one_number
from jaxepi.model.files.syntax import Node

# The most entries under each key. They bound the time that a file can take to load and compile.
LIMITS = {
    "dimensions": 100,
    "parameters": 5000,
    "definitions": 5000,
    "flows": 5000,
    "tables": 100,
    "equations": 500,
    "initial": 500,
    "pulses": 10_000,
    "at": 100_000,
    "when": 200,
}


@final
@dataclass(frozen=True)
class Declared:
    format: int
    vocabulary: Vocabulary
    states: Collection[str]
    infected: Collection[str]
    formulas: Mapping[str, Node]

    def constant(self, place: str, value: Toml) -> Node:
        with blaming(place):
            node = one_number(value, self.vocabulary)
            self.require_constant(node)
        return node

    def require_constant(self, node: Node) -> None:
        used = used_by([node], self.formulas)
        varying = used & {"t", *self.states}
        trees = [node, *(self.formulas[name] for name in used if name in self.formulas)]
        if varying or any(map(has_piecewise, trees)):
            raise InputError(
                f"it depends on {min(varying, default='t')!r}, but can use parameters only. "
                "What changes with time or the states belongs under [definitions]."
            )


def require_format_2(version: int, key: str) -> None:
    if version < 2:
        raise InputError(f"{key} belongs to format 2. Begin the file with `format = 2`.")


def check_length(key: str, entries: Sized) -> None:
    if key in LIMITS and len(entries) > LIMITS[key]:
        what = "states" if key in ("equations", "initial") else "entries"
        raise InputError(
            f"{key}: {len(entries):,} {what} is past the limit of {LIMITS[key]:,}. "
            "Write groups of them as arrays, over [dimensions]."
        )
