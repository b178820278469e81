"""The scales of time and size that a solve takes from its start."""

import functools
from collections.abc import Callable
from typing import NamedTuple, final

import jax
import jax.numpy as jnp
from jax.lax import stop_gradient
from jaxtyping import Array, Float, PyTree

from jaxepi.array_types import Scalar
from jaxepi.runtime.mode import Mode
from jaxepi.solve.integrator.landmarks import Landmarks, find_landmarks
from jaxepi.solve.integrator.signals import Crossings, Signals
from jaxepi.solve.integrator.step_control import largest, magnitude
from jaxepi.solve.integrator.system import Field, System, Y
from jaxepi.solve.settings import Settings
from jaxepi.tracing import frozen

# An event's time is a few sums and products, each of which may be a rounding or two off.
SLACK_IN_ROUNDINGS = 16
# From an equilibrium the steps would grow until they passed over a whole season.
_FEWEST_STEPS_IN_A_PERIOD, _FEWEST_STEPS_IN_A_RUN = 4, 8
# The first step lets the quickest state change by a twentieth. The control mends a poor guess in a few
# steps, so it only has to lie within these shares of the longest step.
_FIRST_CHANGE = 0.05
_LEAST_FIRST_SHARE, _GREATEST_FIRST_SHARE = 1e-6, 0.1


@final
class Scales(NamedTuple):
    slack: Scalar
    """Times closer than this are one time: 3 * 0.1 is not 0.3, yet a user means it to be."""
    longest_step: Scalar
    first_step: Scalar
    start: Scalar
    span: Scalar
    signals: Signals
    landmarks: list[Landmarks]
    crossings: Callable[[Scalar, PyTree], Crossings] | None
    size: Scalar
    """That of the largest state at the start, or 1 if all are zero."""

    def resolution(self, t: Scalar) -> Scalar:
        """The rounding of a time near `t`."""
        return float(jnp.finfo(t.dtype).eps) * jnp.maximum(jnp.abs(t), self.first_step)


def find_scales(
    system: System[Y], y0: Y, ts: Float[Array, " times"], settings: Settings, mode: Mode
) -> Scales:
    """None of them has a derivative, and under a shared clock the steps are the same for all members."""
    start, end = stop_gradient((ts[0], ts[-1]))
    slack = SLACK_IN_ROUNDINGS * float(jnp.finfo(ts.dtype).eps) * jnp.maximum(jnp.abs(start), jnp.abs(end))
    longest = mode.block_min(stop_gradient(_longest_step(system, end - start, settings)))
    model, y0 = frozen((system.model, y0))
    field = functools.partial(system.rates, model)
    rate = mode.block_max(stop_gradient(_fastest_rate(field, start, y0)))
    size = magnitude(y0)
    signals = Signals(model, ts.dtype)
    scanned = _scanned_lengths(system, end - start) if signals.exist else []
    return Scales(
        slack=slack,
        longest_step=longest,
        first_step=jnp.clip(
            _FIRST_CHANGE / rate, _LEAST_FIRST_SHARE * longest, _GREATEST_FIRST_SHARE * longest
        ),
        start=start,
        span=end - start,
        signals=signals,
        landmarks=[find_landmarks(signals, start, length, mode) for length in scanned],
        crossings=functools.partial(signals.crossings, field) if signals.have_crossings else None,
        size=jnp.where(size > 0, size, 1),
    )


def _longest_step(system: System[Y], span: Scalar, settings: Settings) -> Scalar:
    period = system.model.period
    if period is None:
        longest = span / _FEWEST_STEPS_IN_A_RUN
    else:
        longest = jnp.minimum(span, jnp.abs(jnp.asarray(period, span.dtype)) / _FEWEST_STEPS_IN_A_PERIOD)
    longest = jnp.where(longest > 0, longest, span)
    return jnp.where(jnp.isnan(settings.longest_step), longest, settings.longest_step)


def _scanned_lengths(system: System[Y], span: Scalar) -> list[Scalar]:
    """One period, and the whole run too: a model that claims a period may still have a lone feature."""
    if system.model.period is None:
        return [span]
    period = stop_gradient(jnp.abs(jnp.asarray(system.model.period, span.dtype)))
    return [jnp.minimum(span, period), *([] if system.period_is_checked else [span])]


def _fastest_rate(field: Field[Y], t: Scalar, y: Y) -> Scalar:
    """The greatest relative rate of change of a state that is not zero."""
    rates = jax.tree.map(lambda slope, y: jnp.abs(slope / y), field(t, y), y)
    return largest(jax.tree.map(lambda rate: jnp.where(jnp.isfinite(rate), rate, 0), rates))
