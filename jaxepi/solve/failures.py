"""Turning a failed solve into a message."""

from collections.abc import Mapping
from typing import SupportsInt

import jax.numpy as jnp
import numpy as np

from jaxepi.array_types import AnyArray
from jaxepi.display import listed
from jaxepi.errors import ComputationError, InputError, JaxepiError
from jaxepi.model import evaluate
from jaxepi.model.base import Model, State
from jaxepi.solve.inputs import in_precision
from jaxepi.solve.integrator.switches.equations import own_equations
from jaxepi.solve.status import Status
from jaxepi.tracing import frozen, known

_FAULTS_OF_INPUT = (
    Status.NAN_INPUT,
    Status.BAD_TIMES,
    Status.FALSE_PERIOD,
    Status.NOT_INVARIANT,
    Status.NOT_LINEARISABLE,
    Status.NOT_BRANCHING,
)
_MOST_STATES_SHOWN = 8
# Far more than the sliver by which a step passes a switch, in float32 too.
_NEAR_A_SWITCH = 1e-4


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
    what = f"The solve failed at t = {float(reached):.6g}"
    if int(status) == Status.ENDLESS_SWITCHING:
        what += f", at the switch {listed(_nearest_switches(model, reached, state))}"
    return failure(status, what, _describe(model, reached, state))


def _nearest_switches(model: Model, t: AnyArray, state: Mapping[str, np.ndarray]) -> list[str]:
    """The names of those that the state is on. If pulses set each other off it is on none, so all count."""
    model, y = frozen(in_precision(model, t.dtype)), {name: jnp.asarray(x) for name, x in state.items()}
    now = jnp.asarray(t)
    equations = own_equations(model, now, y)
    sides, _ = equations.natural(now, y)
    margins = equations.margins(now, y, sides, jnp.zeros_like(now))
    names = np.repeat([one.name for one in equations.switches], [one.size for one in equations.switches])
    values, slopes, sizes = (np.abs(np.asarray(x)) for x in (margins.values, margins.slopes, margins.sizes))
    is_on = values < _NEAR_A_SWITCH * (sizes + slopes * abs(t))
    return list(dict.fromkeys(names[is_on] if is_on.any() else names)) or ["of a pulse"]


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
