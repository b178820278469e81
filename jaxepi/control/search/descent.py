"""From one start down to a local optimum, in legs that each begin afresh."""

from typing import final

import numpy as np

from jaxepi.control.problem.evaluation import Problem
from jaxepi.control.problem.points import Point
from jaxepi.control.search.leg import IDLE_GAIN, Leg
from jaxepi.control.search.subproblem import Step

_MOST_LEGS = 8
# Shares of the foreseen gain: that which a step must reach, and that which earns a longer one.
_SUFFICIENT_GAIN = 1e-3
_GOOD_GAIN = 0.6
_SHRINK = 0.3
_GROW = 2
# A smooth leg that ends on this many failed steps has met a corner.
_FAILURES_AT_A_CORNER = 4
# Wolfe's condition: the share of its slope that must have gone by the end of a step.
_FLATTENING = 0.5
# This reaches a billionth of the step.
_MOST_HALVINGS = 30


def descend(problem: Problem, point: Point, precision: float) -> Point:
    """Go down until less than `precision` of the objective's size seems left to gain.

    Legs measure the unknowns against their bounds and against their own sizes in turn, since either may
    be the wrong scale by many powers of ten.
    """
    unknowns = problem.unknowns
    kept = point
    kind = _SmoothLeg
    for count in range(_MOST_LEGS):
        units = unknowns.own_units(point.x) if count % 2 else unknowns.units(point.x)
        leg = kind(problem, point, units, precision)
        leg.run()
        has_gained = problem.is_better(leg.point, point, IDLE_GAIN * precision)
        has_lost = problem.is_better(point, leg.point, IDLE_GAIN * precision)
        point = leg.point
        if problem.is_feasible(point) or not problem.is_feasible(kept):
            kept = point
        if not leg.has_corners and leg.failures >= _FAILURES_AT_A_CORNER:
            kind = _CornerLeg
        elif count > 0 and not (has_gained or has_lost):
            break
    return kept


@final
class _SmoothLeg(Leg):
    """Steps in a trust region."""

    def advance(self, step: Step, gain: float) -> bool:
        trial = self.moved(step.move)
        if trial is not None and self.gain_at(trial) < _SUFFICIENT_GAIN * gain:
            trial = self._corrected(step, trial)
        length = np.abs(step.move).max()
        gained = self.gain_at(trial)
        if trial is None or gained < _SUFFICIENT_GAIN * gain:
            self.failures += 1
            self.radius = _SHRINK * length
            return True
        if gained > IDLE_GAIN * self.least_gain:
            self.failures = 0
        if gained >= _GOOD_GAIN * gain:
            self.radius = max(self.radius, _GROW * length)
        self.accept(step, trial)
        return True

    def _corrected(self, step: Step, trial: Point) -> Point | None:
        """The step again, allowing for how the pieces bent. Else a curved limit turns good steps down."""
        if np.count_nonzero(step.weights) <= 1:
            return None
        pieces = self.scaled(self.point)
        seen = self.scaled(trial).values - pieces.slopes @ step.move
        values = np.where(np.isfinite(seen) & np.isfinite(pieces.values), seen, pieces.values)
        corrected = self.step_for(pieces._replace(values=values))
        return None if corrected is None else self.moved(corrected.move)


@final
class _CornerLeg(Leg):
    """Steps along lines, each of which ends just past the corner that stopped it.

    BFGS then takes the corner for a steep valley and follows it. See Lewis and Overton, Nonsmooth
    optimization via quasi-Newton methods, 2013.
    """

    has_corners = True

    def advance(self, step: Step, gain: float) -> bool:
        short, long, share = 0.0, 1.0, 1.0
        kept = beyond = None
        for _ in range(_MOST_HALVINGS):
            trial = self.moved(share * step.move)
            if trial is None or self.gain_at(trial) < _SUFFICIENT_GAIN * share * gain:
                long, beyond = share, trial
            else:
                short, kept = share, trial
                if share == 1 or self.change_of_slope(step, trial) @ step.move >= _FLATTENING * gain:
                    break
            share = (short + long) / 2
            if (long - short) * gain <= self.least_gain:
                break
        if kept is None:
            # It is on the corner already. The gradient on the far side turns the next step along it.
            self.failures += 1
            if beyond is not None:
                self.learn(step, beyond)
            return beyond is not None and self.failures <= len(step.move)
        self.failures = 0
        if short == 1:
            self.radius = max(self.radius, _GROW * np.abs(step.move).max())
        self.accept(step, kept)
        return True
