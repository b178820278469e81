"""When to change between the explicit solver and the implicit one.

An explicit step is *held back* if a method of order 3 could have taken it too: then a fast rate sets its
length, rather than the shape of the solution. It *crawls* if it also hardly changes any state. An implicit
step is *wasted* if explicit ones would have been stable at the same cost. These count as evidence against
the solver in use.
"""

from collections.abc import Sequence
from typing import NamedTuple, final

import jax
import jax.numpy as jnp
from jax import Array

from jaxepi.array_types import Flag, Scalar
from jaxepi.solve.integrator.step_control import Tolerance, by_shape
from jaxepi.solve.integrator.system import Blocks, Y
from jaxepi.solve.settings import DEFAULT_MAX_STEPS, Settings

# A larger system is never switched, since its matrices would fill the memory of a block of members.
LARGEST_BLOCK = 500
# Where accuracy sets a step, the estimate of order 3 is about rtol**-0.5 tolerances, and where stiffness
# does, about one. This exponent lies between them.
_HELD_BACK_EXPONENT = -0.25
# An implicit step changes a state by a tenth or so, and is then a hundred times as long as one that crawls.
_CRAWLING_CHANGE = 1e-3
# The grades of an explicit step. A block's is the highest of its members'.
_CRAWLING, _HELD_BACK, _FREE = 0, 1, 2
# The explicit solver is stable up to six of the quickest time scale, and accurate up to about half that.
_STABLE_STEP = 3
# One step that speaks for the solver in use outweighs this many against it.
_WEIGHT_OF_A_GOOD_STEP = 4
# An implicit step costs about this many explicit ones, and its inverses one more for this many entries.
LEAST_COST, _ENTRIES_FOR_A_STEP = 8, 40
# In implicit steps or their cost: the evidence that is needed, and the work that must be left to repay it.
_PATIENCE, _LEAST_WORK_LEFT = 12, 25
# It must be able to halve the work.
_LEAST_GAIN = 2
# Giving up means compiling a second program, which takes more evidence and more explicit steps left.
_PATIENCE_TO_GIVE_UP, _LEAST_LEFT_TO_GIVE_UP = 200, 5000
# A search solves one period at a time, in which the stiffest season overstates the steps that are left.
_LEAST_LEFT_IN_A_SEARCH = 12_000
# Steps that do not crawl promise little gain, and are given up only if they would take this share of the
# default budget. A search needs several such solves from one budget.
_AFFORDABLE_SHARE = 0.1


def grade(tolerance: Tolerance, third_order_error: Y, y0: Y, y1: Y) -> list[Array]:
    """The step's grade is the largest of these."""
    rtol = jnp.minimum(tolerance.rtol, _CRAWLING_CHANGE)  # A stiff state jitters by about its tolerance.
    is_held_back = tolerance.allows(third_order_error, y0, y1, rtol**_HELD_BACK_EXPONENT)
    is_still = tolerance.allows(jax.tree.map(jnp.subtract, y1, y0), y0, y1, _CRAWLING_CHANGE / rtol)

    def of_states(is_held_back: Array, is_still: Array) -> Array:
        return jnp.where(is_held_back, jnp.where(is_still, _CRAWLING, _HELD_BACK), _FREE).astype(rtol.dtype)

    return by_shape(jax.tree.map(of_states, is_held_back, is_still))


@final
class Choice(NamedTuple):
    is_implicit: Flag
    evidence: Scalar
    """How many recent steps speak against that solver."""


@final
class SolverSwitch:
    """One that `gives_up` belongs to a program with no implicit solver, which can only report stiffness."""

    def __init__(self, groups: Sequence[Blocks], settings: Settings, *, is_search: bool) -> None:
        states = sum(places.size for places in groups)
        entries = sum(places.size * places.shape[1] ** 2 for places in groups) / states
        self.cost = LEAST_COST + entries / _ENTRIES_FOR_A_STEP
        self.patience = _PATIENCE * self.cost
        self.least_left = _LEAST_WORK_LEFT * self.cost
        self.affordable = 0
        self.gives_up = settings.solver is None
        if self.gives_up:
            self.patience = max(self.patience, _PATIENCE_TO_GIVE_UP)
            self.least_left = max(
                self.least_left, _LEAST_LEFT_IN_A_SEARCH if is_search else _LEAST_LEFT_TO_GIVE_UP
            )
            self.affordable = _AFFORDABLE_SHARE * (DEFAULT_MAX_STEPS + settings.earned_steps)

    def after_explicit(
        self, choice: Choice, grade: Scalar, counts: Flag, steps_left: Scalar, room: Scalar
    ) -> Choice:
        """`room` is how many times longer a step is allowed to be."""
        is_against = (grade == _CRAWLING) | ((grade == _HELD_BACK) & (steps_left >= self.affordable))
        evidence = _weighed(choice.evidence, is_against, counts)
        switches = counts & (evidence >= self.patience) & (steps_left >= self.least_left)
        switches &= room >= _LEAST_GAIN * self.cost
        return Choice(is_implicit=switches, evidence=jnp.where(switches, 0, evidence))

    def after_implicit(self, choice: Choice, quickest: Scalar, counts: Flag) -> Choice:
        evidence = _weighed(choice.evidence, quickest < self.cost * _STABLE_STEP, counts)
        switches = evidence >= _PATIENCE
        return Choice(is_implicit=~switches, evidence=jnp.where(switches, 0, evidence))


def can_switch(groups: Sequence[Blocks]) -> bool:
    return all(places.shape[1] <= LARGEST_BLOCK for places in groups)


def _weighed(evidence: Scalar, is_against: Flag, counts: Flag) -> Scalar:
    changed = jnp.where(is_against, evidence + 1, jnp.maximum(evidence - _WEIGHT_OF_A_GOOD_STEP, 0))
    return jnp.where(counts, changed, evidence)
