"""`jaxepi simulate`."""

import math

import jaxepi as je
from jaxepi.cli.documents import Document
from jaxepi.cli.options import DEFAULTS, Common, ModelName
from jaxepi.cli.terminal import print_table
from jaxepi.errors import InputError

# Few enough to read on a screen, and enough for a smooth curve. Each gives a round number of intervals.
_POINTS_TO_PRINT = 11
_POINTS_TO_SAVE = 1001


def simulate(
    model: ModelName,
    /,
    *,
    t1: float = 50,
    points: int | None = None,
    t0: float = 0,
    report: list[str] | None = None,
    log: bool = False,
    common: Common = DEFAULTS,
) -> None:
    """Follow a model through time.

    Args:
        t1: The last time.
        points: How many even times to save: 11, or 1001 with --plot or --out.
        t0: The time at which the model has its initial state.
        report: A flow or definition to give too; NAME.total is its running total. As A or A,B. Repeatable.
        log: Draw on a logarithmic scale.
    """
    import numpy as np

    from jaxepi.dynamics.periodicity import check_times
    from jaxepi.model import access
    from jaxepi.solve.inputs import MOST_TIMES
    from jaxepi.solve.results import columns

    writes_file = common.out is not None or common.plot is not None
    if points is None:
        points = _POINTS_TO_SAVE if writes_file else _POINTS_TO_PRINT
    if not 2 <= points <= MOST_TIMES:
        raise InputError(f"--points must be from 2 to the limit of {MOST_TIMES:,}, not {points:,}.")
    if not -math.inf < t0 < t1 < math.inf:
        raise InputError(f"--t1 must be finite and later than --t0, but they are {t1:g} and {t0:g}.")
    loaded = common.load(model)
    if common.set:
        check_times(loaded)
    reported = [name.strip() for names in report or () for name in names.split(",")]
    run = je.simulate(loaded, np.linspace(t0, t1, points), report=reported, **common.solver_options())

    document: dict[str, Document] = {"t": run.t, "states": {name: run[name] for name in loaded.states}}
    if reported:
        document["reported"] = {name: run[name] for name in run if name not in loaded.states}
    if labelled := [(name, axes) for name, axes in access.labels_of(loaded).entries if name in run]:
        document["dimensions"] = {axis.name: axis.labels for _, axes in labelled for axis in axes}
        document["over"] = {name: [axis.name for axis in axes] for name, axes in labelled}

    table = {"t": run.t} | columns(run, 1)
    # When a file has every point, a sample is enough to print.
    stride = max(1, points // (_POINTS_TO_PRINT - 1)) if writes_file else 1
    common.report(
        document=document,
        table=table,
        show=lambda: print_table({name: values[::stride] for name, values in table.items()}),
        draw=lambda: je.plot.series(run, loaded, log=log),
    )
