"""The single processes that a file's rates are sums of: each element of a flow, and each term written out."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, final

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxepi.array_types import Scalar
from jaxepi.model.base import Model, State
from jaxepi.model.dimensions import Axes, selector, shape_of
from jaxepi.model.files.file_model import FileModel
from jaxepi.model.files.sections.flows import End, shaped_flow
from jaxepi.model.files.sections.outline import read_outline
from jaxepi.model.files.specification import Specification, expression
from jaxepi.model.files.syntax import Node

OUTSIDE = -1
"""The place of a flow's end that is absent, or is none of the chosen states."""


@final
class Transfer(NamedTuple):
    """One element of a flow. Its ends are places among the elements of the chosen states, end to end."""

    source: int
    target: int
    is_new: bool


@final
class WrittenTerm(NamedTuple):
    """What a state's entry under `[equations]` adds or subtracts."""

    state: str
    sign: int
    node: Node


@final
@dataclass(frozen=True)
class Processes:
    """Those that change some chosen states. A Python model shows none."""

    flows: tuple[Node, ...] = ()
    transfers: tuple[Transfer, ...] = ()
    """The elements of the flows, end to end."""
    terms: tuple[WrittenTerm, ...] = ()

    def transfer_rates(self, model: Model, t: Scalar, y: State) -> Float[Array, " transfers"]:
        return jnp.concatenate([jnp.zeros(0, t.dtype), *map(jnp.ravel, _values(self.flows, model, t, y))])

    def term_values(self, model: Model, t: Scalar, y: State) -> list[Array]:
        """Each with its sign, and in the shape of its state."""
        values = _values([term.node for term in self.terms], model, t, y)
        return [
            term.sign * jnp.broadcast_to(value, y[term.state].shape)
            for term, value in zip(self.terms, values, strict=True)
        ]


def processes_of(model: Model, chosen: Sequence[str]) -> Processes:
    if not isinstance(model, FileModel):
        return Processes()
    spec = model.spec
    tables = read_outline(spec.document).tables
    places = _places(spec, chosen)
    flows, transfers = [], []
    for name, flow in spec.flows.items():
        if flow.source not in places and flow.target not in places:
            continue
        shaped, ends = shaped_flow(name, tables["flows"][name], spec.vocabulary)
        by_sign = {end.sign: _spread(end, places, shaped.axes) for end in ends if end.state in places}
        absent = np.full(shape_of(shaped.axes), OUTSIDE)
        sources, targets = (by_sign.get(sign, absent).ravel().tolist() for sign in "-+")
        flows.append(shaped.node)
        transfers += [Transfer(*pair, flow.is_new) for pair in zip(sources, targets, strict=True)]
    vocabulary = spec.vocabulary
    terms = [
        WrittenTerm(state, sign, vocabulary.shaped(node).spread(vocabulary.axes_of(state)).node)
        for state, written in tables["equations"].items()
        if state in places
        for sign, node in _terms(expression(written, vocabulary), sign=1)
    ]
    return Processes(tuple(flows), tuple(transfers), tuple(terms))


def _places(spec: Specification, chosen: Sequence[str]) -> dict[str, Int[np.ndarray, "..."]]:
    places = {}
    count = 0
    for state in chosen:
        shape = shape_of(spec.vocabulary.axes_of(state))
        places[state] = count + np.arange(math.prod(shape)).reshape(shape)
        count += math.prod(shape)
    return places


def _spread(end: End, places: Mapping[str, np.ndarray], axes: Axes) -> Int[np.ndarray, "..."]:
    """The place of this end, for each element of a flow over these axes."""
    own = np.asarray(places[end.state][selector(end.part)])
    in_order = own.transpose([end.axes.index(axis) for axis in axes if axis in end.axes])
    aligned = in_order.reshape([len(axis) if axis in end.axes else 1 for axis in axes])
    return np.broadcast_to(aligned, shape_of(axes))


def _terms(node: Node, sign: int) -> Iterator[tuple[int, Node]]:
    if node.kind != "sum":
        yield sign, node
        return
    for written_sign, operand in zip(str(node.value), node.operands, strict=True):
        yield from _terms(operand, sign if written_sign == "+" else -sign)


def _values(nodes: Sequence[Node], model: Model, t: Scalar, y: State) -> list[Array]:
    if not nodes:
        return []
    assert isinstance(model, FileModel)
    scope = model.scope(t, y)
    return [jnp.asarray(scope(node), t.dtype) for node in nodes]
