"""From one start down to a local optimum, in legs that each begin afresh."""

from typing import final

import numpy as np

from jaxepi.control.curvature import Curvature
from jaxepi.control.points import OBJECTIVE, Matrix, Pieces, Point, Vector, joined
from jaxepi.control.problem import Problem
from jaxepi.control.subproblem import Region, Step, best_step, levels

_MOST_LEGS = 8
# A leg takes at most this many steps, and so many more for each unknown.
_MOST_STEPS = 100
_STEPS_FOR_AN_UNKNOWN = 3
# A leg that gains less than this many times the precision has gained nothing.
_IDLE_GAIN = 100
# An infeasible leg ends once its excess has changed by less than this share over this many steps.
_LEAST_APPROACH = 1e-3
_PATIENCE = 12

# The trust region's radius, in the unknowns' units. The first is short, so that a start keeps to its own valley.
_FIRST_RADIUS = 0.25
_LEAST_RADIUS = 1e-13
_MOST_RADIUS = 100
_SHRINK = 0.3
_GROW = 2
# After a short step the radius is at most this many times as long, to keep the subproblem well scaled.
_MOST_SLACK = 100
# Shares of the foreseen gain: that which a step must reach, and that which earns a longer one.
_SUFFICIENT_GAIN = 1e-3
_GOOD_GAIN = 0.6

# The price of excess, in multiples of the objective's slope, and the factor between tries.
_LEAST_PRICE = 1e-2
_MOST_PRICE = 1e5
_PRICE_RISE = 10
# It is kept this many times above the multipliers, below which breaking a limit would pay.
_PRICE_MARGIN = 3
# A step must remove this share of the excess that the highest price would.
_ENOUGH_REMOVED = 0.9
# An excess below this share of the radius is rounding in the subproblem.
_NO_EXCESS = 1e-9
# The objective's slope is taken as at least this share of its size, for it vanishes at a free optimum.
_LEAST_SLOPE = 1e-6

# A leg that ends on this many failed steps has met a corner.
_FAILURES_AT_A_CORNER = 4
# There, tangents at nearby points bound the step. They replace the curvature, and each failure teaches one.
_FLATNESS_AT_A_CORNER = 100
_SHRINK_AT_A_CORNER = 0.7
_MOST_NEIGHBOURS = 40
_NEIGHBOUR_RADII = 4


def descend(problem: Problem, point: Point, precision: float) -> Point:
    """Go down until less than `precision` of the objective's size seems left to gain.

    Legs measure the unknowns against their bounds and against their own sizes in turn, since either may
    be the wrong scale by many powers of ten.
    """
    unknowns = problem.unknowns
    kept = point
    has_corners = False
    for count in range(_MOST_LEGS):
        units = unknowns.own_units(point.x) if count % 2 else unknowns.units(point.x)
        leg = _Leg(problem, point, units, has_corners)
        leg.run(precision)
        has_gained = problem.is_better(leg.point, point, _IDLE_GAIN * precision)
        has_lost = problem.is_better(point, leg.point, _IDLE_GAIN * precision)
        is_new_corner = leg.failures >= _FAILURES_AT_A_CORNER and not has_corners
        point = leg.point
        if problem.is_feasible(point) or not problem.is_feasible(kept):
            kept = point
        if count > 0 and not (has_gained or has_lost or is_new_corner):
            break
        has_corners = leg.failures >= _FAILURES_AT_A_CORNER
    return kept


@final
class _Leg:
    """It works in the given units of the unknowns, and with each constraint divided by its size at the start.

    Attributes:
        failures: How many steps have failed since one gained anything that counts.
    """

    def __init__(self, problem: Problem, point: Point, units: Vector, has_corners: bool) -> None:
        self.point = point
        self.failures = 0
        self._problem = problem
        self._units = units
        self._sizes = problem.row_sizes(point, units)
        self._sizes[OBJECTIVE] = 1
        self._has_corners = has_corners
        self._neighbours: list[Point] = []
        self._curvature = Curvature()
        self._radius = _FIRST_RADIUS
        self._price = 0.0
        self._excesses: list[float] = []

    def run(self, precision: float) -> None:
        for _ in range(_MOST_STEPS + _STEPS_FOR_AN_UNKNOWN * len(self._units)):
            pieces = joined(self._scaled(self.point.pieces), *map(self._tangents_at, self._neighbours))
            step = self._priced_step(pieces)
            if step is None or self._radius < _LEAST_RADIUS or self._is_hopeless():
                return
            objective, excess = levels(pieces.values, pieces.rows)
            gain = objective - step.objective + self._price * (excess - step.excess)
            is_last = gain <= self._problem.margin(self.point, precision)
            if gain <= 0 or (is_last and excess - step.excess <= precision):
                return
            self._try(step, pieces, gain, _IDLE_GAIN * self._problem.margin(self.point, precision))

    def _is_hopeless(self) -> bool:
        """Whether it is running off to infinity, or is infeasible and has long come no nearer."""
        if self._problem.unknowns.run_off(self.point.x).size:
            return True
        excess, _ = self._problem.rank(self.point)
        self._excesses.append(excess)
        recent = self._excesses[-_PATIENCE:]
        return len(recent) == _PATIENCE and min(recent) > (1 - _LEAST_APPROACH) * max(recent)

    def _try(self, step: Step, pieces: Pieces, gain: float, least_gain: float) -> None:
        trial = self._moved(step)
        share = self._gain_at(trial) / gain
        is_bent = np.count_nonzero(step.weights) > 1 and not self._has_corners
        if share < _SUFFICIENT_GAIN and trial is not None and is_bent:
            corrected = self._corrected(step, pieces, trial)
            trial = None if corrected is None else self._moved(corrected)
            share = self._gain_at(trial) / gain

        length = np.abs(step.move).max()
        if trial is not None and share >= _SUFFICIENT_GAIN:
            self.failures *= share * gain <= least_gain
            self._accept(step, trial)
            longer = max(self._radius, _GROW * length) if share >= _GOOD_GAIN else self._radius
            self._radius = min(longer, _MOST_SLACK * length, _MOST_RADIUS)
        else:
            self.failures += 1
            is_taught = trial is not None and self._has_corners
            self._radius = (_SHRINK_AT_A_CORNER if is_taught else _SHRINK) * length
            if trial is not None and is_taught:
                self._neighbours.append(trial)
        self._neighbours = [other for other in self._neighbours[-_MOST_NEIGHBOURS:] if self._is_near(other)]

    def _accept(self, step: Step, trial: Point) -> None:
        if self._has_corners:
            self._neighbours.append(self.point)
        else:
            move = (trial.x - self.point.x) / self._units
            change = step.weights @ (
                self._scaled(trial.pieces).slopes - self._scaled(self.point.pieces).slopes
            )
            # An unknown that rests on a bound says nothing of the curvature among the others.
            self._curvature.learn(move, np.where(move == 0, 0, change), self._inverse())
        rows = self.point.pieces.rows
        needed = _PRICE_MARGIN * step.weights[: len(rows)][rows != OBJECTIVE].sum()
        self._price = min(self._price, max(needed, self._price / _GROW))
        self.point = trial

    def _corrected(self, step: Step, pieces: Pieces, trial: Point) -> Step | None:
        """The step again, allowing for how the pieces bent. Otherwise a curved limit turns good steps down."""
        seen = self._scaled(trial.pieces).values - pieces.slopes @ step.move
        values = np.where(np.isfinite(seen) & np.isfinite(pieces.values), seen, pieces.values)
        return self._step(pieces._replace(values=values), self._price)

    def _priced_step(self, pieces: Pieces) -> Step | None:
        """The price rises until the step removes nearly as much excess as any could."""
        highest = _MOST_PRICE * self._slope()
        self._price = float(np.clip(self._price, _LEAST_PRICE * self._slope(), highest))
        step = self._step(pieces, self._price)
        rounding = _NO_EXCESS * self._radius
        if step is None or step.excess <= rounding or (utmost := self._step(pieces, highest)) is None:
            return step
        _, excess = levels(pieces.values, pieces.rows)
        left = 0 if utmost.excess <= rounding else (1 - _ENOUGH_REMOVED) * max(excess - utmost.excess, 0)
        while step is not None and step.excess > utmost.excess + left + rounding and self._price < highest:
            self._price = min(_PRICE_RISE * self._price, highest)
            step = self._step(pieces, self._price)
        return step

    def _step(self, pieces: Pieces, price: float) -> Step | None:
        unknowns = self._problem.unknowns
        low = np.maximum((unknowns.low - self.point.x) / self._units, -self._radius)
        high = np.minimum((unknowns.high - self.point.x) / self._units, self._radius)
        return best_step(pieces, self._inverse(), Region(low, high, self._radius), price, self._slope())

    def _moved(self, step: Step) -> Point | None:
        """A move to a bound ends on it exactly."""
        unknowns, x = self._problem.unknowns, self.point.x
        on_bounds = [step.move == (bound - x) / self._units for bound in (unknowns.low, unknowns.high)]
        moved = np.select(on_bounds, [unknowns.low, unknowns.high], x + step.move * self._units)
        return self._problem.at(unknowns.clip(moved))

    def _gain_at(self, trial: Point | None) -> float:
        if trial is None:
            return -np.inf
        rows = np.arange(len(self._sizes))
        objective, excess = levels(self.point.values / self._sizes, rows)
        new_objective, new_excess = levels(trial.values / self._sizes, rows)
        return objective - new_objective + self._price * (excess - new_excess)

    def _slope(self) -> float:
        least = _LEAST_SLOPE * self._problem.size(self.point)
        return max(float(self.point.reach(self._units)[OBJECTIVE]), least) or 1.0

    def _inverse(self) -> Matrix:
        """Until the curvature is known, it is such that the steepest free unknown moves by the radius."""
        if self._curvature.inverse is not None:
            return self._curvature.inverse
        unknowns, x = self._problem.unknowns, self.point.x
        slopes = self.point.slopes[OBJECTIVE] * self._units
        is_free = x != np.where(slopes > 0, unknowns.low, unknowns.high)
        steepest = np.abs(slopes[is_free]).max(initial=0) or self._slope()
        steepest = max(steepest, _LEAST_SLOPE * self._problem.size(self.point))
        flatness = _FLATNESS_AT_A_CORNER if self._has_corners else 1
        return np.eye(len(x)) * flatness * self._radius / steepest

    def _scaled(self, pieces: Pieces) -> Pieces:
        sizes = self._sizes[pieces.rows]
        return Pieces(pieces.values / sizes, pieces.slopes * self._units / sizes[:, None], pieces.rows)

    def _tangents_at(self, other: Point) -> Pieces:
        """Those that would pass above the rows here are lowered, as in a bundle method."""
        error = self.point.values - other.values - other.slopes @ (self.point.x - other.x)
        return self._scaled(other.tangents._replace(values=self.point.values - np.abs(error)))

    def _is_near(self, other: Point) -> bool:
        return np.abs((other.x - self.point.x) / self._units).max() <= _NEIGHBOUR_RADII * self._radius
