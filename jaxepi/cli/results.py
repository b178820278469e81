"""Runs and ensembles as the commands give them: names that are checked beforehand, labels and rows."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import jaxepi as je
from jaxepi.cli.documents import Document, Table
from jaxepi.cli.values import listed_names
from jaxepi.errors import InputError, blaming

if TYPE_CHECKING:
    import numpy as np

    from jaxepi.array_types import AnyArray


def blank_run(model: "je.Model", reported: Sequence[str] = ()) -> "je.Run":
    """Zeros at one time, in the shapes that a run will have. A name can be tried on it before long work."""
    import jax
    import numpy as np

    from jaxepi.model import access
    from jaxepi.solve.outputs import reports

    model = reports.reporting(model, reported)
    t = np.zeros(1)
    start = {name: value[None] for name, value in model.initial_state.items()}
    shapes = jax.eval_shape(lambda t, ys: reports.outputs(model, t, ys), t, start)
    names = reports.names_of(model)
    zeros = tuple(np.zeros(shapes[name].shape) for name in names)
    return je.Run(t, zeros, np.asarray(je.Status.OK), names, _labels=access.labels_of(model))


def single_name(blank: "je.Run", name: str) -> str:
    """The name as a result spells it. It must stand for one number."""
    from jaxepi.model.dimensions import whole_array
    from jaxepi.solve.results import columns

    first, *others = columns(blank, 1, [name])
    if others:
        raise whole_array(name, first)
    return first


def drawn_states(blank: "je.Run", state: Sequence[str] | None, *, has_plot: bool) -> list[str]:
    """The single numbers that `--state` chooses; by default, all."""
    from jaxepi.solve.results import columns

    if state and not has_plot:
        raise InputError("--state chooses what is drawn, so give --plot too.")
    with blaming("--state"):
        return list(columns(blank, 1, listed_names(state) or None))


def labels_document(model: "je.Model", names: Sequence[str]) -> dict[str, Document]:
    """The dimensions that these results are over, with their labels. It is empty if they have none."""
    from jaxepi.model import access

    labels = access.labels_of(model)
    over = {name: axes for name in names if (axes := labels.declared(name))}
    if not over:
        return {}
    return {
        "dimensions": {axis.name: axis.labels for axes in over.values() for axis in axes},
        "over": {name: [axis.name for axis in axes] for name, axes in over.items()},
    }


def status_words(codes: "AnyArray") -> "np.ndarray":
    """As in a sweep: "ok", "step_budget" and so on."""
    import numpy as np

    return np.array([status.name.lower() for status in je.Status], dtype=object)[np.asarray(codes)]


def member_table(
    runs: "je.Ensemble", time: str = "t", facts: Mapping[str, "np.ndarray"] | None = None
) -> Table:
    """A row for each member and time, or for each member of a summary.

    Args:
        time: The heading of the times.
        facts: Further columns, with a value for each member.
    """
    import numpy as np

    from jaxepi.solve.results import columns

    repeats = 1 if runs.summarised else len(runs.t)
    results = {name: y.ravel() for name, y in columns(runs, 1 if runs.summarised else 2).items()}
    times = {} if runs.summarised else {time: np.tile(runs.t, len(runs))}
    facts = {**(facts or {}), "status": status_words(runs.status)}
    # A model is free to use these headings as its own names, and no column may hide another.
    added = times | {name: np.repeat(values, repeats) for name, values in facts.items()}
    added = {f"solve_{name}" if name in results else name: values for name, values in added.items()}
    inputs = {
        f"input.{name}" if name in results or name in added else name: np.repeat(values, repeats)
        for name, values in runs.inputs.items()
    }
    return inputs | added | results
