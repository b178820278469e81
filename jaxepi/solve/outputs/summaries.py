"""What an ensemble keeps of each member's run."""

from collections.abc import Callable, Mapping, Sequence
from typing import TypeAlias, TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from jaxepi.array_types import AnyArray
from jaxepi.errors import InputError, suggest
from jaxepi.solve.results import Run

Summary: TypeAlias = str | Sequence[str] | Callable[[Run], ArrayLike | Mapping[str, ArrayLike]]

Result = TypeVar("Result")

OVER_TIME: dict[str, Callable[[AnyArray], AnyArray]] = {
    "final": lambda y: y[-1],
    "min": lambda y: y.min(axis=0),
    "max": lambda y: y.max(axis=0),
    "mean": lambda y: y.mean(axis=0),
}


def checked_summary(summary: Summary | None) -> Summary | None:
    """The same, with a list made a tuple so that it can be part of a task."""
    if summary is None or callable(summary):
        return summary
    kinds = tuple(summary) if isinstance(summary, list | tuple) else (summary,)
    for kind in kinds or ("",):
        if not isinstance(kind, str) or kind not in OVER_TIME:
            raise InputError(f"There is no summary {kind!r}. {suggest(str(kind), OVER_TIME)}")
    return summary if isinstance(summary, str) else tuple(summary)


def summarised(run: Run, summary: Summary) -> dict[str, Array]:
    """All is NaN if the run failed."""
    if isinstance(summary, str):
        kept = {name: OVER_TIME[summary](run[name]) for name in run}
    elif callable(summary):
        given = _called(summary, run)
        kept = given if isinstance(given, Mapping) else {"summary": given}
    else:
        kept = {f"{name}.{kind}": OVER_TIME[kind](run[name]) for name in run for kind in summary}
    return {
        str(name): jnp.where(run.ok, jnp.asarray(value, run.t.dtype), jnp.nan) for name, value in kept.items()
    }


def _called(summary: Callable[[Run], Result], run: Run) -> Result:
    try:
        return summary(run)
    except (jax.errors.TracerArrayConversionError, jax.errors.ConcretizationTypeError) as error:
        raise InputError(
            "JAX cannot trace this function of a run. Write it with jax.numpy in place of NumPy, and without "
            'float() or `if`, as in jnp.trapezoid(run["I"], run.t).'
        ) from error
