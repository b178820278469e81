"""What `optimise` returns."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Generic, TypeVar, final

import numpy as np

from jaxepi.display import call_text, html_table
from jaxepi.model.base import Model

if TYPE_CHECKING:
    import pandas
    import xarray

ModelT = TypeVar("ModelT", bound=Model)


@final
@dataclass(frozen=True, eq=False, repr=False)
class Optimum(Generic[ModelT]):
    """The best point that was found. No search proves it the best of all: see `starts_agreeing`."""

    model: ModelT
    """With the best values in it."""
    objective: float
    converged: bool
    """Whether it is feasible, the first-order conditions hold, and a push led to nothing better."""
    feasible: bool
    """Whether every constraint is met. If not, this is the point that came nearest."""
    finished: bool
    """False if Ctrl-C or the time limit cut the search short."""
    values: dict[str, float | np.ndarray]
    """By the names in `bounds`."""
    constraints: dict[str, float | np.ndarray]
    """The value of each one's function, by name."""
    binding: tuple[str, ...]
    """The constraints that hold the objective back."""
    starts: int
    starts_agreeing: int
    """Those that ended within 0.01% of the best."""
    ends: "pandas.DataFrame"
    """Where each start ended: the `objective`, whether it is `feasible`, and each unknown."""
    notes: tuple[str, ...]
    _table: "pandas.DataFrame" = field(repr=False)

    def to_pandas(self) -> "pandas.DataFrame":
        """A row for each unknown: its best `value`, the value `given` in the model, `low` and `high`."""
        return self._table.copy()

    def to_xarray(self) -> "xarray.Dataset":
        """The same along `parameter`, with the `objective` and whether it `converged`."""
        dataset = self._table.to_xarray().assign(objective=self.objective, converged=self.converged)
        return dataset.assign_attrs(notes=" ".join(self.notes))

    def __repr__(self) -> str:
        return call_text("Optimum", {"objective": self.objective, "converged": self.converged, **self.values})

    def _repr_html_(self) -> str:
        rows = [
            ("objective", self.objective),
            ("converged", "yes" if self.converged else "no"),
            ("starts that agree", f"{self.starts_agreeing} of {self.starts}"),
            *(("note", note) for note in self.notes),
        ]
        limits = [
            (name, value, "yes" if name in self.binding else "no") for name, value in self.constraints.items()
        ]
        return (
            html_table("Optimum", (), rows)
            + html_table("", ("unknown", *self._table.columns), self._table.itertuples())
            + (html_table("", ("constraint", "value", "binds"), limits) if limits else "")
        )
