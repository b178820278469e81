"""`jaxepi sweep`."""

from pathlib import Path
from typing import TYPE_CHECKING

import jaxepi as je
from jaxepi.cli.options import DEFAULTS, MODELS_OWN, Common, Invaders, ModelName
from jaxepi.cli.output import check_outside
from jaxepi.cli.terminal import print_sample
from jaxepi.cli.values import axis_values, by_name
from jaxepi.errors import InputError

if TYPE_CHECKING:
    import numpy as np
    import xarray


def sweep(
    model: ModelName,
    /,
    *,
    vary: list[str],
    invaders: Invaders = MODELS_OWN,
    store: Path | None = None,
    common: Common = DEFAULTS,
) -> None:
    """Map the threshold over a grid of parameters.

    Args:
        vary: An axis, as NAME=LOW:HIGH:COUNT (add :log for even ratios) or NAME=1,2,5. Repeatable.
        store: A Zarr folder that keeps each finished chunk. The same command resumes it.
    """
    import numpy as np

    loaded = common.load(model)
    if store is not None:
        check_outside(store, [common.out, common.plot])
    axes = by_name("--vary", vary, axis_values)
    if common.plot and len(axes) > 2:
        raise InputError("--plot draws at most two parameters. Fix the others with --set.")
    result = je.sweep(
        loaded, axes, store=store, progress=True, **invaders.options(), **common.solver_options()
    )

    grids = _grids(result)
    mesh = np.meshgrid(*axes.values(), indexing="ij")
    coordinates = dict(zip(map(str, result["status"].dims), mesh, strict=True))
    table = {name: grid.ravel() for name, grid in (coordinates | grids).items()}
    common.report(
        document={"axes": axes, **grids},
        table=table,
        show=lambda: print_sample(table, "points"),
        draw=lambda: je.plot.threshold_map(result),
    )


def _grids(result: "xarray.Dataset") -> dict[str, "np.ndarray"]:
    """Each variable's values, with words in place of codes."""
    import numpy as np

    grids = {str(name): result[name].values for name in result.data_vars}
    for name in ("method", "status"):
        words = np.array(result[name].flag_meanings.split(), dtype=object)
        grids[name] = words[grids[name]]
    return grids
