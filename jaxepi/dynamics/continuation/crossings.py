"""Where a growth passes through zero along a branch.

Put in order of their real parts, the growths are continuous along a branch, so each event is a root of one of
them. Unlike a determinant, they are not misled by a neutral saddle, or by two events in one step.
"""

import functools
from contextlib import suppress
from itertools import pairwise
from typing import Literal, NamedTuple, TypeAlias, cast, final

import numpy as np
import scipy.optimize

from jaxepi.dynamics.continuation.arcs import Arc
from jaxepi.dynamics.continuation.equations import NoSolution
from jaxepi.dynamics.continuation.extinction import Extinction, has_jacobian
from jaxepi.dynamics.continuation.family import Family
from jaxepi.dynamics.continuation.newton import Point
from jaxepi.dynamics.continuation.stability import Modes, invading_groups, modes_of
from jaxepi.dynamics.continuation.stepping import CORNER

Kind: TypeAlias = Literal["fold", "hopf", "transcritical", "period doubling", "torus"]

# A growth may cross zero and return within an arc if it would get there at this many times its last pace.
_HASTE = 2
# Arcs are halved for that reason at most so often, and not below the length of a corner.
_MOST_HALVINGS = 20
# A root is placed to this share of its arc; beyond the range, where it only starts a branch, to the second.
_ROOT_TOLERANCE, _ROUGH_TOLERANCE = 1e-9, 1e-6
# Unless a growth jumps, what is left of it at its root is at most this share of its change along the arc.
_LARGEST_REMAINDER = 1e-3
# A fold is told from a crossing of branches by the tangents at this share of the arc to either side.
_BESIDE = 0.01
# A growth is real if its imaginary part is within this many errors. A double root splits by more than one.
_ERRORS_IN_A_REAL = 100


@final
class Crossing(NamedTuple):
    kind: Kind
    point: Point
    growth: complex
    invaders: np.ndarray | None
    """A mask of the absent, or vanishing, states whose growth it is."""
    rises: bool
    """Whether the growth is positive at greater values of the parameter."""
    chord: np.ndarray

    @property
    def has_a_side(self) -> bool:
        """Whether a branch is born that lies to one side of it, unlike one that crosses."""
        return self.kind in ("hopf", "period doubling") or self.invaders is not None


@final
class Chain:
    """A chain of arcs, which is cut at its crossings.

    Attributes:
        jumps: Values at which a growth changes sign without passing through zero.
        lost: Values near which a growth changes sign, at a place that could not be found.
    """

    def __init__(self, family: Family, arcs: list[Arc]) -> None:
        self.family = family
        self.arcs = arcs
        self.groups = invading_groups(self.points)
        self.modes = functools.cache(self._modes)
        self.crossings: list[Crossing] = []
        self._roots: list[tuple[Point, int]] = []
        self.jumps: list[float] = []
        self.lost: list[float] = []
        for _ in range(_MOST_HALVINGS):
            if not self._halve_doubtful_arcs():
                break
        self.lost += [arc.start.value for arc in self.arcs if self._hides_events(arc)]
        for mode in range(len(self.modes(arcs[0].start).growths)):
            for arc in self._arcs_with_a_root(mode):
                self._locate(arc, mode)
        for value in family.span:
            for arc in [arc for arc in self.arcs if arc.spans(value)]:
                self._cut_at_an_end(arc, value)

    @property
    def points(self) -> list[Point]:
        return [self.arcs[0].start, *(arc.end for arc in self.arcs)]

    @property
    def is_infected(self) -> bool:
        return bool((self.arcs[0].start.solution.present & self.family.infected).any())

    @property
    def has_jacobian(self) -> bool:
        """If not, its crossings and its stability mean nothing. A term may vanish at any one value."""
        points = self.points
        tried = [points[0], points[len(points) // 2], points[-1], *(one.point for one in self.crossings)]
        return all(has_jacobian(self.family, point.solution) for point in tried)

    def end_in(self, extinction: Extinction, *, is_first: bool) -> Crossing:
        """Lengthen one end to the extinction beyond it, which is a crossing."""
        if is_first:
            point = extinction.point.turned()
            arc = Arc(point, self.arcs[0].start)
        else:
            point = extinction.point
            arc = Arc(self.arcs[-1].end, point)
        self.arcs.insert(0 if is_first else len(self.arcs), arc)
        self._roots.append((point, int(np.abs(self.modes(point).excess).argmin())))
        lies_above = (arc.end.value > arc.start.value) == is_first
        rises = lies_above == (extinction.exchanged < 0)
        self.crossings.append(Crossing("transcritical", point, 0, extinction.vanishing, rises, arc.chord))
        return self.crossings[-1]

    def is_stable(self, point: Point, among: np.ndarray | None = None) -> bool:
        """No disturbance grows, not counting invaders that are not `among` those that can arrive."""
        signs = np.where(self._is_critical(point), 0, self.modes(point).signs)
        can_arrive = [among is None or among[group].any() for group in self.groups]
        counts = np.array([True] * (len(signs) - len(can_arrive)) + can_arrive, bool)
        return bool((signs[counts] <= 0).all())

    def attracts_at(self, value: float, among: np.ndarray) -> bool:
        return any(arc.spans(value) and all(self.is_stable(end, among) for end in arc) for arc in self.arcs)

    def _cut(self, arc: Arc, point: Point) -> None:
        place = self.arcs.index(arc)
        if point not in arc:
            self.arcs[place : place + 1] = [Arc(arc.start, point), Arc(point, arc.end)]

    def _cut_at_an_end(self, arc: Arc, value: float) -> None:
        if value not in (arc.start.value, arc.end.value) and not any(
            one.point in arc and np.isclose(one.point.value, value, rtol=_ROOT_TOLERANCE, atol=0)
            for one in self.crossings
        ):
            with suppress(NoSolution):
                self._cut(arc, arc.at_value(self.family, value))

    def _is_critical(self, point: Point) -> np.ndarray:
        """The growths that cross zero at this point, where what is left of them may have either sign."""
        crossing = [mode for at, mode in self._roots if at is point]
        return np.isin(np.arange(len(self.modes(point).growths)), crossing)

    def _modes(self, point: Point) -> Modes:
        return modes_of(self.family, point, self.groups)

    def _halve_doubtful_arcs(self) -> bool:
        count = len(self.arcs)
        for arc, may_bulge in list(zip(self.arcs, self._may_bulge(), strict=True)):
            if (may_bulge or self._hides_events(arc)) and arc.length > CORNER:
                with suppress(NoSolution):
                    self._cut(arc, arc.at_share(self.family, 0.5))
        return len(self.arcs) > count

    def _may_bulge(self) -> np.ndarray:
        """Whether a growth may cross zero and return in each arc, going by the lines of its neighbours."""
        excess = np.array([self.modes(point).excess for point in self.points])
        signs = np.array([self.modes(point).signs for point in self.points])
        lengths = np.array([[max(arc.length, CORNER**2)] for arc in self.arcs])
        # How quickly each growth nears zero, coming from the arc before and from the arc after.
        paces = np.pad(np.diff(excess, axis=0) / lengths, ((1, 1), (0, 0)), constant_values=np.nan)
        from_before, from_after = -signs[:-1] * paces[:-2], signs[1:] * paces[2:]
        is_safe = _HASTE * lengths * from_before < np.abs(excess[:-1])
        is_safe |= _HASTE * lengths * from_after < np.abs(excess[1:])
        return np.any((signs[:-1] * signs[1:] > 0) & ~is_safe, axis=1)

    def _hides_events(self, arc: Arc) -> bool:
        """As when a multiplier rushes from below -1 to above 1, and is large at both ends."""
        first, last = map(self.modes, arc)
        return np.sum(first.parities != last.parities) > np.sum(first.signs != last.signs)

    def _arcs_with_a_root(self, mode: int) -> list[Arc]:
        """One for each change of sign that is more than the error."""
        modes = [self.modes(point) for point in self.points]
        is_positive = np.array([one.growths[mode].real > 0 for one in modes])
        sure = [place for place, one in enumerate(modes) if one.signs[mode]]
        changes = [(a, b) for a, b in pairwise(sure) if is_positive[a] != is_positive[b]]
        return [
            self.arcs[a + int((is_positive[a + 1 : b + 1] != is_positive[a]).argmax())] for a, b in changes
        ]

    def _locate(self, arc: Arc, mode: int) -> None:
        first, last = (self.modes(end).growths[mode].real for end in arc)
        is_corner = _turns_sharply(arc)
        try:
            share, point = (0.0, arc.start) if is_corner else self._root(arc, mode)
            growth, error = complex(self.modes(point).growths[mode]), self.modes(point).errors[mode]
            group = mode - len(self.modes(point).growths) + len(self.groups)
            invaders = self.groups[group] if group >= 0 else None
            if is_corner or abs(growth.real) > max(_LARGEST_REMAINDER * abs(last - first), error):
                if arc.start.tangent[-1] * arc.end.tangent[-1] > 0:
                    self.jumps.append(point.value)
                    return
                kind = "fold"
            elif invaders is not None:
                kind = "transcritical"
            else:
                kind = self._kind(arc, share, growth, error)
        except NoSolution:
            self.lost.append(arc.start.value)
            return
        self._cut(arc, point)
        self._roots.append((point, mode))
        # The other of a complex pair makes the same event.
        if not any(one.point is point and one.kind == kind and invaders is None for one in self.crossings):
            rises = (last > first) == (arc.end.value > arc.start.value)
            self.crossings.append(Crossing(kind, point, growth, invaders, rises, arc.chord))

    def _root(self, arc: Arc, mode: int) -> tuple[float, Point]:
        found = {0.0: arc.start, 1.0: arc.end}
        # Growths that cross together, as a complex pair does, have one root.
        for share, end in found.items():
            left = np.abs(self.modes(end).excess)
            if any(
                at is end and left[mode] <= left[other] + self.modes(end).errors[mode]
                for at, other in self._roots
            ):
                return share, end

        def growth(share: float) -> float:
            if share not in found:
                found[share] = arc.at_share(self.family, share)
            return self.modes(found[share]).excess[mode]

        span = self.family.span
        is_wanted = any(span.holds(end.value) for end in arc) or any(map(arc.spans, span))
        tolerance = _ROOT_TOLERANCE if is_wanted else _ROUGH_TOLERANCE
        try:
            root = cast(float, scipy.optimize.brentq(growth, 0, 1, xtol=tolerance, disp=False))
        except NoSolution:
            # Newton's method is singular where branches cross, and may fail only that near to the root.
            root = min(found, key=lambda share: abs(growth(share)))
            if self.modes(found[root]).signs[mode]:
                raise
        return root, found[root]

    def _kind(self, arc: Arc, share: float, growth: complex, error: float) -> Kind:
        is_equilibrium = arc.start.solution.is_equilibrium
        turn = abs(growth.imag)
        if not is_equilibrium and np.pi - turn <= _ERRORS_IN_A_REAL * error:
            return "period doubling"
        if turn > _ERRORS_IN_A_REAL * error:
            return "hopf" if is_equilibrium else "torus"
        before, after = (arc.at_share(self.family, share + side).tangent[-1] for side in (-_BESIDE, _BESIDE))
        return "fold" if before * after < 0 else "transcritical"


def _turns_sharply(arc: Arc) -> bool:
    """Whether it is the tiny step round a corner, within which nothing is left to find."""
    change = arc.end.tangent - arc.start.tangent
    return arc.length < CORNER**0.5 and arc.start.distance(change) > 0.5
