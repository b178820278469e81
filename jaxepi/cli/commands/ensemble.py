"""`jaxepi ensemble`."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import jaxepi as je
from jaxepi.cli.documents import Column, Document, Table
from jaxepi.cli.options import DEFAULTS, Common, ModelName
from jaxepi.cli.output import check_size
from jaxepi.cli.remedies import STATUS_SPELLINGS, spelt_as_options
from jaxepi.cli.results import blank_run, drawn_states, labels_document, member_table, status_words
from jaxepi.cli.terminal import print_notes, print_sample, print_table
from jaxepi.cli.values import POINTS_TO_PRINT, POINTS_TO_SAVE, by_name, flat_axis, listed_names, saved_times
from jaxepi.errors import InputError

if TYPE_CHECKING:
    import numpy as np
    from matplotlib.axes import Axes

_FEWER = "Lower --points, give --vary fewer values, or keep only a summary, as with --summary final."
_SPELLINGS = {r"Save fewer times or members, .*": _FEWER, **STATUS_SPELLINGS}
# The grid is built at once, so a slip in a count must not exhaust the memory.
_MOST_MEMBERS = 10_000_000
_QUANTILES = {"5%": 0.05, "median": 0.5, "95%": 0.95}


def ensemble(
    model: ModelName,
    /,
    *,
    vary: list[str],
    t1: float = 50,
    points: int | None = None,
    t0: float = 0,
    report: list[str] | None = None,
    summary: list[str] | None = None,
    state: list[str] | None = None,
    log: bool = False,
    common: Common = DEFAULTS,
) -> None:
    """Follow a model through time, for every combination of some parameters' values.

    Args:
        vary: An axis, as NAME=LOW:HIGH:COUNT (add :log for even ratios) or NAME=1,2,5. Repeatable.
        t1: The last time.
        points: How many even times to save: 11, or 1001 with --summary, --plot or --out.
        t0: The time at which the model has its initial state.
        report: A flow or definition to give too; NAME.total is its running total. As A or A,B. Repeatable.
        summary: Keep only final, min, max or mean over the saved times. As A or A,B. Repeatable.
        state: Draw only this state, or this element of one. As A or A,B. Repeatable.
        log: Draw on a logarithmic scale.
    """
    from jaxepi.dynamics.periodicity import check_times
    from jaxepi.solve.failures import failure
    from jaxepi.solve.results import columns

    if points is None:
        points = POINTS_TO_SAVE if summary or common.out or common.plot else POINTS_TO_PRINT
    times = saved_times(t0, t1, points)
    members = _members(vary)
    loaded = common.load(model)
    if common.set:
        check_times(loaded)
    reported, kinds = listed_names(report), listed_names(summary)
    blank = blank_run(loaded, reported)
    drawn = drawn_states(blank, state, has_plot=bool(common.plot))
    if common.json or common.out:
        count = len(next(iter(members.values())))
        check_size(count * (len(kinds) or points) * len(columns(blank, 1)), _FEWER)

    with spelt_as_options(_SPELLINGS):
        runs = je.ensemble(
            loaded,
            times,
            parameters=members,
            report=reported,
            summary=kinds or None,
            progress=True,
            **common.solver_options(),
        )
    if not runs.ok.any():
        raise failure(runs.status[0], "Every member failed")

    common.report(
        document=_document(runs, loaded, reported),
        # A row for each member and time is large, so it is made only for a file.
        table=member_table(runs) if common.out else {},
        show=lambda: _show(runs),
        draw=lambda: _draw(runs, drawn, kinds, log),
    )


def _members(vary: Sequence[str]) -> dict[str, "np.ndarray"]:
    """Every combination, with the last axis changing fastest."""
    import numpy as np

    axes = by_name("--vary", vary, flat_axis)
    if (count := math.prod(map(len, axes.values()))) > _MOST_MEMBERS:
        raise InputError(
            f"{count:,} members are past the limit of {_MOST_MEMBERS:,}. Give --vary fewer values."
        )
    mesh = np.meshgrid(*axes.values(), indexing="ij")
    return {name: grid.ravel() for name, grid in zip(axes, mesh, strict=True)}


def _document(runs: "je.Ensemble", model: "je.Model", reported: Sequence[str]) -> Document:
    document: dict[str, Document] = {"inputs": runs.inputs, "status": status_words(runs.status), "t": runs.t}
    results = {name: runs[name] for name in runs}
    if runs.summarised:
        document["summaries"] = results
    else:
        document["states"] = {name: results.pop(name) for name in model.states}
        document |= {"reported": results} if reported else {}
    return document | labels_document(model, runs.names)


def _show(runs: "je.Ensemble") -> None:
    if runs.summarised:
        print_sample(member_table(runs), "members")
        if not all(name.endswith(".final") for name in runs):
            print_notes(
                [f"These are over {len(runs.t):,} saved times. Raise --points to resolve a brief peak."]
            )
    else:
        print(f"{len(runs):,} members, {(~runs.ok).sum():,} failed\n")
        print_table(quantile_table(last_quantiles(runs), f"at t = {float(runs.t[-1]):g}"))


def _draw(runs: "je.Ensemble", names: Sequence[str], kinds: Sequence[str], log: bool) -> "Axes":
    from jaxepi.plot.runs.ensemble_panels import ensemble_panels

    return ensemble_panels(runs, names, kinds, log=log, chooser="--state")


def last_quantiles(runs: "je.Ensemble") -> dict[str, "np.ndarray"]:
    """Of each state at the last time, over the members that did not fail."""
    import numpy as np

    from jaxepi.solve.results import columns

    levels = list(_QUANTILES.values())
    return {name: np.quantile(y[runs.ok, -1], levels) for name, y in columns(runs, 2).items()}


def quantile_table(quantiles: Mapping[str, "np.ndarray"], heading: str) -> Table:
    table: dict[str, Column] = {heading: list(quantiles)}
    for index, level in enumerate(_QUANTILES):
        table[level] = [values[index] for values in quantiles.values()]
    return table
