"""A specification whose runs also give flows, definitions and their running totals."""

import dataclasses
from collections.abc import Sequence

from jaxepi.errors import InputError, suggest
from jaxepi.model.dimensions import canonical_name
from jaxepi.model.files.arrays.shaped import Shaped
from jaxepi.model.files.specification import Specification
from jaxepi.model.files.syntax import Node, number

TOTAL = ".total"


def reporting(spec: Specification, names: Sequence[str]) -> Specification:
    """A running total is one more state, which starts at zero and on which nothing depends."""
    wanted = tuple(dict.fromkeys(canonical_name(str(name)) for name in names))
    counted = {}
    for name in wanted:
        quantity = name.removesuffix(TOTAL)
        if quantity not in spec.names - {"t"}:
            options = [*spec.flows, *spec.definitions]
            raise InputError(
                f"report: the model has no flow or definition {name!r}. {suggest(name, options)}"
            )
        if quantity != name:
            counted[name] = quantity
    axes = {name: spec.vocabulary.axes_of(quantity) for name, quantity in counted.items()}
    vocabulary = dataclasses.replace(
        spec.vocabulary.including(counted),
        axes={**spec.vocabulary.axes, **{name: own for name, own in axes.items() if own}},
    )
    return dataclasses.replace(
        spec,
        reported=wanted,
        vocabulary=vocabulary,
        equations=spec.equations | {name: Node("name", quantity) for name, quantity in counted.items()},
        initial=spec.initial | {name: Shaped(number(0)).spread(own).node for name, own in axes.items()},
    )
