"""The objective and the constraints, as a user gives them."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias, final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxepi.array_types import ArrayT, Numbers
from jaxepi.errors import InputError, blaming
from jaxepi.model.base import Model
from jaxepi.searching.arguments import Unchecked

Function: TypeAlias = Callable[[Unchecked], Unchecked]
"""Of a model, whose class is the user's own."""
Constraint: TypeAlias = Function | tuple[Function, Numbers | None, Numbers | None]
Constraints: TypeAlias = Constraint | Sequence[Constraint] | Mapping[str, Constraint] | None

_FORMS = "a function g for g(model) <= 0, or (function, low, high) with None for no limit"


@final
class Rows(NamedTuple):
    """An entry for each finite limit."""

    places: np.ndarray
    """Of the number that it limits, in the flattened value."""
    signs: np.ndarray
    """1 for an upper limit, and -1 for a lower."""
    limits: np.ndarray

    def excesses(self, value: ArrayT) -> ArrayT:
        return (value.ravel()[self.places] - self.limits) * self.signs


@final
@dataclass(frozen=True, eq=False)
class Goal:
    """A function of a model, and the limits to keep it within. The objective is its excess over zero."""

    name: str
    function: Function
    low: np.ndarray
    high: np.ndarray
    is_objective: bool = False

    @property
    def label(self) -> str:
        return "the objective" if self.is_objective else f"the constraint {self.name!r}"

    def value(self, model: Model) -> Float[Array, "..."]:
        given = self.function(model)
        with blaming(self.label.capitalize() if self.is_objective else f"The constraint {self.name!r}"):
            value = _as_numbers(given, self.is_objective)
            self._check_shape(value.shape)
        return value.reshape(()) if self.is_objective else value

    def excesses(self, model: Model) -> Float[Array, " rows"]:
        """By how much each number is above its upper limit, and then each below its lower one."""
        value = self.value(model)
        return self.rows(value.shape).excesses(value)

    def rows(self, shape: tuple[int, ...]) -> Rows:
        size = math.prod(shape)
        limits = np.concatenate([np.broadcast_to(limit, shape).ravel() for limit in (self.high, self.low)])
        kept = np.flatnonzero(np.isfinite(limits))
        return Rows(places=kept % size, signs=np.where(kept < size, 1.0, -1.0), limits=limits[kept])

    def _check_shape(self, shape: tuple[int, ...]) -> None:
        if self.is_objective and math.prod(shape) != 1:
            raise InputError(
                f"it gives an array of shape {shape}. Reduce that to one number, as with .sum() or [-1]."
            )
        if math.prod(shape) == 0:
            raise InputError("it gives an empty array. Give one number or more.")
        for limit in (self.low, self.high):
            if limit.shape not in ((), shape):
                raise InputError(
                    f"its value has shape {shape}, but a limit has shape {limit.shape}. "
                    "Give one limit for all, or one for each number."
                )


def read_goals(objective: Unchecked, subject_to: Unchecked) -> list[Goal]:
    """The objective, and then the constraints."""
    if not callable(objective):
        raise InputError(
            "objective must be a function of a model, such as lambda model: je.threshold(model).r0, "
            f"not {objective!r:.60}."
        )
    goals = [Goal("objective", objective, low=np.array(-np.inf), high=np.zeros(()), is_objective=True)]
    for name, given in _named(subject_to).items():
        with blaming(f"The constraint {name!r:.60}"):
            goals.append(_read_constraint(name, given))
    return goals


def _named(subject_to: Unchecked) -> dict[str, Unchecked]:
    """A constraint that is given no name has its function's, or else its place."""
    if isinstance(subject_to, Mapping):
        return {str(name): given for name, given in subject_to.items()}
    if subject_to is None:
        return {}
    is_many = isinstance(subject_to, list | tuple) and not _has_limits(subject_to)
    entries: Sequence[Unchecked] = subject_to if is_many else [subject_to]
    named = {}
    for place, given in enumerate(entries):
        function, *_ = given if _has_limits(given) else [given]
        name = getattr(function, "__name__", "")
        if not name.isidentifier() or name in named:
            name = f"subject_to[{place}]" if is_many else "subject_to"
        named[name] = given
    return named


def _has_limits(given: Unchecked) -> bool:
    def holds_function(entry: Unchecked) -> bool:
        return callable(entry) or (isinstance(entry, list | tuple) and any(map(callable, entry)))

    entries = list(given) if isinstance(given, list | tuple) else []
    return len(entries) > 1 and callable(entries[0]) and not any(map(holds_function, entries[1:]))


def _read_constraint(name: str, given: Unchecked) -> Goal:
    if callable(given):
        given = (given, None, 0)
    if not _has_limits(given) or len(given) != 3:
        raise InputError(f"expected {_FORMS}; not {given!r:.60}.")
    function, low, high = given
    low = _read_limit(low, absent=-np.inf)
    high = _read_limit(high, absent=np.inf)
    if low.ndim and high.ndim and low.shape != high.shape:
        raise InputError(f"its limits have the shapes {low.shape} and {high.shape}. Make them agree.")
    if np.any((low > high) | (low == np.inf) | (high == -np.inf)):
        raise InputError("no number lies between its limits. Give them as (function, low, high).")
    if np.all(np.isinf(low) & np.isinf(high)):
        raise InputError("it has no finite limit. Give it one, or leave it out.")
    return Goal(name, function, low, high)


def _read_limit(given: Unchecked, absent: float) -> np.ndarray:
    limit = np.asarray(absent if given is None else given)
    if limit.dtype.kind not in "iuf" or np.isnan(limit).any():
        raise InputError(f"a limit must be a number, an array of numbers or None, not {given!r:.60}.")
    return limit.astype(float)


def _as_numbers(given: Unchecked, is_objective: bool) -> Float[Array, "..."]:
    if given is None:
        raise InputError("it gives None. Return a number; R0 is None if the model has no new_infections.")
    if isinstance(given, eqx.Module):
        raise _not_numbers(given)
    kinds = [getattr(leaf, "dtype", type(leaf)) for leaf in jax.tree.leaves(given)]
    if any(kind in (bool, np.bool_) for kind in kinds):
        remedy = (
            "the number to make least" if is_objective else "a - b in place of a <= b, or give (a, None, b)"
        )
        raise InputError(f"it gives true or false, which does not say how far off it is. Return {remedy}.")
    try:
        return jnp.asarray(given, dtype=float)
    except jax.errors.JAXTypeError:
        raise
    except (TypeError, ValueError):
        raise _not_numbers(given) from None


def _not_numbers(given: Unchecked) -> InputError:
    return InputError(
        f"it gives a {type(given).__name__} that is no array of numbers. Return numbers, such as "
        'je.threshold(model).r0 or run["I"].max().'
    )
