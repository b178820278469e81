"""Every branch that can be reached: from the seeds, from each birth, and from where each one ends."""

import functools
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Literal, NamedTuple, TypeAlias, final

import numpy as np

from jaxepi.dynamics.continuation.arcs import Arc, are_alike, lies_on
from jaxepi.dynamics.continuation.crossings import Chain, Crossing
from jaxepi.dynamics.continuation.endings import Ending
from jaxepi.dynamics.continuation.equations import NoSolution
from jaxepi.dynamics.continuation.exploring import seeds
from jaxepi.dynamics.continuation.exploring.births import born_at, side_of
from jaxepi.dynamics.continuation.extinction import extinction_beyond
from jaxepi.dynamics.continuation.family import Family
from jaxepi.dynamics.continuation.newton import Point, is_isolated
from jaxepi.dynamics.continuation.nodes import found_from
from jaxepi.dynamics.continuation.span import Span
from jaxepi.dynamics.continuation.stepping import walk

Direction: TypeAlias = Literal["forward", "backward"]

MOST_BRANCHES = 64
# Runs are made at these shares of the range. None is round, where a user's event would be.
_SHARES_SEEDED = (0.4812, 0.9987, 0.0013, 0.2437, 0.7391)
# A branch may leave the range and return, or be born outside it. So it is followed to this factor beyond:
# far if that is cheap, and near if it is an orbit of all the states.
_FAR, _NEAR = 30, 2
# A cycle or a doubled orbit is followed for one width of the range, and at least this share of its values.
_LEAST_ROOM = 0.05
# A branch's end is the birth at a crossing if their values are within this share of a unit.
_SAME_PLACE = 1e-3
# A run that repeats after more periods is on a resonance, of which there is no end. `start` follows one.
_LONGEST_SEED = 2
# The share of a unit beyond its end at which a broken branch is sought again.
_LEAP = 1e-3
# A run has lost the populations that end below this share of their size at the start.
_DIED_OUT = 1e-6


@final
class Birth(NamedTuple):
    parent: Chain
    crossing: Crossing
    direction: Direction | None
    """Forward if the new branch lies where the growth is positive."""


@final
@dataclass(frozen=True, eq=False)
class Run:
    value: float
    start: np.ndarray
    outcome: seeds.Outcome


@final
class Atlas:
    """Attributes:
    left_out: Branches on which the rates have no Jacobian. They are not among the `chains`.
    births: One for every crossing, also where nothing is born.
    endings: Of every branch, both ways.
    unfollowed: Crossings whose new branch could not be begun.
    too_long: Doublings whose new orbit has more periods than were asked for.
    crowded: Solutions that are not isolated, and so have no branch.
    resonances: Orbits of many periods on which a run settled.
    is_full: Whether some branch was left for want of room.
    """

    def __init__(self, family: Family, steps: int, doublings: int, time_limit: float) -> None:
        self.family = family
        self.steps = steps
        self.deadline = time.monotonic() + time_limit
        self.chains: list[Chain] = []
        self.left_out: list[Chain] = []
        self.births: list[Birth] = []
        self.endings: list[Ending] = []
        self.runs: list[Run] = []
        self.unfollowed: list[Crossing] = []
        self.too_long: list[Crossing] = []
        self.crowded: list[Point] = []
        self.resonances: list[Point] = []
        self.is_full = False
        self._longest = 2**doublings
        self._tasks: deque[Callable[[], None]] = deque()

    def explore(self, given: list[Point]) -> Iterator[float]:
        """Do the work, and yield now and then the share that seems to be done."""
        family = self.family
        values = [family.span.inside(share) for share in _SHARES_SEEDED]
        starts = [
            (value, seeds.disease_free_start(family, value)) for value in values if family.infected.any()
        ]
        starts += [(value, start) for value in values for start in seeds.other_starts(family, value)]
        self._longest *= max((point.solution.multiple for point in given), default=1)
        self._tasks.extend(functools.partial(self._run, *start) for start in starts)
        self._tasks.extend(functools.partial(self._take_up, point) for point in given)
        left = 1.0
        while self._tasks and time.monotonic() < self.deadline:
            self._tasks.popleft()()
            left *= len(self._tasks) / (len(self._tasks) + 1)
            yield 1 - left

    @property
    def is_late(self) -> bool:
        return bool(self._tasks) or any(ending.reason == "late" for ending in self.endings)

    def _next(self, task: Callable[..., None], *arguments: object) -> None:
        """Before any further run, so that a branch is followed from its birth where it has one."""
        self._tasks.appendleft(functools.partial(task, *arguments))

    def _run(self, value: float, start: np.ndarray) -> None:
        outcome = seeds.run_from(self.family, value, start)
        run = Run(value, start, outcome)
        self.runs.append(run)
        for point in reversed(outcome.points):
            if point.solution.multiple <= 1:
                self._next(self._take_up, point)
            elif point.solution.multiple <= min(_LONGEST_SEED, self._longest):
                self._tasks.append(functools.partial(self._take_up, point))
            else:
                self.resonances.append(point)
        if outcome.multiple is None and not self.family.is_forced:
            self._tasks.append(functools.partial(self._seek_cycle, run))

    def _seek_cycle(self, run: Run) -> None:
        if not self.has_attractor(run):
            for point in seeds.cycle_from(self.family, run.value, run.outcome.latest):
                self._take_up(point)

    def has_attractor(self, run: Run) -> bool:
        """Whether some branch at the run's value resists every disturbance that the run could make."""
        has_infected = run.start[self.family.infected].any()
        reachable = [chain for chain in self.chains if has_infected or not chain.is_infected]
        return self.dies_out(run) or any(chain.attracts_at(run.value, run.start != 0) for chain in reachable)

    def dies_out(self, run: Run) -> bool:
        """Whether the run loses all the states that some branch which is left out lacks."""
        is_lost = np.abs(run.outcome.latest) < _DIED_OUT * self.family.sizes
        lacking = [~chain.points[0].solution.present for chain in self.left_out]
        return any(run.start[absent].any() and is_lost[absent].all() for absent in lacking)

    def direction_of(self, crossing: Crossing) -> Direction | None:
        return next((birth.direction for birth in self.births if birth.crossing is crossing), None)

    def is_known(self, point: Point) -> bool:
        return any(lies_on(self.family, point, chain.arcs) for chain in self.chains + self.left_out)

    def _take_up(self, point: Point) -> None:
        if not is_isolated(self.family, point):
            self.crowded.append(point)
        elif not self.is_known(point):
            self._follow(point, both_ways=True)

    def _follow(self, point: Point, *, both_ways: bool) -> None:
        if len(self.chains) + len(self.left_out) == MOST_BRANCHES:
            self.is_full = True
            return
        family, limits = self.family, self._limits(point)
        arcs, ending = walk(family, point, limits, self.steps, self.deadline)
        endings = [ending]
        if both_ways and ending.reason != "closed":
            back = walk(family, point.turned(), limits, self.steps, self.deadline)
            arcs = [arc.turned() for arc in reversed(back.arcs)] + arcs
            endings.append(back.ending)
        if not both_ways and not family.span.holds(point.value):
            arcs = self._new_part(arcs)
        self.endings += endings
        for ending in endings:
            if ending.joined is not None:
                self._next(self._take_up, ending.joined)
            elif ending.reason == "stalled" and family.span.holds(ending.point.value):
                self._next(self._leap, ending.point)
        if arcs:
            self._enter(Chain(family, arcs))

    def _enter(self, chain: Chain) -> None:
        if not chain.has_jacobian:
            self.left_out.append(chain)
            for crossing in chain.crossings:
                if crossing.invaders is not None:
                    self._next(self._seek_invaders, crossing)
            return
        self.chains.append(chain)
        for crossing in reversed(chain.crossings):
            # A cascade comes last, so that a time limit cuts off only its finest part.
            is_cascade = crossing.kind == "period doubling" and crossing.point.solution.multiple > 1
            task = functools.partial(self._branch_off, chain, crossing)
            (self._tasks.append if is_cascade else self._tasks.appendleft)(task)
        self._seek_extinction(chain, is_first=True)
        self._seek_extinction(chain, is_first=False)

    def _seek_invaders(self, crossing: Crossing) -> None:
        """Without a Jacobian a crossing is only a guess, from which Newton's method may find a true birth."""
        with suppress(NoSolution):
            if born := born_at(self.family, crossing):
                self._follow_from_birth(born)

    def _seek_extinction(self, chain: Chain, *, is_first: bool) -> None:
        end = chain.points[0].turned() if is_first else chain.points[-1]
        try:
            extinction = extinction_beyond(self.family, end)
        except NoSolution:
            # Populations that vanish with their capacity, at an end that is 0, can be followed no further.
            if not self.family.span.is_near_a_zero_end(end.value):
                chain.lost.append(end.value)
            return
        if extinction is not None:
            # A branch that resists a change in its size lies where a few of its kind would grow.
            direction = "forward" if extinction.exchanged < 0 else "backward"
            crossing = chain.end_in(extinction, is_first=is_first)
            self.births.append(Birth(chain, crossing, direction if extinction.exchanged else None))

    def _new_part(self, arcs: list[Arc]) -> list[Arc]:
        """A branch from a birth outside the range may have been met within it, and not followed that far."""
        entry = next((place for place, arc in enumerate(arcs) if self.family.span.holds(arc.end.value)), None)
        return arcs[:entry] if entry is not None and self.is_known(arcs[entry].end) else arcs

    def _leap(self, last: Point) -> None:
        """A branch jumps where one pulse passes another, and may go on beyond."""
        value = last.value + np.copysign(_LEAP * self.family.span.unit(last.value), last.tangent[-1])
        if point := found_from(self.family, last.solution._replace(value=value)):
            self._take_up(point)

    def _limits(self, point: Point) -> Span:
        solution, span = point.solution, self.family.span
        if solution.is_equilibrium:
            return span.widened(_FAR)
        if solution.multiple == 1 and not solution.is_free:
            if not solution.present.all():
                return span.widened(_FAR)
            # The first doubling often comes at a forcing far weaker than any in the range.
            return span.including(point.value).widened(_NEAR).including(span.low / _FAR)
        near = span.widened(_NEAR)
        room = max(span.width, _LEAST_ROOM * span.size(span.high))
        wanted = Span(max(near.low, span.low - room), min(near.high, span.high + room))
        return wanted if wanted.holds(point.value) else near.including(point.value).widened(_NEAR**0.5)

    def _branch_off(self, parent: Chain, crossing: Crossing) -> None:
        family = self.family
        try:
            born = born_at(family, crossing)
        except NoSolution:
            born = None
            self.unfollowed.append(crossing)
        birth = Birth(parent, crossing, _direction(family, crossing, born))
        self.births.append(birth)
        if born is None or not self._may_reach_the_range(birth, born):
            return
        if born.solution.multiple > self._longest:
            self.too_long.append(crossing)
        elif not crossing.has_a_side:
            self._take_up(born)
        else:
            self._follow_from_birth(born)

    def _follow_from_birth(self, born: Point) -> None:
        if not any(self._ends_at(ending, born) for ending in self.endings):
            self.endings.append(Ending("joins", born))
            self._follow(born, both_ways=False)

    def _may_reach_the_range(self, birth: Birth, born: Point) -> bool:
        """Beyond the range there may be cascades without end, so few orbits born there are followed."""
        span, crossing = self.family.span, birth.crossing
        if span.holds(crossing.point.value) or crossing.kind == "transcritical":
            return True
        is_first = crossing.point.solution.multiple <= 1
        is_near = span.widened(_NEAR).holds(born.value)
        if (born.tangent[-1] > 0) != (born.value < span.low):
            return is_first and is_near and birth.direction == "backward"  # It may fold back.
        return is_near if crossing.kind == "hopf" else is_first or birth.parent.is_stable(crossing.point)

    def _ends_at(self, ending: Ending, born: Point) -> bool:
        """Whether a branch that has been followed ends where this one begins."""
        if ending.reason != "joins" or not are_alike(ending.point.solution, born.solution):
            return False
        one, other = ending.point.solution, born.solution
        is_near = abs(one.value - other.value) < _SAME_PLACE * self.family.span.unit(born.value)
        return is_near and bool(
            np.isclose(one.free_period or 0, other.free_period or 0, rtol=_SAME_PLACE**0.5)
        )


def _direction(family: Family, crossing: Crossing, born: Point | None) -> Direction | None:
    side = side_of(family, crossing, born) if born is not None and crossing.has_a_side else 0
    if not side:
        return None
    return "forward" if (side > 0) == crossing.rises else "backward"
