"""Finding the equilibrium or periodic orbit on which the residents settle from a given state.

Newton's method alone may land on an orbit that is unstable, negative, or the limit of some other
start. So the system is simulated for ever longer, and Newton is believed only once the simulation
has come within the range where the orbit's linearisation holds.
"""

import copy
from typing import NamedTuple, final

import numpy as np
from jaxtyping import Array, Bool

from jaxepi.array_types import Flag, Integer, Scalar
from jaxepi.dynamics import matrices
from jaxepi.dynamics.backend import is_on_host, iterate, select, whole_number, xp
from jaxepi.dynamics.flow.levels import levels_of
from jaxepi.dynamics.flow.motion import Motion, sizes_of
from jaxepi.dynamics.matrices import Matrix, largest, product
from jaxepi.dynamics.return_maps import Linear, PeriodicMap, ReturnMap, SteadyMap
from jaxepi.solve.integrator.system import Vector
from jaxepi.solve.status import Status

# The first run is this many units long, and each later one twice the last.
_FIRST_RUN, _MOST_RUNS = 4, 25
# A state that moves by less than this share of its size in a unit is drifting rather than cycling.
_SLOW_PACE = 0.03
# The shares of the budget after which no longer run is begun. The next would take twice as much, and a slow
# drift deserves that. Brisk motion that has not settled by now is a cycle.
SLOW_BUDGET, _BRISK_BUDGET = 0.4, 0.125
# A failed run that has grown this much is blamed on the growth.
_HUGE = 1e9

_MOST_NEWTON_STEPS = 12
# In the linear range each of Newton's steps is at most this share of the one before.
_CONTRACTION = 0.1
# A step that leaves between these shares of a positive state aims at zero, as far as a linear guess can.
_DYING_SHARES = (-0.3, 0.01)
# Newton's steps are measured against each state itself, down to this share of its greatest size.
_LEAST_MEASURED_SHARE = 1e-3
# The logarithm of a multiplier that still counts as no growth, where the simulation stands.
_LOCAL_GROWTH = 1e-3
# The relative push that takes a start off an unstable orbit.
_PUSH = 1e-4


@final
class Attractor(NamedTuple):
    """If none is `found` and the status is OK, the motion goes on cycling, wandering or drifting."""

    found: Flag
    status: Integer
    x: Vector
    multiple: Integer
    """The orbit's period, in periods of the forcing."""
    correction: Matrix
    """The matrix that turns a residual (a change over the orbit, or a rate) into Newton's step."""
    is_neutral: Flag
    """Whether some direction neither grows nor decays, so that the orbit depends on the way to it."""
    latest: Vector
    """Where the simulation stopped, after `elapsed` units."""
    elapsed: Scalar
    sizes: Vector
    """Each state's greatest size on the way."""
    is_drifting: Flag
    """Whether the motion, not having settled, is slow or has grown vast."""


def unsettled(x0: Vector) -> Attractor:
    no = xp.asarray(False)
    return Attractor(
        found=no,
        status=whole_number(Status.OK),
        x=x0,
        multiple=whole_number(1),
        correction=xp.zeros((len(x0), len(x0)), x0.dtype),
        is_neutral=no,
        latest=x0,
        elapsed=xp.zeros((), x0.dtype),
        sizes=sizes_of(x0),
        is_drifting=no,
    )


class _Search(NamedTuple):
    running: Flag
    attractor: Attractor
    peak: Vector


def settle(return_map: ReturnMap, x0: Vector, active: Flag) -> Attractor:
    motion = return_map.motion
    vast = levels_of(motion).vast * largest(sizes_of(x0))

    def run_longer(runs: Integer, now: _Search) -> _Search:
        # These follow from the round alone, so that a block's members share their times.
        count = _FIRST_RUN * xp.round(xp.exp2(motion.floats(runs)))
        done = count - _FIRST_RUN
        moved = return_map.advance(now.attractor.latest, done, count, now.running, sizes_of(now.peak))
        peak = xp.maximum(now.peak, xp.abs(moved.y))
        is_sound = moved.status == Status.OK
        has_escaped = largest(moved.y) > vast
        seen = _examine(
            return_map, moved.y, moved.multiple, sizes_of(peak), now.running & is_sound & ~has_escaped
        )
        is_slow = seen.pace < _SLOW_PACE
        attractor = seen.attractor._replace(
            status=xp.where(is_sound, seen.attractor.status, unbounded_or(moved.status, moved.y, x0)),
            elapsed=done + count,
            is_drifting=~seen.attractor.found & is_sound & (is_slow | has_escaped),
        )
        is_affordable = moved.steps < motion.budget * xp.where(is_slow, SLOW_BUDGET, _BRISK_BUDGET)
        goes_on = (
            ~attractor.found
            & (attractor.status == Status.OK)
            & ~has_escaped
            & is_affordable
            & (runs + 1 < _MOST_RUNS)
        )
        return _Search(running=goes_on, attractor=attractor, peak=peak)

    return iterate(run_longer, _Search(active, unsettled(x0), xp.abs(x0)), motion.mode).attractor


def least_multiple(motion: Motion, attractor: Attractor) -> int:
    """An orbit that is approached from alternate sides may have been found as several turns of itself."""
    if attractor.multiple == 1:
        return 1
    count = motion.floats(attractor.multiple)
    turn = PeriodicMap(motion).advance(attractor.x, count, count, xp.asarray(True), attractor.sizes)
    return int(turn.multiple)


def are_traces(motion: Motion, attractor: Attractor) -> Bool[Array, " residents"]:
    """The residents that Newton's method has left as good as gone."""
    return xp.abs(attractor.x) <= 10 * levels_of(motion).trace * attractor.sizes


def unbounded_or(status: Integer, x: Vector, x0: Vector) -> Integer:
    """The status of a solve from `x0` that ended at `x`, as it bears on the attractor."""
    is_huge = largest(x) > _HUGE * largest(sizes_of(x0))
    is_unbounded = (status == Status.BLOW_UP) | ((status != Status.OK) & (status != Status.STIFF) & is_huge)
    return whole_number(xp.where(is_unbounded, Status.UNBOUNDED, status))


class _Newton(NamedTuple):
    running: Flag
    converged: Flag
    x: Vector
    linear: Linear
    inverse: Matrix
    last_step: Scalar
    # The rest are from the first iteration, and so describe the simulation's own state.
    first_linear: Linear
    first_step: Scalar


def _newton(return_map: ReturnMap, x0: Vector, multiple: Integer, sizes: Vector, active: Flag) -> _Newton:
    """Newton's method for a fixed point, which gives up unless the map is nearly linear."""
    motion = return_map.motion
    # The error after a step is about the square of that step, so this leaves it well under `rtol`.
    tolerance = xp.sqrt(motion.rtol) / 30
    lowest, highest = _DYING_SHARES
    trial_map = copy.copy(return_map)
    trial_map.motion = motion.for_trials()

    def improve(count: Integer, now: _Newton) -> _Newton:
        # After its first step the method may be at some wild point.
        is_trial = is_on_host() and count > 0
        linear = (trial_map if is_trial else return_map).linearise(now.x, multiple, sizes, now.running)
        inverse = matrices.group_inverse(linear.slope)
        # A state that is zero and stays so is not part of the motion, and rounding must not seed it.
        is_absent = (now.x == 0) & (linear.residual == 0)
        step = xp.where(is_absent, 0, product(inverse, linear.residual))
        x = now.x + sizes * step
        is_dying = (now.x > 0) & (x > lowest * now.x) & (x < highest * now.x)
        x = xp.where(is_dying, levels_of(motion).trace * sizes, x)
        length = _distance(x, now.x, sizes)
        # What no step can remove is a steady drift along a neutral direction, or the solver's error.
        drift = xp.abs(linear.residual - product(linear.slope, step))
        converged = (length <= tolerance) & xp.all(drift <= linear.noise + 1e-3 * tolerance * length)
        return _Newton(
            running=~converged & (length <= _CONTRACTION * now.last_step) & (count < _MOST_NEWTON_STEPS),
            converged=converged,
            x=x,
            linear=linear,
            inverse=inverse,
            last_step=length,
            first_linear=select(count == 0, linear, now.first_linear),
            first_step=xp.where(count == 0, length, now.first_step),
        )

    square = xp.zeros((len(x0), len(x0)), x0.dtype)
    far = motion.floats(np.inf)
    blank = Linear(
        residual=xp.full_like(x0, np.inf),
        slope=square,
        monodromy=square,
        noise=xp.zeros_like(x0),
        time=motion.floats(1),
        is_stiff=xp.asarray(False),
    )
    start = _Newton(
        running=active,
        converged=xp.asarray(False),
        x=x0,
        linear=blank,
        inverse=square,
        last_step=far,
        first_linear=blank,
        first_step=far,
    )
    return iterate(improve, start, motion.mode)


class _Examined(NamedTuple):
    attractor: Attractor
    pace: Scalar
    """How far the simulation moves in a unit, relative to the states' sizes."""


def _examine(return_map: ReturnMap, x: Vector, multiple: Integer, sizes: Vector, active: Flag) -> _Examined:
    """Whether the simulation, now at `x`, is settling."""
    rtol = return_map.motion.rtol
    end = _newton(return_map, x, multiple, sizes, active)
    # The projector on the modes that are not neutral.
    decaying = product(end.linear.slope, end.inverse)
    is_present = (x != 0) | (end.x != 0)
    among_present = is_present[None] & is_present[:, None]
    growth = matrices.log_radius(xp.where(among_present, product(end.linear.monodromy, decaying), 0))
    growth_here = matrices.log_radius(xp.where(among_present, end.first_linear.monodromy, 0))

    # Along a curve of fixed points only the simulation knows where it stops.
    move = (end.x - x) / sizes
    is_direct = largest(move - product(decaying, move)) <= 100 * rtol
    keeps_signs = xp.all((x / sizes) * (end.x / sizes) >= -rtol)
    is_near = (growth_here <= _LOCAL_GROWTH) & keeps_signs & is_direct
    is_at_rest = end.converged & (end.first_step <= 10 * rtol)
    margin = _multiplier_error(return_map)
    # The multipliers were taken one step short of the orbit, where a neutral centre can seem to attract.
    attracts = growth < -margin - 30 * end.last_step
    found = end.converged & ((is_near & attracts) | (is_at_rest & (growth <= margin)))

    attractor = unsettled(x)._replace(
        found=found,
        status=whole_number(xp.where(end.first_linear.is_stiff, Status.STIFF, Status.OK)),
        x=end.x,
        multiple=multiple,
        correction=end.linear.time * end.inverse * sizes[:, None] / sizes[None],
        is_neutral=xp.trace(decaying) < len(x) - 0.5,
        latest=xp.where(is_at_rest & ~found, _pushed(x, end.linear.slope, sizes), x),
        sizes=sizes,
    )
    return _Examined(attractor, pace=largest(end.first_linear.residual))


def _multiplier_error(return_map: ReturnMap) -> Scalar | float:
    """How near to zero a multiplier's logarithm must be to count as neutral."""
    motion = return_map.motion
    if isinstance(return_map, SteadyMap) and motion.dtype == np.float64:  # No solve enters its matrix.
        return 1e4 * float(np.finfo(motion.dtype).eps)
    return xp.minimum(300 * motion.rtol, 1e-3)


def _pushed(x: Vector, slope: Matrix, sizes: Vector) -> Vector:
    """A start exactly on an unstable orbit would stay for ever. This push changes no conserved total."""
    irregular = xp.asarray(np.cos(np.arange(len(x)))).astype(x.dtype)
    push = sizes * product(slope, xp.where(x != 0, irregular, 0))
    push = _PUSH * push / largest(push / sizes_of(x))
    return xp.where((x != 0) & xp.isfinite(push), x + push, x)


def _distance(a: Vector, b: Vector, sizes: Vector) -> Scalar:
    scale = xp.maximum(xp.maximum(xp.abs(a), xp.abs(b)), _LEAST_MEASURED_SHARE * sizes)
    return largest((a - b) / scale)
