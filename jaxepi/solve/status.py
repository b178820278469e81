"""How a computation ended, for one member of a batch."""

import enum
from typing import TYPE_CHECKING, final

import numpy as np

from jaxepi.array_types import AnyArray


@final
class Status(enum.IntEnum):
    """The codes in a result's `status`. They are stored in sweeps, so their numbers never change."""

    OK = 0
    NAN_INPUT = 1
    BAD_TIMES = 2
    STEP_BUDGET = 3
    BLOW_UP = 4
    NOT_FINITE = 5
    STEP_COLLAPSE = 6
    FALSE_PERIOD = 7
    NOT_INVARIANT = 8
    UNBOUNDED = 9
    NOT_FOUND = 10
    NOT_LINEARISABLE = 11
    NOT_CONFIRMED = 12
    TOTAL_NOT_KEPT = 13
    STIFF = 14
    ENDLESS_SWITCHING = 15
    TOO_SLOW = 16
    NO_STEADY_STATE = 17
    NOT_BRANCHING = 18
    NO_LIMIT = 19
    NOT_RETRACED = 20

    @property
    def reason(self) -> str:
        """The cause and the remedy, in words."""
        return _REASONS[self]


_REASONS = {
    Status.OK: "",
    Status.NAN_INPUT: "a parameter or an initial value is NaN; give a number",
    Status.BAD_TIMES: (
        "the times are invalid; saved times and the breaks of seasons must be finite and in increasing "
        "order, every period positive, and pulses and jumps fewer than ten million"
    ),
    Status.STEP_BUDGET: (
        "the step budget (max_steps) is exhausted; set atol if a state starts or hovers at zero, raise rtol "
        "if the terms of a rate nearly cancel, or raise max_steps; if the solver is explicit and some "
        'rates are much faster than others, choose solver="stiff"'
    ),
    Status.BLOW_UP: "the solution blows up, growing without bound; check the signs and the limiting terms",
    Status.NOT_FINITE: (
        "a rate or a pulse is not finite (NaN or infinite); look for a division by zero, or a root or "
        "logarithm of a negative number"
    ),
    Status.STEP_COLLAPSE: (
        "the step size fell to zero, so the solution blows up or is singular there; check the equations, "
        "and declare the times of any jumps"
    ),
    Status.FALSE_PERIOD: (
        "the declared period is false, since the rates or pulses do not repeat with it; correct `period`, "
        "or leave it out to analyse the long run"
    ),
    Status.NOT_INVARIANT: (
        "the infected states do not stay at zero, so there is no disease-free state; list every infected "
        "state in `infected`, and remove any inflow or pulse that brings infection in"
    ),
    Status.UNBOUNDED: (
        "the disease-free solution is unbounded or still rising, and the growth rate of the infected does "
        "not settle along it; check that no pulse takes more than there is, add a limiting term, or write "
        "the model in shares of the population; if a state is only slow to level off, declare the `period` "
        "or raise max_steps"
    ),
    Status.NOT_FOUND: "no attractor or orbit was found; start from a state nearer to it",
    Status.NOT_LINEARISABLE: (
        "the infected states' rates have no linearisation at zero, as with sqrt(I) or 0/0; write the "
        "incidence so that it is smooth there"
    ),
    Status.NOT_CONFIRMED: (
        "the full model, run from a tiny seed, does not follow its linearisation; the likely cause is a rate "
        "that is not linear in few infected, such as min(E, I) or a rounding; or forcing that does not "
        "repeat with the period; or a short season whose time depends on a state; make the rate linear "
        "there, correct `period`, or set longest_step to the season's length"
    ),
    Status.TOTAL_NOT_KEPT: (
        "the population is closed, but no state was found that its initial infected were drawn from; "
        "start the infected at zero, with their number added to the susceptibles"
    ),
    Status.STIFF: 'the equations are stiff; choose solver="stiff"',
    Status.TOO_SLOW: (
        "a state that matters to the infected changes too slowly, beside the fastest, to be followed to its "
        "rest; make it a parameter, or start it at its equilibrium"
    ),
    Status.NO_STEADY_STATE: (
        "the pre-equilibration comes to no steady state, as some state keeps growing or cycling; check the "
        "values that it runs under"
    ),
    Status.NOT_BRANCHING: (
        "at some time the rates or pulses of the infected cannot be read as births, moves and deaths of "
        "individuals, since one of those would be negative; write each process as a flow of its own, and "
        "count all that multiplies the infected among the new infections; check too that no pulse or "
        "rate takes more hosts than there are"
    ),
    Status.NO_LIMIT: (
        "the probability does not settle within the longest horizon that can be followed, as when the "
        "infected barely grow; declare the `period` if the forcing has one, ask for earlier times, or "
        "raise max_steps"
    ),
    Status.NOT_RETRACED: (
        "the disease-free states cannot be followed backwards in time, since some are far too quick beside "
        "the forcing; put the quickest at its equilibrium, as a definition"
    ),
    Status.ENDLESS_SWITCHING: (
        "a switch changes back and forth without end, as when both of its sides push the state towards it, "
        "or a pulse sets itself off ever sooner; in place of where(x > level, a, b) write the ramp "
        "(b + (a - b)*min(1, max(0, (x - level)/width))), or let the pulse move the state clear of its "
        "condition"
    ),
}


class HasStatus:
    """For a result that under `jit` and `vmap` cannot raise its failure."""

    if TYPE_CHECKING:
        status: AnyArray

    @property
    def ok(self) -> AnyArray:
        """Whether it succeeded. If not, its numbers are NaN."""
        return self.status == Status.OK

    @property
    def reason(self) -> np.ndarray | str:
        """Why it failed; empty if it did not."""
        return reasons(self.status)


def reasons(status: AnyArray) -> np.ndarray:
    """The reason for each code, in the same shape; empty where all is well."""
    return np.array([code.reason for code in Status], dtype=object)[np.asarray(status)]
