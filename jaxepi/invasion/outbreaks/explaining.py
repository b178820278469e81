"""The survey in words: why a model is refused, and what was assumed of one that is not."""

from collections.abc import Sequence
from typing import NamedTuple, final

import numpy as np
from scipy.sparse.csgraph import connected_components

from jaxepi.array_types import AnyArray
from jaxepi.display import listed
from jaxepi.dynamics.flow.motion import Motion
from jaxepi.invasion.outbreaks.limits import Limit
from jaxepi.invasion.outbreaks.survey import Survey
from jaxepi.invasion.stages.closed_population import infection_of
from jaxepi.invasion.stages.finding import Finding, disease_free_start

# Initial values within this share of where the past leaves the residents mean the same.
_SAME_START = 0.01
_AS_BIRTHS = (
    "write it as a flow without `from`, or add it to the model's new infections. In this call, "
    "new_infections= or --new-infections replaces those, so give them all"
)
PAST_CUT_SHORT = (
    "The disease-free states were still changing after the longest past that could be followed. So they were "
    "followed from their initial values at time 0, on which the probability depends. For that on their "
    "attractor, declare the `period` if the forcing has one, start them nearer to it, or raise max_steps."
)
# By the fields of `Objections`. `own` is the state of the individual, and `other` the one that it acts on.
_OBJECTIONS = {
    "ambiguous": (
        "the new infections of {other} by {own} may belong to a flow or to its equation. Write them as a "
        "flow with new = true, and remove them from new_infections"
    ),
    "negative": (
        "the new infections of {other} by {own} are negative at some time. Count only gains as new "
        "infections, and keep a seasonal rate from falling below zero"
    ),
    "taken": (
        "{other} loses individuals at a rate that is set by {own}, even when it has none. Make each loss "
        "proportional to the state that it leaves. If it is {own} that makes {other}, as in shedding, "
        f"{_AS_BIRTHS}"
    ),
    "unequal": (
        "a flow moves {own} to {other} one for one, but `individuals` gives them different units. Give both "
        "the same number"
    ),
    "hidden": (
        "a term in the equation of {own} multiplies {own}, but is not counted as new infection. If it is a "
        f"birth, as vertical transmission is, {_AS_BIRTHS}. If it only lessens a loss, write both as one term"
    ),
    "surplus": (
        "apart from new infections, {own} gives rise to more infected than it loses, so that is no move. If "
        f"it sheds, multiplies or infects, {_AS_BIRTHS}. If the states differ in their units, give "
        "individuals= or --individuals"
    ),
    "unrelated": (
        "{other} gains from {own} at a rate that shares no parameter with the loss of {own}, so that is no "
        f"move. If it is shedding, {_AS_BIRTHS}. If it is a move, write it as a flow, or use its parameter "
        "in both equations"
    ),
    "negative_pulse": (
        "a pulse leaves a negative number of {other} for each {own}. Remove no more than there are, and keep "
        "the pulse's new_infections between zero and the new value"
    ),
    "multiplying_pulse": (
        "a pulse makes more than one infected of each {own}, and does not say which are newborn. Give that "
        "part as the pulse's new_infections, for which a model file needs format = 2"
    ),
    "endless": (
        "individuals in {own} never leave the infected and infect nobody, so their line would last without "
        "any outbreak. Leave that state out of `infected`, in the model or with infected= or --infected"
    ),
    "drifting": (
        "the rate at which {own} acts on {other} changes for ever, as the population grows or shrinks. Add "
        "a limiting term, or hold the population's size as a parameter"
    ),
}


def objection(survey: Survey, labels: Sequence[str]) -> str | None:
    """The first reason why the model is no branching process."""
    for kind, pairs in survey.objections._asdict().items():
        for other, own in np.argwhere(np.asarray(pairs)):
            return _OBJECTIONS[kind].format(own=labels[own], other=labels[other])
    return None


def assumptions(survey: Survey, labels: Sequence[str]) -> list[str]:
    assumed = survey.assumed
    kinds = {
        "births": _pairs(assumed.births, labels, "makes"),
        "moves": _pairs(assumed.moves, labels, "becomes"),
        "deaths": [label for label, dies in zip(labels, assumed.deaths, strict=True) if dies],
    }
    notes = []
    if read := [f"{kind} ({listed(names)})" for kind, names in kinds.items() if names]:
        notes.append(
            "Where no flow gives the events, new infections were read as births, and the net rest as deaths "
            f"and one-for-one moves. Assumed: {'; '.join(read)}."
        )
    pulses = survey.by_pulses
    if pulses.moves.any() or pulses.deaths.any():
        notes.append(
            "A pulse removes or moves each infected individual by chance, independently of the others."
        )
    if born := _pairs(pulses.births, labels, "makes"):
        notes.append(f"The new infections of a pulse were read as Poisson numbers of births: {listed(born)}.")
    return notes


def doubt_of_moves(survey: Survey, labels: Sequence[str]) -> str | None:
    if not (moves := _pairs(survey.untied, labels, "becomes")):
        return None
    return (
        f"It was assumed that {listed(moves)}, but that rate is a plain number or an element of its own, so "
        "nothing shows that the one loses what the other gains. If it is a move, use one parameter in both "
        "equations. "
        f"If it is shedding or infection, the probability is wrong: {_AS_BIRTHS}."
    )


def start_notes(motion: Motion, finding: Finding, limit: Limit) -> list[str]:
    """On the host: where the residents of a long run were at time 0."""
    if len(motion.residents) == 0:
        return []
    if limit.is_past_cut_short:
        return [PAST_CUT_SHORT]
    if limit.lead == 0:
        return [
            "The past does not settle where the disease-free states are, so they were followed from their "
            "initial values at time 0."
        ]
    labels = motion.layout.part(motion.roles.residents).labels
    differs = ~np.isclose(limit.residents, disease_free_start(motion, finding), atol=0)
    values = [f"{labels[place]} = {limit.residents[place]:.4g}" for place in np.flatnonzero(differs)]
    if not values:
        return []
    return [
        "The forcing was taken to have acted before time 0 too. So in place of its initial values, the "
        f"attractor then has {listed(values)}."
    ]


def doubt_of_past(motion: Motion, finding: Finding, limit: Limit) -> str | None:
    """On the host. A rule such as `t < 1` is seldom meant to have held before time 0."""
    switches = [np.asarray(times.at) for times in motion.timetable.jumps if times.every is None]
    if limit.lead == 0 or not switches or np.concatenate(switches).min(initial=np.inf) <= 0:
        return None
    if np.allclose(limit.residents, disease_free_start(motion, finding), rtol=_SAME_START, atol=0):
        return None
    return (
        "The rates up to the model's first switch were taken to have held for ever before time 0, so the "
        "disease-free states do not start from their initial values. If a rule such as t < 1 begins at time "
        "0, write 0 <= t < 1, or give it a break at 0."
    )


@final
class UnitsNote(NamedTuple):
    text: str
    is_doubtful: bool
    """Whether the states look like proportions, for which the assumption is likely to be false."""


def units_note(survey: Survey, labels: Sequence[str], motion: Motion, finding: Finding) -> UnitsNote | None:
    """On the host. Births between two populations are the only rates that depend on the units of either."""
    births = np.asarray(survey.events.births | survey.by_pulses.births)
    moves = np.asarray(survey.events.moves | survey.by_pulses.moves)
    if not _between_populations(births, moves).any():
        return None
    draws_on = np.asarray(infection_of(motion).draws_on) if len(motion.residents) else births[:0]
    between = _between_populations(births, moves | (draws_on.T @ draws_on))
    if not between.any():
        return None
    text = (
        f"Births between populations ({listed(_pairs(between, labels, 'makes'))}) depend on their units. One "
        "unit was taken to be equally many individuals in each, as with head counts. If each is a proportion "
        "of its own population, give their sizes with individuals= or --individuals."
    )
    return UnitsNote(text, is_doubtful=_look_like_shares(motion, finding, draws_on))


def _look_like_shares(motion: Motion, finding: Finding, draws_on: np.ndarray) -> bool:
    """No head count of susceptibles is as small as one, and no run starts with a fraction of a case."""
    x = np.abs(np.asarray(finding.attractor.x))
    one = 1 + motion.rtol**0.5
    if draws_on.any():
        pools = x @ draws_on[:, draws_on.any(axis=0)]
        return bool((pools <= one).any())
    return bool(motion.y0[motion.infected].max() < 1 and (x <= one).all())


def _between_populations(births: np.ndarray, share_a_unit: np.ndarray) -> np.ndarray:
    _, population = connected_components(share_a_unit, directed=False)
    return births & (population[:, None] != population[None])


def _pairs(flags: AnyArray, labels: Sequence[str], verb: str) -> list[str]:
    return [f"{labels[own]} {verb} {labels[other]}" for own, other in np.argwhere(np.asarray(flags).T)]
