"""What a theorem says about one model."""

import dataclasses
import functools
import operator
from typing import NamedTuple, TypeVar, final

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from jaxepi.papers.toolkit.grid import Grid
from jaxepi.papers.toolkit.grid_types import Hypotheses, Number, Truth
from jaxepi.tracing import inside_jit, is_traced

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
        sentences = [self._remark, self._gap] if unproved else [self._remark]
        if failing := self._failing():
            sentences.append(f"Not met: {'; '.join(failing)}.")
        return " ".join(sentences)

    def _failing(self) -> list[str]:
        return [name for name, holds in self.hypotheses.items() if not np.all(holds)]

    def __repr__(self) -> str:
        try:
            failing = self._failing()
            return f"Criterion(value={self.value}, conclusion={self.conclusion!r}, failing={failing})"
        except TypeError:
            return "Criterion(<traced>)"


@final
class Proof(NamedTuple):
    """For a theorem whose proof has a gap: whether its claim still follows, and what to say if not."""

    holds: Truth | bool = True
    gap: str = ""


def also_requiring(criterion: Criterion, hypotheses: Hypotheses) -> Criterion:
    return dataclasses.replace(criterion, hypotheses={**criterion.hypotheses, **hypotheses})


def is_claimed(criterion: Criterion) -> Truth | bool:
    """Whether the paper, as printed, would conclude."""
    return criterion.hypotheses_hold & criterion._met


def with_later_run(earlier: Criterion, later: Criterion) -> Criterion:
    """A claim must hold in both runs, and takes the worse value. One that has already failed is kept."""
    xp = jnp if is_traced((earlier, later)) or inside_jit() else np
    stands = xp.asarray(is_claimed(earlier))
    worse = xp.maximum if earlier._claim == "extinct" else xp.minimum

    def both(before: Truth | bool, after: Truth | bool) -> Truth:
        return before & (~stands | after)

    return dataclasses.replace(
        earlier,
        value=xp.where(stands, worse(earlier.value, later.value), earlier.value),
        hypotheses={
            name: both(earlier.hypotheses.get(name, True), later.hypotheses.get(name, True))
            for name in earlier.hypotheses | later.hypotheses
        },
        _met=both(earlier._met, later._met),
        _proved=both(earlier._proved, later._proved),
    )


def permanent_if_positive(
    grid: Grid, value: Number, hypotheses: Hypotheses, statement: str, proof: Proof | None = None
) -> Criterion:
    """The criterion of a theorem that gives permanence where `value` is above 0."""
    proof = proof or Proof()
    return Criterion(
        value=value,
        hypotheses=dict(hypotheses),
        _met=value > 0,
        _claim="permanent",
        _remark=with_limits(grid, statement),
        _proved=proof.holds,
        _gap=proof.gap,
    )


def with_limits(grid: Grid, statement: str) -> str:
    """The statement, and a sentence on how far this grid can bear it out."""
    if grid.periodic:
        return f"{statement} Hypotheses are checked on a finite grid."
    return f"{statement} Value and hypotheses are estimates over a finite horizon."
