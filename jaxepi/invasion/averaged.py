"""The model with its forcing averaged away, whose R0 is the one that is often quoted."""

import copy
import dataclasses
import functools
from collections.abc import Callable
from typing import final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxepi.array_types import AnyArray, Integer, Scalar
from jaxepi.dynamics.backend import xp
from jaxepi.dynamics.flow.levels import lifted
from jaxepi.dynamics.flow.motion import Motion
from jaxepi.dynamics.flow.passage import Passage
from jaxepi.dynamics.quadrature import Quadrature, over_period, over_window
from jaxepi.dynamics.roles import Roles
from jaxepi.invasion.stages.finding import Finding, blank_finding, lift_of
from jaxepi.invasion.stages.pipeline import analyse_on_host, host_motion
from jaxepi.model import access, evaluate
from jaxepi.model.base import Model, State
from jaxepi.model.events import Pulse

# Each evaluation is a whole quadrature. The run only has to come near, since Newton's method ends it.
_FINEST_RTOL = 1e-7
# Newton's method may change a conserved total by a hundred tolerances, and R0 with it.
_RTOL_WITH_A_TOTAL = 1e-9
# Enough if each gains a digit.
_MOST_ROUNDS = 8


def averaged_r0(motion: Motion, window: Passage | None = None) -> float | None:
    """None if that model has no threshold. Without a period, the mean is over a long run's `window`."""
    features = motion.timetable.features
    if window is not None or features is None or not features.move_with_states:
        finding = _analysed(motion, over_period(motion) if window is None else over_window(window))
        return float(finding.estimate.r0) if finding.is_ok else None

    # The quadrature must suit the averaged model's own attractor, which it moves in turn.
    finding = blank_finding(motion)
    for _ in range(_MOST_ROUNDS):
        earlier = finding.estimate.r0
        y = lifted(motion.whole(finding.attractor.x), lift_of(motion, finding))
        finding = _analysed(motion, over_period(motion, y))
        if not finding.is_ok:
            break
        if np.isclose(finding.estimate.r0, earlier, rtol=10 * _FINEST_RTOL, atol=0):
            return float(finding.estimate.r0)
    return None


def after_lone_pulses(motion: Motion, finding: Finding) -> Motion:
    """A pulse that does not repeat has no mean rate, but its effect may last. So the start comes later."""
    if all(pulse.every is not None for pulse in motion.timetable.pulses):
        return motion
    late = copy.copy(motion)
    late.timetable = motion.timetable._replace(y0=motion.whole(finding.attractor.x))
    return late


def _analysed(motion: Motion, rule: Quadrature) -> Finding:
    steady = _Averaged(forced=motion.model, times=rule.times, weights=rule.weights, roles=motion.roles)
    roles = dataclasses.replace(
        motion.roles, forcing="none", counting=evaluate.new_infections, pulses_count=False
    )
    timetable = motion.timetable._replace(period=None, jumps=[], pulses=[], features=None)

    def within(finest: float) -> Finding:
        # It has no seasons left for a longest step to resolve.
        settings = motion.with_settings(rtol=xp.maximum(motion.rtol, finest), longest_step=np.nan).settings
        return analyse_on_host(host_motion(steady, roles, settings, timetable))

    finding = within(_FINEST_RTOL)
    attractor = finding.attractor
    has_moved = not np.allclose(attractor.x, attractor.latest, rtol=_FINEST_RTOL, atol=0)
    return within(_RTOL_WITH_A_TOTAL) if attractor.found and attractor.is_neutral and has_moved else finding


@final
class _Averaged(Model):
    """Each rate is its mean over time at a fixed state. A repeating pulse acts steadily, at its mean rate."""

    forced: Model
    times: Float[AnyArray, " nodes"]
    weights: Float[AnyArray, " nodes"]
    roles: Roles = eqx.field(static=True)

    def initial(self) -> State:
        return self.forced.initial_state

    def rates(self, t: Scalar, /, **y: Array) -> State:
        def change(pulse: Pulse, entry: Integer, t: Scalar) -> State:
            return jax.tree.map(jnp.subtract, evaluate.after_pulse(pulse, entry, t, y), y)

        return self._mean(lambda t: evaluate.rates(self.forced, t, y), change)

    def new_infections(self, t: Scalar, /, **y: Array) -> State:
        def by_pulse(pulse: Pulse, entry: Integer, t: Scalar) -> State:
            return evaluate.pulse_new_infections(pulse, entry, t, y) if self.roles.pulses_count else {}

        return self._mean(lambda t: self.roles.counting(self.forced, t, y), by_pulse)

    def _mean(
        self, steady: Callable[[Scalar], State], pulsed: Callable[[Pulse, Integer, Scalar], State]
    ) -> State:
        means = {
            name: jnp.tensordot(self.weights, x, 1)
            for name, x in jax.vmap(steady)(jnp.asarray(self.times)).items()
        }
        for pulse in access.timed_pulses(self.forced):
            if pulse.every is not None:
                at = jnp.atleast_1d(jnp.asarray(pulse.at, self.times.dtype))
                changes = jax.vmap(functools.partial(pulsed, pulse))(jnp.arange(len(at)), at)
                means |= {
                    name: means.get(name, 0) + x.sum(axis=0) / pulse.every for name, x in changes.items()
                }
        return means
