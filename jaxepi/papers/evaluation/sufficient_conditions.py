"""A paper's sufficient conditions for extinction and permanence."""

from collections import OrderedDict
from collections.abc import Sequence

from jaxepi.model.base import Model
from jaxepi.papers.evaluation.options import checked_options
from jaxepi.papers.evaluation.refinement import apply_in_each_run
from jaxepi.papers.toolkit.criterion import Criterion, is_claimed, with_later_run
from jaxepi.papers.toolkit.grid import Grid
from jaxepi.papers.toolkit.paper_model import PaperModel
from jaxepi.papers.toolkit.theorem_results import TheoremResults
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
        horizon: How long a run stands for infinite time, where one is needed. It is counted from the
            last declared change.
        panels: The size of the grid. It refines itself, except under `jit`, `vmap` and `grad`, where
            one that is too coarse gives NaN.
        eta: For zhang2016, the level of infection at which `lower` is taken. The default is its limit.
    """
    options = checked_options(
        model, shortcut=shortcut, window=window, horizon=horizon, panels=panels, eta=eta
    )
    if not isinstance(model, PaperModel):
        return {}
    runs = apply_in_each_run(model, options, _ratios_first)
    found = dict(next(runs))
    while any(map(_may_stand, found.values())) and (later := next(runs, None)):
        found = {name: with_later_run(criterion, later[name]) for name, criterion in found.items()}
    return found


def _may_stand(criterion: Criterion) -> bool:
    """A later run can only take a claim away, so it is spared where none is left."""
    claimed = known(is_claimed(criterion))
    return claimed is None or bool(claimed)


def _ratios_first(results: TheoremResults, grid: Grid) -> OrderedDict[str, Criterion]:
    ratios = [name for name in ("upper", "lower") if name in results.criteria]
    others = [name for name in results.criteria if name not in ratios]
    return OrderedDict((name, results.criteria[name]) for name in ratios + others)
