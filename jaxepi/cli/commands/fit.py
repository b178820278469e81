"""`jaxepi fit`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

import jaxepi as je
from jaxepi.cli.documents import Column
from jaxepi.cli.options import DEFAULTS, Common, ModelName
from jaxepi.cli.terminal import print_table, printable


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
    common: Common = DEFAULTS,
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
