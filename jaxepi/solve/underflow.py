"""Noticing a state that fell below the smallest float, and so cannot come back as it should."""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.flatten_util import ravel_pytree

from jaxepi.errors import warn
from jaxepi.model import evaluate
from jaxepi.model.base import Model, State
from jaxepi.runtime.mode import Mode
from jaxepi.runtime.tasks import run_once

_SAMPLES, _MOST_STATES = 64, 200


def vanished(y: np.ndarray) -> np.ndarray:
    """Where a state is zero at the last time after having been positive. Times are the first axis."""
    ends_at_zero = y[-1] == 0
    return ends_at_zero & (y > 0).any(axis=0) if ends_at_zero.any() else ends_at_zero


def warn_if_lost(model: Model, ts: np.ndarray, ys: Mapping[str, np.ndarray], who: str = "") -> bool:
    """Warn if states that have vanished would grow, on average, over the later half of their absence."""
    names = [name for name in sorted(ys) if vanished(ys[name]).any()]
    if not names:
        return False
    table = np.hstack([ys[name].reshape(len(ts), -1) for name in sorted(ys)])
    if table.shape[1] > _MOST_STATES:
        return False
    gone = vanished(table)
    first = np.flatnonzero((table[:, gone] != 0).any(axis=1))[-1] + 1
    # Irregular times, so that a season is not always met at one phase.
    times = ts[-1] - (ts[-1] - ts[first - 1]) / 2 * (np.arange(_SAMPLES) * 0.6180339887 % 1)
    rows = np.maximum(np.searchsorted(ts, times), first)
    slopes = np.asarray(
        run_once(_mean_jacobian, (model, times, {name: y[rows] for name, y in ys.items()}))[1]
    )
    slopes = slopes[np.ix_(gone, gone)]
    if not np.isfinite(slopes).all() or np.linalg.eigvals(slopes).real.max() <= 0:
        return False
    warn(
        f"{who}{', '.join(names)} is exactly zero from t = {ts[first]:.6g}, although it would grow from any "
        "positive value. Unless a pulse removed it, it fell below the smallest float and the later values "
        "are wrong: write it as its logarithm, or add a small inflow."
    )
    return True


def _mean_jacobian(shared: tuple[Model, Array, State], _: None, mode: Mode) -> tuple[None, Any]:
    model, times, ys = shared

    def jacobian(t: Array, y: State) -> Array:
        vector, unravel = ravel_pytree(y)
        return jax.jacfwd(lambda v: ravel_pytree(evaluate.rates(model, t, unravel(v)))[0])(vector)

    return None, jnp.mean(jax.vmap(jacobian)(times, ys), axis=0)
