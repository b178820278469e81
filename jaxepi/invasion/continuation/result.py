"""What a continuation gives."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, final

import numpy as np

from jaxepi.display import html_notes, html_table
from jaxepi.dynamics.continuation.crossings import Kind
from jaxepi.dynamics.continuation.exploring.atlas import Direction
from jaxepi.dynamics.flow.layout import Layout
from jaxepi.errors import InputError, suggest
from jaxepi.model.dimensions import whole_array

if TYPE_CHECKING:
    import pandas
    import xarray


@final
@dataclass(frozen=True, eq=False)
class Event:
    """A bifurcation."""

    value: float
    kind: Kind
    branch: str
    """The name of the branch that it is on."""
    direction: Direction | None
    """ "forward" if a new branch lies on the side where this one has become less stable, or "backward"."""
    stable: bool
    """Whether the branch is stable on one side, so that the event changes what a simulation shows."""
    period: float | None
    """That of the orbit; at a Hopf point, that of the new cycle."""
    state: dict[str, np.ndarray] = field(repr=False)
    """The equilibrium, or the orbit's state at the start of a period."""


@final
@dataclass(frozen=True, eq=False)
class Branch:
    """Solutions of one kind, in their order along the branch. Each array has a first axis of points."""

    values: np.ndarray
    stable: np.ndarray
    """Whether no small disturbance grows, the arrival of an absent state included."""
    periods: np.ndarray
    """NaN at an equilibrium."""
    lower: dict[str, np.ndarray]
    """Each state's least value along the orbit. At an equilibrium it equals `upper`."""
    upper: dict[str, np.ndarray]

    def __repr__(self) -> str:
        return f"Branch({len(self.values)} points from {self.values[0]:.6g} to {self.values[-1]:.6g})"


@final
@dataclass(frozen=True, eq=False)
class Continuation:
    """The branches of equilibria and periodic orbits along one parameter, and their bifurcations."""

    parameter: str
    events: tuple[Event, ...]
    """In order of their values."""
    branches: dict[str, Branch]
    direction: Direction | None
    """That of the bifurcation at R0 = 1; None if there is none."""
    persists_to: float | None
    """The value furthest below the threshold that has a stable endemic solution; None if none has."""
    persists_to_r0: float | None
    """R0 at that value; None also without `new_infections`."""
    complete: bool
    """False if some branch was lost within the range, so that events may be missing. `notes` say where."""
    notes: tuple[str, ...]
    _layout: Layout = field(repr=False)
    _infected: tuple[str, ...] = field(repr=False)

    def to_pandas(self) -> "pandas.DataFrame":
        """A row for each point of each branch. A state has the columns `I.lower` and `I.upper`."""
        import pandas

        return pandas.DataFrame(table_of(self))

    def to_xarray(self) -> "xarray.Dataset":
        """The same columns, along `point`."""
        return self.to_pandas().rename_axis("point").to_xarray().assign_attrs(parameter=self.parameter)

    def _repr_html_(self) -> str:
        rows = [(event.value, event.kind, event.branch, event.direction) for event in self.events]
        header = (self.parameter, "event", "branch", "direction")
        table = html_table(f"Continuation along {self.parameter}", header, rows or [("no events",)])
        return table + html_notes(self.notes)


def table_of(result: Continuation) -> dict[str, np.ndarray]:
    parts = [_columns(result, name) for name in result.branches]
    return {column: np.concatenate([part[column] for part in parts]) for column in parts[0]}


def _columns(result: Continuation, name: str) -> dict[str, np.ndarray]:
    branch = result.branches[name]
    kinds = np.full(len(branch.values), "", object)
    for event in result.events:
        if event.branch == name:
            kinds[branch.values == event.value] = event.kind
    columns = {
        "branch": np.full(len(kinds), name, object),
        "value": branch.values,
        "stable": branch.stable,
        "event": kinds,
        "period": branch.periods,
    }
    layout = result._layout
    lower, upper = (
        np.hstack([bounds[state].reshape(len(kinds), -1) for state in layout.names])
        for bounds in (branch.lower, branch.upper)
    )
    for place, label in enumerate(layout.labels):
        columns |= {f"{label}.lower": lower[:, place], f"{label}.upper": upper[:, place]}
    return columns


def drawn_element(result: Continuation, state: str | None) -> str:
    """By default the last of the infected, or else the first state."""
    layout = result._layout
    if state is None:
        return layout.part(result._infected[-1:] or layout.names).labels[0]
    return checked_element(layout, state)


def checked_element(layout: Layout, state: str) -> str:
    """The name, if it stands for one number."""
    if state in layout.labels:
        return state
    if state in layout.names:
        raise whole_array(state, layout.part([state]).labels[0])
    raise InputError(f"The branches have no state {state!r}. {suggest(state, layout.labels)}")
