"""The infected's growth where the residents are at rest or on a periodic orbit, which is exact."""

import numpy as np

from jaxepi.array_types import Flag, Integer, Scalar
from jaxepi.dynamics import matrices
from jaxepi.dynamics.backend import repeat, stop_gradient, whole_number, xp
from jaxepi.dynamics.flow.levels import levels_of, lifted
from jaxepi.dynamics.flow.motion import Motion
from jaxepi.dynamics.flow.passage import periods
from jaxepi.dynamics.flow.probing import jacobians, probe
from jaxepi.dynamics.growth import Growth, infected_growth, trial_of
from jaxepi.dynamics.matrices import Leading, Matrix
from jaxepi.dynamics.return_maps import section_time
from jaxepi.dynamics.samples import GOLDEN
from jaxepi.invasion.stages.confirmation import Claim, confirm
from jaxepi.invasion.stages.finding import Estimate, Finding, lift_of
from jaxepi.invasion.stages.reproduction import Reproduction, reproduction, scalar_r0
from jaxepi.solve.integrator.system import Vector
from jaxepi.solve.status import Status

# An orbit and the solve along it are good to about this many tolerances, and at worst to three digits.
_ERROR_IN_TOLERANCES, _WORST_PRECISION = 100, 1e-3
# The share by which every rate is raised, to see how much their errors could move the growth rate.
_NUDGE = 1e-3
# At an equilibrium the trial lasts 2**4 of the quickest time scale, in which a seed stays tiny.
_TRIAL_DOUBLINGS = 4
# That time scale may be a billionth of the slowest, and no solver's error blurs two growth rates.
_TIE_AT_REST = 1e-13
# The full model is tried this many periods on, where a false period would show.
_PERIODS_LATER = 3
# An R0 this small comes from the trace that stands in for hosts who have died out.
_TRACES_IN_NO_R0 = 1e4
# This many samples are all but sure to round differently, and their range is a fair share of the worst case.
_ROUNDING_SAMPLES, _ROUNDINGS_IN_A_RATE = 8, 4
# A rate of which rounding is more than this share would make the full model's solve crawl.
_MOSTLY_ROUNDING = 1e-7


def measure(motion: Motion, finding: Finding) -> Finding:
    """The growth rate and R0 on the attractor that was found, confirmed by the full model."""
    attractor = finding.attractor
    active = finding.is_on_orbit
    growth, r0, slope, at_root = exact_reproduction(motion, finding, active)
    precision = xp.minimum(_ERROR_IN_TOLERANCES * motion.rtol, _WORST_PRECISION)
    if motion.roles.forcing == "periodic":
        start = section_time(motion) + _PERIODS_LATER * motion.period
        span = motion.period
        # Each step adds its own error to the logarithm of the growth, whatever the rates are.
        by_steps = motion.rtol * xp.maximum(growth.steps, _ERROR_IN_TOLERANCES) / (10 * span)
        error = precision * (xp.abs(slope) + xp.abs(growth.rate)) + by_steps
    else:
        start = motion.floats(0)
        unit = _time_scale(*linear_rates(motion, attractor.x, lift_of(motion, finding)))
        span = 2**_TRIAL_DOUBLINGS * unit
        error = precision * growth.infection + _ERROR_IN_TOLERANCES * float(np.finfo(motion.dtype).eps) / unit
        rounding = _rounding_of_rates(motion, attractor.x, lift_of(motion, finding))
        error = error + _ROUNDINGS_IN_A_RATE * rounding
        # Gains and losses that cancel to their last digits leave nothing that a run could confirm.
        active = active & ~(rounding * unit > _MOSTLY_ROUNDING)
    claim = Claim(
        x=attractor.x,
        growth=growth,
        start=start,
        span=span,
        spans=attractor.multiple,
        returns=xp.all(finding.trend == 0),
    )
    status = confirm(motion, finding, claim, active)
    r0 = xp.where(xp.abs(r0) < _TRACES_IN_NO_R0 * levels_of(motion).trace, 0, r0)
    estimate = Estimate(growth_rate=growth.rate, r0=r0, error=error, r0_error=precision * r0)
    return finding._replace(status=status, estimate=estimate, at_one=growth.leading, at_root=at_root)


def exact_reproduction(
    motion: Motion, finding: Finding, active: Flag, target: Scalar | float = 0.0
) -> Reproduction:
    """The growth rate, and what new infections must be divided by for it to equal `target`."""
    x, multiple = finding.attractor.x, finding.attractor.multiple
    lift = lift_of(motion, finding)
    if motion.roles.forcing == "periodic":
        return reproduction(
            motion, lambda factor, due: orbit_growth(motion, x, multiple, lift, factor, due), active, target
        )
    growth = orbit_growth(motion, x, multiple, lift, motion.floats(1), active)
    total, new = linear_rates(motion, x, lift)
    r0 = next_generation_radius(total - target * xp.eye(len(total), dtype=motion.dtype), new)
    return Reproduction(growth, r0, slope=growth.infection, at_root=growth.leading)


def orbit_growth(
    motion: Motion,
    x: Vector,
    multiple: Integer,
    lift: Vector,
    factor: Scalar,
    active: Flag,
    along: Leading | None = None,
) -> Growth:
    """At an equilibrium, `infection` is how fast the growth rate rises when every rate does."""
    if motion.roles.forcing == "periodic":
        passage = periods(section_time(motion), motion.period, multiple)
        return infected_growth(motion, x, passage, lift, factor, active, is_orbit=True, along=along)

    total, new = linear_rates(motion, x, lift)
    matrix = total + (factor - 1) * new
    unit = _time_scale(total, new)
    step = matrices.exponential(unit * matrix)
    leading = matrices.dominant(step, tie_within=_TIE_AT_REST)
    rate = matrix[0, 0] if len(matrix) == 1 else leading.log_radius / unit
    nudged = matrices.exponential(unit * stop_gradient(matrix + _NUDGE * (xp.abs(total - new) + xp.abs(new))))
    longer = repeat(_TRIAL_DOUBLINGS, lambda _, power: matrices.product(power, power), stop_gradient(step))
    return Growth(
        rate=rate,
        infection=xp.abs(matrices.log_radius(nudged) - leading.log_radius) / (unit * _NUDGE),
        x=x,
        mean=x,
        status=whole_number(xp.where(xp.isfinite(rate), Status.OK, Status.NOT_LINEARISABLE)),
        steps=motion.floats(0),
        trial=trial_of(longer, leading.power),
        leading=matrices.leading_of(leading),
    )


def linear_rates(motion: Motion, x: Vector, lift: Vector) -> tuple[Matrix, Matrix]:
    """F - V and F, at an equilibrium."""
    slopes = jacobians(motion, motion.floats(0), lifted(motion.whole(x), lift), motion.infected)
    return slopes.rates[motion.infected], slopes.new[motion.infected]


def _rounding_of_rates(motion: Motion, x: Vector, lift: Vector) -> Scalar:
    """Linear rates are proportional to the number infected, but for the rounding of the terms in them."""
    multiples = motion.floats(1 + np.arange(_ROUNDING_SAMPLES) * GOLDEN % 1)[:, None]
    direction = motion.whole(xp.zeros_like(x), xp.ones(len(motion.infected)))
    points = xp.tile(lifted(motion.whole(x), lift), (_ROUNDING_SAMPLES, 1))
    probed = probe(motion, xp.zeros(_ROUNDING_SAMPLES), points, multiples * direction[None])
    slopes = stop_gradient(probed.rate_changes[:, motion.infected]) / multiples
    return xp.min(slopes.max(axis=0) - slopes.min(axis=0))


def next_generation_radius(total: Matrix, new: Matrix) -> Scalar:
    if len(total) == 1:
        return scalar_r0(total[0, 0], new[0, 0])
    radius = xp.exp(matrices.log_radius(matrices.solve(new - total, new)))
    declines_unaided = matrices.abscissa(stop_gradient(total - new)) < 0
    return xp.where(xp.all(new == 0), 0, xp.where(declines_unaided, radius, np.inf))


def _time_scale(total: Matrix, new: Matrix) -> Scalar:
    scale = matrices.time_scale(xp.abs(total) + xp.abs(new))
    return xp.where(xp.isfinite(scale), scale, 1)
