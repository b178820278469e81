"""What a run gives: its states, and any flows and definitions that were asked for."""

from collections.abc import Sequence
from typing import TypeAlias

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxepi.array_types import Scalar
from jaxepi.errors import InputError
from jaxepi.model import fields
from jaxepi.model.base import Model, State
from jaxepi.model.files.file_model import FileModel
from jaxepi.model.files.sections import reports
from jaxepi.solve.inputs import in_precision
from jaxepi.solve.integrator.roots import with_safe_roots

Report: TypeAlias = str | Sequence[str]


def reporting(model: Model, report: Report) -> Model:
    names = [report] if isinstance(report, str) else list(report)
    if not names:
        return model
    if not isinstance(model, FileModel):
        raise InputError(
            "report takes the flows and definitions of a model file. For a Python model, compute a rate from "
            "the run's states, or add a state that counts it."
        )
    return fields.with_fields(model, {"spec": reports.reporting(model.spec, names)})


def names_of(model: Model) -> tuple[str, ...]:
    reported = model.spec.reported if isinstance(model, FileModel) else ()
    states = [state for state in model.states if state not in reported or not state.endswith(reports.TOTAL)]
    return tuple(dict.fromkeys([*states, *reported]))


def outputs(model: Model, ts: Float[Array, " times"], ys: State) -> State:
    """Each of `names_of`, in that order and with a first axis of times."""
    names = names_of(model)
    if isinstance(model, FileModel) and (others := [name for name in names if name not in ys]):
        precise = in_precision(model, ts.dtype)

        def read(t: Scalar, y: State) -> State:
            scope = precise.scope(t, y)
            return {name: jnp.asarray(scope[name], ts.dtype) for name in others}

        ys = ys | jax.vmap(with_safe_roots(read))(ts, ys)
    return {name: ys[name] for name in names}
