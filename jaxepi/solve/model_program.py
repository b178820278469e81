"""Everything that a solve asks of a model's Python code, in one function that can be traced.

It leaves out the solver, so that its trace is short and outlasts changes to jaxepi.
"""

import jax.numpy as jnp
from jaxtyping import PyTree

from jaxepi.array_types import Integer, Scalar
from jaxepi.model import access, evaluate
from jaxepi.model.base import Model, State


def dynamics(model: Model, entry: Integer, t: Scalar, y: State) -> PyTree:
    """`entry` says which of a pulse's times has come."""
    pulses = access.timed_pulses(model)
    traced = {
        "states": list(model.states),
        "initial": model.initial_state,
        "period": _numbers(model.period),
        "rates": evaluate.rates(model, t, y),
        "pulses": [evaluate.after_pulse(pulse, entry, t, y) for pulse in pulses],
        "pulse times": [(_numbers(pulse.at), _numbers(pulse.every)) for pulse in pulses],
        "jump times": [(_numbers(jumps.at), _numbers(jumps.every)) for jumps in access.all_jumps(model)],
    }
    for k, pulse in enumerate(access.triggered_pulses(model)):
        traced[f"trigger {k}"] = evaluate.after_trigger(pulse, evaluate.condition(pulse, t, y), t, y)
    return traced


def _numbers(value: PyTree) -> PyTree:
    return None if value is None else jnp.asarray(value, float)
