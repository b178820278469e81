"""The model with its forcing averaged away, whose R0 is the one that is often quoted."""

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
from jaxepi.dynamics.flow.linearising import bump
from jaxepi.dynamics.flow.motion import Motion
from jaxepi.dynamics.flow.passage import Passage
from jaxepi.dynamics.roles import Roles
from jaxepi.invasion.stages.pipeline import analyse_on_host, host_motion
from jaxepi.model import evaluate
from jaxepi.model.base import Model, State
from jaxepi.model.events import Pulse

# Gauss-Legendre panels, which are exact for a few dozen harmonics.
_PANELS, _NODES_IN_A_PANEL = 32, 8
# Beside a landmark the panels grow by this ratio from one cell, to take in the flanks of a narrow peak.
_GRADING = 6.0
# Past this many landmarks or jumps they cut the period finely enough by themselves.
_MOST_GRADED, _MOST_EDGES = 64, 4096
# A prime, so that the spacing is no simple share of the window.
_NODES_IN_THE_LONG_RUN = 4099
# The number of nodes is rounded up to a multiple of this, so that a changed parameter seldom compiles anew.
_NODES_IN_A_BATCH = 256
# Each evaluation is a whole quadrature. The run only has to come near, since Newton's method ends it.
_FINEST_RTOL = 1e-7


def averaged_r0(motion: Motion, window: Passage | None = None) -> float | None:
    """None if that model has no threshold. Without a period, the mean is over a long run's `window`."""
    times, weights = _over_period(motion) if window is None else _over_window(window)
    steady = _Averaged(forced=motion.model, times=times, weights=weights, roles=motion.roles)
    roles = dataclasses.replace(
        motion.roles, forcing="none", counting=evaluate.new_infections, pulses_count=False
    )
    timetable = motion.timetable._replace(period=None, jumps=[], pulses=[], features=None)
    settings = motion.with_settings(rtol=xp.maximum(motion.rtol, _FINEST_RTOL)).settings
    finding = analyse_on_host(host_motion(steady, roles, settings, timetable))
    return float(finding.estimate.r0) if finding.is_ok else None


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
        for pulse in self.forced.pulses():
            if pulse.every is not None:
                at = jnp.atleast_1d(jnp.asarray(pulse.at, self.times.dtype))
                changes = jax.vmap(functools.partial(pulsed, pulse))(jnp.arange(len(at)), at)
                means |= {
                    name: means.get(name, 0) + x.sum(axis=0) / pulse.every for name, x in changes.items()
                }
        return means


def _over_window(window: Passage) -> tuple[np.ndarray, np.ndarray]:
    along = (np.arange(_NODES_IN_THE_LONG_RUN) + 0.5) / _NODES_IN_THE_LONG_RUN
    weights = np.asarray(bump(xp.asarray(along)))
    # The odd stretch keeps the spacing from being a multiple of some period of the forcing.
    return float(window.start) + np.sqrt(1.1) * along * float(window.duration), weights / weights.sum()


def _over_period(motion: Motion) -> tuple[np.ndarray, np.ndarray]:
    period = float(motion.period)
    edges = [np.linspace(0, period, _PANELS + 1)]
    for at, every in motion.timetable.jumps:
        cycle = period if every is None else float(every)
        repeats = np.arange(min(np.ceil(period / cycle), _MOST_EDGES // len(at) + 1))
        edges.append(
            np.add.outer(cycle * repeats, np.asarray(at) if every is None else np.asarray(at) % cycle).ravel()
        )
    if (features := motion.timetable.features) is not None:
        cell = period / len(features.marked)
        landmarks = cell * (1 + np.flatnonzero(features.marked))
        reaches = cell * _GRADING ** np.arange(4 if len(landmarks) <= _MOST_GRADED else 0)
        edges.append(np.add.outer(landmarks, [0, *reaches, *-reaches]).ravel() % period)
    ends = np.unique(np.clip(np.concatenate(edges), 0, period))
    nodes, weights = np.polynomial.legendre.leggauss(_NODES_IN_A_PANEL)
    halves = np.diff(ends)[:, None] / 2
    times = (ends[:-1, None] + halves * (nodes + 1)).ravel()
    spare = -len(times) % _NODES_IN_A_BATCH if len(edges) > 1 else 0
    return np.pad(times, (0, spare), mode="edge"), np.pad((halves * weights / period).ravel(), (0, spare))
