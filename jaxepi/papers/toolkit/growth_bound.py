"""The criteria that come from bounding the growth rate of the infected."""

from dataclasses import KW_ONLY, dataclass, field
from typing import Literal, final

from jaxepi.papers.toolkit.criterion import Criterion, Proof, with_limits
from jaxepi.papers.toolkit.grid import Grid
from jaxepi.papers.toolkit.grid_types import Hypotheses, Number, OnGrid


@final
@dataclass(frozen=True)
class GrowthBound:
    """A bound `gains - losses` on I' / I. An upper one can show extinction, and a lower one permanence."""

    grid: Grid
    side: Literal["upper", "lower"]
    _: KW_ONLY
    gains: OnGrid
    losses: OnGrid
    strict: bool = True
    """False if the paper also claims extinction at the threshold itself."""
    averaged: bool = False
    """Whether the paper divides a window's integral by its length."""
    proof: Proof = field(default_factory=Proof)

    def ratio(self, source: str, hypotheses: Hypotheses) -> Criterion:
        """Mean gains over mean losses, against 1. `source` names the theorem."""
        value = self.grid.mean(self.gains) / self.grid.mean(self.losses)
        return self._criterion(value, 1, source, hypotheses)

    def window(self, source: str, hypotheses: Hypotheses) -> Criterion:
        """The limsup or liminf of the net gain over a window, against 0."""
        limit = self.grid.limsup if self.side == "upper" else self.grid.liminf
        value = limit(self.gains - self.losses)
        if self.averaged:
            value = value / self.grid.window
        return self._criterion(value, 0, source, hypotheses)

    def criteria(self, hypotheses: Hypotheses, *, ratio: str, window: str) -> dict[str, Criterion]:
        """Both criteria under their usual names. `ratio` and `window` name their theorems."""
        periodic = {**hypotheses, "the coefficients are periodic": self.grid.periodic}
        return {
            self.side: self.ratio(ratio, periodic),
            f"window_{self.side}": self.window(window, hypotheses),
        }

    def _criterion(self, value: Number, threshold: int, source: str, hypotheses: Hypotheses) -> Criterion:
        if self.side == "lower":
            met = value > threshold
            rule = "above"
        elif self.strict:
            met = value < threshold
            rule = "below"
        else:
            met = value <= threshold
            rule = "at most"
        claim = "extinct" if self.side == "upper" else "permanent"
        return Criterion(
            value=value,
            hypotheses=dict(hypotheses),
            _met=met,
            _claim=claim,
            _remark=with_limits(self.grid, f"{source}: {claim} if {rule} {threshold}."),
            _proved=self.proof.holds,
            _gap=self.proof.gap,
        )
