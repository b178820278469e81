"""Events as pulses. Pulses of one instant act one after another, each on what the last one left."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import final

from jaxepi.model.sbml.events.triggers import Timing, Triggers
from jaxepi.model.sbml.formulas import TIME, ZERO, Formula, divide, symbol, times, where
from jaxepi.model.sbml.model_file import ModelFile, Pulse, in_order_of_use, used_by
from jaxepi.model.sbml.network import Event, Network
from jaxepi.model.sbml.quantities import concentrations
from jaxepi.model.sbml.refusal import Unsupported


@final
@dataclass(frozen=True, kw_only=True, eq=False)
class _Action:
    """An event, and the states that it touches."""

    event: Event
    timing: Timing
    watches: set[str]
    """What its trigger depends on."""
    reads: set[str]
    resized: dict[str, str]
    """The concentrations whose compartments it may resize, with those compartments."""

    @property
    def writes(self) -> set[str]:
        return {*self.event.assignments, *self.resized}

    def may_meet(self, other: "_Action") -> bool:
        """Whether the two can act at the same instant."""
        first, second = self.timing.time, other.timing.time
        if first is None or second is None:
            return True
        return first == second or not (first.is_number and second.is_number)


@final
@dataclass(frozen=True, kw_only=True)
class _Step:
    """What becomes one pulse."""

    action: _Action
    assignments: dict[str, Formula]
    remark: str


def add_events(file: ModelFile, network: Network, events: list[Event]) -> None:
    triggers = Triggers(file, network.names)
    timings = triggers.timings([event.trigger for event in events])
    actions = [_action(file, network, event, timing) for event, timing in zip(events, timings, strict=True)]
    _refuse_unclear_outcomes(actions, network)
    steps = _steps(file, network, _by_priority(actions))
    _fire_at_start(file, steps)
    for step in steps:
        key, moment, time = step.action.timing
        if step.action.watches.isdisjoint(triggers.varying):
            continue
        exact_time = {} if time is None else {TIME.name: time}
        assignments = {name: file.with_values(value, exact_time) for name, value in step.assignments.items()}
        file.pulses.append(Pulse(key=key, moment=moment, assignments=assignments, remark=step.remark))


def _action(file: ModelFile, network: Network, event: Event, timing: Timing) -> _Action:
    meanings = file.meanings
    compartments = concentrations(network)
    resized = {
        compartment
        for compartment in set(compartments.values())
        if not used_by([symbol(compartment)], meanings).isdisjoint(event.assignments)
    }
    return _Action(
        event=event,
        timing=timing,
        watches=used_by([event.trigger], meanings),
        reads=used_by(event.assignments.values(), meanings),
        resized={name: compartment for name, compartment in compartments.items() if compartment in resized},
    )


def _meetings(actions: list[_Action]) -> Iterator[tuple[_Action, _Action]]:
    """Each pair that can act at the same instant, both ways round."""
    return ((one, other) for one, other in itertools.permutations(actions, 2) if one.may_meet(other))


def _refuse_unclear_outcomes(actions: list[_Action], network: Network) -> None:
    for one, other in itertools.chain(zip(actions, actions, strict=True), _meetings(actions)):
        for name in one.resized:
            if name in other.event.assignments or network.quantities[name].rate is not None:
                raise Unsupported(
                    "event that resizes a compartment while a concentration in it is set",
                    f"Event {one.event.name} resizes that of {name}. Make the species an amount.",
                )
        if one is not other and not other.event.is_persistent and one.writes & other.watches:
            raise Unsupported(
                "event that is not persistent", f"Event {one.event.name} may cancel {other.event.name}."
            )


def _by_priority(actions: list[_Action]) -> list[_Action]:
    """The order of acting. Without priorities SBML allows any."""
    if all(action.event.priority is None for action in actions):
        return actions
    for one, other in _meetings(actions):
        # An event that another sets off may overtake those that are waiting, which a pulse does not.
        sets_off = one.writes & other.watches
        is_ranked = None not in (_rank(one), _rank(other)) and _rank(one) != _rank(other)
        if sets_off or (one.writes & (other.reads | other.writes) and not is_ranked):
            raise Unsupported(
                "event priority",
                f"The order of {one.event.name} and {other.event.name} matters. Priorities must be "
                "different plain numbers, of events that cannot trigger each other.",
            )
    return sorted(actions, key=lambda action: -(_rank(action) or 0))


def _rank(action: _Action) -> float | None:
    priority = action.event.priority
    return priority.value if priority is not None and priority.is_number else None


def _steps(file: ModelFile, network: Network, actions: list[_Action]) -> list[_Step]:
    """A step for each event, after steps that put aside the values which earlier events would spoil."""
    keeping: list[_Step] = []
    acting: list[_Step] = []
    for place, action in enumerate(actions):
        event = action.event
        assignments = dict(event.assignments)
        spoilt = {name for earlier in actions[:place] if earlier.may_meet(action) for name in earlier.writes}
        if event.uses_trigger_values and action.reads & spoilt:
            kept = {}
            for name, value in event.assignments.items():
                if used_by([value], file.meanings) & spoilt:
                    keeper = network.names.fresh(f"{event.name}_{name}")
                    file.initial[keeper] = ZERO
                    file.remarks[keeper] = f"what event {event.name} last gave to {name}"
                    kept[keeper] = value
                    assignments[name] = symbol(keeper)
            remark = f"event {event.name} takes its values before any event of the same instant acts"
            keeping.append(_Step(action=action, assignments=kept, remark=remark))
        assignments |= _keeping_amounts(file, action.resized, assignments)
        acting.append(_Step(action=action, assignments=assignments, remark=f"event {event.name}"))
    return keeping + acting


def _keeping_amounts(
    file: ModelFile, compartments: dict[str, str], assignments: dict[str, Formula]
) -> dict[str, Formula]:
    """The new concentrations in the compartments that these assignments resize."""
    return {
        name: divide(times(symbol(name), size), file.with_values(size, assignments))
        for name, size in zip(compartments, map(symbol, compartments.values()), strict=True)
    }


def _fire_at_start(file: ModelFile, steps: list[_Step]) -> None:
    """No pulse can show in the first sample, so an event of that instant goes into the initial values."""
    candidates = [step for step in steps if step.action.event.may_fire_at_start]
    if not candidates:
        return
    before = _initial_in_parameters(file)
    after = dict(before)
    for step in candidates:
        action = step.action
        fires = file.with_values(action.event.trigger, before)
        if fires == ZERO:
            continue
        for other in steps:
            if other.action is not action and action.writes & other.action.watches:
                raise Unsupported(
                    "event at the start that may trigger another",
                    f'Give the trigger of {action.event.name} initialValue="true", if it need not fire then.',
                )
        after |= {
            name: where(fires, file.with_values(value, after), after[name])
            for name, value in step.assignments.items()
        }
    if after != before:
        file.initial = {name: after[name] for name in file.initial}
        file.notes.append("The initial values are those after the events of time 0.")


def _initial_in_parameters(file: ModelFile) -> dict[str, Formula]:
    """The time and the states at the start, in formulas that use neither."""
    values = {TIME.name: ZERO}
    for name in in_order_of_use(file.meanings | file.initial):
        if name in file.initial:
            values[name] = file.with_values(file.initial[name], values)
    return values
