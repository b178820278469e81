"""Describing a model and its settings to another process, or to a later run."""

import contextlib
from collections.abc import Callable
from typing import TypeVar

import equinox as eqx
import jax
import numpy as np
from jaxtyping import PyTree

from jaxepi.array_types import Integer, Scalar
from jaxepi.errors import InputError
from jaxepi.model import access
from jaxepi.model.base import Model, State
from jaxepi.model.dimensions import NO_LABELS
from jaxepi.model.files.file_model import FileModel
from jaxepi.runtime.stores.fingerprint import Fingerprint, fingerprint
from jaxepi.runtime.stores.job import Coordinate, Variable
from jaxepi.solve.inputs import in_precision
from jaxepi.solve.settings import Settings
from jaxepi.solve.status import Status
from jaxepi.tracing import afresh, is_traced

Tree = TypeVar("Tree")

# The attributes follow the CF conventions for flags.
STATUS_VARIABLE = Variable(
    np.dtype("int8"),
    attributes={
        "flag_values": [int(code) for code in Status],
        "flag_meanings": " ".join(code.name.lower() for code in Status),
    },
)


def on_host(tree: Tree) -> Tree:
    """The tree with NumPy leaves, which keep their precision in a worker's process."""
    if is_traced(tree):
        raise InputError("Chunked work cannot run under grad, jit or vmap. Leave out `store` and `client`.")
    return jax.tree.map(lambda leaf: np.asarray(leaf) if eqx.is_array(leaf) else leaf, tree)


def has_python_code(model: Model) -> bool:
    return not isinstance(model, FileModel) or any(map(callable, model.values.values()))


def seeing_edits(is_needed: bool) -> contextlib.AbstractContextManager[None]:
    """For what is learnt of Python code before its fingerprint is taken, and must be as recent."""
    return afresh() if is_needed else contextlib.nullcontext()


def fingerprint_of(
    code: Callable[[Model, Integer, Scalar, State], PyTree] | None, model: Model, settings: Settings
) -> Fingerprint:
    """Of `code(model, entry, t, y)`, which calls all the Python that the job does, and of the settings."""
    dtype = settings.rtol.dtype
    y = {name: np.zeros(value.shape, dtype) for name, value in model.initial_state.items()}
    point = (np.zeros((), np.int32), np.zeros((), dtype), y)
    return fingerprint(code, (in_precision(model, dtype), *point), settings)


def table_coordinates(model: Model) -> dict[str, Coordinate]:
    """What a model file has read from other files, for a store to hold. A series begins with its times."""
    return {
        entry: Coordinate(tuple(NO_LABELS.lengths(entry, array.shape)), array)
        for entry, array in _contents(model).items()
    }


def _contents(model: Model) -> dict[str, np.ndarray]:
    contents = model.spec.contents if isinstance(model, FileModel) else {}
    return {entry: data.array for entry, data in contents.items()}


def identity(model: Model, settings: Settings) -> dict[str, PyTree]:
    """What a resumed job must share with its store.

    Its form is part of the store's format. Classes go by their bare names, so that they may move.
    """
    equations = type(model).__name__
    if isinstance(model, FileModel):
        equations = {key: value for key, value in model.spec.document.items() if key not in ("name", "fit")}
        if model.spec.reported:
            equations["report"] = model.spec.reported
    # Format 1 knows "stiff" by the name of the diffrax solver that it first stood for.
    solver = {"stiff": "Kvaerno5", "explicit": "explicit"}.get(
        str(settings.solver), type(settings.solver).__name__
    )
    numbers = [settings.rtol, settings.atol, settings.max_steps, settings.longest_step]
    tables = {"table": _contents(model)} if _contents(model) else {}
    return tables | {
        "model": [equations, model.parameters, access.replaced_initial_values(model)],
        "set of options": [*numbers, str(settings.rtol.dtype), solver],
    }
