"""`[flows]`: each process written once, and the terms that it adds to the equations."""

from collections.abc import Collection, Mapping
from typing import NamedTuple, final

from jaxepi.errors import InputError, blaming, suggest
from jaxepi.model.dimensions import Axes, Index, canonical_name, index_of, remaining, split_name
from jaxepi.model.files.arrays.shaped import Shaped, joint_axes, only_at
from jaxepi.model.files.arrays.vocabulary import Vocabulary
from jaxepi.model.files.document import Toml
from jaxepi.model.files.specification import Flow, require_keys
from jaxepi.model.files.syntax import Node

_ENDS = ("from", "to")


@final
class Term(NamedTuple):
    state: str
    sign: str
    node: Node


def read_flow(entry: Toml, states: Collection[str], infected: Collection[str]) -> Flow:
    require_keys(entry, (*_ENDS, "rate", "new"), required=("rate",))
    source, target = (_state_at(entry, end, states) for end in _ENDS)
    if entry.get("from") == entry.get("to"):
        raise InputError("the flow leads nowhere. Give it `from`, `to` or both, and two different states.")
    is_new = entry.get("new", False)
    if not isinstance(is_new, bool):
        raise InputError("new: expected true or false.")
    if is_new and target not in infected:
        where = "no state" if target is None else f"{target}, which is not listed in `infected`"
        raise InputError(f"new infections lead to {where}. Send them to an infected state, or list it there.")
    return Flow(source, target, is_new)


def _state_at(entry: Mapping[str, Toml], end: str, states: Collection[str]) -> str | None:
    if end not in entry:
        return None
    written = entry[end]
    state = split_name(canonical_name(written.strip()))[0] if isinstance(written, str) else None
    if state not in states:
        raise InputError(
            f"{end}: {written!r:.60} is not a state. {suggest(str(written), states)} "
            f"States are declared under [initial]; for a birth or a death, leave `{end}` out."
        )
    return state


@final
class End(NamedTuple):
    """A state, or some groups of it."""

    state: str
    sign: str
    state_axes: Axes
    part: Index

    @property
    def axes(self) -> Axes:
        return remaining(self.state_axes, self.part)


def terms_of(name: str, entry: Mapping[str, Toml], vocabulary: Vocabulary) -> list[Term]:
    flow, ends = shaped_flow(name, entry, vocabulary)
    return [Term(end.state, end.sign, _at_end(flow, end)) for end in ends]


def shaped_flow(name: str, entry: Mapping[str, Toml], vocabulary: Vocabulary) -> tuple[Shaped, list[End]]:
    """The flow is over every dimension of its rate and its ends, so what one end loses the other gains."""
    ends = []
    for key, sign in zip(_ENDS, "-+", strict=True):
        if key in entry:
            state, labels = split_name(canonical_name(entry[key].strip()))
            axes = vocabulary.axes_of(state)
            with blaming(key):
                ends.append(End(state, sign, axes, () if labels is None else index_of(labels, axes)))
    rate = vocabulary.shaped(Node("name", name))
    if "from" in entry:
        _check_source(rate, *ends)
    return rate.spread(joint_axes([rate, *(Shaped(rate.node, end.axes) for end in ends)])), ends


def _check_source(rate: Shaped, source: End, target: End | None = None) -> None:
    """Two slips that the rule on dimensions would take at their word."""
    for axis in target.axes if target else ():
        if target and axis not in (*source.axes, *rate.axes):
            raise InputError(
                f"{target.state} is over {axis.name}, but neither {source.state} nor the rate is, so every "
                f"group would get the whole rate. Give {source.state} that dimension, as "
                f'{{ over = "{axis.name}", values = 0 }} '
                "under [initial], or multiply the rate by each group's share."
            )
    for axis in rate.axes:
        if axis in source.state_axes and axis not in (*source.axes, *(target.axes if target else ())):
            raise InputError(
                f"the flow leaves one group of {source.state}, but its rate is over all of {axis.name}. "
                f"Pick that group in the rate too, or write sum(..., {axis.name})."
            )


def _at_end(flow: Shaped, end: End) -> Node:
    total = flow.total(axis for axis in flow.axes if axis not in end.axes)
    if not end.part:
        return total.spread(end.state_axes).node
    mask = only_at(end.part, end.state_axes)
    # A row of a matrix has lost the axis that told it from a column.
    open_axes = [axis for k, axis in enumerate(end.state_axes) if end.part[k : k + 1] in ((), (None,))]
    value = Shaped(total.spread(end.axes).node, tuple(open_axes))
    return Node("product", "**", (mask.node, value.aligned(end.state_axes)))


def added_up(terms: Collection[Term]) -> Node:
    if len(terms) == 1 and (only := next(iter(terms))).sign == "+":
        return only.node
    return Node("sum", "".join(term.sign for term in terms), tuple(term.node for term in terms))
