"""What an ensemble computes for each member, and what it keeps."""

from collections import OrderedDict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, final

import jax.numpy as jnp
from jax import Array

from jaxepi.errors import InputError, suggest
from jaxepi.model.base import Model
from jaxepi.runtime.mode import Mode
from jaxepi.solve.results import Run
from jaxepi.solve.settings import Settings
from jaxepi.solve.simulate import trajectory

Summary = str | Sequence[str] | Callable[[Run], Any]
_SUMMARIES: dict[str, Callable[[Array], Array]] = {
    "final": lambda y: y[-1],
    "min": lambda y: y.min(axis=0),
    "max": lambda y: y.max(axis=0),
    "mean": lambda y: y.mean(axis=0),
}


@final
@dataclass(frozen=True)
class Member:
    """The task for one member, whose own values replace the model's `names`."""

    names: tuple[str, ...]
    summary: Any

    def __call__(self, shared: tuple[Model, Array, Settings], own: Any, mode: Mode) -> tuple[Any, Array]:
        model, ts, settings = shared
        solution = trajectory(model.replace(dict(zip(self.names, own, strict=True))), ts, settings, mode)
        run = Run(ts, tuple(solution.ys[name] for name in model.states), solution.status, model.states)
        kept = _summarised(run, self.summary)
        if self.summary is not None:
            kept = {name: jnp.where(run.ok, value, jnp.nan) for name, value in kept.items()}
        # Unlike a dict, this keeps its order through a transformation.
        return OrderedDict(kept), solution.status


def checked_summary(summary: Summary | None) -> Any:
    if summary is None or callable(summary):
        return summary
    kinds = tuple(summary) if isinstance(summary, list | tuple) else (summary,)
    for kind in kinds or ("",):
        if not isinstance(kind, str) or kind not in _SUMMARIES:
            raise InputError(f"There is no summary {kind!r}. {suggest(str(kind), _SUMMARIES)}")
    return summary if isinstance(summary, str) else kinds


def _summarised(run: Run, summary: Any) -> dict[str, Array]:
    if summary is None:
        return {name: run[name] for name in run}
    if isinstance(summary, str):
        return {name: _SUMMARIES[summary](run[name]) for name in run}
    if isinstance(summary, tuple):
        return {f"{name}.{kind}": _SUMMARIES[kind](run[name]) for name in run for kind in summary}
    kept = summary(run)
    kept = kept if isinstance(kept, Mapping) else {"summary": kept}
    return {str(name): jnp.asarray(value, run.t.dtype) for name, value in kept.items()}
