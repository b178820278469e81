"""The threshold of one member, on each kind of attractor. Each stage is compiled by itself."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxepi.analysis import claims, matrices
from jaxepi.analysis.attractor import Attractor, settle, unbounded_or
from jaxepi.analysis.closed import transfer_matrix
from jaxepi.analysis.columns import flat
from jaxepi.analysis.flows import AutonomousFlow, PeriodicFlow
from jaxepi.analysis.growth import Growth, equilibrium_growth, measure_growth, reproduction
from jaxepi.analysis.invasion import Invasion
from jaxepi.model import evaluate
from jaxepi.model.base import Model
from jaxepi.runtime.mode import Mode
from jaxepi.solve.inputs import has_nan
from jaxepi.solve.integrator.clock import Clock
from jaxepi.solve.settings import Settings
from jaxepi.solve.status import Status

_LEAST_STEPS, _LEAST_DOUBLINGS, _MOST_DOUBLINGS = 8000, 14, 40


class Start(NamedTuple):
    status: Array
    transfer: Array


class Estimate(NamedTuple):
    status: Array
    growth_rate: Array
    r0: Array
    error: Array
    r0_error: Array
    x: Array
    """The residents where the window begins."""
    window: tuple[Array, Array]


def prepare(invasion: Invasion, settings: Settings, mode: Mode, _: Any) -> Start:
    """Check the model's claims, and find where the disease-free run begins."""
    status = claims.period_status(invasion.model, invasion.y0)
    status = jnp.where(status == Status.OK, claims.invader_status(invasion), status)
    status = jnp.where(has_nan((invasion.model, invasion.y0)), Status.NAN_INPUT, status)
    return Start(status.astype(jnp.int32), transfer_matrix(invasion, mode))


def disease_free_start(invasion: Invasion, start: Start) -> Array:
    return invasion.x0 + start.transfer @ invasion.z0


def first_whole_period(model: Model, dtype: Any) -> Array:
    """The first multiple of the period from which every pulse has begun to repeat."""
    period, clock = jnp.asarray(model.period, dtype), Clock(model, dtype)
    waits = [s.at - s.every for s in clock.schedules if s.is_pulse and s.every is not None]
    latest = lax.stop_gradient(jnp.max(flat((waits, -period)) / period))
    return period * jnp.floor(latest + 1 + 1e-6)


def section_time(invasion: Invasion) -> Array:
    # An odd fraction keeps the ends of the orbit away from any pulse or jump.
    return first_whole_period(invasion.model, invasion.dtype) + 0.381966 * invasion.model.period


def on_orbit(invasion: Invasion, settings: Settings, mode: Mode, start: Start) -> tuple[Estimate, Attractor]:
    """The exact threshold, if the residents settle on an equilibrium or a periodic orbit."""
    x0, active = disease_free_start(invasion, start), start.status == Status.OK
    arguments, zero = (invasion.disease_free(), invasion.unravel_x(x0), settings, mode), 0 * settings.rtol
    is_periodic = invasion.roles.forcing == "periodic"
    if len(x0) == 0:
        orbit = Attractor(
            active, jnp.int32(0), x0, jnp.asarray(1), jnp.zeros((0, 0), x0.dtype), ~active, zero
        )
    else:
        flow = PeriodicFlow(*arguments, section_time(invasion)) if is_periodic else AutonomousFlow(*arguments)
        orbit = settle(flow, x0, active)
    if is_periodic:
        window = section_time(invasion), section_time(invasion) + invasion.model.period

        def measure(factor: Array, active: Array) -> Growth:
            return measure_growth(
                invasion, orbit.x, window, factor, settings, mode, active, periods=orbit.multiple
            )

        growth, r0, _ = reproduction(invasion, measure, settings.rtol, mode, orbit.found)
        rate, status = growth.rate, jnp.maximum(orbit.status, growth.status)
        scale = jnp.abs(growth.infection) + jnp.abs(rate) + 0.1 / invasion.model.period
    else:
        rate, r0, scale = equilibrium_growth(invasion, orbit.x)
        status = jnp.where(orbit.found & ~jnp.isfinite(rate), Status.NOT_LINEARISABLE, orbit.status)
        window = zero, zero
    precision = jnp.minimum(100 * settings.rtol, 1e-3)
    return Estimate(
        status.astype(jnp.int32), rate, r0, precision * scale, precision * r0, orbit.x, window
    ), orbit


class _Windows(NamedTuple):
    running: Array
    round: Array
    steps: Array
    start: Array
    length: Array
    x: Array
    latest: Growth
    change: Array
    error: Array
    rise: Array
    rising: Array


def in_the_long_run(
    invasion: Invasion, settings: Settings, mode: Mode, given: tuple[Start, Array]
) -> Estimate:
    """Average over windows, each twice as long as the last, until they agree. Members step independently."""
    x0, active, zero = disease_free_start(invasion, given[0]), given[1], 0 * settings.rtol
    length, last_event = _first_window(invasion, x0)

    def measure(x: Array, start: Array, length: Array, factor: Array, active: Array) -> Growth:
        return measure_growth(invasion, x, (start, start + length), factor, settings, mode, active)

    def double(now: _Windows) -> _Windows:
        start, length = jnp.where(now.round == 0, 0, now.start + now.length), 2 * now.length
        new = measure(now.latest.x, start, length, zero + 1, now.running)
        scale = jnp.abs(new.rate) + jnp.abs(new.infection)
        change = jnp.maximum(
            jnp.abs(new.rate - now.latest.rate), jnp.abs(new.infection - now.latest.infection)
        )
        change = jnp.where(jnp.isinf(new.rate), 0, change)
        # Two windows may agree by chance, and a slow drift has more to come than its last change.
        error = 3 * jnp.maximum(change, now.change / 2) + 100 * settings.rtol * scale
        rise = jnp.abs(new.mean) - jnp.abs(now.latest.mean)
        rising = jnp.where((rise > 0.02 * jnp.abs(new.mean)) & (rise > 0.95 * now.rise), now.rising + 1, 0)
        agreed = error <= 0.1 * jnp.sqrt(settings.rtol) * scale + 300 * settings.rtol * scale
        agreed &= jnp.all(rise <= 1e-3 * jnp.abs(new.mean) + 1e-6 * jnp.max(jnp.abs(new.mean), initial=0))
        steps = now.steps + new.steps
        # However well they agree, a short look may have missed a slow forcing.
        looked = (
            ((steps >= _LEAST_STEPS) | (now.round >= _LEAST_DOUBLINGS))
            & (now.start > last_event)
            & (now.round >= 3)
        )
        affordable = (
            (2.5 * new.steps.astype(float) < settings.max_steps.astype(float))
            | (now.round < 3)
            | (now.start <= last_event)
        )
        running = ~(agreed & looked) & affordable & (now.round < _MOST_DOUBLINGS) & (new.status == Status.OK)
        return _Windows(
            running, now.round + 1, steps, start, length, now.latest.x, new, change, error, rise, rising
        )

    none = jnp.asarray(0)
    blank = Growth(zero, zero, x0, jnp.int32(Status.OK), none, 0 * x0)
    first = _Windows(active, none, none, zero, length, x0, blank, zero, zero, 0 * x0, jnp.zeros(len(x0), int))
    end = lax.while_loop(lambda now: now.running, double, first)
    status = jnp.where(
        jnp.any(end.rising >= 3), Status.UNBOUNDED, unbounded_or(end.latest.status, end.latest.x, x0)
    )

    def on_last_window(factor: Array, active: Array) -> Growth:
        is_known = len(invasion.z0) == 1 or not invasion.roles.counted
        return end.latest if is_known else measure(end.x, end.start, end.length, factor, active)

    growth, r0, slope = reproduction(
        invasion, on_last_window, settings.rtol, mode, active & (status == Status.OK)
    )
    status = jnp.where(status == Status.OK, growth.status, status).astype(jnp.int32)
    r0_error = (r0 + jnp.abs(r0 - 1)) * end.error / slope
    return Estimate(
        status, end.latest.rate, r0, end.error, r0_error, end.x, (end.start, end.start + end.length)
    )


def _first_window(invasion: Invasion, x0: Array) -> tuple[Array, Array]:
    """A few of the model's shortest time scale or its longest repeat, and the time of its last lone event."""
    model, zero = invasion.model, jnp.zeros((), invasion.dtype)

    def rates(x: Array, t: Array) -> Array:
        y = invasion.whole(invasion.unravel_x(x))
        return flat(invasion.residents_of(evaluate.rates(model, t, y))).astype(x.dtype)

    def speed(t: Array) -> Array:
        total, new = invasion.matrices(t, x0)
        own = matrices.time_scale(jnp.abs(total) + jnp.abs(new))
        return 1 / (jnp.minimum(own, matrices.time_scale(jax.jacfwd(rates)(x0, t))) if len(x0) else own)

    fastest = jnp.nanmedian(jax.vmap(speed)(claims.sample_times(model, invasion.dtype, 5)))
    schedules = Clock(model, invasion.dtype).schedules
    repeats = [s.every for s in schedules if s.every is not None] + [
        zero + (0 if model.period is None else model.period)
    ]
    unit = jnp.where(jnp.isfinite(fastest) & (fastest > 0), 1 / fastest, 1)
    last_event = jnp.max(flat(([s.at for s in schedules], zero)))
    return 2 * jnp.maximum(unit, jnp.max(flat(repeats))), last_event
