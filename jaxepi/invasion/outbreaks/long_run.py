"""The probability where nothing repeats: the horizon recedes until that no longer matters."""

from collections.abc import Callable
from typing import NamedTuple

from jaxtyping import Array

from jaxepi.array_types import Flag, Integer, Scalar
from jaxepi.dynamics.backend import iterate, whole_number, xp
from jaxepi.dynamics.matrices import largest
from jaxepi.dynamics.samples import time_unit
from jaxepi.invasion.outbreaks.backward.sweeping import Swept, sweep
from jaxepi.invasion.outbreaks.branching import Branching
from jaxepi.invasion.outbreaks.limits import Limit, Request, no_outbreak
from jaxepi.invasion.outbreaks.past import MOST_DOUBLINGS, agreement, from_the_past, sweep_of
from jaxepi.invasion.stages.pipeline import may_hold
from jaxepi.solve.integrator.system import Vector
from jaxepi.solve.status import Status

# The first horizon lets the infected grow by this many e-folds, after which few lines are still in doubt.
_E_FOLDS = 8
# It also spans half of the threshold's window, lest a later trough be missed, up to this many units.
_MOST_UNITS_FOR_TROUGHS = 2048


def is_in_doubt(branching: Branching) -> Flag:
    """Whether the infected may grow after all, fast enough for their probability to be more than noise."""
    finding = branching.finding
    if not may_hold(~finding.attractor.found):
        return xp.asarray(False)
    rate, error = finding.estimate.growth_rate, finding.estimate.error
    is_vague = (rate + error) * time_unit(branching.motion) > xp.sqrt(branching.motion.rtol)
    return ~finding.attractor.found & (xp.abs(rate) <= error) & is_vague


class _Doubling(NamedTuple):
    running: Flag
    limit: Limit


def in_the_long_run(branching: Branching, request: Request, tick: Callable[[], None]) -> Limit:
    motion, finding = branching.motion, branching.finding
    unit = time_unit(motion)
    past = from_the_past(branching, request, unit, tick)
    latest = xp.maximum(request.asked.max(), motion.last_event)
    for_troughs = xp.minimum(finding.window.duration / 2, _MOST_UNITS_FOR_TROUGHS * unit)
    first_reach = xp.maximum(_E_FOLDS / finding.estimate.growth_rate, for_troughs)

    def recede(count: Integer, now: _Doubling) -> _Doubling:
        horizon = latest + first_reach * xp.exp2(motion.floats(count))
        swept = from_horizon(branching, past.x, request.asked, horizon, now.limit.cell, now.running)
        tick()
        probabilities = swept.at_asked.probability
        is_done = (count > 0) & (largest(probabilities - now.limit.probabilities) <= agreement(motion))
        is_lost = (swept.status == Status.OK) & ~is_done & (count >= MOST_DOUBLINGS)
        status = whole_number(xp.where(is_lost, Status.NO_LIMIT, swept.status))
        limit = now.limit._replace(
            probabilities=probabilities, status=status, cell=swept.cell, horizon=horizon
        )
        return _Doubling(~is_done & (status == Status.OK), limit)

    status = whole_number(xp.where(request.asked.min() < 0, Status.BAD_TIMES, Status.OK))
    start = no_outbreak(branching, request)._replace(
        status=status, lead=past.lead, residents=past.x, is_past_cut_short=past.is_cut_short
    )
    return iterate(recede, _Doubling(request.active & (status == Status.OK), start), motion.mode).limit


def from_horizon(
    branching: Branching, x: Vector, asked: Array, horizon: Scalar, cell: Scalar, active: Flag
) -> Swept:
    """Back to time 0, where the residents are at `x`."""
    given = sweep_of(branching, x, asked, active)._replace(horizon=horizon, cell=cell)
    return branching.run(sweep, given)
