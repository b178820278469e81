"""Holding a growth rate against the full model, run from a tiny seed of infected on the attractor.

That run uses no derivative and no guess at the model's structure, so it shows where either was wrong.
"""

from typing import NamedTuple, final

import numpy as np

from jaxepi.array_types import Flag, Integer, Scalar
from jaxepi.dynamics.backend import iterate, whole_number, xp
from jaxepi.dynamics.flow.advancing import advance
from jaxepi.dynamics.flow.levels import levels_of
from jaxepi.dynamics.flow.motion import Motion, sizes_of
from jaxepi.dynamics.flow.passage import stretch
from jaxepi.dynamics.growth import Growth
from jaxepi.dynamics.matrices import largest
from jaxepi.invasion.stages.finding import Finding, least_size
from jaxepi.solve.integrator.system import Vector
from jaxepi.solve.status import Status

# The run needs fewer digits than the answer, and its seed may leave it no more.
_FINEST_RTOL = 1e-8
# The growths must agree to this share of the flows that make them up, beside the solver's own error.
_AGREEMENT = 1e-4
# The residents must come back to within this share of their sizes.
_RETURN = 1e-3
_MOST_LEGS = 2**16


@final
class Claim(NamedTuple):
    """From the residents `x` at `start`, over so many `spans`, the infected do as `growth.trial` says."""

    x: Vector
    growth: Growth
    start: Scalar
    span: Scalar
    spans: Integer
    returns: Flag
    """Whether the residents are then back at `x`."""


class _Seeding(NamedTuple):
    size: Scalar
    e_folds: float
    """How far SciPy lets the infected grow or shrink between rescalings. A compiled run holds their size."""


def _seedings(motion: Motion, finding: Finding) -> list[_Seeding]:
    """No one size suits every way of writing a rate, so these are tried in turn."""
    eps = float(np.finfo(motion.dtype).eps)
    sizes = finding.attractor.sizes
    return [
        # It stays negligible beside any ordinary resident.
        _Seeding(100 * eps * least_size(sizes), e_folds=-np.log(eps) / 3),
        # It is not lost in rounding, as in 1 - exp(-b*I).
        _Seeding(10 * eps**0.5 * largest(xp.append(sizes, least_size(sizes))), e_folds=0.5),
        # It is negligible even beside a resident that is dying out, or as I**1.05.
        _Seeding(levels_of(motion).infected * least_size(sizes), e_folds=-np.log(eps)),
    ]


class _Attempts(NamedTuple):
    running: Flag
    agrees: Flag
    is_stiff: Flag


def confirm(motion: Motion, finding: Finding, claim: Claim, active: Flag) -> Integer:
    """The status of the measurement, which is NOT_CONFIRMED if the full model does otherwise."""
    growth = claim.growth
    expected = growth.trial.log_gain
    seedings = _seedings(motion, finding)
    seeds = xp.stack([seeding.size for seeding in seedings])
    e_folds = motion.floats(np.array([seeding.e_folds for seeding in seedings]))
    spans = motion.floats(claim.spans)
    turnover = xp.abs(expected) + xp.abs(growth.infection) * claim.span * spans
    rtol = xp.maximum(motion.rtol, _FINEST_RTOL)
    moving = (*motion.roles.residents, *motion.roles.infected)

    def try_seed(attempt: Integer, now: _Attempts) -> _Attempts:
        wanted = xp.clip(xp.ceil(turnover / spans / e_folds[attempt]), 1, _MOST_LEGS)
        legs = wanted if motion.may_use_scipy else motion.floats(1)
        passage = stretch(claim.start, claim.span, whole_number(legs))._replace(
            legs=whole_number(legs * spans)
        )
        # Rounding in a seed that is too small makes the solver crawl, so that is given up early.
        budget = xp.minimum(4 * growth.steps + 200 * spans + 10 * turnover + 2000, motion.budget)
        run = advance(
            motion if motion.may_use_scipy else motion.with_settings(rtol=rtol, max_steps=budget, atol=0),
            motion.whole(claim.x, seeds[attempt] * growth.trial.direction),
            passage,
            moving,
            now.running,
            rescaled=motion.layout.mask(motion.roles.infected),
        )
        tolerance = _AGREEMENT * turnover + rtol * (1000 + run.steps)
        gap = largest((run.y[motion.residents] - claim.x) / sizes_of(finding.attractor.sizes))
        agrees = (run.status == Status.OK) & (xp.abs(run.log_gain - expected) <= tolerance)
        agrees = agrees & (~claim.returns | (gap <= _RETURN + 1000 * rtol))
        is_stiff = run.status == Status.STIFF
        return _Attempts(
            running=~agrees & ~is_stiff & (attempt + 1 < len(seedings)), agrees=agrees, is_stiff=is_stiff
        )

    is_measured = growth.status == Status.OK
    # Where a pulse removes every infected there is no growth to compare.
    is_due = active & is_measured & (growth.rate != -np.inf)
    end = iterate(
        try_seed, _Attempts(running=is_due, agrees=~is_due, is_stiff=xp.asarray(False)), motion.mode
    )
    failure = xp.where(end.is_stiff, Status.STIFF, Status.NOT_CONFIRMED)
    return whole_number(xp.where(end.agrees, growth.status, failure))
