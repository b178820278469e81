"""Finding where the residents go without the infected: to an orbit, or on and on in settled proportions."""

from typing import NamedTuple

import numpy as np

from jaxepi.array_types import Flag, Integer, Scalar
from jaxepi.dynamics.attractor import are_traces, settle
from jaxepi.dynamics.backend import iterate, repeat, select, whole_number, xp
from jaxepi.dynamics.flow.levels import levels_of
from jaxepi.dynamics.flow.motion import Motion, sizes_of
from jaxepi.dynamics.matrices import largest
from jaxepi.dynamics.return_maps import return_map
from jaxepi.dynamics.samples import GOLDEN
from jaxepi.invasion.stages.finding import Finding, disease_free_start, lift_of
from jaxepi.invasion.stages.on_orbit import orbit_growth
from jaxepi.solve.integrator.system import Vector
from jaxepi.solve.status import Status

# Two measurements agree if they differ by no more than this many tolerances.
_SAME_IN_TOLERANCES = 100
# Each leg adds half to the time, so this many reach ten billion units.
_MOST_LEGS = 56
# A resident above this share of the commonest shows in the infected's growth by itself.
_RARE = 1e-3
# Residents without a trend creep if one has this much of the slow motion, not merely a trace of another's.
_MUCH_OF_A_CREEP = 0.5


def find_orbit(motion: Motion, finding: Finding) -> Finding:
    x0 = disease_free_start(motion, finding)
    if len(x0) == 0:
        return finding._replace(attractor=finding.attractor._replace(found=finding.is_ok))
    attractor = settle(return_map(motion, x0), x0, finding.is_ok)
    is_dying = attractor.found & (attractor.latest > 0) & are_traces(motion, attractor)
    return finding._replace(status=attractor.status, attractor=attractor, trend=-motion.floats(is_dying))


def may_drift(finding: Finding) -> Flag:
    return finding.is_ok & (finding.attractor.is_drifting | (finding.trend != 0).any(axis=-1))


class _Drift(NamedTuple):
    running: Flag
    found: Flag
    status: Integer
    x: Vector
    elapsed: Scalar
    paces: Vector
    """The change in each state's logarithm, in a unit of time."""
    growth: "_Flows"
    creeps: Flag


def follow_drift(motion: Motion, finding: Finding) -> Finding:
    """Follow residents that grow or shrink without end, until the infected's growth on them has settled.

    An orbit on which some residents have died out stands, unless their proportions matter to the infected,
    as in S*I/(S + I + R). Newton's method knows nothing of those.
    """
    attractor = finding.attractor
    x0 = disease_free_start(motion, finding)
    flow = return_map(motion, x0)
    levels = levels_of(motion)
    stride = levels.trace ** (-1 / 3)
    irregular = motion.floats(10 ** (np.arange(len(x0)) * GOLDEN % 1))

    def trend_of(paces: Vector) -> Vector:
        return xp.where(xp.abs(paces) > _SAME_IN_TOLERANCES * motion.rtol, xp.sign(paces), 0)

    def go_further(legs: Integer, now: _Drift) -> _Drift:
        # The first round tries an orbit that was found, with its vanished residents in other proportions.
        is_trial = (legs == 0) & attractor.found
        x = xp.where(is_trial, attractor.x, now.x)
        # A rare resident that gains on the commonest will take over, however little it matters now.
        gains = trend_of(now.paces - now.paces[xp.argmax(xp.abs(x))]) > 0
        overtakes = gains & (trend_of(now.paces) != 0) & (xp.abs(x) < _RARE * largest(x))
        onwards = stride ** (trend_of(now.paces) + motion.floats(overtakes))
        # A resident that is too slow to show a trend must not matter either.
        creep = xp.where(trend_of(now.paces) == 0, flow.creep(x, xp.maximum(attractor.sizes, xp.abs(x))), 0)
        onwards *= xp.exp2(creep)
        further = xp.where(is_trial, xp.where(finding.trend < 0, irregular, 1), onwards)
        multiple = xp.where(is_trial, attractor.multiple, 1)
        here, far = _growths(motion, finding, (x, x * further), multiple, irregular, now.running)
        is_lasting = _agree(motion, here, far)
        # The first leg is one unit, in which a slow resident would seem to stand still.
        found = is_lasting & (is_trial | ((legs > 1) & _agree(motion, here, now.growth)))

        # No leg may carry a state that still counts beyond the range in which it does.
        counts = xp.abs(now.x) > levels.resident * attractor.sizes
        count = xp.floor(
            xp.minimum(now.elapsed / 2, np.log(stride) * 2 / largest(xp.where(counts, now.paces, 0)))
        )
        count = xp.where(legs == 0, 1, xp.maximum(count, 1))
        is_due = now.running & ~found & (here.status == Status.OK)
        moved = flow.advance(now.x, now.elapsed, count, is_due)
        paces = xp.log(moved.y / now.x) / count
        is_in_range = largest(moved.y) < levels.vast**3 * largest(sizes_of(x0))
        is_affordable = (moved.status == Status.OK) & (moved.steps < motion.budget)
        return _Drift(
            running=is_due & is_in_range & is_affordable & (legs + 1 < _MOST_LEGS),
            found=found,
            status=moved.status,
            x=moved.y,
            elapsed=now.elapsed + xp.where(is_due, count, 0),
            paces=xp.where(found, now.paces, xp.where(xp.isfinite(paces), paces, -xp.sign(xp.abs(now.x)))),
            growth=here,
            creeps=largest(creep) > _MUCH_OF_A_CREEP,
        )

    zero = motion.floats(0)
    start = _Drift(
        running=may_drift(finding),
        found=xp.asarray(False),
        status=finding.status,
        x=attractor.latest,
        elapsed=attractor.elapsed,
        paces=xp.zeros_like(x0),
        growth=_Flows(zero, zero, finding.status),
        creeps=xp.asarray(False),
    )
    end = iterate(go_further, start, motion.mode)
    orbit_stands = attractor.found & end.found & (end.elapsed == attractor.elapsed)
    drifting = attractor._replace(
        found=end.found,
        x=end.x,
        multiple=whole_number(1),
        correction=xp.zeros_like(attractor.correction),
        is_neutral=xp.asarray(True),
        elapsed=end.elapsed,
    )
    # Short of that, a long run may still find an average.
    has_escaped = largest(end.x) > levels.vast * largest(sizes_of(x0))
    failure = xp.where(has_escaped, Status.UNBOUNDED, xp.where(end.creeps, Status.TOO_SLOW, Status.OK))
    status = whole_number(xp.where(end.found, Status.OK, failure))
    trend = xp.where(end.found, xp.where(end.x == 0, finding.trend, trend_of(end.paces)), 0)
    return select(orbit_stands, finding, finding._replace(status=status, attractor=drifting, trend=trend))


class _Flows(NamedTuple):
    rate: Scalar
    infection: Scalar
    status: Integer


def _growths(
    motion: Motion,
    finding: Finding,
    xs: tuple[Vector, Vector],
    multiple: Integer,
    irregular: Vector,
    active: Flag,
) -> tuple[_Flows, _Flows]:
    """The growth at two states. At the second, residents that have vanished stand in other proportions."""
    lift = lift_of(motion, finding)
    lifts = (lift, lift * motion.whole(irregular, xp.ones(len(motion.infected))))

    # As a loop, so that a traced program holds one solver for both.
    def measure(turn: Integer, last_two: tuple[_Flows, _Flows]) -> tuple[_Flows, _Flows]:
        x, lift = select(turn == 0, (xs[0], lifts[0]), (xs[1], lifts[1]))
        growth = orbit_growth(motion, x, multiple, lift, motion.floats(1), active)
        _, previous = last_two
        return previous, _Flows(growth.rate, growth.infection, growth.status)

    blank = _Flows(motion.floats(0), motion.floats(0), whole_number(Status.OK))
    return repeat(2, measure, (blank, blank))


def _agree(motion: Motion, a: _Flows, b: _Flows) -> Flag:
    tolerance = _SAME_IN_TOLERANCES * motion.rtol * (xp.abs(a.rate) + xp.abs(a.infection))
    same_rate = (a.rate == b.rate) | (xp.abs(a.rate - b.rate) <= tolerance)
    # This part is only roughly measured. It tells where the rate itself is set by some other state.
    same_infection = xp.abs(a.infection - b.infection) <= 100 * tolerance
    return (a.status == Status.OK) & (b.status == Status.OK) & same_rate & same_infection
