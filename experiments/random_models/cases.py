"""A seed's case: a drawn model, perhaps rewritten, with the answer of the model as it was drawn."""

from dataclasses import dataclass, replace

from experiments.random_models import reference
from experiments.random_models.chance import Chance, rounded
from experiments.random_models.draft import Draft
from experiments.random_models.families import FAMILIES, Family
from experiments.random_models.memory import remembered
from experiments.random_models.reference import Answer
from experiments.random_models.rewritings import rewrite
from experiments.random_models.seasons import STEADY
from experiments.random_models.system import System, Unsure
from experiments.random_models.timing import Calendar

LOWEST_R0 = 0.2
HIGHEST_R0 = 10
# Most first draws succeed, so to run out means a fault in the family or the reference.
MOST_DRAWS = 30
# Separate streams, so that a new rewriting leaves the models and their remembered answers as they are.
MODEL_STREAM, TARGET_STREAM, WRITING_STREAM = range(3)


@dataclass(frozen=True)
class Case:
    seed: int
    text: str
    description: str
    period: float
    """In the text's unit of time."""
    units_in_a_year: int
    yearly_answer: Answer

    def answer(self) -> Answer:
        """R0, and the growth rate in the text's unit of time."""
        r0, growth_rate = self.yearly_answer
        return Answer(r0, growth_rate / self.units_in_a_year)


def draw(seed: int) -> Case:
    """The case of a seed. This runs the reference, unless its results are remembered."""
    draft, _, answer = sure_model(seed)
    chance = Chance(seed, WRITING_STREAM)
    calendar = Calendar(chance.pick(("days", "years")))
    draft, notes = rewrite(replace(draft, calendar=calendar), chance)
    year = draft.calendar.year
    return Case(seed, draft.text, _describe(draft, notes), draft.period * year, year, answer)


def sure_model(seed: int) -> tuple[Draft, System, Answer]:
    """The seed's first model that the reference is sure of, in years."""
    family = FAMILIES[seed % len(FAMILIES)]
    target = Chance(seed, TARGET_STREAM).scale(LOWEST_R0, HIGHEST_R0)
    for attempt in range(MOST_DRAWS):
        try:
            return _calibrated(family, (seed, MODEL_STREAM, attempt), target)
        except Unsure:
            continue
    raise Unsure(f"none of {MOST_DRAWS} models of seed {seed} has a sure answer")


def _calibrated(family: Family, key: tuple[int, ...], target: float) -> tuple[Draft, System, Answer]:
    pilot_draft, pilot = family(Chance(*key), 1.0)
    (r0_per_beta,) = remembered("rough", pilot_draft.text, lambda: [reference.rough_r0(pilot)])
    draft, system = family(Chance(*key), rounded(target / r0_per_beta))
    return draft, system, Answer(*remembered("answer", draft.text, lambda: reference.solve(system)))


def _describe(draft: Draft, notes: list[str]) -> str:
    seasons = [f"{name}: {season.kind}" for name, season in draft.seasons.items() if season is not STEADY]
    rewritten = [f"rewritten with {', '.join(notes)}"] if notes else []
    return "; ".join([draft.title, draft.calendar.unit, *seasons, *rewritten])
