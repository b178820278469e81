"""Asking what a paper's theorems say about a model."""

import math
import numbers
from collections import OrderedDict
from collections.abc import Sequence
from typing import Any

from jaxepi.errors import InputError, suggest, warn
from jaxepi.model.base import Model
from jaxepi.model.coefficients import Coefficient
from jaxepi.model.evaluate import require_model
from jaxepi.papers.base import PaperModel
from jaxepi.papers.criterion import Criterion, plain
from jaxepi.papers.curve import Curve
from jaxepi.papers.examination import Reader, examine
from jaxepi.papers.findings import Findings, Options
from jaxepi.papers.grid import Grid
from jaxepi.tracing import known


def criteria(
    model: Model,
    *,
    shortcut: str | Sequence[str] = (),
    window: float | None = None,
    horizon: float | None = None,
    panels: int | None = None,
    eta: float = 0.0,
) -> dict[str, Criterion]:
    """The sufficient conditions of the model's paper, by name; none for a model of no paper.

    `upper` below 1 gives extinction and `lower` above 1 permanence. Values can be batched with `vmap`
    and differentiated.

    Args:
        shortcut: The authors' ways to a printed number, in place of the definition: "quasi-steady"
            (luo2017, fan2016), "M2" (luo2017) or "closed-form" (jesus2020's Examples 3, 5 and 6).
        window: The length of the windowed integrals: by default the period, or an eighth of the horizon.
        horizon: How long a run stands for infinite time, where one is needed.
        panels: The size of the grid. It refines itself, except under `jit`, `vmap` and `grad`, where
            one that is too coarse gives NaN.
        eta: For zhang2016, the level of infection at which `lower` is taken. The default is its limit.
    """
    return dict(ask(model, _criteria, shortcut, window, horizon, panels, eta) or {})


def bounds(model: Model, *, horizon: float | None = None, panels: int | None = None) -> dict[str, Any]:
    """The paper's ultimate bounds on the populations, under its own names. Options are as for `criteria`."""
    if (answer := ask(model, _bounds, horizon=horizon, panels=panels)) is None:
        return {}
    values, doubtful, caveat = answer
    if known(doubtful):
        warn(caveat)
    return {name: plain(value) for name, value in values.items()}


def auxiliary(
    model: Model,
    *,
    shortcut: str | Sequence[str] = (),
    horizon: float | None = None,
    panels: int | None = None,
    eta: float = 0.0,
) -> dict[str, Coefficient]:
    """The attracting solutions of the paper's comparison equations, each a function of time.

    One that does not exist is NaN. Options are as for `criteria`.
    """
    return dict(ask(model, _auxiliary, shortcut, None, horizon, panels, eta) or {})


def ask(
    model: Model,
    read: Reader,
    shortcut: str | Sequence[str] = (),
    window: float | None = None,
    horizon: float | None = None,
    panels: int | None = None,
    eta: float = 0.0,
) -> Any:
    """Check the options and examine the model. A model of no paper gives None."""
    require_model(model)
    shortcuts = tuple(shortcut) if isinstance(shortcut, list | tuple) else (shortcut,) if shortcut else ()
    offered = model._shortcuts if isinstance(model, PaperModel) else ()
    for name in shortcuts:
        if name not in offered:
            raise InputError(
                f"{type(model).__name__} has no shortcut {name!r}. {suggest(str(name), offered)}"
            )
    for name, value in dict(window=window, horizon=horizon, panels=panels, eta=eta or None).items():
        if value is not None and not (isinstance(value, numbers.Real) and 0 < float(value) < math.inf):
            raise InputError(f"{name} must be a positive number, not {value!r}.")
    if not isinstance(model, PaperModel):
        return None
    if eta and model._paper != "zhang2016":
        raise InputError(f"eta belongs to zhang2016's permanence theorem, not to {model._paper}.")
    options = Options(tuple(map(str, shortcuts)), window, horizon, panels and math.ceil(panels), eta)
    return examine(model, options, read)


# Unlike a dict, an OrderedDict keeps its order through a transformation.
def _criteria(findings: Findings, grid: Grid) -> Any:
    ratios = [name for name in ("upper", "lower") if name in findings.criteria]
    return OrderedDict((name, findings.criteria[name]) for name in (*ratios, *findings.criteria))


def _bounds(findings: Findings, grid: Grid) -> Any:
    return OrderedDict(findings.bounds), *findings.bounds_caveat


def _auxiliary(findings: Findings, grid: Grid) -> Any:
    return OrderedDict((name, Curve(grid.edges, f, grid.periodic)) for name, f in findings.auxiliary.items())
