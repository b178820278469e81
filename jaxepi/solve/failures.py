"""Turning a failed solve into a message."""

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxepi.errors import ComputationError, InputError, JaxepiError
from jaxepi.model import evaluate
from jaxepi.model.base import Model
from jaxepi.solve.status import Status
from jaxepi.tracing import known

_FAULTS_OF_INPUT = (
    Status.NAN_INPUT,
    Status.BAD_TIMES,
    Status.FALSE_PERIOD,
    Status.NOT_INVARIANT,
    Status.NOT_LINEARISABLE,
)


def failure(status: Any, what: str, detail: str = "") -> JaxepiError:
    """The error for a status that is not OK. `what` says what failed."""
    status = Status(int(status))
    kind = InputError if status in _FAULTS_OF_INPUT else ComputationError
    return kind(f"{what}: {status.reason}.{detail}")


def solve_failure(status: Any, model: Model, reached: Any, last: Mapping[str, Any]) -> JaxepiError:
    state = {name: np.asarray(known(last[name])) for name in model.states}
    if lost := [name for name, value in state.items() if not np.isfinite(value).all()]:
        detail = f" The value of {', '.join(lost)} is not finite."
    else:
        worst = {name: value.flat[np.abs(value).argmax()] for name, value in state.items() if value.size}
        detail = " The state there: " + ", ".join(f"{n} = {v:.4g}" for n, v in list(worst.items())[:8]) + "."
        slopes = evaluate.rates(model, jnp.asarray(reached), {n: jnp.asarray(v) for n, v in state.items()})
        if lost := [name for name, slope in slopes.items() if not _is_finite(slope)]:
            detail += f" The rate of {', '.join(lost)} is not finite."
    if infinite := [name for name, value in model.parameters.items() if not _is_finite(value)]:
        return InputError(
            f"The solve failed, and the parameter {infinite[0]!r} is infinite. Give a finite number."
        )
    return failure(status, f"The solve failed at t = {float(reached):.6g}", detail)


def _is_finite(value: Any) -> bool:
    return (number := known(value)) is None or bool(np.isfinite(number).all())
