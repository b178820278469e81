"""Where the residents are at time 0 under forcing that never repeats, had they begun long before."""

from collections.abc import Callable
from typing import NamedTuple, final

from jaxtyping import Array

from jaxepi.array_types import Flag, Integer, Scalar
from jaxepi.dynamics.attractor import SLOW_BUDGET
from jaxepi.dynamics.backend import iterate, select, whole_number, xp
from jaxepi.dynamics.flow.motion import Motion, sizes_of
from jaxepi.dynamics.matrices import largest
from jaxepi.invasion.outbreaks.backward.kolmogorov import certain
from jaxepi.invasion.outbreaks.backward.sweeping import Sweep, Swept, sweep
from jaxepi.invasion.outbreaks.branching import Branching
from jaxepi.invasion.outbreaks.limits import Request
from jaxepi.invasion.stages.finding import disease_free_start
from jaxepi.solve.integrator.system import Vector
from jaxepi.solve.status import Status

MOST_DOUBLINGS = 24
# Two results agree if they differ by no more than this many tolerances, and at worst in the third digit.
_SAME_IN_TOLERANCES, _WORST_AGREEMENT = 1000, 1e-3
# The residents' first run from the past is this many of the model's units of time.
_FIRST_LEAD = 4
# A resident below this share of its initial size is as good as gone.
_GONE = 1e-6
# Two runs are on their way to each other if no more than this share of their first difference is left.
_FORGOTTEN = 0.01
# Half of a lead brought the residents within 1e-7, so a quarter brings them well within that.
_SHARE_OF_LEAD_TO_FORGET = 0.25
# So many moves in a row in one direction are a drift. Points drawn from a cycle do that once in 360 times.
_MOVES_OF_A_DRIFT = 5
# A move that is under this share of the last one shows a spiral closing in, whatever its direction.
_CLOSING_IN = 0.1


@final
class Past(NamedTuple):
    x: Vector
    lead: Scalar
    """For how long the residents ran before time 0. It is zero if they begin there."""
    is_cut_short: Flag
    """Whether they were still on their way somewhere when the work had to stop."""


class _Search(NamedTuple):
    running: Flag
    past: Past
    move: Vector
    """What the last doubling of the lead changed, in units of the initial sizes."""
    moves_alike: Integer


def from_the_past(branching: Branching, request: Request, unit: Scalar, tick: Callable[[], None]) -> Past:
    """The attractor at time 0: where the residents come to be, however long ago they began.

    If there is no such place, as on a cycle of their own, they begin at time 0.
    """
    motion, trend = branching.motion, branching.finding.trend
    x0 = disease_free_start(motion, branching.finding)
    no_lead = Past(x0, lead=motion.floats(0), is_cut_short=xp.asarray(False))
    if motion.roles.forcing != "aperiodic" or len(x0) == 0:
        return no_lead

    def begin_earlier(count: Integer, now: _Search) -> _Search:
        lead = _FIRST_LEAD * unit * xp.exp2(motion.floats(count))
        run = after_lead(branching, request.asked, lead, now.running)
        tick()
        is_sound = run.status == Status.OK
        gap = largest((run.x - now.past.x) / (xp.abs(run.x) + _GONE * sizes_of(x0)))
        is_found = is_sound & (count > 0) & (gap <= agreement(motion))

        move = (run.x - now.past.x) / sizes_of(x0)
        moves_alike = whole_number(xp.where(xp.sum(move * now.move) > 0, now.moves_alike + 1, 1))
        is_drifting = moves_alike >= _MOVES_OF_A_DRIFT
        # Slow states, such as human hosts, deserve more steps once they are seen to be arriving.
        is_arriving = largest(move) < xp.where(is_drifting, 1, _CLOSING_IN) * largest(now.move)
        is_affordable = (run.steps < SLOW_BUDGET * motion.budget) | is_arriving
        goes_on = is_sound & ~is_found & is_affordable & (count < MOST_DOUBLINGS)
        is_too_long = (run.status == Status.STEP_BUDGET) | (run.status == Status.NO_LIMIT)
        is_on_its_way = xp.where(is_sound, is_drifting | is_arriving, is_too_long & now.past.is_cut_short)
        past = Past(
            x=xp.where(goes_on | is_found, run.x, x0),
            lead=xp.where(is_found, lead, 0),
            is_cut_short=~is_found & is_on_its_way,
        )
        return _Search(goes_on, past, move, moves_alike)

    may_settle = ~xp.any(trend > 0) & ~xp.all(trend < 0)
    start = _Search(request.active & may_settle, no_lead, xp.zeros_like(x0), whole_number(0))
    past = iterate(begin_earlier, start, motion.mode).past
    no_lead = no_lead._replace(is_cut_short=past.is_cut_short)
    return select(_joins_own_run(branching, request, past), past, no_lead)


def _joins_own_run(branching: Branching, request: Request, past: Past) -> Flag:
    """Whether the residents go on from there to the attractor that the threshold found.

    They may not. In an endless past, a campaign until t = 2 would vaccinate all of a closed population.
    """
    motion, finding = branching.motion, branching.finding
    x0 = disease_free_start(motion, finding)
    # The threshold's run may have stopped before slow states had arrived.
    horizon = finding.window.start + _SHARE_OF_LEAD_TO_FORGET * past.lead

    def onwards(x: Vector, start: Scalar) -> Swept:
        given = sweep_of(branching, x, request.asked, past.lead > 0)
        return branching.run(sweep, given._replace(start=start, horizon=horizon, goes_back=xp.asarray(False)))

    run = onwards(past.x, motion.floats(0))
    own = onwards(finding.attractor.x, finding.window.start)
    later = own.x
    gone = _GONE * sizes_of(x0)
    allowed = _FORGOTTEN * xp.abs(past.x - x0) + agreement(motion) * (xp.abs(later) + gone)
    # One that an endless winter has all but killed would come back at a time that depends on the lead.
    # One that goes on fading has merely not yet gone in the shorter run.
    is_fading = xp.abs(run.x) < xp.abs(past.x)
    revives = (xp.abs(past.x) < gone) & (xp.abs(later) > gone) & (x0 != 0) & ~is_fading
    is_sound = (run.status == Status.OK) & (own.status == Status.OK)
    return is_sound & xp.all((xp.abs(run.x - later) <= allowed) & ~revives)


def after_lead(branching: Branching, asked: Array, lead: Scalar, active: Flag) -> Swept:
    """Its `x` is the residents at time 0, had they begun so long before."""
    x0 = disease_free_start(branching.motion, branching.finding)
    given = sweep_of(branching, x0, asked, active)._replace(start=-lead, goes_back=xp.asarray(False))
    return branching.run(sweep, given)


def sweep_of(branching: Branching, x: Vector, asked: Array, active: Flag) -> Sweep:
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


def agreement(motion: Motion) -> Scalar:
    return xp.minimum(_SAME_IN_TOLERANCES * motion.rtol, _WORST_AGREEMENT)
