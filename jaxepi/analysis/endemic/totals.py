"""The totals that a model conserves, such as a closed population."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import scipy.linalg
from jax import Array

from jaxepi.analysis.claims import sample_states, sample_times
from jaxepi.model import evaluate
from jaxepi.model.events import Pulse
from jaxepi.solve.integrator.clock import Clock
from jaxepi.solve.integrator.system import System


def changes(system: System, x0: Array) -> Array:
    """Rows of rates and of pulses' changes, which together span the ways the state can move."""
    model, clock = system.model, Clock(system.model, x0.dtype)
    times = sample_times(model, x0.dtype, 2 * len(x0) + 24)
    # A flow may switch on only in a crowd, or in a sparse population.
    factors = np.resize([1, 1e-3, 1, 1e3, 1, 1e-6, 1, 1e6], len(times)).astype(x0.dtype)
    moderate = sample_states({"x": x0}, len(times))["x"]
    rows = [jax.vmap(functools.partial(system.rates, model))(times, factors[:, None] * moderate)]
    for pulse, schedule in zip(clock.pulses, clock.schedules[clock.jump_count :], strict=True):

        def change(k: Any, t: Array, x: Array, pulse: Pulse = pulse) -> Array:
            return system.pulse(functools.partial(evaluate.after_pulse, pulse, k, t), t, x) - x

        if schedule.count:
            rounds = np.arange(max(len(times), schedule.count))
            entries = rounds % schedule.count
            rows.append(jax.vmap(change)(entries, schedule.at[entries], moderate[rounds % len(times)]))
    return jnp.concatenate(rows)


def conserved(rows: np.ndarray) -> np.ndarray:
    """The weights of each total, as the null space of these changes. A state outside a total has weight 0."""
    tolerance = float(np.finfo(rows.dtype).eps) ** 0.65
    rows = rows[np.isfinite(rows).all(axis=1) & rows.any(axis=1)].astype(float)
    if not len(rows):
        return np.zeros((0, rows.shape[1]))
    rows = rows / np.abs(rows).max(axis=1, keepdims=True)
    units = np.abs(rows).max(axis=0)
    units = np.where(units > 0, units, 1)
    totals = scipy.linalg.null_space(rows / units, rcond=tolerance).T
    totals = solved_for(totals, np.ones(len(units)))[1]
    totals = np.where(np.abs(totals) > tolerance, totals, 0) / units
    return totals / np.abs(totals).max(axis=1, keepdims=True)


def solved_for(totals: np.ndarray, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A large state for each total, and the same totals arranged so that each alone holds its own, once."""
    if not len(totals):
        return np.zeros(0, int), totals
    order: np.ndarray = scipy.linalg.qr(totals * sizes, mode="r", pivoting=True)[-1]  # pyright: ignore[reportAssignmentType]
    pivots = order[: len(totals)]
    return pivots, np.linalg.solve(totals[:, pivots], totals)


def with_totals(xs: np.ndarray, totals: np.ndarray, target: np.ndarray) -> np.ndarray:
    """Rows of positive states, each multiplied by as little as gives it the totals of `target`; else NaN."""
    if not len(totals):
        return xs
    wanted = totals @ target
    for _ in range(200):
        slopes = np.einsum("ai,mi,bi->mab", totals, xs, totals)
        units = np.sqrt(np.einsum("maa->ma", slopes)) + 1e-150
        inverse = np.linalg.pinv(slopes / units[:, None] / units[:, :, None])
        steps = (np.einsum("mab,mb->ma", inverse, (wanted - xs @ totals.T) / units) / units) @ totals
        xs = xs * np.exp(steps / np.maximum(np.abs(steps).max(axis=1, keepdims=True), 1))
        if np.abs(steps).max() < 1e-13:
            break
    is_kept = np.abs(wanted - xs @ totals.T) <= 1e-11 * (xs @ np.abs(totals).T) + 1e-60
    return np.where(is_kept.all(axis=1, keepdims=True), xs, np.nan)
