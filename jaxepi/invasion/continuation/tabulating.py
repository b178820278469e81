"""From everything that was followed, the named branches and the events that lie within the range."""

from collections.abc import Collection
from itertools import count, groupby
from typing import NamedTuple, final

import numpy as np

from jaxepi.dynamics.continuation.crossings import Chain, Crossing
from jaxepi.dynamics.continuation.exploring.atlas import Atlas
from jaxepi.dynamics.continuation.family import Family
from jaxepi.dynamics.continuation.newton import Point
from jaxepi.dynamics.continuation.nodes import extent_of
from jaxepi.dynamics.continuation.solutions import Solution, loop_of
from jaxepi.dynamics.endemic.shooting import states_on
from jaxepi.invasion.continuation.result import Branch, Event

# Events of one kind are listed once if their values agree to this share, as those of mirror images do.
_SAME_VALUE = 1e-7


@final
class Tables(NamedTuple):
    branches: dict[str, Branch]
    events: tuple[Event, ...]


def tabulate(atlas: Atlas) -> Tables:
    family = atlas.family
    branches: dict[str, Branch] = {}
    events: list[Event] = []
    for chain in sorted(atlas.chains, key=_rank):
        # A branch that leaves the range and returns is two.
        for is_within, run in groupby(chain.points, key=lambda point: family.span.holds(point.value)):
            points = list(run)
            crossings = [crossing for crossing in chain.crossings if crossing.point in points]
            if is_within and (len(points) > 1 or crossings):
                name = _unused(name_of(atlas, points[0].solution), branches)
                branches[name] = _branch(chain, points)
                events += [_event(atlas, chain, crossing, name) for crossing in crossings]
    return Tables(branches, _each_once(family, events))


def _rank(chain: Chain) -> tuple[bool, int, int, bool]:
    """The disease-free first, then the simpler, and of those alike the one that a simulation can show."""
    solution = chain.points[0].solution
    is_seen = any(map(chain.is_stable, chain.points))
    return chain.is_infected, solution.multiple, -int(solution.present.sum()), not is_seen


def name_of(atlas: Atlas, solution: Solution) -> str:
    """It names the states that are absent here and present on another branch of its sort."""
    family, present = atlas.family, solution.present
    is_endemic = (present & family.infected).any()
    if family.infected.any():
        name = ("endemic" if is_endemic else "disease-free") + " cycle" * solution.is_free
    else:
        name = "equilibrium" if solution.is_equilibrium else "cycle" if solution.is_free else "orbit"
    others = [chain.points[0].solution.present for chain in atlas.chains if chain.is_infected == is_endemic]
    if (missing := np.any([present, *others], axis=0) & ~present).any():
        name += f" without {family.typical.listed(missing)}"
    return name + (f", period {solution.multiple}" if solution.multiple > 1 else "")


def _unused(name: str, taken: Collection[str]) -> str:
    numbered = (f"{name} ({number})" for number in count(2))
    return name if name not in taken else next(other for other in numbered if other not in taken)


def _period(family: Family, solution: Solution) -> float | None:
    return None if solution.is_equilibrium else loop_of(family, solution).period


def _branch(chain: Chain, points: list[Point]) -> Branch:
    family = chain.family
    extents = [extent_of(family, point) for point in points]
    return Branch(
        values=np.array([point.value for point in points]),
        stable=np.array([chain.is_stable(point) for point in points]),
        periods=np.array([_period(family, point.solution) for point in points], float),
        lower=family.typical.split(np.array([extent.lower for extent in extents])),
        upper=family.typical.split(np.array([extent.upper for extent in extents])),
    )


def _event(atlas: Atlas, chain: Chain, crossing: Crossing, name: str) -> Event:
    family, solution = atlas.family, crossing.point.solution
    x = solution.nodes[0]
    if family.is_forced:
        whole, loop = family.at(solution.value), loop_of(family, solution)
        (x,) = states_on(whole, loop, np.array([whole.first_whole_period + loop.period]))
    return Event(
        value=solution.value,
        kind=crossing.kind,
        branch=name,
        direction=atlas.direction_of(crossing),
        stable=chain.is_stable(crossing.point),
        period=2 * np.pi / abs(crossing.growth.imag)
        if crossing.kind == "hopf"
        else _period(family, solution),
        state={state: value[()] for state, value in family.typical.split(x).items()},
    )


def _each_once(family: Family, events: list[Event]) -> tuple[Event, ...]:
    kept: list[Event] = []
    for event in sorted(events, key=lambda event: not event.stable):
        near = _SAME_VALUE * min(family.span.size(event.value), family.span.unit(event.value))
        if not any(other.kind == event.kind and abs(other.value - event.value) <= near for other in kept):
            kept.append(event)
    return tuple(sorted(kept, key=lambda event: event.value))
