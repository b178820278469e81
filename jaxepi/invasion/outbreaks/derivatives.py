"""Derivatives of the probabilities, by the implicit function theorem at the limit already found.

Each function returns zeros, which carry those derivatives.
"""

import jax.numpy as jnp
from jaxtyping import Array

from jaxepi.array_types import Flag, Integer
from jaxepi.dynamics.flow.passage import periods
from jaxepi.dynamics.return_maps import section_time
from jaxepi.invasion.outbreaks import limits, long_run
from jaxepi.invasion.outbreaks.branching import Branching
from jaxepi.invasion.outbreaks.limits import Limit
from jaxepi.invasion.outbreaks.past import after_lead
from jaxepi.invasion.stages.derivatives import as_reached, change, kept_at_rest, residents_after
from jaxepi.invasion.stages.lost_derivatives import unless_period_breaks
from jaxepi.solve.status import Status


def on_attractor(
    branching: Branching, limit: Limit, asked: Array, active: Flag, may_be_neutral: bool
) -> Array:
    """At an equilibrium, or on a periodic orbit."""
    motion, finding = branching.motion, branching.finding
    attractor = finding.attractor
    x = as_reached(motion, finding) if may_be_neutral else attractor.x
    if motion.roles.forcing == "none":
        given = (kept_at_rest(motion, finding, x), limit.fixed_point.shape)
        residual, _ = branching.run(limits.steady_residual, given)
        return limit.responses @ change(residual)

    if len(x):
        turn = periods(section_time(motion), motion.period, attractor.multiple)
        x = x + attractor.correction @ change(residents_after(motion, x, turn, active) - x)
    # The responses are known already, so no slopes are carried.
    point = limit.fixed_point._replace(slopes=limit.fixed_point.slopes[:0])
    swept = limits.once_round(branching, x, asked, point, limit.cell, active)
    changes = change(swept.at_asked.probability) + limit.responses @ change(
        limits.orbit_residual(swept, point)
    )
    return unless_period_breaks(motion, _unless_failed(changes, swept.status))


def in_the_long_run(branching: Branching, limit: Limit, asked: Array, active: Flag) -> Array:
    past = after_lead(branching, asked, limit.lead, active & (limit.lead > 0))
    swept = long_run.from_horizon(branching, past.x, asked, limit.horizon, limit.cell, active)
    return _unless_failed(change(swept.at_asked.probability), jnp.maximum(past.status, swept.status))


def _unless_failed(changes: Array, status: Integer) -> Array:
    return changes * jnp.where(status == Status.OK, 1, jnp.nan).astype(changes.dtype)
