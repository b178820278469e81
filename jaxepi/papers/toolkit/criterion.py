"""What a theorem says about one model."""

import functools
import operator
from typing import TypeVar, final

import equinox as eqx
import numpy as np

from jaxepi.papers.toolkit.grid import Grid
from jaxepi.papers.toolkit.grid_types import Hypotheses, Number, Truth

Value = TypeVar("Value")


def plain(value: Value) -> Value:
    """A NumPy scalar as a Python one."""
    if isinstance(value, np.generic | np.ndarray) and value.ndim == 0:
        return value.item()
    return value


def _plain_values(hypotheses: Hypotheses) -> dict[str, Truth | bool]:
    return {name: plain(holds) for name, holds in hypotheses.items()}


@final
class Criterion(eqx.Module):
    """A sufficient condition for extinction or permanence. Under `vmap` each part has a batch axis."""

    value: Number | float = eqx.field(converter=plain)
    """NaN where it is undefined."""
    hypotheses: dict[str, Truth | bool] = eqx.field(converter=_plain_values)
    """Whether each hypothesis holds."""
    # Whether the value is on the side of its threshold where the paper makes its claim.
    _met: Truth | bool = eqx.field(converter=plain)
    _claim: str = eqx.field(static=True)
    _remark: str = eqx.field(static=True)
    # Whether the claim really follows for this model, and what the note adds if it does not.
    _proved: Truth | bool = eqx.field(converter=plain, default=True)
    _gap: str = eqx.field(static=True, default="")

    @property
    def hypotheses_hold(self) -> Truth | bool:
        return functools.reduce(operator.and_, self.hypotheses.values(), True)

    @property
    def conclusion(self) -> str | np.ndarray:
        """One of "extinct", "permanent", "inconclusive" and "not applicable"."""
        applies = np.asarray(self.hypotheses_hold) & ~np.isnan(self.value)
        follows = np.asarray(self._met) & np.asarray(self._proved)
        verdict = np.where(follows, self._claim, "inconclusive")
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


def permanent_if_positive(grid: Grid, value: Number, hypotheses: Hypotheses, statement: str) -> Criterion:
    """The criterion of a theorem that gives permanence where `value` is above 0."""
    return Criterion(
        value=value,
        hypotheses=dict(hypotheses),
        _met=value > 0,
        _claim="permanent",
        _remark=with_limits(grid, statement),
    )


def with_limits(grid: Grid, statement: str) -> str:
    """The statement, and a sentence on how far this grid can bear it out."""
    if grid.periodic:
        return f"{statement} Hypotheses are checked on a finite grid."
    return f"{statement} Value and hypotheses are estimates over a finite horizon."
