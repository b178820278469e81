"""The model with its forcing averaged away, whose R0 is the one that is often quoted."""

from typing import Any, final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxepi.analysis.growth import bump
from jaxepi.model import evaluate
from jaxepi.model.base import Model, State
from jaxepi.runtime.mode import Mode
from jaxepi.runtime.tasks import run_once
from jaxepi.solve.integrator.clock import Clock

_PANELS, _NODES_IN_A_PANEL, _NODES_IN_THE_LONG_RUN = 32, 8, 4099


@final
class Averaged(Model):
    """Each rate is its mean over time at a fixed state. A repeating pulse acts steadily, at its mean rate."""

    forced: Model
    times: Array
    weights: Array
    infected: tuple[str, ...] = eqx.field(static=True)  # pyright: ignore[reportGeneralTypeIssues]

    def initial(self) -> State:
        return self.forced.initial_state

    def rates(self, t: Any, /, **y: Any) -> State:  # pyright: ignore[reportIncompatibleMethodOverride]
        rates = self._mean(evaluate.rates, y)
        for pulse in self.forced.pulses():
            if pulse.every is not None:
                at = jnp.atleast_1d(jnp.asarray(pulse.at, self.times.dtype))
                after = jax.vmap(lambda k, t, pulse=pulse: evaluate.after_pulse(pulse, k, t, y))(
                    jnp.arange(len(at)), at
                )
                rates = {
                    name: rates[name] + (after[name] - y[name][None]).sum(axis=0) / pulse.every for name in y
                }
        return rates

    def new_infections(self, t: Any, /, **y: Any) -> State:  # pyright: ignore[reportIncompatibleMethodOverride]
        return self._mean(evaluate.new_infections, y)

    def _mean(self, method: Any, y: State) -> State:
        values = jax.vmap(lambda t: method(self.forced, t, y))(self.times)
        return {name: jnp.tensordot(self.weights, value, 1) for name, value in values.items()}


def averaged(model: Model, infected: tuple[str, ...], window: Any) -> Averaged:
    """The model averaged over its period, or else over the window of a long run."""
    times, weights = run_once(_quadrature, (model, window))[1]
    return Averaged(forced=model, times=times, weights=weights, infected=infected)


def _quadrature(shared: tuple[Model, Any], _: None, mode: Mode) -> tuple[None, tuple[Array, Array]]:
    model, (start, end) = shared
    if model.period is None:
        along = (np.arange(_NODES_IN_THE_LONG_RUN) + 0.5) / _NODES_IN_THE_LONG_RUN
        # The odd stretch keeps the spacing from being a multiple of some period of the forcing.
        return None, (start + np.sqrt(1.1) * along * (end - start), bump(along) / bump(along).sum())
    period = jnp.asarray(model.period, float)
    edges = [period * np.linspace(0, 1, _PANELS + 1)]
    for schedule in Clock(model, period.dtype).schedules:
        if not schedule.is_pulse and schedule.count:
            # Room for a season that repeats a dozen times within the period.
            cursors = schedule.first_from(0 * period) + jnp.arange(
                max(schedule.count, min(12 * schedule.count, 128))
            )
            edges.append(jnp.minimum(schedule.time(cursors), period))
    edges = jnp.sort(jnp.concatenate(edges))
    nodes, weights = np.polynomial.legendre.leggauss(_NODES_IN_A_PANEL)
    halves = jnp.diff(edges)[:, None] / 2
    return None, (
        (edges[:-1, None] + halves * (nodes[None] + 1)).ravel(),
        (halves * weights[None] / period).ravel(),
    )
