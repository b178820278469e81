"""The keys, columns and variables of what the library and the command give back."""

import json
from pathlib import Path
from unittest import mock

import pandas as pd
from release import cases
from release.commands import printed

import jaxepi as je

PINNED = Path(__file__).with_name("outputs.json")
PAPER_SCENARIO = "fan2016/fig4-no-predator"


def keys(document):
    """The nested keys of a JSON object, with the kind of each value that is not itself an object."""
    if isinstance(document, dict):
        return {key: keys(value) for key, value in document.items()}
    return "list" if isinstance(document, list) else "value"


def layout(table):
    if isinstance(table, pd.Series):
        return {"labels": list(table.index)}
    if isinstance(table, pd.DataFrame):
        return {"index": list(filter(None, table.index.names)), "columns": list(table.columns)}
    return {
        "variables": {name: " ".join(array.dims) for name, array in table.data_vars.items()},
        "coordinates": {name: " ".join(array.dims) for name, array in table.coords.items()},
        "attributes": list(table.attrs),
    }


def tables(result):
    return {"to_pandas": layout(result.to_pandas()), "to_xarray": layout(result.to_xarray())}


def command(*words):
    """Its JSON, and the table that it writes into the working folder."""
    document = json.loads(printed(*words, "--json", "--out", "table.csv"))
    return {"json": keys(document), "columns": list(pd.read_csv("table.csv").columns)}


def standing_in(**results):
    """Make these functions of `jaxepi` return at once. A command that goes round them is only slower."""
    return mock.patch.multiple(je, **{name: mock.Mock(return_value=one) for name, one in results.items()})


def runs():
    model = cases.FILE.build()
    return {
        "Run": tables(je.simulate(model, cases.TIMES)),
        "Ensemble": tables(cases.RESUMED["file_ensemble"].run("runs.zarr")),
        "trajectory_sensitivity": layout(je.trajectory_sensitivity(model, cases.TIMES)),
        "jaxepi simulate": command("simulate", cases.MODEL_FILE, "--t1", 2, "--points", len(cases.TIMES)),
    }


def thresholds():
    model = cases.FILE.build()
    return {
        "Threshold": tables(je.threshold(model)),
        "Sensitivity": tables(je.sensitivity(model)),
        "jaxepi threshold": command("threshold", cases.MODEL_FILE),
        "jaxepi sensitivity": command("sensitivity", cases.MODEL_FILE),
    }


def sweeps():
    model, grid = cases.FILE.build(), cases.RESUMED["file_sweep"].run(None)
    codes = {
        name: dict(zip(grid[name].flag_meanings.split(), map(int, grid[name].flag_values), strict=True))
        for name in ("method", "status")
    }
    return {
        "sweep": layout(grid) | {"codes": codes},
        "critical_curve": layout(je.critical_curve(model, {"gamma": [1, 2]}, "beta", (0.5, 3))),
        "jaxepi sweep": command("sweep", cases.MODEL_FILE, "--vary", "beta=2,3"),
    }


def fits():
    fit = cases.load_fit("file")
    return {
        "Fit": tables(fit) | {"attributes": [name for name in dir(fit) if not name.startswith("_")]},
        "Fit.to_dict": keys(fit.to_dict()),
        "Fit.predict": layout(fit.predict()),
        "Fit.profile": layout(fit.profile()),
        "Fit.residuals": layout(fit.residuals()),
        "jaxepi fit": command("fit", cases.MODEL_FILE, cases.DATA_FILE, "--starts", 4, "--profile"),
    }


def criteria():
    """The paper's criteria are real. Its threshold, which is slow to compile, is the small model's."""
    with standing_in(threshold=je.threshold(cases.FILE.build())):
        return {"jaxepi threshold": command("threshold", PAPER_SCENARIO)}


def scenarios():
    return {"jaxepi list": {key: list(names) for key, names in json.loads(printed("list", "--json")).items()}}


def demo():
    """The demo's models are slow to compile, so it is given the small model's results to report."""
    results = {
        "ensemble": cases.RESUMED["file_ensemble"].run("runs.zarr"),
        "sensitivity": je.sensitivity(cases.FILE.build()),
        "fit": cases.load_fit("file"),
    }
    with standing_in(**results):
        document = json.loads(printed("demo", "--json"))
    # Deeper keys are the names of states and parameters.
    return {"jaxepi demo": {part: list(entries) for part, entries in document.items()}}


def long_runs():
    model = cases.FILE.build().replace({"beta": 0.5})
    return {
        "LyapunovExponent": tables(je.lyapunov_exponent(model, duration=4)),
        "Permanence": tables(je.permanence(model, {"I": [1, 2]}, duration=4, with_threshold=False)),
    }


def cycles():
    model = cases.Seasonal().replace({"beta.mean": 0.5})
    return {
        "Bifurcation": tables(je.bifurcation(model, {"beta.mean": [1, 2]}, transient=1, samples=2)),
        "PeriodicOrbit": tables(je.periodic_orbit(model, {"I": 0})),
    }


GROUPS = {
    group.__name__: group
    for group in (runs, thresholds, sweeps, fits, criteria, scenarios, demo, long_runs, cycles)
}
