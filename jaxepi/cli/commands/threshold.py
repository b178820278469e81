"""`jaxepi threshold`."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple, TypeAlias, final

import jaxepi as je
from jaxepi.cli.documents import Document, Entry
from jaxepi.cli.options import DEFAULTS, MODELS_OWN, Common, Invaders, ModelName
from jaxepi.cli.terminal import print_notes, print_table

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from jaxepi.invasion.threshold import Report

_Criteria: TypeAlias = Mapping[str, "je.papers.Criterion"]

# The criteria that are compared with 1, as R0 is, and so can share its axis.
_RATIOS = ("lower", "upper")


@final
class _Summary(NamedTuple):
    """A threshold in plain values. The fields are the keys of the JSON and the columns of the file."""

    r0: float | None
    growth_rate: float
    error: float
    r0_error: float | None
    verdict: str
    method: str
    averaged_r0: float | None


def threshold(model: ModelName, /, *, invaders: Invaders = MODELS_OWN, common: Common = DEFAULTS) -> None:
    """Compute the exact R0 and growth rate, beside a paper's criteria where there are any."""
    from jaxepi.invasion.threshold import report
    from jaxepi.model.files.file_model import FileModel

    loaded = common.load(model)
    found = report(loaded, {**invaders.options(), **common.solver_options()})
    # A paper's criteria concern its own model and its own infected states.
    is_paper = not isinstance(loaded, FileModel) and invaders == MODELS_OWN
    criteria = je.papers.criteria(loaded) if is_paper else {}
    summary = _summarise(found.threshold, found.averaged_r0)
    notes = found.notes

    described = {name: _describe(criterion) for name, criterion in criteria.items()}
    row = summary._asdict() | {name: criterion.value for name, criterion in criteria.items()}
    common.report(
        document=summary._asdict() | _share(found) | {"criteria": described, "notes": notes},
        table={name: [value] for name, value in row.items()},
        show=lambda: _show(summary, criteria, notes),
        draw=lambda: _draw(summary, criteria),
    )


def _summarise(result: "je.Threshold", averaged_r0: float | None) -> _Summary:
    return _Summary(
        r0=None if result.r0 is None else float(result.r0),
        growth_rate=float(result.growth_rate),
        error=float(result.error),
        r0_error=None if result.r0_error is None else float(result.r0_error),
        verdict=str(result.verdict),
        method=str(result.method),
        averaged_r0=averaged_r0,
    )


def _share(found: "Report") -> dict[str, float | None]:
    share = found.share
    return {
        "population_growth_rate": share and share.population_growth_rate,
        "share_growth_rate": share and share.growth_rate,
        "share_r0": None if share is None or found.threshold.r0 is None else share.r0,
    }


def _describe(criterion: "je.papers.Criterion") -> Document:
    return {
        "value": criterion.value,
        "hypotheses_hold": criterion.hypotheses_hold,
        "conclusion": criterion.conclusion,
        "hypotheses": criterion.hypotheses,
        "note": criterion.note,
    }


def _show(summary: _Summary, criteria: _Criteria, notes: Sequence[str]) -> None:
    lines: dict[str, Entry] = {
        "R0": summary.r0,
        "R0 of averaged rates": summary.averaged_r0,
        "growth rate": summary.growth_rate,
    }
    if summary.method == "long-run":  # the other methods are exact
        lines["error of the growth rate"] = summary.error
        lines["error of R0"] = summary.r0_error
    lines["verdict"] = summary.verdict
    lines["method"] = summary.method
    print_table({"name": list(lines), "value": list(lines.values())}, header=False)
    if criteria:
        print()
        print_table(
            {
                "criterion": list(criteria),
                "value": [criterion.value for criterion in criteria.values()],
                "conclusion": [criterion.conclusion for criterion in criteria.values()],
                "hypotheses": [_hypotheses_text(criterion) for criterion in criteria.values()],
            }
        )
    print_notes([*notes, *(f"{name}: {criterion.note}" for name, criterion in criteria.items())])


def _hypotheses_text(criterion: "je.papers.Criterion") -> str:
    failing = [name for name, holds in criterion.hypotheses.items() if not holds]
    return f"fail: {', '.join(failing)}" if failing else "hold"


def _draw(summary: _Summary, criteria: _Criteria) -> "Axes":
    from jaxepi.plot.comparison import compare_thresholds

    if summary.r0 is None:
        return compare_thresholds({"exact": summary.growth_rate}, "growth rate", critical=0)
    values = {"exact": summary.r0, "averaged rates": summary.averaged_r0}
    ratios = {name: float(criterion.value) for name, criterion in criteria.items() if name in _RATIOS}
    return compare_thresholds(values | ratios, "$R_0$", critical=1)
