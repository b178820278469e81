"""Maps of the threshold over a grid of parameters."""

import functools
import math
import os
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from jaxepi.analysis.invasion import Roles, find_roles
from jaxepi.analysis.pipeline import analyse
from jaxepi.errors import InputError, warn
from jaxepi.model.base import Model
from jaxepi.model.numbers import as_host_floats
from jaxepi.runtime.blocks import filled_up
from jaxepi.runtime.chunks import run_job
from jaxepi.runtime.job import Chunk, Coordinate, Job, Region, Variable, chunk_size
from jaxepi.runtime.memory import require_memory
from jaxepi.solve import inputs
from jaxepi.solve import store_identity as identity
from jaxepi.solve.options import PrecisionOptions, with_solver_options
from jaxepi.solve.settings import Settings, make_settings
from jaxepi.solve.status import Status

if TYPE_CHECKING:
    import xarray

METHODS = ("equilibrium", "periodic", "long-run")
_METHOD_FLAGS = {"flag_values": [0, 1, 2], "flag_meanings": " ".join(METHODS)}
_MOST_POINTS = 10**9


@with_solver_options
def sweep(
    model: Model,
    axes: Mapping[str, Any],
    *,
    infected: str | Sequence[str] | None = None,
    progress: bool = False,
    store: str | os.PathLike[str] | None = None,
    client: Any = None,
    chunk: int | None = None,
    **options: Unpack[PrecisionOptions],
) -> "xarray.Dataset":
    """The threshold at every combination of the values in `axes`, on every core.

    The dataset has a dimension for each parameter, and holds `r0` (if the model has new infections),
    `growth_rate`, its `error`, and the codes `method` and `status`. A point that fails is NaN.

    `progress`, `store`, `client` and `chunk` are as in `ensemble`, and the rest as in `threshold`,
    except that `rtol` is 1e-8.
    """
    import xarray

    inputs.check_parameters(model, unless=axes)
    grid = _checked_axes(model, axes)
    roles, settings = find_roles(model, infected), make_settings(options, rtol=1e-8)
    model, shape = identity.on_host(model), {name: len(values) for name, values in grid.items()}
    states = sum(value.size for value in model.initial_state.values())
    size = chunk_size(chunk, fitting=2**23 // states**2 + 1)
    numbers = ("r0", "growth_rate", "error") if roles.counted else ("growth_rate", "error")
    variables: dict[str, Variable] = dict.fromkeys(numbers, Variable(settings.rtol.dtype))
    variables["method"] = Variable(np.dtype("int8"), attributes=_METHOD_FLAGS)
    variables["status"] = identity.STATUS_VARIABLE
    # A parameter may be called r0, as a growth rate often is.
    dimensions = {name: f"input.{name}" if name in variables else name for name in grid}

    def work(region: Region) -> Callable[[], Chunk]:
        parts = (values[part] for values, part in zip(grid.values(), region, strict=True))
        points = dict(zip(grid, map(np.ravel, np.meshgrid(*parts, indexing="ij")), strict=True))
        return functools.partial(_compute, model, roles, settings, points, math.prod(job.chunk_shape))

    job = Job(
        kind="sweep",
        shape={dimensions[name]: length for name, length in shape.items()},
        points_in_a_chunk=size,
        work=work,
        variables=variables,
        status="status",
        coordinates={
            dimensions[name]: Coordinate((dimensions[name],), values) for name, values in grid.items()
        },
        identity=identity.identity(model, settings) | {"grid": [list(grid.items()), roles.infected, size]},
        has_python_code=identity.has_python_code(model),
    )
    require_memory(job.size_in_bytes())
    arrays = run_job(job, store, client, progress)
    contents = {
        name: (tuple(job.shape), np.asarray(array), variables[name].attributes)
        for name, array in arrays.items()
    }
    result = xarray.Dataset(contents, job.coordinates)
    if (codes := result["status"].values).any():
        warn(
            f"{np.count_nonzero(codes):,} of {codes.size:,} points failed; see `status`. "
            f"The first: {Status(codes[codes != 0][0]).reason}."
        )
    return result


def _checked_axes(model: Model, axes: Mapping[str, Any]) -> dict[str, np.ndarray]:
    if not isinstance(axes, Mapping) or not axes:
        raise InputError('axes must be a dict of parameters and their values, as in {"beta": [1, 2, 3]}.')
    grid = {name: identity.on_host(as_host_floats(values, repr(name))) for name, values in axes.items()}
    for name, values in grid.items():
        if values.ndim != 1 or len(values) == 0:
            raise InputError(f"The axis {name!r} has shape {values.shape}. Give a list of values.")
    inputs.member_values(model, {name: values[:1] for name, values in grid.items()}, None)
    if (points := math.prod(map(len, grid.values()))) > _MOST_POINTS:
        raise InputError(
            f"A grid of {points:,} points is past the limit of {_MOST_POINTS:,}. Use fewer values."
        )
    return grid


def _compute(model: Model, roles: Roles, settings: Settings, points: dict[str, Any], size: int) -> Chunk:
    found, is_exact, _ = analyse(model, roles, settings, filled_up(points, size))
    method = np.where(is_exact, 0 if roles.forcing == "none" else 1, 2)
    chunk = {name: getattr(found, name) for name in ("r0", "growth_rate", "error", "status")} | {
        "method": method
    }
    return {name: values[: len(next(iter(points.values())))] for name, values in chunk.items()}
