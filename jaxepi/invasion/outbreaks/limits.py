"""The limit of the backward equation as the horizon recedes, for each kind of attractor.

It is the greatest fixed point. The equation is monotone and concave in p, so from p = 1 both a longer horizon
and Newton's method fall towards that point, and never pass it for the trivial one at zero.
"""

from collections.abc import Callable
from typing import NamedTuple, final

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxepi.array_types import Flag, Integer, Scalar
from jaxepi.dynamics import matrices
from jaxepi.dynamics.backend import iterate, stop_gradient, whole_number, xp
from jaxepi.dynamics.matrices import largest, product
from jaxepi.dynamics.return_maps import section_time
from jaxepi.invasion.outbreaks.backward.kolmogorov import Survival, certain, rise
from jaxepi.invasion.outbreaks.backward.sweeping import Sweep, Swept, sweep
from jaxepi.invasion.outbreaks.branching import Branching
from jaxepi.invasion.outbreaks.events import Reader
from jaxepi.solve.integrator.system import Vector
from jaxepi.solve.status import Status

MOST_ROUNDS = 60
"""At the threshold itself each of Newton's steps only halves p, and this many reach the rounding."""
# From here on, a group that is all but critical may be held to an absolute error, as its noise is large.
_ROUNDS_OF_A_CRITICAL_GROUP = 40
_ERROR_IN_TOLERANCES = 100
# A step that leaves less than this share of a probability aims at zero, for a group that cannot invade.
_DYING_SHARE = 1e-6


@final
class Request(NamedTuple):
    asked: Float[Array, " asked"]
    cell: Scalar
    active: Flag


@final
class Limit(NamedTuple):
    """The probabilities, and what their derivatives will need."""

    probabilities: Float[Array, "asked infected"]
    status: Integer
    fixed_point: Survival
    responses: Float[Array, "asked infected infected"]
    """How the probabilities follow the residual of the fixed point's equation."""
    cell: Scalar
    horizon: Scalar
    """That of a long run."""
    lead: Scalar
    """For how long its residents ran before time 0."""
    residents: Vector
    """Where they then were."""
    is_past_cut_short: Flag
    """Whether they begin at time 0 only because their past was too long to follow."""


def no_outbreak(branching: Branching, request: Request) -> Limit:
    motion = branching.motion
    times, size = len(request.asked), len(motion.infected)
    return Limit(
        probabilities=xp.zeros((times, size), motion.dtype),
        status=whole_number(Status.OK),
        fixed_point=certain(size, size, motion.dtype),
        responses=xp.zeros((times, size, size), motion.dtype),
        cell=request.cell,
        horizon=motion.floats(0),
        lead=motion.floats(0),
        residents=branching.finding.attractor.x,
        is_past_cut_short=xp.asarray(False),
    )


class _Newton(NamedTuple):
    running: Flag
    limit: Limit


def _by_newton(
    branching: Branching, request: Request, improve: Callable[[Limit, Flag], Limit], tick: Callable[[], None]
) -> Limit:
    motion = branching.motion

    def step(count: Integer, now: _Newton) -> _Newton:
        new = improve(now.limit, now.running)
        tick()
        old, point = now.limit.fixed_point, new.fixed_point
        change = xp.abs(point.shape - xp.exp(old.log_size - point.log_size) * old.shape)
        # The error after a step is about the square of that step.
        is_close = xp.all(change <= xp.sqrt(motion.rtol) / 10 * point.shape)
        moved = largest(new.probabilities - now.limit.probabilities)
        is_quiet = (count >= _ROUNDS_OF_A_CRITICAL_GROUP) & (moved <= _ERROR_IN_TOLERANCES * motion.rtol)
        is_done = (is_close | is_quiet) & xp.isfinite(new.probabilities).all()
        is_lost = (new.status == Status.OK) & ~is_done & ((count + 1 >= MOST_ROUNDS) | xp.isnan(moved))
        status = whole_number(xp.where(is_lost, Status.NO_LIMIT, new.status))
        return _Newton(~is_done & (status == Status.OK), new._replace(status=status))

    return iterate(step, _Newton(request.active, no_outbreak(branching, request)), motion.mode).limit


def _stepped(shape: Vector, step: Vector) -> Vector:
    return xp.where(shape + step < _DYING_SHARE * shape, 0, shape + step)


def at_rest(branching: Branching, request: Request, tick: Callable[[], None]) -> Limit:
    """At an equilibrium p does not change with time."""

    def improve(now: Limit, active: Flag) -> Limit:
        p = now.fixed_point.shape
        residual, slope = branching.run(steady_residual, (branching.finding.attractor.x, p))
        response = matrices.solve(-slope, xp.eye(len(p), dtype=p.dtype))
        p = _stepped(p, product(response, residual))
        return now._replace(
            probabilities=xp.broadcast_to(p[None], now.probabilities.shape),
            fixed_point=now.fixed_point._replace(shape=p),
            responses=xp.broadcast_to(response[None], now.responses.shape),
        )

    return _by_newton(branching, request, improve, tick)


def steady_residual(reader: Reader, given: tuple[Vector, Vector]) -> tuple[Vector, matrices.Matrix]:
    """How fast p would change where the residents are at `x`, and the Jacobian of that."""
    x, p = given
    events = reader.of_rates(reader.motion.model, jnp.zeros((), p.dtype), x).events
    return rise(events, p), jax.jacfwd(lambda p: rise(events, p))(p)


def on_orbit(branching: Branching, request: Request, tick: Callable[[], None]) -> Limit:
    """On a periodic orbit p repeats with it."""

    def improve(now: Limit, active: Flag) -> Limit:
        point = now.fixed_point
        swept = once_round(branching, branching.finding.attractor.x, request.asked, point, now.cell, active)
        start, asked = swept.at_start, swept.at_asked
        identity = xp.eye(len(point.shape), dtype=point.shape.dtype)
        monodromy = xp.exp(start.log_size - point.log_size) * start.slopes.T
        inverse = matrices.solve(identity - monodromy, identity)
        residual = orbit_residual(swept, point)
        responses = xp.exp(asked.log_size)[:, None, None] * xp.einsum("tji,jk->tik", asked.slopes, inverse)
        shape = _stepped(start.shape, product(start.slopes.T, product(inverse, residual)))
        return now._replace(
            probabilities=asked.probability + responses @ residual,
            status=swept.status,
            fixed_point=Survival(start.log_size, shape, identity),
            responses=responses,
            cell=swept.cell,
        )

    return _by_newton(branching, request, improve, tick)


def once_round(
    branching: Branching, x: Vector, asked: Array, at_horizon: Survival, cell: Scalar, active: Flag
) -> Swept:
    """Back through one turn of the orbit, on which each time that is asked for has its phase."""
    motion, attractor = branching.motion, branching.finding.attractor
    multiple = motion.floats(attractor.multiple)
    # An orbit of several periods has the phase in which the model's own start reaches it.
    start = section_time(motion) + attractor.elapsed % multiple * motion.period
    turn = multiple * motion.period
    phases = asked - turn * xp.floor(stop_gradient((asked - start) / turn))
    # A late time is rounded coarsely, and must still meet a pulse that it was meant to fall on.
    rounding = 2 * float(np.finfo(motion.dtype).eps) * stop_gradient(xp.abs(asked))
    given = Sweep(
        x=x,
        start=start,
        horizon=start + turn,
        at_horizon=at_horizon,
        asked=phases - rounding,
        cell=cell,
        longest_window=turn,
        goes_back=xp.asarray(True),
        active=active,
    )
    return branching.run(sweep, given)


def orbit_residual(swept: Swept, point: Survival) -> Vector:
    """What one turn has changed p by, in units of the point's size."""
    return xp.exp(swept.at_start.log_size - point.log_size) * swept.at_start.shape - point.shape
