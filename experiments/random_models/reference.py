"""R0 and the growth rate of a system, worked out twice so that they can be trusted."""

from functools import cache
from math import exp, log
from typing import NamedTuple

from scipy.optimize import brentq

from experiments.random_models.floquet import averaged_r0, growth_rate
from experiments.random_models.orbit import Leg, find_orbit
from experiments.random_models.system import System, Unsure


class Answer(NamedTuple):
    r0: float
    growth_rate: float


class Effort(NamedTuple):
    tolerance: float
    """Of the orbit, and of the root."""
    fineness: float
    """Steps to an e-folding of the infected."""
    start: float
    """The residents' first sizes, as a multiple of their typical ones."""


# Enough to choose a transmission rate by.
ROUGH = Effort(tolerance=1e-6, fineness=1, start=1)
# These start apart, so that a second attractor has a chance to show.
FIRST = Effort(tolerance=1e-10, fineness=2, start=1)
SECOND = Effort(tolerance=1e-11, fineness=3, start=0.3)
AGREEMENT = 1e-8
# The search for a bracket doubles or halves the guess, up to a factor of a thousand.
BRACKET_STEP = log(2)
MOST_BRACKET_STEPS = 10


def rough_r0(system: System) -> float:
    orbit = find_orbit(system, ROUGH.tolerance, ROUGH.start)
    return _r0(system, orbit, ROUGH)


def solve(system: System) -> Answer:
    """The answer in years, or `Unsure`."""
    first_orbit = find_orbit(system, FIRST.tolerance, FIRST.start)
    second_orbit = find_orbit(system, SECOND.tolerance, SECOND.start)

    growth = growth_rate(system, second_orbit, 1, SECOND.fineness)
    disagreement = abs(growth - growth_rate(system, first_orbit, 1, FIRST.fineness))
    if not disagreement <= AGREEMENT * max(abs(growth), 1 / system.period):
        raise Unsure("two computations of the growth rate differ")

    r0 = _r0(system, second_orbit, SECOND)
    below = growth_rate(system, first_orbit, r0 * (1 - AGREEMENT), FIRST.fineness)
    above = growth_rate(system, first_orbit, r0 * (1 + AGREEMENT), FIRST.fineness)
    if not below > 0 > above:
        raise Unsure("two computations of R0 differ")
    return Answer(r0, growth)


def _r0(system: System, orbit: list[Leg], effort: Effort) -> float:
    @cache
    def growth(log_divisor: float) -> float:
        return growth_rate(system, orbit, exp(log_divisor), effort.fineness)

    guess = averaged_r0(system, orbit)
    if not guess > 0:
        raise Unsure("there are no new infections")
    near = log(guess)
    step = BRACKET_STEP if growth(near) > 0 else -BRACKET_STEP
    for _ in range(MOST_BRACKET_STEPS):
        far = near + step
        if growth(near) * growth(far) <= 0:
            return exp(brentq(growth, near, far, xtol=effort.tolerance))
        near = far
    raise Unsure("R0 is far from that of the averaged rates")
