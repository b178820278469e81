"""What `simulate` and `ensemble` return."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, final

import equinox as eqx
import numpy as np
from jaxtyping import PyTree

from jaxepi.array_types import AnyArray
from jaxepi.display import call_text, html_table
from jaxepi.errors import InputError, suggest
from jaxepi.model.dimensions import NO_LABELS, Labels, selector, split_name
from jaxepi.runtime.stores.job import Coordinate
from jaxepi.solve.status import Status, reasons

if TYPE_CHECKING:
    import pandas
    import xarray

# Not "status", which a model may have as a state. It is part of the stores' format.
STATUS_NAME = "solve_status"
_SHOWN_QUANTILES = {"5%": 0.05, "median": 0.5, "95%": 0.95}


def input_coordinates(
    inputs: Mapping[str, AnyArray], taken: Collection[str], labels: Labels
) -> dict[str, Coordinate]:
    """The members' own values. One whose name is `taken` by a result becomes `input.name`."""
    coordinates = label_coordinates(labels, {name: values.shape[1:] for name, values in inputs.items()})
    for name, values in inputs.items():
        label = f"input.{name}" if name in taken else name
        axes = labels.lengths(name if labels.declared(name) else label, values.shape[1:])
        coordinates[label] = Coordinate(("member", *axes), np.asarray(values))
    return coordinates


def label_coordinates(labels: Labels, shapes: Mapping[str, tuple[int, ...]]) -> dict[str, Coordinate]:
    return {name: Coordinate((name,), values) for name, values in labels.coordinates(shapes).items()}


class _UnknownName(InputError, KeyError):
    __str__ = Exception.__str__  # That of KeyError would put the message in quotes.


class _Results(eqx.Module):
    t: AnyArray
    _values: tuple[PyTree, ...]
    """Arrays, which for a large store stay on disk."""
    status: AnyArray
    names: tuple[str, ...] = eqx.field(static=True)
    _labels: Labels = eqx.field(static=True, default=NO_LABELS, kw_only=True)

    def __getitem__(self, name: str) -> AnyArray:
        """A state's values, or those of some groups of it, as in `"I[child]"`."""
        whole = name if name in self.names else split_name(str(name))[0]
        if whole not in self.names:
            raise _UnknownName(f"The result has no {name!r}. {suggest(name, self.names)}")
        values = self._values[self.names.index(whole)]
        if whole == name:
            return values
        _, index = self._labels.find(name, values.shape[self._leading_axes :])
        return values[selector((None,) * self._leading_axes + index)]

    @property
    def _leading_axes(self) -> int:
        """Those of members and times."""
        return np.ndim(self.status) + 1

    def __repr__(self) -> str:
        return call_text(type(self).__name__, {"t": self.t} | {name: self[name] for name in self.names})

    def __iter__(self) -> Iterator[str]:
        return iter(self.names)

    @property
    def ok(self) -> AnyArray:
        """Whether the solve reached its last time. Values from the point of a failure on are NaN."""
        return self.status == Status.OK

    def _dataset(self, leading: tuple[str, ...], coordinates: Mapping[str, Coordinate]) -> "xarray.Dataset":
        import xarray

        shapes = {name: self[name].shape[len(leading) :] for name in self.names}
        variables = {
            name: ((*leading, *self._labels.lengths(name, shape)), np.asarray(self[name]))
            for name, shape in shapes.items()
        }
        times = {"t": Coordinate(("t",), np.asarray(self.t))} if "t" in leading else {}
        return xarray.Dataset(variables, {**coordinates, **times, **label_coordinates(self._labels, shapes)})


def columns(result: _Results, axes: int, names: Iterable[str] | None = None) -> dict[str, np.ndarray]:
    """For each number of each state, or of those named, an array with the result's first `axes` axes."""
    table = {}
    for name in result if names is None else names:
        values = np.asarray(result[name])
        by_element = np.moveaxis(values.reshape(*values.shape[:axes], -1), -1, 0)
        table.update(zip(result._labels.elements(name, values.shape[axes:]), by_element, strict=True))
    return table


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

        return pandas.DataFrame(columns(self, 1), index=pandas.Index(np.asarray(self.t), name="t"))

    def to_xarray(self) -> "xarray.Dataset":
        return self._dataset(("t",), {})

    def _repr_html_(self) -> str:
        rows = [(name, y[0], y[-1], y.min(), y.max()) for name, y in columns(self, 1).items()]
        title = f"Run of {len(self.t)} times from {float(self.t[0]):g} to {float(self.t[-1]):g}"
        return html_table(title, ("state", "first", "last", "least", "greatest"), rows)


@final
class Ensemble(_Results):
    """Many trajectories. `runs["I"]` has axes (members, times), or just (members,) for a summary.

    `inputs` holds the members' own parameters and initial values.
    """

    inputs: dict[str, AnyArray]
    summarised: bool = eqx.field(static=True)

    def __len__(self) -> int:
        return len(self.status)

    @property
    def _leading_axes(self) -> int:
        return np.ndim(self.status) + (not self.summarised)

    @property
    def reasons(self) -> np.ndarray:
        """Why each member failed; empty for those that did not."""
        return reasons(self.status)

    def to_pandas(self) -> "pandas.DataFrame":
        """A row for each member and time (or each member, for a summary), and a column for each state."""
        import pandas

        members = pandas.RangeIndex(len(self), name="member")
        if self.summarised:
            return pandas.DataFrame(columns(self, 1), index=members)
        index = pandas.MultiIndex.from_product([members, np.asarray(self.t)], names=["member", "t"])
        return pandas.DataFrame({name: y.ravel() for name, y in columns(self, 2).items()}, index=index)

    def to_xarray(self) -> "xarray.Dataset":
        """The states, with each member's inputs and `solve_status` as coordinates."""
        coordinates = input_coordinates(self.inputs, self.names, self._labels)
        coordinates[STATUS_NAME] = Coordinate(("member",), np.asarray(self.status))
        return self._dataset(("member",) if self.summarised else ("member", "t"), coordinates)

    def _repr_html_(self) -> str:
        ok = np.asarray(self.ok)
        if self.summarised:
            label, shown = "summary", columns(self, 1)
        else:
            label, shown = (
                f"at t = {float(self.t[-1]):g}",
                {name: y[:, -1] for name, y in columns(self, 2).items()},
            )
        levels = list(_SHOWN_QUANTILES.values())
        rows = [(name, *np.quantile(y[ok], levels)) for name, y in shown.items() if ok.any()]
        title = f"Ensemble of {len(self):,} members, {(~ok).sum():,} failed"
        return html_table(title, (label, *_SHOWN_QUANTILES), rows)
