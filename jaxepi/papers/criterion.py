"""What a theorem says about one model."""

import functools
import operator
from collections.abc import Mapping
from typing import Any, Literal, final

import equinox as eqx
import numpy as np

from jaxepi.papers.grid import Grid

Hypotheses = Mapping[str, Any]


def plain(value: Any) -> Any:
    """A NumPy scalar as a Python one."""
    return value.item() if isinstance(value, np.generic | np.ndarray) and value.ndim == 0 else value


def all_hold(hypotheses: Hypotheses) -> Any:
    return functools.reduce(operator.and_, hypotheses.values(), True)


@final
class Criterion(eqx.Module):
    """A sufficient condition for extinction or permanence. Under `vmap` each part has a batch axis."""

    value: Any = eqx.field(converter=plain)
    """NaN where it is undefined."""
    hypotheses: dict[str, Any] = eqx.field(converter=lambda given: {k: plain(v) for k, v in given.items()})
    """Whether each hypothesis holds."""
    _met: Any = eqx.field(converter=plain)
    _claim: str = eqx.field(static=True)
    _remark: str = eqx.field(static=True)
    _proved: Any = eqx.field(converter=plain, default=True)
    _gap: str = eqx.field(static=True, default="")

    @property
    def hypotheses_hold(self) -> Any:
        return all_hold(self.hypotheses)

    @property
    def conclusion(self) -> Any:
        """One of "extinct", "permanent", "inconclusive" and "not applicable"."""
        applies = np.asarray(self.hypotheses_hold) & ~np.isnan(self.value)
        verdict = np.where(np.asarray(self._met) & np.asarray(self._proved), self._claim, "inconclusive")
        return plain(np.where(applies, verdict, "not applicable"))

    @property
    def note(self) -> str:
        """Where the condition comes from, and how far its value and conclusion can be trusted."""
        unproved = np.any(np.asarray(self._met) & ~np.asarray(self._proved))
        return f"{self._remark} {self._gap}" if unproved else self._remark

    def __repr__(self) -> str:
        try:
            failing = [name for name, holds in self.hypotheses.items() if not np.all(holds)]
            return f"Criterion(value={self.value}, conclusion={self.conclusion!r}, failing={failing})"
        except TypeError:
            return "Criterion(<traced>)"


def describe(grid: Grid, statement: str) -> str:
    if grid.periodic:
        return f"{statement} Hypotheses are checked on a finite grid."
    return f"{statement} Value and hypotheses are estimates over a finite horizon."


@final
class Side:
    """Bounds on the per-capita gains and losses of the infected, from above or from below."""

    def __init__(self, grid: Grid, name: Literal["upper", "lower"], gains: Any, losses: Any) -> None:
        self.grid, self.name, self.gains, self.losses = grid, name, gains, losses
        self.claim = "extinct" if name == "upper" else "permanent"

    def ratio(self, source: str, hypotheses: Hypotheses, *, strict: bool = True, **gap: Any) -> Criterion:
        """Mean gains over mean losses, against 1."""
        value = self.grid.mean(self.gains) / self.grid.mean(self.losses)
        return self._judged(value, 1, source, hypotheses, strict, gap)

    def window(
        self, source: str, hypotheses: Hypotheses, *, strict: bool = True, averaged: bool = False, **gap: Any
    ) -> Criterion:
        """The limsup or liminf of the net gain over a window, against 0."""
        limit = self.grid.limsup if self.name == "upper" else self.grid.liminf
        value = limit(self.gains - self.losses) / (self.grid.window if averaged else 1)
        return self._judged(value, 0, source, hypotheses, strict, gap)

    def criteria(
        self, sources: tuple[str, str], hypotheses: Hypotheses, averaged: bool = False, **options: Any
    ) -> dict[str, Criterion]:
        """The periodic ratio and the windowed integral, whose `sources` are in that order."""
        periodic = {**hypotheses, "the coefficients are periodic": self.grid.periodic}
        return {
            self.name: self.ratio(sources[0], periodic, **options),
            f"window_{self.name}": self.window(sources[1], hypotheses, averaged=averaged, **options),
        }

    def _judged(
        self, value: Any, level: int, source: str, hypotheses: Hypotheses, strict: bool, gap: dict[str, Any]
    ) -> Criterion:
        if self.name == "lower":
            met, rule = value > level, f"above {level}"
        else:
            met, rule = (value < level, f"below {level}") if strict else (value <= level, f"at most {level}")
        remark = describe(self.grid, f"{source}: {self.claim} if {rule}.")
        proof = gap.get("proved", True), gap.get("gap", "")
        return Criterion(value, dict(hypotheses), met, self.claim, remark, *proof)
