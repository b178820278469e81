"""What `simulate` and `ensemble` return."""

from collections.abc import Collection, Iterator, Mapping
from typing import TYPE_CHECKING, Any, final

import equinox as eqx
import numpy as np

from jaxepi.display import call_text, html_table
from jaxepi.errors import InputError, suggest
from jaxepi.model.fields import element_names
from jaxepi.solve.status import Status, reasons

if TYPE_CHECKING:
    import pandas
    import xarray


STATUS_NAME = "solve_status"


def further_axes(name: str, shape: tuple[int, ...]) -> dict[str, int]:
    """Names for the axes of an array-valued state or parameter."""
    return {f"{name}_axis{k}": length for k, length in enumerate(shape)}


def input_coordinates(inputs: Mapping[str, Any], taken: Collection[str]) -> dict[str, Any]:
    named = {f"input.{name}" if name in taken else name: np.asarray(x) for name, x in inputs.items()}
    return {name: (("member", *further_axes(name, x.shape[1:])), x) for name, x in named.items()}


class _UnknownName(InputError, KeyError):
    __str__ = Exception.__str__


class _Results(eqx.Module):
    t: Any
    _values: tuple[Any, ...]
    status: Any
    names: tuple[str, ...] = eqx.field(static=True)

    def __getitem__(self, name: str) -> Any:
        if name not in self.names:
            raise _UnknownName(f"The result has no {name!r}. {suggest(name, self.names)}")
        return self._values[self.names.index(name)]

    def __repr__(self) -> str:
        return call_text(type(self).__name__, {"t": self.t} | {name: self[name] for name in self.names})

    def __iter__(self) -> Iterator[str]:
        return iter(self.names)

    @property
    def ok(self) -> Any:
        """Whether the solve reached its last time. Values from the point of a failure on are NaN."""
        return self.status == Status.OK

    def _columns(self, axes: int) -> dict[str, np.ndarray]:
        """An array with this many axes for each number of each state."""
        columns = {}
        for name in self.names:
            values = np.asarray(self[name])
            flat = values.reshape(*values.shape[:axes], -1)
            columns |= zip(element_names(name, values.shape[axes:]), np.moveaxis(flat, -1, 0), strict=True)
        return columns

    def _variables(self, dims: tuple[str, ...]) -> dict[str, Any]:
        def labelled(name: str, values: np.ndarray) -> Any:
            return (*dims, *further_axes(name, values.shape[len(dims) :])), values

        return {name: labelled(name, np.asarray(self[name])) for name in self.names}


@final
class Run(_Results):
    """One trajectory. `run["I"]` has a first axis of times, and `run.t` holds those times."""

    @property
    def reason(self) -> str:
        """Why a run under `jit` or `vmap` failed, where no error could be raised; empty if it did not."""
        return reasons(self.status)  # pyright: ignore[reportReturnType]

    def to_pandas(self) -> "pandas.DataFrame":
        """A row for each time and a column for each state."""
        import pandas

        return pandas.DataFrame(self._columns(1), index=pandas.Index(np.asarray(self.t), name="t"))

    def to_xarray(self) -> "xarray.Dataset":
        import xarray

        return xarray.Dataset(self._variables(("t",)), {"t": np.asarray(self.t)})

    def _repr_html_(self) -> str:
        rows = [(name, y[0], y[-1], y.min(), y.max()) for name, y in self._columns(1).items()]
        title = f"Run of {len(self.t)} times from {float(self.t[0]):g} to {float(self.t[-1]):g}"
        return html_table(title, ("state", "first", "last", "least", "greatest"), rows)


@final
class Ensemble(_Results):
    """Many trajectories. `runs["I"]` has axes (members, times), or just (members,) for a summary.

    `inputs` holds the members' own parameters and initial values.
    """

    inputs: dict[str, Any]
    summarised: bool = eqx.field(static=True)

    def __len__(self) -> int:
        return len(self.status)

    @property
    def reasons(self) -> np.ndarray:
        """Why each member failed; empty for those that did not."""
        return reasons(self.status)

    def to_pandas(self) -> "pandas.DataFrame":
        """A row for each member and time (or each member, for a summary), and a column for each state."""
        import pandas

        members = pandas.RangeIndex(len(self), name="member")
        if self.summarised:
            return pandas.DataFrame(self._columns(1), index=members)
        index = pandas.MultiIndex.from_product([members, np.asarray(self.t)], names=["member", "t"])
        return pandas.DataFrame({name: y.ravel() for name, y in self._columns(2).items()}, index=index)

    def to_xarray(self) -> "xarray.Dataset":
        """The states, with each member's inputs and `solve_status` as coordinates."""
        import xarray

        coordinates = input_coordinates(self.inputs, self.names) | {STATUS_NAME: (("member",), self.status)}
        if self.summarised:
            return xarray.Dataset(self._variables(("member",)), coordinates)
        return xarray.Dataset(self._variables(("member", "t")), coordinates | {"t": np.asarray(self.t)})

    def _repr_html_(self) -> str:
        ok = np.asarray(self.ok)
        columns = self._columns(1 if self.summarised else 2).items() if ok.any() else ()
        rows = [
            (name, *np.quantile(y[ok] if self.summarised else y[ok, -1], [0.05, 0.5, 0.95]))
            for name, y in columns
        ]
        header = ("summary" if self.summarised else f"at t = {float(self.t[-1]):g}", "5%", "median", "95%")
        return html_table(f"Ensemble of {len(self):,} members, {(~ok).sum():,} failed", header, rows)
