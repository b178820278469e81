"""How results are shown in a terminal."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from jaxepi.cli.output import Table, print_notes, print_table

if TYPE_CHECKING:
    from jaxepi.analysis.sensitivity import Sensitivity
    from jaxepi.analysis.threshold import Threshold
    from jaxepi.papers import Criterion

_MOST_ROWS = 60


def threshold_document(result: "Threshold", criteria: Mapping[str, "Criterion"]) -> dict[str, Any]:
    parts = ("value", "hypotheses_hold", "conclusion", "hypotheses", "note")
    described = {name: {part: getattr(entry, part) for part in parts} for name, entry in criteria.items()}
    return result._summary() | {
        "averaged_r0": result.averaged_r0,
        "criteria": described,
        "notes": result.notes,
    }


def show_threshold(document: Mapping[str, Any]) -> None:
    labels = {"r0": "R0", "averaged_r0": "R0 of averaged rates", "growth_rate": "growth rate"}
    if document["method"] == "long-run":
        labels |= {"error": "error of the growth rate", "r0_error": "error of R0"}
    labels |= {"verdict": "verdict", "method": "method"}
    print_table({"": list(labels.values()), "value": [document[key] for key in labels]}, header=False)
    if criteria := document["criteria"]:
        failing = [
            [name for name, holds in entry["hypotheses"].items() if not holds] for entry in criteria.values()
        ]
        print()
        print_table(
            {
                "criterion": list(criteria),
                "value": [entry["value"] for entry in criteria.values()],
                "conclusion": [entry["conclusion"] for entry in criteria.values()],
                "hypotheses": [f"fail: {', '.join(names)}" if names else "hold" for names in failing],
            }
        )
    print_notes([*document["notes"], *(f"{name}: {entry['note']}" for name, entry in criteria.items())])


def draw_threshold(document: Mapping[str, Any]) -> Any:
    from jaxepi.plot.comparison import compare_thresholds

    if document["r0"] is None:
        return compare_thresholds({"exact": document["growth_rate"]}, "growth rate", 0)
    ratios = {
        name: entry["value"] for name, entry in document["criteria"].items() if name in ("lower", "upper")
    }
    return compare_thresholds(
        {"exact": document["r0"], "averaged rates": document["averaged_r0"]} | ratios, "$R_0$", 1
    )


def show_sensitivity(result: "Sensitivity") -> None:
    found = result.threshold
    print(
        f"growth rate {found.growth_rate:.7g}" + ("" if found.r0 is None else f", R0 {found.r0:.7g}"),
        end="\n\n",
    )
    columns = {"value": result.values}
    if found.r0 is not None:
        # Past this many places an elasticity is the solver's rounding.
        rounded = {name: round(value, 7) + 0.0 for name, value in result.elasticities.items()}
        columns |= {"elasticity of R0": rounded, "dR0/dp": result.derivatives}
    columns |= {"d(growth rate)/dp": result.growth_derivatives}
    print_table(
        {"parameter": list(result.values)} | {name: list(column.values()) for name, column in columns.items()}
    )
    print_notes(result.notes)


def show_sweep(table: Table) -> None:
    count = len(table["status"])
    stride = 1 + (count - 1) // _MOST_ROWS
    print_table({name: values[::stride] for name, values in table.items()})
    print_notes([f"One in {stride} of {count:,} points is shown. --out or --json gives all."] * (stride > 1))
