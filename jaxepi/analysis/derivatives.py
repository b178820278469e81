"""Derivatives of a threshold, by the implicit function theorem at the orbit and the root already found.

Each function returns the growth rate and R0 as they were found, carrying their derivatives.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxepi.analysis.attractor import Attractor
from jaxepi.analysis.claims import PERIOD_BROKEN, period_mismatch
from jaxepi.analysis.columns import flat
from jaxepi.analysis.growth import Growth, equilibrium_growth, measure_growth, scalar_r0
from jaxepi.analysis.invasion import Invasion
from jaxepi.analysis.stages import Estimate, Start, disease_free_start, section_time
from jaxepi.runtime.mode import DIRECTIONS, Mode
from jaxepi.solve.integrator.integrate import integrate
from jaxepi.solve.settings import Settings
from jaxepi.solve.status import Status

Found = tuple[Start, Estimate, Attractor | None, Array]


def change(value: Array) -> Array:
    """Zero, with the derivative of `value`."""
    return jnp.where(jnp.isinf(value), 0, value - lax.stop_gradient(value))


@jax.custom_jvp
def _unless_period_breaks(values: tuple[Array, Array], mismatch: Array, period: Array) -> tuple[Array, Array]:
    """The values, with a NaN derivative if it is taken only by parameters that make the period false."""
    return values


@_unless_period_breaks.defjvp
def _unless_period_breaks_jvp(primals: Any, tangents: Any) -> Any:
    changes, mismatch, period = tangents
    all_break = lax.pmin(jnp.max(jnp.abs(mismatch)), DIRECTIONS) > PERIOD_BROKEN
    # The period together with the forcing's own periods may be about to move in step.
    in_step = (lax.pmax(jnp.abs(period), DIRECTIONS) > 0) & (lax.axis_size(DIRECTIONS) > 1)
    return primals[0], jax.tree.map(lambda change: jnp.where(all_break & ~in_step, jnp.nan, change), changes)


def at_equilibrium(invasion: Invasion, settings: Settings, mode: Mode, found: Found) -> tuple[Array, Array]:
    start, estimate, orbit, active = found
    assert orbit is not None
    system, x, zero = invasion.disease_free(), orbit.x, 0 * settings.rtol
    if len(x):
        x0 = invasion.unravel_x(disease_free_start(invasion, start))
        run = integrate(system, x0, jnp.stack([zero, orbit.burn_in]), settings, mode, active & orbit.neutral)
        x += jnp.where(orbit.neutral, change(flat(run.last)), 0) * jnp.where(
            run.status == Status.OK, 1, jnp.nan
        )
        x += orbit.correction @ change(flat(system.rates(invasion.model, zero, invasion.unravel_x(x))))
    rate, r0, _ = equilibrium_growth(invasion, x)
    return _attached(estimate, change(rate), change(r0), active)


def on_periodic_orbit(
    invasion: Invasion, settings: Settings, mode: Mode, found: Found
) -> tuple[Array, Array]:
    start, estimate, orbit, active = found
    assert orbit is not None
    section, period = section_time(invasion), invasion.model.period
    burn_in = section + period * lax.stop_gradient(jnp.round((orbit.burn_in - section) / period))

    def measure(k: Array, x: Array, factor: Array) -> tuple[Growth, Array]:
        # Pass 0 follows the way to the orbit, if that matters. Pass 1 closes the orbit.
        window = (
            jnp.where(k == 0, 0, section),
            jnp.where(k == 0, burn_in, section + orbit.multiple.astype(section.dtype) * period),
        )
        needed = active & ((k > 0) | orbit.neutral) & ((k > 1) | (len(x) > 0))
        growth = measure_growth(invasion, x, window, factor, settings, mode, needed, periods=jnp.asarray(1))
        arrived = orbit.x + jnp.where(orbit.neutral, change(growth.x), 0)
        closed = x + orbit.correction @ change(growth.x - x)
        return growth, jnp.where(k == 0, arrived, jnp.where(k == 1, closed, x))

    values = _through_passes(invasion, measure, 2, disease_free_start(invasion, start), estimate, active)
    return _unless_period_breaks(values, period_mismatch(invasion.model, invasion.y0), section)


def in_the_long_run(invasion: Invasion, settings: Settings, mode: Mode, found: Found) -> tuple[Array, Array]:
    start, estimate, _, active = found
    begin, end = estimate.window
    # The way here took many windows, each within the budget of steps, and derivatives need more.
    settings = Settings(
        settings.rtol,
        settings.atol,
        4 * jnp.minimum(settings.max_steps, 2**28),
        settings.longest_step,
        settings.solver,
    )

    def measure(k: Array, x: Array, factor: Array) -> tuple[Growth, Array]:
        window = jnp.where(k == 0, 0, begin), jnp.where(k == 0, begin, end)
        growth = measure_growth(invasion, x, window, factor, settings, mode, active)
        return growth, jnp.where(k == 0, growth.x, x)

    return _through_passes(invasion, measure, 1, disease_free_start(invasion, start), estimate, active)


def _through_passes(
    invasion: Invasion,
    measure: Callable[[Array, Array, Array], tuple[Growth, Array]],
    preparing: int,
    x0: Array,
    estimate: Estimate,
    active: Array,
) -> tuple[Array, Array]:
    """Run `preparing` passes that place the residents, and then those that measure.

    They are one scan, so that the differentiated solver is compiled once.
    """
    has_root = len(invasion.z0) > 1 and bool(invasion.roles.counted)
    step = float(jnp.finfo(x0.dtype).eps) ** 0.2
    r0 = jnp.where(jnp.isfinite(estimate.r0) & (estimate.r0 > 0), estimate.r0, 1)
    around_root = [jnp.exp(offset) / r0 for offset in (0, -step, step)] if has_root else []
    factors = jnp.stack([jnp.ones_like(r0)] * (preparing + 1) + around_root)

    def one_pass(x: Array, given: Any) -> Any:
        growth, x = measure(given[0], x, given[1])
        return x, (growth.rate, growth.infection, growth.status)

    rates, infections, statuses = lax.scan(one_pass, x0, (jnp.arange(len(factors)), factors))[1]
    if has_root:
        slope = lax.stop_gradient(rates[-1] - rates[-2]) / (2 * step)
        r0_change = jnp.where(estimate.r0 == r0, r0 * change(rates[-3]) / slope, 0)
    else:
        r0_change = change(scalar_r0(rates[preparing], infections[preparing]))
    sound = jnp.where(jnp.all(statuses == Status.OK), 1, jnp.nan)
    return _attached(estimate, sound * change(rates[preparing]), sound * r0_change, active)


def _attached(estimate: Estimate, rate_change: Array, r0_change: Array, active: Array) -> tuple[Array, Array]:
    return estimate.growth_rate + jnp.where(active, rate_change, 0), estimate.r0 + jnp.where(
        active, r0_change, 0
    )
