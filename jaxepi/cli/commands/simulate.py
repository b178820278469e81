"""`jaxepi simulate`."""

import jaxepi as je
from jaxepi.cli.documents import Document
from jaxepi.cli.options import DEFAULTS, Common, ModelName
from jaxepi.cli.results import labels_document
from jaxepi.cli.terminal import print_table
from jaxepi.cli.values import POINTS_TO_PRINT, POINTS_TO_SAVE, listed_names, saved_times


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
    from jaxepi.dynamics.periodicity import check_times
    from jaxepi.solve.results import columns

    writes_file = common.out is not None or common.plot is not None
    if points is None:
        points = POINTS_TO_SAVE if writes_file else POINTS_TO_PRINT
    times = saved_times(t0, t1, points)
    loaded = common.load(model)
    if common.set:
        check_times(loaded)
    reported = listed_names(report)
    run = je.simulate(loaded, times, report=reported, **common.solver_options())

    document: dict[str, Document] = {"t": run.t, "states": {name: run[name] for name in loaded.states}}
    if reported:
        document["reported"] = {name: run[name] for name in run if name not in loaded.states}
    document |= labels_document(loaded, run.names)

    table = {"t": run.t} | columns(run, 1)
    # When a file has every point, a sample is enough to print.
    stride = max(1, points // (POINTS_TO_PRINT - 1)) if writes_file else 1
    common.report(
        document=document,
        table=table,
        show=lambda: print_table({name: values[::stride] for name, values in table.items()}),
        draw=lambda: je.plot.series(run, loaded, log=log),
    )
