"""A model file before it is text, and which of its names depend on which."""

import graphlib
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Literal, final

from jaxepi.model.sbml.formulas import ZERO, Formula, negative, plus, symbol
from jaxepi.model.sbml.refusal import Unsupported

_MOST_NAMES_SHOWN_OF_A_LOOP = 10


@final
@dataclass(frozen=True, kw_only=True)
class Flow:
    source: str | None
    target: str | None
    rate: Formula


@final
@dataclass(frozen=True, kw_only=True)
class Pulse:
    key: Literal["at", "when"]
    moment: Formula
    """The time or the condition, as `key` says."""
    assignments: dict[str, Formula]
    remark: str


@final
@dataclass(kw_only=True)
class ModelFile:
    """The tables of a format 2 file. The keys of `initial` are the states."""

    title: str
    names_by_id: Mapping[str, str]
    """What each SBML id is called here, which is the id itself unless that is reserved."""
    parameters: dict[str, Formula] = field(default_factory=dict)
    definitions: dict[str, Formula] = field(default_factory=dict)
    flows: dict[str, Flow] = field(default_factory=dict)
    equations: dict[str, Formula] = field(default_factory=dict)
    initial: dict[str, Formula] = field(default_factory=dict)
    pulses: list[Pulse] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    """Comments at the top."""
    remarks: dict[str, str] = field(default_factory=dict)
    """A comment for the line that declares a name."""

    @property
    def meanings(self) -> dict[str, Formula]:
        """What each name that is neither the time nor a state stands for."""
        return self.parameters | self.definitions | {name: flow.rate for name, flow in self.flows.items()}

    def formulas(self) -> Iterator[Formula]:
        for table in (self.meanings, self.equations, self.initial):
            yield from table.values()
        for pulse in self.pulses:
            yield pulse.moment
            yield from pulse.assignments.values()

    def rewrite(self, change: Callable[[Formula], Formula]) -> None:
        """Change every formula."""
        assignments = [pulse.assignments for pulse in self.pulses]
        for table in (self.parameters, self.definitions, self.equations, self.initial, *assignments):
            table.update({name: change(formula) for name, formula in list(table.items())})
        self.flows = {name: replace(flow, rate=change(flow.rate)) for name, flow in self.flows.items()}
        self.pulses = [replace(pulse, moment=change(pulse.moment)) for pulse in self.pulses]

    def slope(self, state: str) -> Formula:
        """A state's whole derivative: its flows and its equation."""
        gains = [symbol(name) for name, flow in self.flows.items() if flow.target == state]
        losses = [negative(symbol(name)) for name, flow in self.flows.items() if flow.source == state]
        return plus(*gains, *losses, self.equations.get(state, ZERO))

    def with_values(self, formula: Formula, values: Mapping[str, Formula]) -> Formula:
        """The formula at other values of some states or the time, with definitions written out as needed."""
        meanings = self.meanings
        reached = {name: meanings[name] for name in used_by([formula], meanings) if name in meanings}
        changed = dict(values)
        for name in in_order_of_use(reached):
            if not reached[name].names.isdisjoint(changed):
                changed[name] = reached[name].substitute(changed)
        return formula.substitute(changed)


def used_by(formulas: Iterable[Formula], meanings: Mapping[str, Formula]) -> set[str]:
    """The names that these formulas use, directly or not."""
    found: set[str] = set()
    pending = [name for formula in formulas for name in formula.names]
    while pending:
        name = pending.pop()
        if name not in found and name in meanings:
            pending += meanings[name].names
        found.add(name)
    return found


def users_of(names: Collection[str], meanings: Mapping[str, Formula]) -> set[str]:
    """These names, and every name that uses one of them, directly or not."""
    found = set(names)
    for name in in_order_of_use(meanings):
        if not meanings[name].names.isdisjoint(found):
            found.add(name)
    return found


def in_order_of_use(meanings: Mapping[str, Formula]) -> list[str]:
    """The names, each after those that it uses."""
    uses = {name: sorted(formula.names) for name, formula in meanings.items()}
    try:
        return [name for name in graphlib.TopologicalSorter(uses).static_order() if name in meanings]
    except graphlib.CycleError as error:
        loop = " -> ".join(error.args[1][::-1][:_MOST_NAMES_SHOWN_OF_A_LOOP])
        raise Unsupported("algebraic loop", f"These are defined by each other: {loop}.") from None
