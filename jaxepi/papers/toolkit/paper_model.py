"""The classes that the papers' systems extend."""

import dataclasses
from collections.abc import Mapping
from typing import Any, ClassVar, Self

import equinox as eqx

from jaxepi.array_types import ScalarLike
from jaxepi.errors import InputError
from jaxepi.model import fields
from jaxepi.model.base import Model
from jaxepi.model.coefficients import Coefficient
from jaxepi.model.numbers import as_floats

PROBE = 0.37
"""A density at which a function of time and state is read, to see how it changes with time.

It is not 0 or 1, where a term such as S (1 - S) would vanish.
"""


class Forced(Model):
    """A model whose period its user states, since its coefficients may be any functions of time."""

    period: ScalarLike | None = eqx.field(default=None, kw_only=True)
    """The coefficients' common period. Without one, the model is analysed over a long run."""

    def replace(self, changes: Mapping[str, Any]) -> Self:
        """As for any model, but `period` can also be set to None, and back to a number."""
        if not isinstance(changes, Mapping) or "period" not in changes:
            return super().replace(changes)
        rest = {name: value for name, value in changes.items() if name != "period"}
        period = None if changes["period"] is None else as_floats(changes["period"], "'period'")
        if period is not None and period.shape:
            raise InputError(f"period must be one number, or None, but it has shape {period.shape}.")
        return fields.with_node(self, ("period",), period).replace(rest)


class PaperModel(Forced):
    """A system that a paper proves theorems about."""

    _paper: ClassVar[str]
    """The folder whose `theorems.py` applies."""
    _shortcuts: ClassVar[tuple[str, ...]] = ()
    """The values of `shortcut` that those theorems take for this system."""

    def _coefficients(self, t: ScalarLike) -> dict[str, ScalarLike]:
        """The value at `t` of everything that the theorems take as a given function of time."""
        names = [field.name for field in dataclasses.fields(self) if field.type is Coefficient]
        return {name: getattr(self, name)(t) for name in names}
