"""A run of steps that share their scales, their price of excess and the curvature that they learn."""

import abc

import numpy as np

from jaxepi.control.problem.evaluation import Problem
from jaxepi.control.problem.points import OBJECTIVE, Matrix, Pieces, Point, Vector
from jaxepi.control.search.curvature import Curvature
from jaxepi.control.search.subproblem import Region, Step, best_step, levels

IDLE_GAIN = 100
"""To gain less than this many times the precision is to gain nothing."""

# A leg takes at most this many steps, and so many more for each unknown.
_MOST_STEPS = 100
_STEPS_FOR_AN_UNKNOWN = 3
# An infeasible leg ends once its excess has changed by less than this share over this many steps.
_LEAST_APPROACH = 1e-3
_PATIENCE = 12

# The longest move, in the unknowns' units. The first is short, so that a start keeps to its own valley.
_FIRST_RADIUS = 0.25
_LEAST_RADIUS = 1e-13
_MOST_RADIUS = 100
# After a short step the radius is at most this many times as long, to keep the subproblem well scaled.
_MOST_SLACK = 100

# The price of excess, in multiples of the objective's slope, and the factors by which it changes.
_LEAST_PRICE = 1e-2
_MOST_PRICE = 1e5
_PRICE_RISE = 10
_PRICE_FALL = 2
# It is kept this many times above the multipliers, below which breaking a limit would pay.
_PRICE_MARGIN = 3
# A step must remove this share of the excess that the highest price would.
_ENOUGH_REMOVED = 0.9
# An excess below this share of the radius is rounding in the subproblem.
_NO_EXCESS = 1e-9
# The objective's slope is taken as at least this share of its size, for it vanishes at a free optimum.
_LEAST_SLOPE = 1e-6


class Leg(abc.ABC):
    """It works in the given units of the unknowns, and with each constraint divided by its size at the start.

    A gain is a fall of the objective plus the priced excess.

    Attributes:
        failures: How many steps have failed since one gained anything that counts.
    """

    has_corners = False

    def __init__(self, problem: Problem, point: Point, units: Vector, precision: float) -> None:
        self.point = point
        self.radius = _FIRST_RADIUS
        self.failures = 0
        self._problem = problem
        self._units = units
        self._precision = precision
        self._sizes = problem.row_sizes(point, units)
        self._sizes[OBJECTIVE] = 1
        self._curvature = Curvature(has_corners=self.has_corners)
        self._price = 0.0
        self._excesses: list[float] = []

    @abc.abstractmethod
    def advance(self, step: Step, gain: float) -> bool:
        """Try a step that foresees this gain, and say whether to go on."""

    def run(self) -> None:
        for _ in range(_MOST_STEPS + _STEPS_FOR_AN_UNKNOWN * len(self._units)):
            pieces = self.scaled(self.point)
            step = self._priced_step(pieces)
            if step is None or self.radius < _LEAST_RADIUS or self._is_hopeless():
                return
            objective, excess = levels(pieces.values, pieces.rows)
            gain = objective - step.objective + self._price * (excess - step.excess)
            is_done = gain <= self.least_gain and excess - step.excess <= self._precision
            if gain <= 0 or is_done or not self.advance(step, gain):
                return

    @property
    def least_gain(self) -> float:
        return self._problem.margin(self.point, self._precision)

    def scaled(self, point: Point) -> Pieces:
        values, slopes, rows = point.pieces
        return Pieces(values / self._sizes[rows], slopes * self._units / self._sizes[rows, None], rows)

    def step_for(self, pieces: Pieces, price: float | None = None) -> Step | None:
        unknowns = self._problem.unknowns
        low = np.maximum((unknowns.low - self.point.x) / self._units, -self.radius)
        high = np.minimum((unknowns.high - self.point.x) / self._units, self.radius)
        region = Region(low, high, self.radius)
        return best_step(pieces, self._inverse(), region, price or self._price, self._slope())

    def moved(self, move: Vector) -> Point | None:
        """A move to a bound ends on it exactly."""
        unknowns, x = self._problem.unknowns, self.point.x
        on_bounds = [move == (bound - x) / self._units for bound in (unknowns.low, unknowns.high)]
        moved = np.select(on_bounds, [unknowns.low, unknowns.high], x + move * self._units)
        return self._problem.at(unknowns.clip(moved))

    def gain_at(self, trial: Point | None) -> float:
        if trial is None:
            return -np.inf
        rows = np.arange(len(self._sizes))
        objective, excess = levels(self.point.values / self._sizes, rows)
        new_objective, new_excess = levels(trial.values / self._sizes, rows)
        return objective - new_objective + self._price * (excess - new_excess)

    def change_of_slope(self, step: Step, trial: Point) -> Vector:
        """That of the Lagrangian."""
        return step.weights @ (self.scaled(trial).slopes - self.scaled(self.point).slopes)

    def learn(self, step: Step, trial: Point) -> None:
        move = (trial.x - self.point.x) / self._units
        # An unknown that rests on a bound says nothing of the curvature among the others.
        change = np.where(move == 0, 0, self.change_of_slope(step, trial))
        self._curvature.learn(move, change, self._inverse())

    def accept(self, step: Step, trial: Point) -> None:
        self.learn(step, trial)
        needed = _PRICE_MARGIN * step.weights[self.point.pieces.rows != OBJECTIVE].sum()
        self._price = min(self._price, max(needed, self._price / _PRICE_FALL))
        self.radius = min(self.radius, _MOST_SLACK * np.abs(step.move).max(), _MOST_RADIUS)
        self.point = trial

    def _is_hopeless(self) -> bool:
        """Whether it is running off to infinity, or is infeasible and has long come no nearer."""
        if self._problem.unknowns.run_off(self.point.x).size:
            return True
        excess, _ = self._problem.rank(self.point)
        self._excesses.append(excess)
        recent = self._excesses[-_PATIENCE:]
        return len(recent) == _PATIENCE and min(recent) > (1 - _LEAST_APPROACH) * max(recent)

    def _priced_step(self, pieces: Pieces) -> Step | None:
        """The price rises until the step removes nearly as much excess as any could."""
        highest = _MOST_PRICE * self._slope()
        self._price = float(np.clip(self._price, _LEAST_PRICE * self._slope(), highest))
        step = self.step_for(pieces)
        rounding = _NO_EXCESS * self.radius
        if step is None or step.excess <= rounding or (utmost := self.step_for(pieces, highest)) is None:
            return step
        _, excess = levels(pieces.values, pieces.rows)
        left = 0 if utmost.excess <= rounding else (1 - _ENOUGH_REMOVED) * max(excess - utmost.excess, 0)
        while step is not None and step.excess > utmost.excess + left + rounding and self._price < highest:
            self._price = min(_PRICE_RISE * self._price, highest)
            step = self.step_for(pieces)
        return step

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
        return np.eye(len(x)) * self.radius / steepest
