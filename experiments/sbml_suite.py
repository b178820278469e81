"""Run cases of the SBML Test Suite through `je.load` and `je.simulate`, with the default settings.

    python -m experiments.sbml_suite FOLDER [CASE ...]

FOLDER holds a folder for each case, as `cases/semantic` of github.com/sbmlteam/sbml-test-suite does.
Every level and version of a case is run. The exit status is 1 if any result is wrong or any run fails.
"""

import re
import sys
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import jax
import libsbml
import numpy as np

import jaxepi as je
from jaxepi.model.sbml.conversion import convert_sbml

_FEATURE = re.compile(r"unsupported SBML feature: (.+?)\. ")


class Case(NamedTuple):
    """A case's settings, and its results by id."""

    times: np.ndarray
    expected: dict[str, np.ndarray]
    absolute: float
    relative: float
    amounts: list[str]
    concentrations: list[str]


def read_case(folder: Path) -> Case:
    lines = (folder / f"{folder.name}-settings.txt").read_text().splitlines()
    settings = {key: value.strip() for key, _, value in (line.partition(":") for line in lines)}
    header, *rows = (folder / f"{folder.name}-results.csv").read_text().strip().splitlines()
    columns = np.array([[float(cell) for cell in row.split(",")] for row in rows]).T
    start, duration = float(settings["start"]), float(settings["duration"])
    return Case(
        times=np.linspace(start, start + duration, int(settings["steps"]) + 1),
        expected=dict(zip(re.findall(r"\w+", header)[1:], columns[1:], strict=True)),
        absolute=float(settings["absolute"]),
        relative=float(settings["relative"]),
        amounts=re.findall(r"\w+", settings["amount"]),
        concentrations=re.findall(r"\w+", settings["concentration"]),
    )


def wrong_ids(path: Path, model: je.Model, case: Case, states: dict[str, np.ndarray]) -> list[str]:
    """The ids that miss their results, given the states at the first of the case's times, or at more."""
    count = len(next(iter(states.values())))
    scopes = [model.scope(case.times[k], {name: y[k] for name, y in states.items()}) for k in range(count)]
    names = convert_sbml(path).names_by_id
    document = libsbml.readSBMLFromFile(str(path))

    def values(name: str) -> np.ndarray:
        return np.array([scope[name] for scope in scopes], float)

    def result(sid: str) -> np.ndarray:
        form = "amount" if sid in case.amounts else "concentration" if sid in case.concentrations else None
        other_form = f"{names[sid]}_{form}"
        is_other = other_form in model.spec.definitions and not document.getElementBySId(other_form)
        return values(other_form if is_other else names[sid])

    return [
        sid
        for sid, expected in case.expected.items()
        if not np.allclose(result(sid), expected[:count], case.relative, case.absolute, equal_nan=True)
    ]


def outcome(path: Path) -> str:
    try:
        model = je.load(path)
        case = read_case(path.parent)
        times = case.times if case.times[0] == 0 else np.concatenate([[0], case.times])
        run = je.simulate(model, times)
    except je.JaxepiError as error:
        feature = _FEATURE.search(str(error))
        return f"refused: {feature[1]}" if feature else f"FAILED: {error}"
    wrong = wrong_ids(path, model, case, {name: np.asarray(run[name])[-len(case.times) :] for name in run})
    return f"WRONG: {', '.join(wrong)}" if wrong else "passed"


def main(folder: str, *chosen: str) -> int:
    by_case: dict[str, set[str]] = {}
    for path in sorted(Path(folder).glob("*/*-sbml-l*.xml")):
        if not chosen or path.parent.name in chosen:
            found = outcome(path)
            by_case.setdefault(path.parent.name, set()).add(found)
            print(path.name, found, flush=True)
            jax.clear_caches()  # Thousands of compiled programs would fill the memory.
    counts = Counter(" and ".join(sorted(found)) for found in by_case.values())
    print()
    for found, count in counts.most_common():
        print(f"{count:5} {found}")
    return int(any("WRONG" in found or "FAILED" in found for found in counts))


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
