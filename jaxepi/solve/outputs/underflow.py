"""Noticing a state that fell below the smallest float, and so cannot come back as it should."""

import math
from collections.abc import Mapping

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float

from jaxepi.array_types import AnyArray, Scalar
from jaxepi.errors import warn
from jaxepi.model import evaluate
from jaxepi.model.base import Model, State
from jaxepi.runtime.mode import Mode
from jaxepi.runtime.tasks import run_once
from jaxepi.solve.inputs import in_precision
from jaxepi.solve.integrator.system import flat
from jaxepi.solve.results import Ensemble

# The check takes this many Jacobians of each run that it examines. The limits keep it cheaper than the solve.
_SAMPLES = 64
_MOST_STATES, _MOST_MEMBERS = 200, 32
# Multiples of the golden ratio spread evenly, and so do not always meet a season at one phase.
_SPREAD = np.arange(_SAMPLES) * (math.sqrt(5) - 1) / 2 % 1


def warn_if_any_lost(model: Model, runs: Ensemble) -> None:
    """`warn_if_lost` for members spread through the ensemble, up to the first that it warns of."""
    ys = {name: np.asarray(runs[name]) for name in runs}
    gone = [_vanished(y.swapaxes(0, 1)).reshape(len(runs), -1).any(axis=1) for y in ys.values()]
    suspects = np.flatnonzero(np.any(gone, axis=0) & runs.ok)
    for k in suspects[:: 1 + len(suspects) // _MOST_MEMBERS]:
        member = model.replace({name: values[k] for name, values in runs.inputs.items()})
        who = f"In member {k}, and perhaps in {len(suspects) - 1:,} others, "
        if warn_if_lost(member, np.asarray(runs.t), {name: y[k] for name, y in ys.items()}, who):
            return


def warn_if_lost(model: Model, ts: np.ndarray, ys: Mapping[str, np.ndarray], who: str = "") -> bool:
    """Warn if states that have vanished would grow, on average, over the later half of their absence."""
    names = [name for name in sorted(ys) if _vanished(ys[name]).any()]
    if not names:
        return False
    # In the order in which JAX flattens a dict.
    table = np.hstack([ys[name].reshape(len(ts), -1) for name in sorted(ys)])
    if table.shape[1] > _MOST_STATES:
        return False
    gone = _vanished(table)
    first_absent = np.flatnonzero((table[:, gone] != 0).any(axis=1))[-1] + 1
    times = ts[-1] - _SPREAD * (ts[-1] - ts[first_absent - 1]) / 2
    rows = np.maximum(np.searchsorted(ts, times), first_absent)
    samples = (model, times.astype(ts.dtype), {name: y[rows] for name, y in ys.items()})
    _, jacobian = run_once(_mean_jacobian, samples)
    slopes = np.asarray(jacobian)[np.ix_(gone, gone)]
    if not np.isfinite(slopes).all() or np.linalg.eigvals(slopes).real.max() <= 0:
        return False
    warn(
        f"{who}{', '.join(names)} is exactly zero from t = {ts[first_absent]:.6g}, although it would grow "
        "from any positive value. Unless a pulse removed it, it fell below the smallest float and the later "
        "values are wrong: write it as its logarithm, or add a small inflow."
    )
    return True


def _vanished(y: np.ndarray) -> np.ndarray:
    """Where a state is zero at the last time after having been positive. Times are the first axis."""
    ends_at_zero = y[-1] == 0
    if not ends_at_zero.any():  # The usual case, which needs no pass over a large ensemble.
        return ends_at_zero
    return ends_at_zero & (y > 0).any(axis=0)


def _mean_jacobian(
    samples: tuple[Model, AnyArray, Mapping[str, AnyArray]], _: None, mode: Mode
) -> tuple[None, Float[Array, "states states"]]:
    model, times, ys = samples
    model = in_precision(model, times.dtype)

    def jacobian(t: Scalar, y: State) -> Array:
        vector, unravel = ravel_pytree(y)
        return jax.jacfwd(lambda x: flat(evaluate.rates(model, t, unravel(x))))(vector)

    return None, jnp.mean(jax.vmap(jacobian)(jnp.asarray(times), jax.tree.map(jnp.asarray, ys)), axis=0)
