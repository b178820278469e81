"""Whether the bifurcation at R0 = 1 is forward or backward, and how far below it the disease persists."""

from itertools import groupby
from typing import NamedTuple, final

import numpy as np

from jaxepi.dynamics.continuation.crossings import Chain
from jaxepi.dynamics.continuation.exploring.atlas import Atlas, Birth, Direction
from jaxepi.dynamics.continuation.family import Family
from jaxepi.dynamics.roles import find_roles
from jaxepi.errors import JaxepiError
from jaxepi.invasion.threshold import threshold
from jaxepi.solve.options import SolverOptions

# Values of R0 that agree to so many decimals are equal, as where the parameter does not enter it.
_DECIMALS = 8


@final
class Onset(NamedTuple):
    direction: Direction | None
    persists_to: float | None
    r0: float | None
    notes: list[str]


class _Edge(NamedTuple):
    """An end of a stretch on which the disease persists though it cannot invade."""

    value: float
    is_event: bool
    r0: float | None = None


def onset_of(atlas: Atlas, options: SolverOptions) -> Onset:
    family = atlas.family
    if not family.infected.any():
        return Onset(None, None, None, [])
    births = _thresholds(atlas)
    notes = [_describe(family, birth) for birth in births]
    directions: list[Direction] = [birth.direction for birth in births if birth.direction]
    direction = "backward" if "backward" in directions else next(iter(directions), None)
    edges = _edges(
        atlas, is_any_wanted=any(family.span.holds(birth.crossing.point.value) for birth in births)
    )
    if not edges:
        return Onset(direction, None, None, notes)

    def depth(edge: _Edge) -> tuple[float, float, bool]:
        distance = min((abs(edge.value - birth.crossing.point.value) for birth in births), default=0)
        return -round(1 if edge.r0 is None else edge.r0, _DECIMALS), distance, edge.is_event

    edge = max((edge._replace(r0=_r0(family, edge.value, options)) for edge in edges), key=depth)
    how_far = "as far as" if edge.is_event else "at least as far as"
    where = _place(family, edge.value) + ("" if edge.r0 is None else f", where R0 = {edge.r0:.7g}")
    notes.append(f"Once established, the disease persists below the threshold, {how_far} {where}.")
    return Onset(direction, edge.value, edge.r0, notes)


def _can_arrive(family: Family) -> np.ndarray:
    """As in a threshold, a resident that starts at zero and stays there is not part of the question."""
    return (family.typical.x0 != 0) | family.infected


def _thresholds(atlas: Atlas) -> list[Birth]:
    """Where the infected begin to invade a disease-free attractor: within the range, or else the nearest."""
    family = atlas.family
    births = [
        birth
        for birth in atlas.births
        if not birth.parent.is_infected
        and birth.crossing.invaders is not None
        and family.infected[birth.crossing.invaders].any()
        and birth.parent.is_stable(birth.crossing.point, _can_arrive(family))
    ]
    births.sort(
        key=lambda birth: (family.span.beyond(birth.crossing.point.value), birth.crossing.point.value)
    )
    return [birth for birth in births if family.span.holds(birth.crossing.point.value)] or births[:1]


def _place(family: Family, value: float) -> str:
    return family.place(value) + ("" if family.span.holds(value) else " (outside the range)")


def _describe(family: Family, birth: Birth) -> str:
    place = _place(family, birth.crossing.point.value)
    if birth.direction is None:
        return f"R0 = 1 at {place}. No endemic branch leaves it to either side."
    return f"R0 = 1 at {place}, and the bifurcation there is {birth.direction}."


def _edges(atlas: Atlas, *, is_any_wanted: bool) -> list[_Edge]:
    """Those of the stretches that reach the range, or of all if `is_any_wanted`."""
    family, among = atlas.family, _can_arrive(atlas.family)
    healthy = [chain for chain in atlas.chains if not chain.is_infected]
    edges = []
    for chain in (chain for chain in atlas.chains if chain.is_infected):
        events = [crossing.point for crossing in chain.crossings]
        persists = {
            point: chain.is_stable(point, among) and _is_below_threshold(healthy, point.value, among)
            for point in chain.points
        }
        for stretch in (list(run) for is_so, run in groupby(persists, key=persists.get) if is_so):
            within = [point for point in stretch if family.span.holds(point.value)]
            # Outside the range the model may mean nothing, so only a true end counts there.
            ends = [end for end in (stretch[0], stretch[-1]) if end in events and (within or is_any_wanted)]
            if len(stretch) > 1:
                edges += [_Edge(end.value, end in events) for end in {*ends, *within[:1], *within[-1:]}]
    return sorted(edges)


def _is_below_threshold(healthy: list[Chain], value: float, among: np.ndarray) -> bool:
    """Whether every disease-free attractor resists. One without its vectors does, and proves nothing."""
    attractors = [chain for chain in healthy if chain.attracts_at(value, among & ~chain.family.infected)]
    return bool(attractors) and all(chain.attracts_at(value, among) for chain in attractors)


def _r0(family: Family, value: float, options: SolverOptions) -> float | None:
    model = family.at(value).model
    if not find_roles(model, family.infected_names).has_r0:
        return None
    try:
        r0 = threshold(model, **options).r0
    except JaxepiError:
        return None
    # From 1 upwards it is that of another disease-free attractor.
    return None if r0 is None or r0 > 1 else float(r0)
