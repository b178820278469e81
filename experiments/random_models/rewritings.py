"""Other ways to write the same model. None changes R0, nor the growth rate but for its unit."""

import re
from dataclasses import replace

from experiments.random_models.chance import Chance
from experiments.random_models.draft import Draft, State, count, plus, times
from experiments.random_models.timing import UNITS_IN_A_YEAR, number

Rewritten = tuple[Draft, str]

GUARDS = ("max(X, 0)", "max(0, X)", "where(X > 0, X, 0)", "where(X < 0, 0, X)", "abs(X)", "(X > 0)*X")
# Millions, thousands, and a mass in grams.
HEADS = (1e-6, 1e-3, 1e3)
TINY_SEED = 1e-9
# With eight rewritings, a sixth of the cases have none and a fifth have three or more.
CHANCE_OF_EACH = 0.2


def split(draft: Draft, chance: Chance) -> Rewritten:
    """Two states that share the inflows of one, and each suffer its losses."""
    whole = chance.pick(draft.states)
    first_share = chance.between(0.1, 0.9)

    def part(suffix: str, share: str) -> State:
        return replace(
            whole,
            name=whole.name + suffix,
            initial=times(share, whole.initial),
            new=times(share, whole.new),
            gain=times(share, whole.gain),
            added=times(share, whole.added),
        )

    parts = [part("_a", number(first_share)), part("_b", number(1 - first_share))]
    place = draft.states.index(whole)
    states = [*draft.states[:place], *parts, *draft.states[place + 1 :]]
    definitions = draft.definitions | {whole.name: plus(*(state.name for state in parts))}
    return replace(draft, states=states, definitions=definitions), f"{whole.name} split in two"


def guard(draft: Draft, chance: Chance) -> Rewritten:
    """Protection against negative numbers, wherever a state feeds another."""
    form = chance.pick(GUARDS)
    everyone = chance.happens(0.3)
    names = "|".join(state.name for state in draft.states if state.infected or everyone)

    def guarded(expression: str) -> str:
        return re.sub(rf"\b({names})\b", lambda found: f"({form.replace('X', found[0])})", expression)

    definitions = {name: guarded(expression) for name, expression in draft.definitions.items()}
    states = [replace(state, new=guarded(state.new), gain=guarded(state.gain)) for state in draft.states]
    note = f"{form} on {'all states' if everyone else 'the infected'}"
    return replace(draft, definitions=definitions, states=states), note


def counter(draft: Draft, chance: Chance) -> Rewritten:
    """A running total that nothing depends on."""
    infected = chance.pick([state for state in draft.states if state.infected])
    resident = chance.pick([state for state in draft.states if not state.infected])
    totals = {
        "new infections": plus(*(state.new for state in draft.states)),
        f"exits from {infected.name}": times(infected.loss, infected.name),
        f"time spent in {resident.name}": resident.name,
    }
    counted = chance.pick(list(totals))
    states = [*draft.states, State("Total", gain=totals[counted])]
    return replace(draft, states=states), f"a counter of {counted}"


def reorder(draft: Draft, chance: Chance) -> Rewritten:
    return replace(draft, states=chance.shuffled(draft.states)), "states shuffled"


def other_time_unit(draft: Draft, chance: Chance) -> Rewritten:
    unit = chance.pick([unit for unit in UNITS_IN_A_YEAR if unit != draft.calendar.unit])
    return replace(draft, calendar=replace(draft.calendar, unit=unit)), f"time in {unit}"


def other_head_unit(draft: Draft, chance: Chance) -> Rewritten:
    head = chance.pick((*HEADS, 1 / draft.parameters["N0"].value))
    return replace(draft, head=head), f"a head counts {head:.3g}"


def other_phase(draft: Draft, chance: Chance) -> Rewritten:
    delay = chance.between(0, 1)
    return replace(draft, calendar=replace(draft.calendar, delay=delay)), f"forcing {delay} years later"


def tiny_seed(draft: Draft, chance: Chance) -> Rewritten:
    """A start from almost nothing. Closed models take their seed from the susceptibles, so totals stay."""
    name = chance.pick(draft.seeds)
    parameters = draft.parameters | {name: count(TINY_SEED / draft.head)}
    return replace(draft, parameters=parameters), f"{name} = {TINY_SEED}"


# A split comes first so that its parts are guarded, and the seed last so that it is tiny in the file's unit.
REWRITINGS = (split, guard, counter, reorder, other_time_unit, other_head_unit, other_phase, tiny_seed)


def rewrite(draft: Draft, chance: Chance) -> tuple[Draft, list[str]]:
    """The draft after any number of rewritings, and a note on each."""
    notes = []
    for rewriting in REWRITINGS:
        if chance.happens(CHANCE_OF_EACH):
            draft, note = rewriting(draft, chance)
            notes.append(note)
    return draft, notes
