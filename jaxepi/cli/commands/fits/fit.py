"""`jaxepi fit`."""

from collections.abc import Mapping
from pathlib import Path

import jaxepi as je
from jaxepi.cli.documents import Column
from jaxepi.cli.fitting import USUAL_SEARCH, DataPath, ProblemName, Search
from jaxepi.cli.options import DEFAULTS, Common
from jaxepi.cli.terminal import print_table, printable


def fit(
    model: ProblemName,
    data: DataPath = None,
    /,
    *,
    search: Search = USUAL_SEARCH,
    profile: bool = False,
    save: Path | None = None,
    common: Common = DEFAULTS,
) -> None:
    """Fit a model to a table by maximum likelihood, as its [fit] table says; or fit a PEtab problem.

    Ctrl-C stops the search, and gives the best point so far.

    Args:
        profile: Also give intervals by profile likelihood, unless the fit is unfinished.
        save: Keep the whole fit in this file, for jaxepi.load_fit and other commands.
    """
    result = search.fit(model, data, common, also_written=save)
    profile = profile and result.finished
    if save is not None:
        result.save(save)

    document = result.to_dict()
    table: dict[str, Column] = {
        "parameter": list(result.estimates),
        "estimate": list(result.estimates.values()),
        **_ends(result.intervals),
    }
    if profile:
        intervals = result.profile_intervals()
        document["profile_intervals"] = intervals
        table |= _ends(intervals, prefix="profile_")

    def show() -> None:
        print(printable(repr(result)))
        if profile:
            print()
            print_table({name: table[name] for name in ("parameter", "profile_low", "profile_high")})

    common.report(document=document, table=table, show=show, draw=lambda: je.plot.fit(result))


def _ends(intervals: Mapping[str, tuple[float, float]], prefix: str = "") -> dict[str, Column]:
    return {
        f"{prefix}low": [low for low, _ in intervals.values()],
        f"{prefix}high": [high for _, high in intervals.values()],
    }
