"""The hypotheses that every paper shares: that the model is its own, and that the grid has seen enough."""

import dataclasses

from jaxepi.model.base import Model
from jaxepi.papers.evaluation.runs import covers_every_cycle
from jaxepi.papers.toolkit.criterion import also_requiring
from jaxepi.papers.toolkit.grid import Grid
from jaxepi.papers.toolkit.grid_types import Hypotheses
from jaxepi.papers.toolkit.paper_model import PaperModel
from jaxepi.papers.toolkit.theorem_results import TheoremResults


def shared_hypotheses(model: PaperModel, grid: Grid) -> Hypotheses:
    hypotheses = {}
    if not (_is_the_papers(model, "rates") and _is_the_papers(model, "pulses")):
        hypotheses["the rates and pulses are the paper's own"] = False
    if not grid.periodic:
        hypotheses["the horizon covers the slowest cycle"] = covers_every_cycle(model, grid)
    return hypotheses


def requiring(results: TheoremResults, hypotheses: Hypotheses) -> TheoremResults:
    """The results, with more hypotheses on every claim."""
    return dataclasses.replace(
        results,
        criteria={name: also_requiring(one, hypotheses) for name, one in results.criteria.items()},
        attractivity={
            name: one._replace(hypotheses={**one.hypotheses, **hypotheses})
            for name, one in results.attractivity.items()
        },
    )


def _is_the_papers(model: PaperModel, method: str) -> bool:
    """The theorems read only the coefficients, so they cannot see what a subclass has changed."""
    owner = next(kind for kind in type(model).__mro__ if method in vars(kind))
    return owner is Model or owner.__module__.startswith(f"jaxepi.papers.{model._paper}.")
