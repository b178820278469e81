"""What a check of permanence returns."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, final

import numpy as np

from jaxepi.display import html_table
from jaxepi.invasion.permanence import fates as fate
from jaxepi.invasion.threshold import Threshold
from jaxepi.model.dimensions import Labels

if TYPE_CHECKING:
    import pandas
    import xarray


@final
@dataclass(frozen=True, eq=False)
class Permanence:
    """What became of many starts. It is evidence, not proof. None means that the runs did not decide."""

    permanent: bool | None
    """Whether every state stayed positive and bounded, from every start."""
    attractive: bool | None
    """Whether all the solutions came together."""
    disease: str | None
    """ "persists" or "dies out" from every start, "depends on the start", or "undecided"."""
    persists_below_threshold: bool | None
    """Whether the disease persisted from some start although a few infected cannot invade (R0 < 1)."""
    spread: float
    """The greatest difference between two solutions at the end, relative to the state's size."""
    duration: float
    notes: tuple[str, ...]
    threshold: Threshold | None = field(repr=False)
    starts: dict[str, np.ndarray] = field(repr=False)
    """By state, with a first axis of starts, as are the next three. `ensemble` takes it as `initial`."""
    fates: dict[str, np.ndarray] = field(repr=False)
    """ "persists", "dies out", "unbounded", "negative", "undecided" or "failed"."""
    lower: dict[str, np.ndarray] = field(repr=False)
    upper: dict[str, np.ndarray] = field(repr=False)
    """The least and the greatest sample in the second half of the run."""
    _labels: Labels = field(repr=False)

    def to_xarray(self) -> "xarray.Dataset":
        """`initial`, `fate`, `lower` and `upper`, along `start` and `state`."""
        import xarray

        tables = {"initial": self.starts, "fate": self.fates, "lower": self.lower, "upper": self.upper}
        labels = [
            label for name, y in self.fates.items() for label in self._labels.elements(name, y.shape[1:])
        ]
        variables = {
            key: (
                ("start", "state"),
                np.hstack([table[name].reshape(len(y), -1) for name, y in self.fates.items()]),
            )
            for key, table in tables.items()
        }
        return xarray.Dataset(variables, {"state": labels}, {"notes": " ".join(self.notes)})

    def to_pandas(self) -> "pandas.DataFrame":
        """A row for each start and state: `initial`, `fate`, `lower` and `upper`."""
        return self.to_xarray().to_dataframe(["start", "state"])

    def _repr_html_(self) -> str:
        names = ("permanent", "attractive", "disease", "persists_below_threshold", "spread", "duration")
        words = {True: "yes", False: "no", None: "not decided"}
        values = [(name.replace("_", " "), getattr(self, name)) for name in names]
        rows = [(name, words[value] if isinstance(value, bool | None) else value) for name, value in values]
        states = [
            (name, part["lower"].min(), part["upper"].max(), _counted(part["fate"].to_numpy()))
            for name, part in self.to_pandas().groupby("state", sort=False)
        ]
        summary = html_table("Permanence", (), [*rows, *(("note", note) for note in self.notes)])
        return summary + html_table("", ("state", "least", "greatest", "starts"), states)


def _counted(fates: np.ndarray) -> str:
    return ", ".join(f"{name}: {count}" for name in fate.FATES if (count := np.count_nonzero(fates == name)))
