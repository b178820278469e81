"""Every printed threshold beside its definition, the authors' shortcut, the exact R0 and a long run."""

import functools
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

import jaxepi as je
from experiments.papers.long_runs import POINTS, outcome


class Row(NamedTuple):
    scenario: str
    criterion: str
    printed: str
    shortcut: tuple[str, ...] = ()
    changes: tuple[tuple[str, float], ...] = ()


_LUO = ("M2", "quasi-steady")
_STEADY = ("quasi-steady",)
_CLOSED = ("closed-form",)
# The value of q that gives Example 6's printed numbers.
_OTHER_Q = (("q", 0.7),)
ROWS = [
    Row("luo2017/fig1", "upper", "0.9934", _LUO),
    Row("luo2017/fig2", "lower", "1.0440", _LUO),
    Row("luo2017/fig3", "lower", ""),
    Row("luo2017/fig4", "lower", "", ("M2",)),
    Row("fan2016/fig1", "upper", "0.9062", _STEADY),
    Row("fan2016/fig2", "lower", "2.2271"),
    Row("fan2016/fig3", "upper", ""),
    Row("fan2016/fig4", "upper", "0.9528", _STEADY),
    Row("fan2016/fig4-no-predator", "upper", "0.9987", _STEADY),
    Row("fan2016/fig5", "upper", "0.9567", _STEADY),
    Row("fan2016/fig5-no-predator", "upper", "1.1019", _STEADY),
    Row("fan2016/fig6", "lower", "1.9611"),
    Row("fan2016/fig6-no-predator", "upper", "2.0255", _STEADY),
    Row("fan2016/fig7", "upper", "1.0881", _STEADY),
    Row("fan2016/fig7", "lower", "0.9982"),
    Row("fan2016/fig8a", "upper", "1.3027", _STEADY),
    Row("fan2016/fig8b", "upper", "1.7692", _STEADY),
    Row("fan2016/fig9", "upper", "0.4226", _STEADY),
    Row("fan2016/fig9-linear", "upper", "0.8836", _STEADY),
    Row("jesus2020/fig1", "upper", "0.87"),
    Row("jesus2020/fig2", "lower", "1.05"),
    Row("jesus2020/fig3", "upper", "3.764 x 0.2"),
    Row("jesus2020/fig4", "lower", "0.745 x 1.4"),
    Row("jesus2020/fig5", "upper", "0.82", _CLOSED),
    Row("jesus2020/fig6", "lower", "1.2", _CLOSED),
    Row("jesus2020/fig7", "upper", "0.93"),
    Row("jesus2020/fig8", "lower", "2.9"),
    Row("jesus2020/fig9", "upper", "0.58", _CLOSED),
    Row("jesus2020/fig10", "lower", "1.12", _CLOSED),
    Row("jesus2020/fig11", "upper", "0.78", _CLOSED),
    Row("jesus2020/fig11", "upper", "0.78", _CLOSED, _OTHER_Q),
    Row("jesus2020/fig12", "lower", "1.12", _CLOSED),
    Row("jesus2020/fig12", "lower", "1.12", _CLOSED, _OTHER_Q),
    Row("jesus2020/fig13", "lotka_volterra", "0.13"),
    Row("zhang2016/fig1", "upper", "0.9455"),
    Row("zhang2016/fig2", "lower", "1.1133"),
    Row("huang2006/fig1", "lower", ""),
    Row("huang2006/fig2", "lower", ""),
]
# A short run can show that the disease is gone, but not that it stays. Longer ones follow until it is clear.
_SHORT_RUN = 300
_LONG_RUNS = (3000, 30_000, 300_000)


def write(cells: dict[Row, dict[str, str]], folder: Path) -> str:
    """Write the table as CSV and as Markdown, and return the Markdown."""
    table = pd.DataFrame([cells[row] for row in ROWS])
    table.to_csv(folder / "table.csv", index=False)
    lines = [table.columns, ["---"] * table.shape[1], *table.to_numpy()]
    text = "\n".join(f"| {' | '.join(line)} |" for line in lines)
    (folder / "table.md").write_text(text + "\n")
    return text


def computed(row: Row) -> dict[str, str]:
    model = je.load(row.scenario).replace(dict(row.changes))
    criterion = je.papers.criteria(model)[row.criterion]
    shortcut = je.papers.criteria(model, shortcut=row.shortcut)[row.criterion] if row.shortcut else None
    return {
        "scenario": row.scenario + "".join(f", {name} = {value}" for name, value in row.changes),
        "criterion": row.criterion,
        "printed": row.printed,
        "definition": _number(criterion.value),
        "conclusion": criterion.conclusion,
        "shortcut": "" if shortcut is None else _number(shortcut.value),
        **_exact(row.scenario, row.changes),
    }


@functools.cache
def _exact(scenario: str, changes: tuple[tuple[str, float], ...]) -> dict[str, str]:
    model = je.load(scenario).replace(dict(changes))
    result = je.threshold(model)
    # A long-run average has fewer digits to show.
    r0 = f"about {result.r0:.3f}" if result.method == "long-run" else _number(result.r0)
    return {"exact R0": r0, "long run": _fate(model)}


def _fate(model: je.Model) -> str:
    if _outcome_at(model, _SHORT_RUN) == "dies out":
        return "dies out"
    for end in _LONG_RUNS:
        fate = _outcome_at(model, end)
        if fate != "unsettled":
            return fate
    return "unsettled"


def _outcome_at(model: je.Model, end: float) -> str:
    run = je.simulate(model, np.linspace(0, end, POINTS), max_steps=20_000_000)
    *_, third_quarter, last_quarter = np.array_split(np.asarray(run[model.infected[0]]), 4)
    return str(outcome(third_quarter.max(), last_quarter.max()))


def _number(value: float) -> str:
    return "undefined" if np.isnan(value) else f"{value:.6f}"
