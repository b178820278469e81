"""`jaxepi sweep`."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import jaxepi as je
from jaxepi.cli.options import DEFAULTS, MODELS_OWN, Common, Invaders, ModelName
from jaxepi.cli.output import check_outside
from jaxepi.cli.terminal import print_notes, print_table
from jaxepi.cli.values import assignments, axis_values
from jaxepi.errors import InputError, blaming

if TYPE_CHECKING:
    import numpy as np
    import xarray

# About a screenful.
_MOST_ROWS_PRINTED = 60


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
    axes = {}
    for name, text in assignments("--vary", vary).items():
        with blaming(f"--vary {name}"):
            axes[name] = axis_values(text)
    if len(axes) < len(vary) or (common.plot and len(axes) > 2):
        raise InputError("--vary takes each parameter once, and --plot draws at most two of them.")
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
        show=lambda: _show(table),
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


def _show(table: Mapping[str, "np.ndarray"]) -> None:
    count = len(table["status"])
    stride = math.ceil(count / _MOST_ROWS_PRINTED)
    print_table({name: values[::stride] for name, values in table.items()})
    if stride > 1:
        print_notes([f"One in {stride} of {count:,} points is shown. --out or --json gives all."])
