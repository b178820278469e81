"""In words: where branches end, and what may have been missed."""

from collections.abc import Iterable, Iterator

from jaxepi.display import listed
from jaxepi.dynamics.continuation.crossings import Chain
from jaxepi.dynamics.continuation.endings import Reason
from jaxepi.dynamics.continuation.exploring.atlas import MOST_BRANCHES, Atlas, Run
from jaxepi.dynamics.continuation.newton import Point
from jaxepi.errors import ComputationError, JaxepiError
from jaxepi.invasion.continuation.tabulating import name_of
from jaxepi.solve.failures import failure
from jaxepi.solve.status import Status

_ENDS: dict[Reason, str] = {
    "zero": "a population reaches zero",
    "unbounded": "it grows without bound",
    "long period": "its period grows without bound, as when a cycle meets an equilibrium",
}
_LOSSES: dict[Reason, str] = {
    "stalled": "it jumps or bends too sharply there. Try a narrower range around it, or a larger max_steps",
    "too long": "it had used up its steps. Try a narrower range",
}
_CROWDED = (
    "form a continuum, as after an outbreak without births, so they are no branch. Add births or a loss of "
    "immunity to single one out. For the value at which R0 = 1, use a sweep or critical_value"
)


def doubts(atlas: Atlas) -> Iterator[str]:
    """Reasons why events may be missing."""
    family = atlas.family
    if atlas.is_late:
        yield "The time ran out before every branch was followed. Raise time_limit, or lower `doublings`."
    yield from _endings(atlas, _LOSSES, "was lost at")
    for chain in atlas.chains:
        if place := _places(atlas, chain.lost):
            yield f"Stability changes near {place}, but no event was located. Try a narrower range there."
    for crossing in atlas.unfollowed:
        if place := _places(atlas, [crossing.point.value]):
            yield f"The branch that is born at {place} could not be begun. Try a smaller rtol."
    for chain in atlas.left_out:
        if place := _places(atlas, (one.point.value for one in chain.crossings if one.invaders is None)):
            yield f"The branch without {_lacking(chain)}, which is left out, may have events near {place}."
    if atlas.is_full:
        yield f"Only {MOST_BRANCHES} branches were followed. Try a narrower range, or fewer doublings."
    if family.infected.any() and not atlas.is_late and not atlas.crowded:
        bare = [run.value for run in atlas.runs if _is_unexplained(atlas, run.value)]
        if place := _places(atlas, bare):
            yield (
                f"At {place} no disease-free branch resists invasion, yet no endemic branch was found. "
                "Give initial values nearer to the endemic state."
            )


def remarks(atlas: Atlas) -> Iterator[str]:
    family = atlas.family
    yield from _endings(atlas, _ENDS, "ends at")
    yield from _left_out(atlas)
    if place := _places(atlas, (value for chain in atlas.chains for value in chain.jumps)):
        yield f"Stability changes by a jump at {place}, where the model is not smooth. That is no event."
    sided = [birth for birth in atlas.births if birth.crossing.has_a_side]
    if place := _places(atlas, (birth.crossing.point.value for birth in sided if birth.direction is None)):
        yield f"No direction was found for the event at {place}: no new branch was seen to take either side."
    if any(_is_critical_at_zero(chain) for chain in atlas.chains) and family.span.holds(0):
        # Most parameters are rates, which mean nothing below zero.
        may_be_negative = min(family.span.low, float(family.model.get(family.name))) < 0
        advice = " To see an event there, extend the range past 0." * may_be_negative
        yield f"A branch is neutral at {family.place(0)}, an end at which no event is listed.{advice}"
    if place := _places(atlas, (crossing.point.value for crossing in atlas.too_long)):
        yield f"The orbit that is born at {place} was not followed. Raise `doublings` to follow it."
    if place := _places(atlas, (point.value for point in atlas.crowded)):
        yield f"Some solutions at {place} {_CROWDED}."
    failed = [run for run in atlas.runs if run.outcome.status not in (Status.OK, Status.STEP_BUDGET)]
    failed = [run for run in failed if not atlas.has_attractor(run)]
    if failed:
        yield f"Some runs failed at {_places(atlas, (run.value for run in failed))}: {_reason(failed[0])}."
    restless = [run for run in atlas.runs if run.outcome.multiple is None and not atlas.has_attractor(run)]
    if place := _places(atlas, (run.value for run in restless if run not in failed)):
        yield f"At {place} a run settles on no branch. It may be chaotic, quasi-periodic or slow."
    if strays := [point for point in atlas.resonances if not atlas.is_known(point)]:
        place = _places(atlas, (point.value for point in strays))
        periods = listed(map(str, sorted({point.solution.multiple for point in strays})))
        yield (
            f"At {place} a run settles on an orbit of {periods} periods that is on none of these branches. "
            "In Python, give its periodic_orbit as `start` to follow it."
        )
    yield from family.typical.notes


def nothing_found(atlas: Atlas) -> JaxepiError:
    family = atlas.family
    what = "periodic orbit" if family.is_forced else "equilibrium or cycle"
    start = f"No {what} was found for {family.name} from {family.span.low:g} to {family.span.high:g}"
    if atlas.is_late:
        return ComputationError(f"{start} before the time ran out. Raise time_limit.")
    if note := next(_left_out(atlas), None):
        return ComputationError(f"{start} whose stability can be told. {note}")
    if atlas.crowded:
        return ComputationError(f"The solutions {_CROWDED}.")
    for run in atlas.runs:
        if run.outcome.status not in (Status.OK, Status.UNBOUNDED):
            return failure(run.outcome.status, f"{start}. The run at {family.place(run.value)} failed")
    return ComputationError(
        f"{start}. The states may grow or shrink for ever: then write the model in proportions. "
        "Otherwise give initial values nearer to the solution, or raise max_steps."
    )


def _left_out(atlas: Atlas) -> Iterator[str]:
    span = atlas.family.span
    within = [chain for chain in atlas.left_out if any(span.holds(point.value) for point in chain.points)]
    for chain in within:
        yield (
            f"The branch without {_lacking(chain)} is left out: the rates' slopes depend on the proportions "
            "in which these vanish, so no Jacobian gives its stability."
        )
    if place := _places(atlas, (run.value for run in atlas.runs if atlas.dies_out(run))):
        yield f"At {place} a run dies out, onto a branch that is left out."


def _lacking(chain: Chain) -> str:
    return chain.family.typical.listed(~chain.points[0].solution.present)


def _is_critical_at_zero(chain: Chain) -> bool:
    """No branch is followed past an end at zero, so no change of sign can be seen there."""
    return any(
        end.value == 0 and (chain.modes(end).signs == 0).sum() > (chain.modes(other).signs == 0).sum()
        for end, other in (chain.arcs[0], reversed(chain.arcs[-1]))
    )


def _reason(run: Run) -> str:
    return "they grow without bound" if run.outcome.status == Status.UNBOUNDED else run.outcome.status.reason


def _endings(atlas: Atlas, reasons: dict[Reason, str], verb: str) -> Iterator[str]:
    for ending in atlas.endings:
        if ending.reason in reasons and _is_well_within(atlas, ending.point):
            name, place = name_of(atlas, ending.point.solution), atlas.family.place(ending.point.value)
            yield f'The branch "{name}" {verb} {place}: {reasons[ending.reason]}.'


def _is_well_within(atlas: Atlas, point: Point) -> bool:
    """A branch that ends with the range needs no remark."""
    span = atlas.family.span
    return span.holds(point.value) and not span.is_near_an_end(point.value)


def _is_unexplained(atlas: Atlas, value: float) -> bool:
    """Whether the disease-free attractor can be invaded there, and no endemic branch passes."""
    family = atlas.family
    runs = [run for run in atlas.runs if run.value == value]
    if any(run.outcome.status == Status.UNBOUNDED or atlas.dies_out(run) for run in runs):
        return False
    passing = [chain for chain in atlas.chains if any(arc.spans(value) for arc in chain.arcs)]
    residents = (family.typical.x0 != 0) & ~family.infected
    return not any(
        chain.is_infected or chain.attracts_at(value, residents | family.infected) for chain in passing
    )


def _places(atlas: Atlas, values: Iterable[float]) -> str:
    """Those within the range; empty if there are none."""
    within = [f"{value:.6g}" for value in sorted(values) if atlas.family.span.holds(value)]
    return f"{atlas.family.name} = {listed(dict.fromkeys(within))}" if within else ""
