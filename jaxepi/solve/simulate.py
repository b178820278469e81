"""One trajectory."""

from typing import Any, Literal, Unpack

import jax
import jax.numpy as jnp
import numpy as np

from jaxepi.errors import InputError
from jaxepi.model.base import Model
from jaxepi.runtime.mode import Mode
from jaxepi.runtime.tasks import run_once
from jaxepi.solve import inputs
from jaxepi.solve.failures import solve_failure
from jaxepi.solve.integrator.integrate import integrate
from jaxepi.solve.integrator.system import Solution, System
from jaxepi.solve.options import PrecisionOptions, with_solver_options
from jaxepi.solve.results import Run
from jaxepi.solve.settings import Settings, make_settings
from jaxepi.solve.status import Status
from jaxepi.solve.underflow import warn_if_lost
from jaxepi.tracing import is_traced, known


@with_solver_options
def simulate(
    model: Model,
    ts: Any,
    *,
    gradients: Literal["forward", "reverse"] = "forward",
    **options: Unpack[PrecisionOptions],
) -> Run:
    """The model's states at the times `ts`, from its initial state at `ts[0]`.

    A sample at a pulse's time shows the state before the pulse. A failure raises an error, except
    under `jit` and `vmap`, where it gives NaN and `run.ok` is false.

    Args:
        gradients: How derivatives are computed. "forward" serves `grad` and `jvp` alike, at a cost
            that grows with the number of inputs. "reverse" serves `grad` alone, and suits hundreds.
    """
    inputs.check_parameters(model)
    settings = make_settings(options)
    ts = inputs.checked_times(ts, settings.rtol.dtype)
    ys, (status, reached, last) = run_once(_simulate, (model, ts, settings), reverse=is_reverse(gradients))
    if (code := known(status)) is not None and code != Status.OK:
        raise solve_failure(code, model, known(reached), last)
    if not is_traced((ys, ts)):
        warn_if_lost(model, ts, dict(zip(model.states, map(np.asarray, ys), strict=True)))
    return Run(ts, ys, status, model.states)


def is_reverse(gradients: str) -> bool:
    if gradients not in ("forward", "reverse"):
        raise InputError(f'gradients must be "forward" or "reverse", not {gradients!r}.')
    return gradients == "reverse"


def trajectory(model: Model, ts: Any, settings: Settings, mode: Mode) -> Solution:
    """The model's own solution, in the precision of `ts`."""
    model = inputs.in_precision(model, ts.dtype)
    y0, spoilt = inputs.in_precision(model.initial_state, ts.dtype), inputs.has_nan(model)
    solution = integrate(System(model), y0, ts, settings, mode, active=~spoilt)
    return solution._replace(
        ys=jax.tree.map(lambda y: jnp.where(spoilt, jnp.nan, y), solution.ys),
        status=jnp.where(spoilt, Status.NAN_INPUT, solution.status).astype(solution.status.dtype),
    )


def _simulate(shared: tuple[Model, Any, Settings], _: None, mode: Mode) -> tuple[Any, Any]:
    solution = trajectory(*shared, mode)
    # The product makes a lost value's derivative NaN too, where a selection would make it zero.
    ys = [solution.ys[name] for name in shared[0].states]
    ys = tuple(y * jnp.where(jnp.isnan(y), jnp.nan, 1).astype(y.dtype) for y in ys)
    return ys, jax.lax.stop_gradient((solution.status, solution.reached, solution.last))
