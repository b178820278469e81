"""Checking that a plot was given the right result, and picking out what the user named."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from jaxepi.errors import InputError, suggest
from jaxepi.model.dimensions import whole_array
from jaxepi.solve.results import Ensemble, Run, columns

if TYPE_CHECKING:
    import pandas as pd


def require(result: object, kind: type, maker: str) -> None:
    if not isinstance(result, kind):
        raise InputError(f"This plot takes the result of {maker}, not {type(result).__name__}.")


def state_names(run: Run, states: str | Sequence[str] | None) -> list[str]:
    """The names in `states`; by default, all of the run's."""
    if states is None:
        states = run.names
    names = [states] if isinstance(states, str) else list(states)
    if not names:
        raise InputError("`states` is empty. Name at least one state.")
    return names


def elements(result: Run | Ensemble, name: str) -> dict[str, np.ndarray]:
    """The values of each number that a name stands for, with axes of any members and then of times."""
    member_axes = 1 if isinstance(result, Ensemble) else 0
    if np.ndim(result.status) != member_axes:
        raise InputError("This result holds a batch, made by vmap. Plot one of its members, or use ensemble.")
    return columns(result, member_axes + 1, [name])


def one_element(runs: Ensemble, state: str) -> tuple[str, np.ndarray]:
    """The name and the values of the single number that `state` must stand for."""
    (name, values), *others = elements(runs, state).items()
    if others:
        raise whole_array(state, name)
    return name, values


def rows_of(table: "pd.DataFrame", column: str, names: str | Sequence[str] | None) -> "pd.DataFrame":
    """The rows of a fit's table that have one of these names in a column; by default, all."""
    if names is None:
        return table
    wanted = [str(name) for name in np.atleast_1d(np.asarray(names, object))]
    known = list(table[column].unique())
    for name in wanted:
        if name not in known:
            raise InputError(f"The fit has no {column} {name!r}. {suggest(name, known)}")
    return table[table[column].isin(wanted)]
