"""Finding the places where a file's equations switch on time alone."""

import functools
from collections.abc import Iterator

import jax
import jax.numpy as jnp
from jax import Array

from jaxepi.errors import blaming
from jaxepi.model.dimensions import shape_of
from jaxepi.model.files.dependencies import users_of
from jaxepi.model.files.expressions import Scope, has_piecewise
from jaxepi.model.files.specification import MOST_FILES_REMEMBERED, Specification
from jaxepi.model.files.syntax import COMPARISONS, Node, is_call
from jaxepi.model.files.times.switch_times import jumps_of

_CORNERS = ("abs", "min", "max")
_STEPS = ("piecewise", "mod", "floor", "ceil", "sign")


def is_switch(node: Node) -> bool:
    return node.kind in (*COMPARISONS, "table") or is_call(node, *_STEPS, *_CORNERS)


@functools.lru_cache(maxsize=MOST_FILES_REMEMBERED)
def timed_names(spec: Specification, coefficients: frozenset[str]) -> frozenset[str]:
    """The names that change with time, once these parameters have been replaced by coefficients."""
    seasonal = {name for name, node in spec.definitions.items() if has_piecewise(node)}
    return users_of({"t", *coefficients, *seasonal}, spec.formulas)


@functools.lru_cache(maxsize=MOST_FILES_REMEMBERED)
def find_switches(spec: Specification, coefficients: frozenset[str]) -> tuple[Node, ...]:
    """Those whose times are known. The solver locates any other as it goes."""
    timed = timed_names(spec, coefficients)
    stateful = users_of(spec.equations, spec.formulas)
    # A dict serves as a set that keeps its order.
    sites: dict[Node, None] = {}

    def search(any_values: dict[str, Array]) -> None:
        scope = Scope(any_values, spec.definitions)
        for place, node in _all_switches(spec):
            on_time_alone = node.names() & timed and not node.names() & stateful
            if node in sites or not (on_time_alone or is_call(node, "piecewise")):
                continue
            with blaming(place):
                if jumps_of(node, scope, timed | stateful):
                    sites[node] = None

    # Whether the times have a closed form does not depend on the numbers, so none is computed.
    shapes = {name: shape_of(spec.vocabulary.axes_of(name)) for name in spec.parameters}
    dtype = jnp.result_type(float)
    jax.eval_shape(search, {name: jax.ShapeDtypeStruct(shape, dtype) for name, shape in shapes.items()})
    return tuple(sites)


def _all_switches(spec: Specification) -> Iterator[tuple[str, Node]]:
    """Each switch that the rates may meet, and each season of a trigger, after the key that holds it."""
    tables = {
        "definitions": spec.definitions,
        "equations": spec.equations,
        "new_infections": spec.new_infections,
    }
    for key, table in tables.items():
        for name, tree in table.items():
            for node in filter(is_switch, tree.walk()):
                yield f"[{'flows' if name in spec.flows else key}] {name}", node
    for trigger in spec.triggers:
        for node in trigger.when.walk():
            if is_call(node, "piecewise"):
                yield "[[pulses]] when", node
