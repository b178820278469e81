"""The commands, each a thin layer over one function of the library."""

import dataclasses
from pathlib import Path
from typing import Annotated, Any

from cyclopts import Parameter

import jaxepi as je
from jaxepi.cli import reports
from jaxepi.cli.options import Common, Infected, ModelName, assignments, axis_values
from jaxepi.cli.output import json_text, print_table, printable
from jaxepi.errors import InputError

_DEFAULTS = Common()


def simulate(
    model: ModelName,
    /,
    *,
    t1: float = 50,
    points: int | None = None,
    t0: float = 0,
    log: bool = False,
    atol: float = 0,
    common: Common = _DEFAULTS,
) -> None:
    """Follow a model through time.

    Args:
        t1: The last time.
        points: How many even times to save: 11, or 1001 with --plot or --out.
        t0: The time at which the model has its initial state.
        log: Draw on a logarithmic scale.
        atol: An absolute error that is always allowed.
    """
    import numpy as np

    from jaxepi.analysis.claims import check_times
    from jaxepi.solve.inputs import MOST_TIMES
    from jaxepi.solve.results import columns

    points = points if points is not None else 1001 if common.plot or common.out else 11
    if not 2 <= points <= MOST_TIMES:
        raise InputError(f"--points must be from 2 to the limit of {MOST_TIMES:,}, not {points:,}.")
    if not -np.inf < t0 < t1 < np.inf:
        raise InputError(f"--t1 must be finite and later than --t0, but they are {t1:g} and {t0:g}.")
    loaded = common.load(model)
    if common.set:
        check_times(loaded)
    run = je.simulate(loaded, np.linspace(t0, t1, points), atol=atol, **common.solver_options())
    table = {"t": run.t} | columns(run, 1)
    shown = {
        name: values[:: 1 if common.out is common.plot is None else max(1, points // 10)]
        for name, values in table.items()
    }
    document = {"t": run.t, "states": {name: run[name] for name in run}}
    common.report(document, table, lambda: print_table(shown), lambda plot: plot.series(run, loaded, log=log))


def threshold(model: ModelName, /, *, infected: Infected = None, common: Common = _DEFAULTS) -> None:
    """Compute the exact R0 and growth rate, beside a paper's criteria where there are any."""
    from jaxepi.model.files.file_model import FileModel

    loaded = common.load(model)
    result = je.threshold(loaded, infected=infected, **common.solver_options())
    is_paper = not isinstance(loaded, FileModel) and infected is None
    document = reports.threshold_document(result, je.papers.criteria(loaded) if is_paper else {})
    table = {name: [value] for name, value in document.items() if name not in ("criteria", "notes")}
    table |= {name: [criterion["value"]] for name, criterion in document["criteria"].items()}
    common.report(
        document, table, lambda: reports.show_threshold(document), lambda _: reports.draw_threshold(document)
    )


def sensitivity(
    model: ModelName,
    /,
    *,
    parameter: list[str] | None = None,
    infected: Infected = None,
    common: Common = _DEFAULTS,
) -> None:
    """Compute what moves R0 and the growth rate: elasticities and derivatives.

    Args:
        parameter: Only this parameter. Repeatable.
    """
    result = je.sensitivity(common.load(model), parameter, infected=infected, **common.solver_options())
    document = {field.name: getattr(result, field.name) for field in dataclasses.fields(result)[1:]}
    document = {"r0": result.threshold.r0, "growth_rate": result.threshold.growth_rate} | document
    table = {"parameter": list(result.values)} | {k: list(v.values()) for k, v in result._columns().items()}
    common.report(
        document, table, lambda: reports.show_sensitivity(result), lambda plot: plot.elasticities(result)
    )


def sweep(
    model: ModelName,
    /,
    *,
    vary: list[str],
    infected: Infected = None,
    store: Path | None = None,
    common: Common = _DEFAULTS,
) -> None:
    """Map the threshold over a grid of parameters.

    Args:
        vary: An axis, as NAME=LOW:HIGH:COUNT (add :log for even ratios) or NAME=1,2,5. Repeatable.
        store: A Zarr folder that keeps each finished chunk. The same command resumes it.
    """
    import numpy as np

    from jaxepi.errors import blaming

    loaded, axes = common.load(model), {}
    for name, text in assignments("--vary", vary).items():
        with blaming(f"--vary {name}"):
            axes[name] = axis_values(text)
    if len(axes) < len(vary) or (common.plot and len(axes) > 2):
        raise InputError("--vary takes each parameter once, and --plot draws at most two of them.")
    result = je.sweep(loaded, axes, infected=infected, store=store, progress=True, **common.solver_options())
    grids: dict[str, Any] = {str(name): result[name].values for name in result.data_vars}
    for name in ("method", "status"):
        grids[name] = np.array(result[name].flag_meanings.split(), object)[grids[name]]
    mesh = np.meshgrid(*axes.values(), indexing="ij")
    table = {
        str(name): x.ravel() for name, x in [*zip(result["status"].dims, mesh, strict=True), *grids.items()]
    }
    common.report(
        {"axes": axes} | grids,
        table,
        lambda: reports.show_sweep(table),
        lambda plot: plot.threshold_map(result),
    )


def fit(
    model: ModelName,
    data: Annotated[Path, Parameter(help="A table: CSV, TSV, spaced text or xlsx.")],
    /,
    *,
    starts: int | None = None,
    seed: int = 0,
    use_priors: bool = False,
    profile: bool = False,
    save: Path | None = None,
    common: Common = _DEFAULTS,
) -> None:
    """Fit a model to a table by maximum likelihood, as its [fit] table says.

    Args:
        starts: How many starting points to search from.
        seed: Seeds those points.
        use_priors: Find the posterior's mode, from [fit.priors].
        profile: Also give intervals by profile likelihood.
        save: Keep the whole fit in this file, for jaxepi.load_fit.
    """
    loaded = common.load(model, data, also_written=save)
    result = je.fit(loaded, data, starts=starts, seed=seed, use_priors=use_priors, **common.solver_options())
    if save is not None:
        result.save(save)
    document, (low, high) = result.to_dict(), zip(*result.intervals.values(), strict=True)
    table = {
        "parameter": list(result.estimates),
        "estimate": list(result.estimates.values()),
        "low": low,
        "high": high,
    }
    if profile:
        document["profile_intervals"] = limits = result.profile_intervals()
        table["profile_low"], table["profile_high"] = zip(*limits.values(), strict=True)

    def show() -> None:
        print(printable(repr(result)))
        if profile:
            print()
            print_table({name: table[name] for name in ("parameter", "profile_low", "profile_high")})

    common.report(document, table, show, lambda plot: plot.fit(result))


def list_scenarios(*, json: bool = False) -> None:
    """List the named scenarios: the papers' figures and the textbook models.

    Args:
        json: Print one JSON object in place of a table.
    """
    scenarios = je.papers.scenarios()
    if json:
        print(json_text({"scenarios": scenarios}))
    else:
        print_table({"scenario": list(scenarios), "description": list(scenarios.values())})
