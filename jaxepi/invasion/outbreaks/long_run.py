"""The probability where nothing repeats: the horizon recedes until that no longer matters."""

from collections.abc import Callable
from typing import NamedTuple

from jaxtyping import Array

from jaxepi.array_types import Flag, Integer, Scalar
from jaxepi.dynamics.attractor import SLOW_BUDGET
from jaxepi.dynamics.backend import iterate, select, whole_number, xp
from jaxepi.dynamics.flow.motion import Motion, sizes_of
from jaxepi.dynamics.matrices import largest
from jaxepi.dynamics.samples import time_unit
from jaxepi.invasion.outbreaks.backward.kolmogorov import certain
from jaxepi.invasion.outbreaks.backward.sweeping import Sweep, Swept, sweep
from jaxepi.invasion.outbreaks.branching import Branching
from jaxepi.invasion.outbreaks.limits import Limit, Request, no_outbreak
from jaxepi.invasion.stages.finding import disease_free_start
from jaxepi.invasion.stages.pipeline import may_hold
from jaxepi.solve.integrator.system import Vector
from jaxepi.solve.status import Status

# Two results agree if they differ by no more than this many tolerances, and at worst in the third digit.
_SAME_IN_TOLERANCES, _WORST_AGREEMENT = 1000, 1e-3
_MOST_DOUBLINGS = 24
# The residents' first run from the past is this many of the model's units of time.
_FIRST_LEAD = 4
# A resident below this share of its initial size is as good as gone.
_GONE = 1e-6
# Two runs are on their way to each other if no more than this share of their first difference is left.
_FORGOTTEN = 0.01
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
    past = _from_the_past(branching, request, unit, tick)
    latest = xp.maximum(request.asked.max(), motion.last_event)
    for_troughs = xp.minimum(finding.window.duration / 2, _MOST_UNITS_FOR_TROUGHS * unit)
    first_reach = xp.maximum(_E_FOLDS / finding.estimate.growth_rate, for_troughs)

    def recede(count: Integer, now: _Doubling) -> _Doubling:
        horizon = latest + first_reach * xp.exp2(motion.floats(count))
        swept = from_horizon(branching, past.x, request.asked, horizon, now.limit.cell, now.running)
        tick()
        probabilities = swept.at_asked.probability
        is_done = (count > 0) & (largest(probabilities - now.limit.probabilities) <= _agreement(motion))
        is_lost = (swept.status == Status.OK) & ~is_done & (count >= _MOST_DOUBLINGS)
        status = whole_number(xp.where(is_lost, Status.NO_LIMIT, swept.status))
        limit = now.limit._replace(
            probabilities=probabilities, status=status, cell=swept.cell, horizon=horizon
        )
        return _Doubling(~is_done & (status == Status.OK), limit)

    status = whole_number(xp.where(request.asked.min() < 0, Status.BAD_TIMES, Status.OK))
    start = no_outbreak(branching, request)._replace(status=status, lead=past.lead, residents=past.x)
    return iterate(recede, _Doubling(request.active & (status == Status.OK), start), motion.mode).limit


def from_horizon(
    branching: Branching, x: Vector, asked: Array, horizon: Scalar, cell: Scalar, active: Flag
) -> Swept:
    """Back to time 0, where the residents are at `x`."""
    given = _sweep_of(branching, x, asked, active)._replace(horizon=horizon, cell=cell)
    return branching.run(sweep, given)


def after_lead(branching: Branching, asked: Array, lead: Scalar, active: Flag) -> Swept:
    """Its `x` is the residents at time 0, had they begun so long before."""
    x0 = disease_free_start(branching.motion, branching.finding)
    given = _sweep_of(branching, x0, asked, active)._replace(start=-lead, goes_back=xp.asarray(False))
    return branching.run(sweep, given)


def _sweep_of(branching: Branching, x: Vector, asked: Array, active: Flag) -> Sweep:
    motion = branching.motion
    zero = motion.floats(0)
    return Sweep(
        x=x,
        start=zero,
        horizon=zero,
        at_horizon=certain(len(motion.infected), 0, motion.dtype),
        asked=asked,
        cell=zero,
        longest_window=branching.finding.window.length,
        goes_back=xp.asarray(True),
        active=active,
    )


class _Past(NamedTuple):
    running: Flag
    x: Vector
    lead: Scalar


def _from_the_past(branching: Branching, request: Request, unit: Scalar, tick: Callable[[], None]) -> _Past:
    """The attractor at time 0: where the residents come to be, however long ago they began.

    If there is no such place, as on a cycle of their own, they begin at time 0, with a lead of zero.
    """
    motion, trend = branching.motion, branching.finding.trend
    x0 = disease_free_start(motion, branching.finding)
    no_lead = _Past(xp.asarray(False), x0, motion.floats(0))
    if motion.roles.forcing != "aperiodic" or len(x0) == 0:
        return no_lead

    def begin_earlier(count: Integer, now: _Past) -> _Past:
        lead = _FIRST_LEAD * unit * xp.exp2(motion.floats(count))
        run = after_lead(branching, request.asked, lead, now.running)
        tick()
        is_sound = run.status == Status.OK
        gap = largest((run.x - now.x) / (xp.abs(run.x) + _GONE * sizes_of(x0)))
        is_found = is_sound & (count > 0) & (gap <= _agreement(motion))
        goes_on = is_sound & ~is_found & (run.steps < SLOW_BUDGET * motion.budget) & (count < _MOST_DOUBLINGS)
        return _Past(goes_on, xp.where(goes_on | is_found, run.x, x0), xp.where(is_found, lead, 0))

    may_settle = ~xp.any(trend > 0) & ~xp.all(trend < 0)
    past = iterate(begin_earlier, no_lead._replace(running=request.active & may_settle), motion.mode)
    return select(_joins_own_run(branching, request, past), past, no_lead)


def _joins_own_run(branching: Branching, request: Request, past: _Past) -> Flag:
    """Whether the residents go on from there to the attractor that the threshold found.

    They may not. In an endless past, a campaign until t = 2 would vaccinate all of a closed population.
    """
    motion, finding = branching.motion, branching.finding
    x0, later = disease_free_start(motion, finding), finding.attractor.x
    given = _sweep_of(branching, past.x, request.asked, past.lead > 0)
    run = branching.run(sweep, given._replace(horizon=finding.window.start, goes_back=xp.asarray(False)))
    gone = _GONE * sizes_of(x0)
    allowed = _FORGOTTEN * xp.abs(past.x - x0) + _agreement(motion) * (xp.abs(later) + gone)
    # One that an endless winter has all but killed would come back at a time that depends on the lead.
    revives = (xp.abs(past.x) < gone) & (xp.abs(later) > gone) & (x0 != 0)
    return (run.status == Status.OK) & xp.all((xp.abs(run.x - later) <= allowed) & ~revives)


def _agreement(motion: Motion) -> Scalar:
    return xp.minimum(_SAME_IN_TOLERANCES * motion.rtol, _WORST_AGREEMENT)
