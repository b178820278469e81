"""What a paper's `theorems.evaluate` returns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias, final

from jaxepi.papers.toolkit.criterion import Criterion
from jaxepi.papers.toolkit.grid_types import Hypotheses, Number, OnGrid, Truth

Row: TypeAlias = Mapping[str, OnGrid]
"""One inequality, as the function of time that multiplies each weight."""


@final
class Inequalities(NamedTuple):
    """A condition for global attractivity: positive weights must keep each row's weighted sum positive."""

    rows: Sequence[Row]
    """The first sets the weights' order."""
    hypotheses: Hypotheses
    source: str = ""
    """The theorems that state it, where its name does not say."""


@final
class Caveat(NamedTuple):
    """A warning, and whether this model calls for it."""

    applies: Truth | bool = False
    text: str = ""


@final
@dataclass(frozen=True, kw_only=True)
class TheoremResults:
    """The answer of each public function of the same name. A paper leaves out what it does not have."""

    criteria: Mapping[str, Criterion] = field(default_factory=dict)
    bounds: Mapping[str, Number] = field(default_factory=dict)
    bounds_caveat: Caveat = field(default_factory=Caveat)
    auxiliary: Mapping[str, OnGrid] = field(default_factory=dict)
    attractivity: Mapping[str, Inequalities] = field(default_factory=dict)
