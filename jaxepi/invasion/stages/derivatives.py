"""Derivatives of a threshold, by the implicit function theorem at the orbit and the root already found.

Each function returns the growth rate and R0 as they were found, carrying their derivatives.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, final

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxepi.array_types import Flag, Integer, Scalar
from jaxepi.dynamics.flow.advancing import advance
from jaxepi.dynamics.flow.motion import Motion
from jaxepi.dynamics.flow.passage import Passage, stretch
from jaxepi.dynamics.growth import Growth, infected_growth
from jaxepi.dynamics.matrices import Leading
from jaxepi.dynamics.return_maps import SteadyMap, return_map
from jaxepi.invasion.stages.finding import Finding, disease_free_start, lift_of
from jaxepi.invasion.stages.lost_derivatives import unless_period_breaks, where_r0_jumps
from jaxepi.invasion.stages.on_orbit import linear_rates, next_generation_radius, orbit_growth
from jaxepi.invasion.stages.reproduction import needs_root, scalar_r0
from jaxepi.runtime.derivatives.pullback import NoAdjoint
from jaxepi.solve.integrator.system import Vector, select
from jaxepi.solve.status import Status

# Derivatives take more steps than the values did, and the way to a window took several budgets.
_BUDGETS = 4


@final
class Numbers(NamedTuple):
    growth_rate: Scalar
    r0: Scalar


def change(value: Array) -> Array:
    """Zero, with the derivative of `value`."""
    return jnp.where(jnp.isinf(value), 0, value - lax.stop_gradient(value))


@final
@dataclass(frozen=True)
class OnOrbit:
    may_be_neutral: bool
    """Whether the orbit may depend on the way to it."""
    has_vectors: bool
    """Whether the Floquet vectors are sure to be simple, so that one direction can stand for all."""

    def __call__(self, motion: Motion, finding: Finding) -> Numbers:
        x = as_reached(motion, finding) if self.may_be_neutral else finding.attractor.x
        return _on_orbit(motion, finding, x, self.has_vectors)


def as_reached(motion: Motion, finding: Finding) -> Vector:
    """The residents on their orbit, with the derivative that a neutral one owes to the way there."""
    attractor = finding.attractor
    if len(attractor.x) == 0:
        return attractor.x
    x0 = disease_free_start(motion, finding)
    follows_way = finding.is_on_orbit & attractor.is_neutral
    way = return_map(motion, lax.stop_gradient(x0)).passage(motion.floats(0), attractor.elapsed)
    return attractor.x + jnp.where(follows_way, change(residents_after(motion, x0, way, follows_way)), 0)


def kept_at_rest(motion: Motion, finding: Finding, x: Vector) -> Vector:
    """The residents at an equilibrium, with the derivative that keeps their rates at zero."""
    if len(x) == 0:
        return x
    return x + finding.attractor.correction @ change(SteadyMap(motion, finding.attractor.x).rates(x))


def in_the_long_run(motion: Motion, finding: Finding) -> Numbers:
    if motion.mode.adjoint:  # It takes a passage as one leg, in which a short season could hide.
        raise NoAdjoint
    active = finding.is_unsettled
    window = finding.window
    way = stretch(motion.floats(0), window.start, window.legs)
    x = finding.attractor.x + change(
        residents_after(motion, disease_free_start(motion, finding), way, active)
    )
    lift = lift_of(motion, finding)
    patient = with_patience(motion)

    def measure(x: Vector, factor: Scalar, _: Leading) -> Growth:
        return infected_growth(patient, x, window, lift, factor, active, is_orbit=False)

    return _attached(motion, finding, _through_passes(motion, finding, measure, x, close=None), active)


def with_patience(motion: Motion) -> Motion:
    return motion.with_settings(max_steps=jnp.minimum(_BUDGETS * motion.budget, 2**30))


def residents_after(motion: Motion, x0: Vector, way: Passage, active: Flag) -> Vector:
    if len(x0) == 0:
        return x0
    end = advance(with_patience(motion), motion.whole(x0), way, motion.roles.residents, active)
    return end.y[motion.residents] * _nan_unless(end.status == Status.OK, motion)


def _on_orbit(motion: Motion, finding: Finding, x: Vector, has_vectors: bool) -> Numbers:
    attractor = finding.attractor
    active = finding.is_on_orbit
    lift = lift_of(motion, finding)

    def measure(x: Vector, factor: Scalar, vectors: Leading) -> Growth:
        along = vectors if has_vectors else None
        return orbit_growth(with_patience(motion), x, attractor.multiple, lift, factor, active, along)

    if motion.roles.forcing == "none":
        x = kept_at_rest(motion, finding, x)
        rate = measure(x, motion.floats(1), finding.at_one).rate
        r0 = next_generation_radius(*linear_rates(motion, x, lift))
        return _attached(motion, finding, Numbers(change(rate), change(r0)), active)

    def close(x: Vector, growth: Growth) -> Vector:
        return x + attractor.correction @ change(growth.x - x)

    changes = _through_passes(motion, finding, measure, x, close if len(x) else None)
    return unless_period_breaks(motion, _attached(motion, finding, changes, active))


class _Pass(NamedTuple):
    rate: Scalar
    infection: Scalar
    status: Integer


def _through_passes(
    motion: Motion,
    finding: Finding,
    measure: Callable[[Vector, Scalar, Leading], Growth],
    x: Vector,
    close: Callable[[Vector, Growth], Vector] | None,
) -> Numbers:
    """The changes in the growth rate and R0, after a first pass that will `close` the orbit if there is one.

    The passes are one scan, so that the differentiated solver is compiled once.
    """
    found_r0 = finding.estimate.r0
    r0 = jnp.where(jnp.isfinite(found_r0) & (found_r0 > 0), found_r0, 1)
    # The best step for a central difference, given a solver's noise of some thousand roundings.
    step = float(jnp.finfo(motion.dtype).eps) ** 0.2
    closing = [] if close is None else [jnp.ones_like(r0)]
    around_root = [math.exp(offset) / r0 for offset in (0, -step, step)] if needs_root(motion) else []
    factors = jnp.stack([*closing, jnp.ones_like(r0), *around_root])

    def one_pass(x: Vector, given: tuple[Integer, Scalar]) -> tuple[Vector, _Pass]:
        count, factor = given
        growth = measure(x, factor, select(count > len(closing), finding.at_root, finding.at_one))
        x = x if close is None else jnp.where(count == 0, close(x, growth), x)
        return x, _Pass(growth.rate, growth.infection, growth.status)

    _, passes = lax.scan(one_pass, x, (jnp.arange(len(factors)), factors))
    rate, *near_root = passes.rate[len(closing) :]
    if near_root:
        at_root, below, above = near_root
        slope = lax.stop_gradient(above - below) / (2 * step)
        r0_change = jnp.where(found_r0 == r0, r0 * change(at_root) / slope, 0)
    else:
        r0_change = change(scalar_r0(rate, passes.infection[len(closing)]))
    soundness = _nan_unless(jnp.all(passes.status == Status.OK), motion)
    return Numbers(growth_rate=soundness * change(rate), r0=soundness * r0_change)


def _nan_unless(is_sound: Flag, motion: Motion) -> Scalar:
    return motion.floats(jnp.where(is_sound, 1, jnp.nan))


def _attached(motion: Motion, finding: Finding, changes: Numbers, active: Flag) -> Numbers:
    values = Numbers(finding.estimate.growth_rate, finding.estimate.r0)
    leap = where_r0_jumps(motion, finding)
    return jax.tree.map(
        lambda value, change: with_change(value, jnp.where(active, change + leap, 0)), values, changes
    )


@jax.custom_jvp
def with_change(value: Scalar, change: Scalar) -> Scalar:
    """`value`, even if its derivative has been lost."""
    return value


with_change.defjvps(None, lambda tangent, *_: tangent)
