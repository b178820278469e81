"""What a paper's `theorems.examine` is given, and what it returns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, final

from jaxepi.papers.criterion import Criterion, Hypotheses


@final
@dataclass(frozen=True)
class Options:
    shortcuts: tuple[str, ...] = ()
    window: float | None = None
    horizon: float | None = None
    panels: int | None = None
    eta: float = 0.0

    @property
    def hypotheses(self) -> dict[str, bool]:
        """No theorem covers a value that comes from a shortcut."""
        return {"the value follows the definition": False} if self.shortcuts else {}


@final
class Inequalities(NamedTuple):
    """Each row, a function of time for each weight, must have a weighted sum that stays positive."""

    weights: tuple[str, ...]
    rows: Sequence[Sequence[Any]]
    hypotheses: Hypotheses


@final
@dataclass(frozen=True)
class Findings:
    criteria: Mapping[str, Criterion] = field(default_factory=dict)
    bounds: Mapping[str, Any] = field(default_factory=dict)
    auxiliary: Mapping[str, Any] = field(default_factory=dict)
    attractivity: Mapping[str, Inequalities] = field(default_factory=dict)
    bounds_caveat: tuple[Any, str] = (False, "")
    """Whether the bounds come with a warning, and its text."""
