"""Making a model file's specification, one step after another."""

import dataclasses
import graphlib
import math
from collections import defaultdict
from collections.abc import Collection, Mapping
from typing import NamedTuple

from jaxepi.errors import InputError, blaming
from jaxepi.model.dimensions import Axes, make_dimension, shape_of
from jaxepi.model.files.arrays.vocabulary import Vocabulary
from jaxepi.model.files.document import Toml, parse_toml
from jaxepi.model.files.sections.array_entries import read_array_entry, shaped_formula
from jaxepi.model.files.sections.declared import Declared, require_format_2
from jaxepi.model.files.sections.flows import Term, added_up, read_flow, terms_of
from jaxepi.model.files.sections.outline import Outline, read_outline
from jaxepi.model.files.sections.pulses import Pulses, read_pulses
from jaxepi.model.files.sections.series import SeriesReader
from jaxepi.model.files.sections.sources import Sources
from jaxepi.model.files.specification import Flow, Formula, Specification, expression, for_state
from jaxepi.model.files.syntax import Node

# All the states' elements together. A run keeps them at every saved time.
MOST_NUMBERS_IN_THE_STATE = 100_000
_MOST_NAMES_SHOWN_OF_A_CYCLE = 20
# The tables whose entries give a name its value, and so its dimensions.
_NAMING = ("parameters", "tables", "definitions", "flows", "initial")


def read_specification(text: str, source: str, sources: Sources) -> Specification:
    document = parse_toml(text)
    outline = read_outline(document)
    vocabulary = _without_axes(outline)
    flows = _flows(outline)
    series = SeriesReader(source, document.get("fit"), vocabulary, sources)
    nodes, vocabulary = _shaped(_entries(outline, vocabulary, sources, series), vocabulary)
    _check_state_size(outline.states, vocabulary)

    def nodes_under(*keys: str) -> dict[str, Node]:
        return {name: nodes[name] for key in keys for name in outline.tables[key]}

    parameters = nodes_under("parameters")
    definitions = nodes_under("tables", "definitions", "flows")
    declared = Declared(
        outline.format, vocabulary, outline.states, outline.infected, parameters | definitions
    )
    _check_constants(parameters, nodes_under("tables"), declared)
    period = declared.constant("period", document["period"]) if "period" in document else None
    pulses = read_pulses(document.get("pulses", []), declared)
    terms = _terms(outline, flows, vocabulary)
    return Specification(
        text=text,
        contents=sources.contents,
        source=source,
        document=document,
        vocabulary=vocabulary,
        period=period,
        infected=outline.infected,
        parameters=parameters,
        definitions=definitions,
        flows=flows,
        equations=_equations(outline.states, terms.of_rates, pulses, vocabulary),
        initial=nodes_under("initial"),
        new_infections={state: added_up(own) for state, own in terms.of_new_infections.items()},
        pulses=tuple(pulses.timed),
        triggers=tuple(pulses.triggered),
        calendar=series.calendar,
    )


def _without_axes(outline: Outline) -> Vocabulary:
    dimensions = {}
    for name, given in outline.tables["dimensions"].items():
        with blaming(f"[dimensions] {name}"):
            dimensions[name] = make_dimension(name, given)
    return Vocabulary(outline.names, dimensions=dimensions)


def _flows(outline: Outline) -> dict[str, Flow]:
    flows = {}
    for name, entry in outline.tables["flows"].items():
        with blaming(f"[flows] {name}"):
            flows[name] = read_flow(entry, outline.states, outline.infected)
    return flows


class _Entry(NamedTuple):
    key: str
    formula: Formula


def _entries(
    outline: Outline, vocabulary: Vocabulary, sources: Sources, series: SeriesReader
) -> dict[str, _Entry]:
    def read(key: str, name: str, value: Toml) -> Formula:
        if key == "tables":
            return series.read(name, value)
        if key == "flows":
            with blaming("rate"):
                return Formula(expression(value["rate"], vocabulary))
        if key == "definitions" or not isinstance(value, dict | list):
            return Formula(expression(value, vocabulary))
        if isinstance(value, list):
            raise InputError('expected a number, or an array such as { over = "age", values = [1, 2] }.')
        require_format_2(outline.format, "expected a number; an array")
        return read_array_entry(f"{key}.{name}", value, vocabulary, sources)

    entries = {}
    for key in _NAMING:
        for name, value in outline.tables[key].items():
            with blaming(f"[{key}] {name}"):
                entries[name] = _Entry(key, read(key, name, value))
    return entries


def _shaped(entries: Mapping[str, _Entry], vocabulary: Vocabulary) -> tuple[dict[str, Node], Vocabulary]:
    """Each entry ready to be evaluated, and the vocabulary with the dimensions that they turn out to have."""
    axes: dict[str, Axes] = {}
    growing = dataclasses.replace(vocabulary, axes=axes)
    nodes = {}
    for name in _in_order_of_use(entries):
        key, formula = entries[name]
        with blaming(f"[{key}] {name}"):
            nodes[name], found = shaped_formula(name, formula, growing)
        if found:
            axes[name] = found
    return nodes, dataclasses.replace(vocabulary, axes={name: axes[name] for name in entries if name in axes})


def _in_order_of_use(entries: Mapping[str, _Entry]) -> list[str]:
    # At the start a state stands for its initial value, so those can be part of a cycle too.
    uses = {name: sorted(entry.formula.tree.names() & entries.keys()) for name, entry in entries.items()}
    try:
        return list(graphlib.TopologicalSorter(uses).static_order())
    except graphlib.CycleError as error:
        # graphlib lists each name before the one that uses it.
        cycle = error.args[1][::-1]
        shown = " -> ".join(cycle[:_MOST_NAMES_SHOWN_OF_A_CYCLE])
        raise InputError(
            f"[{entries[cycle[0]].key}] {cycle[0]}: circular definition, {shown}. "
            "Give one of them without the others."
        ) from None


def _check_state_size(states: Collection[str], vocabulary: Vocabulary) -> None:
    size = sum(math.prod(shape_of(vocabulary.axes_of(state))) for state in states)
    if size > MOST_NUMBERS_IN_THE_STATE:
        raise InputError(
            f"[initial]: the states hold {size:,} numbers, past the limit of {MOST_NUMBERS_IN_THE_STATE:,}. "
            "Use fewer groups, or a Python model."
        )


def _check_constants(parameters: Mapping[str, Node], series: Mapping[str, Node], declared: Declared) -> None:
    for name, node in parameters.items():
        with blaming(f"[parameters] {name}"):
            declared.require_constant(node)
    for name, node in series.items():
        _, _, _, *every = node.operands
        with blaming(f"[tables] {name}: every"):
            for period in every:
                declared.require_constant(period)


class _Terms(NamedTuple):
    of_rates: dict[str, list[Term]]
    of_new_infections: dict[str, list[Term]]


def _terms(outline: Outline, flows: Mapping[str, Flow], vocabulary: Vocabulary) -> _Terms:
    """Each state's flows, and then what its equation adds to them."""
    terms = _Terms(of_rates=defaultdict(list), of_new_infections=defaultdict(list))
    for name, flow in flows.items():
        with blaming(f"[flows] {name}"):
            for term in terms_of(name, outline.tables["flows"][name], vocabulary):
                terms.of_rates[term.state].append(term)
                if flow.is_new and term.sign == "+":
                    terms.of_new_infections[term.state].append(term)
    for key, by_state in (("equations", terms.of_rates), ("new_infections", terms.of_new_infections)):
        for state, value in outline.tables[key].items():
            with blaming(f"[{key}] {state}"):
                node = for_state(value, state, vocabulary)
                _refuse_repeated_flow(node, by_state[state])
            by_state[state].append(Term(state, "+", node))
    return terms


def _refuse_repeated_flow(node: Node, flows: Collection[Term]) -> None:
    """Writing out an equation that its flows make already would count them twice."""
    written = zip(str(node.value), node.operands, strict=True) if node.kind == "sum" else [("+", node)]
    for sign, term in written:
        if term.kind == "name" and any((flow.sign, flow.node) == (sign, term) for flow in flows):
            raise InputError(f"this adds to the flows, which count {term.value} already. Remove that term.")


def _equations(
    states: Collection[str], terms: Mapping[str, list[Term]], pulses: Pulses, vocabulary: Vocabulary
) -> dict[str, Node]:
    pulsed = {state for pulse in (*pulses.timed, *pulses.triggered) for state in pulse.assignments}
    equations = {}
    for state in states:
        if not terms.get(state) and state not in pulsed:
            raise InputError(
                f"[initial] {state}: no flow, equation or pulse changes this state. Give it one; if it is "
                f"meant to stay, write {state} = 0 under [equations], or make it a parameter."
            )
        equations[state] = added_up(terms[state]) if terms.get(state) else for_state(0, state, vocabulary)
    return equations
