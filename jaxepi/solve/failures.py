"""Turning a failed solve into a message."""

from collections.abc import Mapping
from typing import SupportsInt

import jax.numpy as jnp
import numpy as np

from jaxepi.array_types import AnyArray
from jaxepi.errors import ComputationError, InputError, JaxepiError
from jaxepi.model import evaluate
from jaxepi.model.base import Model, State
from jaxepi.solve.inputs import in_precision
from jaxepi.solve.status import Status
from jaxepi.tracing import known

_FAULTS_OF_INPUT = (
    Status.NAN_INPUT,
    Status.BAD_TIMES,
    Status.FALSE_PERIOD,
    Status.NOT_INVARIANT,
    Status.NOT_LINEARISABLE,
)
_MOST_STATES_SHOWN = 8


def failure(status: SupportsInt, what: str, detail: str = "") -> JaxepiError:
    """The error for a status that is not OK. `what` says what failed."""
    status = Status(int(status))
    kind = InputError if status in _FAULTS_OF_INPUT else ComputationError
    return kind(f"{what}: {status.reason}.{detail}")


def solve_failure(status: SupportsInt, model: Model, reached: AnyArray, last: State) -> JaxepiError:
    """The error for a run that got no further than the state `last`, at the time `reached`."""
    if infinite := _not_finite(model.parameters):
        return InputError(
            f"The solve failed, and the parameter {infinite[0]!r} is infinite. Give a finite number."
        )
    state = {name: np.asarray(known(last[name])) for name in model.states}
    return failure(status, f"The solve failed at t = {float(reached):.6g}", _describe(model, reached, state))


def _describe(model: Model, t: AnyArray, state: Mapping[str, np.ndarray]) -> str:
    if lost := _not_finite(state):
        return f" The value of {', '.join(lost)} is not finite."
    # An array is shown by its largest element.
    shown = [f"{name} = {y.flat[np.abs(y).argmax()]:.4g}" for name, y in state.items() if y.size]
    description = f" The state there: {', '.join(shown[:_MOST_STATES_SHOWN])}."
    y = {name: jnp.asarray(value) for name, value in state.items()}
    slopes = evaluate.rates(in_precision(model, t.dtype), jnp.asarray(t), y)
    if lost := _not_finite(slopes):
        description += f" The rate of {', '.join(lost)} is not finite."
    return description


def _not_finite(values: Mapping[str, AnyArray]) -> list[str]:
    numbers = {name: known(value) for name, value in values.items()}
    return [name for name, number in numbers.items() if number is not None and not np.isfinite(number).all()]
