"""Finding the places where a file's equations switch on time alone."""

import functools
from collections.abc import Iterator
from typing import NamedTuple, final

import jax

from jaxepi.array_types import Scalar
from jaxepi.errors import blaming
from jaxepi.model.files.dependencies import users_of
from jaxepi.model.files.expressions import Scope, has_piecewise
from jaxepi.model.files.specification import MOST_FILES_REMEMBERED, Specification
from jaxepi.model.files.switch_times import jumps_of
from jaxepi.model.files.syntax import COMPARISONS, Node, is_call

# The value of these is continuous through the switch, so one at unknown times earns no warning.
_CORNERS = ("abs", "min", "max")
_STEPS = ("piecewise", "mod", "floor", "ceil", "sign")


@final
class Switches(NamedTuple):
    sites: tuple[Node, ...]
    """The switches on time whose times are known."""
    unsolved: tuple[str, ...]
    """The keys that hold one whose times are not."""


def is_switch(node: Node) -> bool:
    return node.kind in COMPARISONS or is_call(node, *_STEPS, *_CORNERS)


@functools.lru_cache(maxsize=MOST_FILES_REMEMBERED)
def timed_names(spec: Specification, coefficients: frozenset[str]) -> frozenset[str]:
    """The names that change with time, once these parameters have been replaced by coefficients."""
    seasonal = {name for name, node in spec.definitions.items() if has_piecewise(node)}
    return users_of({"t", *coefficients, *seasonal}, spec.formulas)


@functools.lru_cache(maxsize=MOST_FILES_REMEMBERED)
def find_switches(spec: Specification, coefficients: frozenset[str]) -> Switches:
    timed = timed_names(spec, coefficients)
    stateful = users_of(spec.equations, spec.formulas)
    # Dicts serve as sets that keep their order.
    sites: dict[Node, None] = {}
    unsolved: dict[str, None] = {}

    def search(any_value: Scalar) -> None:
        scope = Scope(dict.fromkeys(spec.parameters, any_value), spec.definitions)
        for place, node in _all_switches(spec):
            on_time_alone = node.names() & timed and not node.names() & stateful
            if node in sites or not (on_time_alone or is_call(node, "piecewise")):
                continue
            with blaming(place):
                if jumps_of(node, scope, timed | stateful):
                    sites[node] = None
                elif not is_call(node, *_CORNERS):
                    unsolved[place] = None

    # Whether the times have a closed form does not depend on the numbers, so none is computed.
    jax.eval_shape(search, 1.0)
    return Switches(sites=tuple(sites), unsolved=tuple(unsolved))


def _all_switches(spec: Specification) -> Iterator[tuple[str, Node]]:
    """Each switch that the rates may meet, after the key that holds it."""
    tables = {
        "definitions": spec.definitions,
        "equations": spec.equations,
        "new_infections": spec.new_infections,
    }
    for key, table in tables.items():
        for name, tree in table.items():
            for node in filter(is_switch, tree.walk()):
                yield f"[{key}] {name}", node
