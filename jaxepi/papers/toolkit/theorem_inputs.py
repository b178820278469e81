"""What a paper's `theorems.evaluate` is given, besides the model and the grid."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, final

from jaxepi.papers.toolkit.grid import Grid
from jaxepi.papers.toolkit.grid_types import OnGrid


@final
class Coefficients:
    """A model's coefficients as attributes, so that a formula reads `k.beta * S`."""

    def __init__(self, by_name: dict[str, OnGrid]) -> None:
        self.by_name = by_name

    def __getattr__(self, name: str) -> OnGrid:
        try:
            return vars(self)["by_name"][name]
        except KeyError:
            raise AttributeError(f"The model has no coefficient {name!r}.") from None


@final
class AuxiliarySolvers(NamedTuple):
    """`Grid.linear` and `Grid.logistic`, or what a shortcut puts in their place."""

    linear: Callable[[OnGrid, OnGrid], OnGrid]
    logistic: Callable[[OnGrid, OnGrid], OnGrid]


@final
@dataclass(frozen=True)
class Options:
    """The options of `criteria`, which describes them."""

    shortcuts: tuple[str, ...] = ()
    window: float | None = None
    horizon: float | None = None
    panels: int | None = None
    eta: float = 0.0

    @property
    def hypotheses(self) -> dict[str, bool]:
        """No theorem covers a value that comes from a shortcut."""
        return {"the value follows the definition": False} if self.shortcuts else {}

    def solvers(self, grid: Grid) -> AuxiliarySolvers:
        if "quasi-steady" in self.shortcuts:
            # The moving equilibria are source / decay and rate / crowding.
            return AuxiliarySolvers(linear=grid.xp.divide, logistic=grid.xp.divide)
        return AuxiliarySolvers(linear=grid.linear, logistic=grid.logistic)
