"""When to change between the explicit solver and the implicit one.

An explicit step is *held back* if a method of order 3 could have taken it too: then a fast rate sets its
length, rather than the shape of the solution. An implicit step is *wasted* if explicit ones would have been
stable at the same cost. Each counts as evidence against the solver in use.
"""

from collections.abc import Sequence
from typing import NamedTuple, final

import jax.numpy as jnp

from jaxepi.array_types import Flag, Scalar
from jaxepi.solve.integrator.system import Blocks

# A larger system is never switched, since its matrices would fill the memory of a block of members.
LARGEST_BLOCK = 500
# Where accuracy sets a step, the estimate of order 3 is about rtol**-0.5 tolerances, and where stiffness
# does, about one. This exponent lies between them.
_HELD_BACK_EXPONENT = -0.25
# The explicit solver is stable up to six of the quickest time scale, and accurate up to about half that.
_STABLE_STEP = 3
# One step that speaks for the solver in use outweighs this many against it.
_WEIGHT_OF_A_GOOD_STEP = 4
# An implicit step costs about this many explicit ones, and its inverses one more for this many entries.
_LEAST_COST, _ENTRIES_FOR_A_STEP = 8, 40
# In implicit steps or their cost: the evidence that is needed, and the work that must be left to repay it.
_PATIENCE, _LEAST_WORK_LEFT = 12, 25
# Giving up means compiling a second program, which takes more evidence and more explicit steps left.
_PATIENCE_TO_GIVE_UP, _LEAST_LEFT_TO_GIVE_UP = 200, 5000


@final
class Choice(NamedTuple):
    is_implicit: Flag
    evidence: Scalar
    """How many recent steps speak against that solver."""


@final
class Switch:
    """One that `gives_up` belongs to a program with no implicit solver, which can only report stiffness."""

    def __init__(self, groups: Sequence[Blocks], rtol: Scalar, *, gives_up: bool) -> None:
        states = sum(places.size for places in groups)
        entries = sum(places.size * places.shape[1] ** 2 for places in groups) / states
        self.cost = _LEAST_COST + entries / _ENTRIES_FOR_A_STEP
        self.gives_up = gives_up
        self.held_back_below = rtol**_HELD_BACK_EXPONENT
        self.patience = max(_PATIENCE * self.cost, _PATIENCE_TO_GIVE_UP if gives_up else 0)
        self.least_left = max(_LEAST_WORK_LEFT * self.cost, _LEAST_LEFT_TO_GIVE_UP if gives_up else 0)

    def after_explicit(
        self, choice: Choice, third_order_ratio: Scalar, counts: Flag, steps_left: Scalar
    ) -> Choice:
        evidence = _weighed(choice.evidence, third_order_ratio < self.held_back_below, counts)
        switches = counts & (evidence >= self.patience) & (steps_left >= self.least_left)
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
