"""The piece of a branch between two of its points."""

from collections.abc import Iterable
from typing import NamedTuple, final

import numpy as np

from jaxepi.dynamics.continuation.equations import NoSolution
from jaxepi.dynamics.continuation.family import Family
from jaxepi.dynamics.continuation.newton import Point, correct
from jaxepi.dynamics.continuation.nodes import extent_of
from jaxepi.dynamics.continuation.solutions import Solution, signed_sizes
from jaxepi.dynamics.continuation.stability import modes_of

# Two solutions are one if their states, or their periods and growths, agree to this.
_SAME = 1e-5
# The peaks of one orbit, sampled from two phases, agree to this.
_SAME_PEAKS = 0.03
# An arc is halved so many times in search of a value near a fold.
_MOST_HALVINGS = 12


@final
class Arc(NamedTuple):
    """Both ends have their nodes at the same phases."""

    start: Point
    end: Point

    @property
    def chord(self) -> np.ndarray:
        return self.end.solution.vector - self.start.solution.vector

    @property
    def length(self) -> float:
        return self.start.distance(self.chord)

    def spans(self, value: float) -> bool:
        return (self.start.value - value) * (
            self.end.value - value
        ) <= 0 and self.start.value != self.end.value

    def turned(self) -> "Arc":
        return Arc(self.end.turned(), self.start.turned())

    def guess(self, share: float) -> Solution:
        """Hermite's cubic through the ends."""
        chord = self.chord
        first, last = (one.tangent * one.distance(chord) - chord for one in self)
        bow = share * (1 - share) * ((1 - share) * first - share * last)
        return self.start.solution.moved_to(self.start.solution.vector + share * chord + bow)

    def at_share(self, family: Family, share: float) -> Point:
        return correct(family, self.guess(share), self.chord)

    def at_value(self, family: Family, value: float) -> Point:
        """The point at a value that the arc spans, heading the arc's way."""
        arc = self
        for _ in range(_MOST_HALVINGS):
            guess = arc.guess((value - arc.start.value) / (arc.end.value - arc.start.value))
            try:
                point = correct(family, guess._replace(value=value))
                if point.distance(point.solution.vector - guess.vector) < arc.length / 2:
                    return point if arc.end.value > arc.start.value else point.turned()
            except NoSolution:
                pass
            middle = arc.at_share(family, 0.5)
            arc = Arc(arc.start, middle) if Arc(arc.start, middle).spans(value) else Arc(middle, arc.end)
        raise NoSolution


def lies_on(family: Family, point: Point, arcs: Iterable[Arc]) -> bool:
    for arc in arcs:
        if arc.spans(point.value) and are_alike(arc.start.solution, point.solution):
            try:
                if _are_one(family, arc.at_value(family, point.value), point):
                    return True
            except NoSolution:
                continue
    return False


def are_alike(a: Solution, b: Solution) -> bool:
    """Whether they could be on one branch. A free cycle may not know how often it has doubled."""
    is_same_kind = (a.is_free and b.is_free) or a.multiple == b.multiple
    return is_same_kind and bool((a.present == b.present).all())


def _are_one(family: Family, a: Point, b: Point) -> bool:
    """By what does not depend on the phase."""
    one, other = a.solution, b.solution
    peak, other_peak = (extent_of(family, point).upper for point in (a, b))
    sizes = np.where(one.signed, signed_sizes(family, one), peak)
    if (np.abs(peak - other_peak) > (_SAME if one.is_equilibrium else _SAME_PEAKS) * sizes).any():
        return False
    if one.is_equilibrium:
        return True
    growth, other_growth = (np.real(modes_of(family, point).growths[:1]) for point in (a, b))
    periods = np.log((one.free_period or 1) / (other.free_period or 1))
    return abs(periods) < _SAME and np.allclose(np.exp(growth), np.exp(other_growth), _SAME**0.5, _SAME)
