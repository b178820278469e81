"""Maps of the threshold over a grid of parameters."""

import functools
import math
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Unpack

import jax
import numpy as np
from jaxtyping import PyTree

from jaxepi.array_types import Integer, Numbers, Scalar
from jaxepi.dynamics.roles import Roles
from jaxepi.errors import InputError, warn
from jaxepi.invasion.invaders import Infected, NewInfections, counting_identity, counts_by_python
from jaxepi.invasion.stages.pipeline import analyse
from jaxepi.invasion.threshold import METHODS, method_codes, roles_and_settings
from jaxepi.model import access, evaluate
from jaxepi.model.base import Model, State
from jaxepi.model.numbers import as_host_floats
from jaxepi.paths import FilePath
from jaxepi.runtime.blocks import filled_up, member_count
from jaxepi.runtime.memory import require_memory
from jaxepi.runtime.stores.chunks import run_job
from jaxepi.runtime.stores.job import Chunk, Coordinate, Job, Region, Variable, chunk_size
from jaxepi.solve import inputs, model_program
from jaxepi.solve import store_identity as identity
from jaxepi.solve.members import member_values
from jaxepi.solve.options import PrecisionOptions, with_solver_options
from jaxepi.solve.settings import Settings
from jaxepi.solve.status import Status

if TYPE_CHECKING:
    import xarray
    from distributed import Client

_METHOD_FLAGS = {"flag_values": list(range(len(METHODS))), "flag_meanings": " ".join(METHODS)}
# A map needs fewer digits than one threshold does.
_RTOL = 1e-8
# A chunk's matrices take 64 MB. Its size is part of a store's identity, so this cannot change.
_MATRIX_ENTRIES_IN_A_CHUNK = 2**23
# Days of work, so more is a slip of the keyboard.
_MOST_POINTS = 10**9


@with_solver_options
def sweep(
    model: Model,
    axes: Mapping[str, Numbers],
    *,
    infected: Infected = None,
    new_infections: NewInfections = None,
    progress: bool = False,
    store: FilePath | None = None,
    client: "Client | None" = None,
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

    grid = _checked_axes(model, axes)
    inputs.check_parameters(model, unless=grid)
    has_code = identity.has_python_code(model) or callable(new_infections)
    with identity.seeing_edits(has_code and (store is not None or client is not None)):
        roles, settings = roles_and_settings(
            model, {"infected": infected, "new_infections": new_infections, **options}, rtol=_RTOL
        )
    job = _job(identity.on_host(model), roles, settings, grid, chunk)
    require_memory(job.size_in_bytes())
    contents = {
        name: (tuple(job.shape), np.asarray(array), job.variables[name].attributes)
        for name, array in run_job(job, store, client, progress).items()
    }
    result = xarray.Dataset(contents, {name: job.coordinates[name] for name in job.shape})
    if (codes := result["status"].values).any():
        warn(
            f"{np.count_nonzero(codes):,} of {codes.size:,} points failed; see `status`. "
            f"The first: {Status(codes[codes != 0][0]).reason}."
        )
    return result


def _job(
    model: Model, roles: Roles, settings: Settings, grid: dict[str, np.ndarray], chunk: int | None
) -> Job:
    states = sum(value.size for value in model.initial_state.values())
    size = chunk_size(chunk, fitting=_MATRIX_ENTRIES_IN_A_CHUNK // states**2 + 1)
    variables = {"r0": Variable(settings.rtol.dtype)} if roles.has_r0 else {}
    # A growth rate may be zero, and its error is a rough estimate, so neither has digits to compare.
    variables |= dict.fromkeys(("growth_rate", "error"), Variable(settings.rtol.dtype, error="error"))
    variables["method"] = Variable(np.dtype("int8"), attributes=_METHOD_FLAGS)
    variables["status"] = identity.STATUS_VARIABLE
    # A parameter may be called r0, as a growth rate often is.
    axes = {f"input.{name}" if name in variables else name: values for name, values in grid.items()}

    def work(region: Region) -> Callable[[], Chunk]:
        parts = (values[part] for values, part in zip(grid.values(), region, strict=True))
        points = dict(zip(grid, map(np.ravel, np.meshgrid(*parts, indexing="ij")), strict=True))
        return functools.partial(_compute, model, roles, settings, points, math.prod(job.chunk_shape))

    grid_identity = [list(grid.items()), roles.infected, size, *counting_identity(roles)]
    has_code = identity.has_python_code(model) or counts_by_python(roles)
    code = functools.partial(_python_code, roles) if has_code else None
    job = Job(
        kind="sweep",
        shape={name: len(values) for name, values in axes.items()},
        points_in_a_chunk=size,
        work=work,
        variables=variables,
        status="status",
        coordinates={name: Coordinate((name,), values) for name, values in axes.items()}
        | identity.table_coordinates(model),
        identity=identity.identity(model, settings) | {"grid": grid_identity},
        grid_means="the axes, the infected, their new infections and `chunk`",
        fingerprint=functools.partial(identity.fingerprint_of, code, model, settings),
        rtol=float(settings.rtol),
    )
    return job


def _python_code(roles: Roles, model: Model, entry: Integer, t: Scalar, y: State) -> PyTree:
    """With its derivative, since a threshold rests on that, and a function may have its own rule for it."""

    def flows(y: State) -> PyTree:
        pulses = access.timed_pulses(model)
        return (
            evaluate.rates(model, t, y),
            roles.counting(model, t, y),
            [evaluate.after_pulse(pulse, entry, t, y) for pulse in pulses],
            [evaluate.pulse_new_infections(pulse, entry, t, y) for pulse in pulses],
        )

    return (
        model_program.dynamics(model, entry, t, y),
        jax.jvp(flows, (y,), (y,)),
        roles.has_r0,
        roles.pulses_count,
    )


def _checked_axes(model: Model, axes: Mapping[str, Numbers]) -> dict[str, np.ndarray]:
    if not isinstance(axes, Mapping) or not axes:
        raise InputError('axes must be a dict of parameters and their values, as in {"beta": [1, 2, 3]}.')
    grid = {
        name: np.asarray(identity.on_host(as_host_floats(values, repr(name))))
        for name, values in axes.items()
    }
    for name, values in grid.items():
        if values.ndim != 1 or len(values) == 0:
            raise InputError(f"The axis {name!r} has shape {values.shape}. Give a list of values.")
    member_values(model, {name: values[:1] for name, values in grid.items()}, None)
    if (points := math.prod(map(len, grid.values()))) > _MOST_POINTS:
        raise InputError(
            f"A grid of {points:,} points is past the limit of {_MOST_POINTS:,}. Use fewer values."
        )
    return grid


def _compute(
    model: Model, roles: Roles, settings: Settings, points: dict[str, np.ndarray], size: int
) -> Chunk:
    finding = analyse(model, roles, settings, filled_up(points, size))
    chunk = {
        "r0": finding.estimate.r0,
        "growth_rate": finding.estimate.growth_rate,
        "error": finding.estimate.error,
        "status": finding.status,
        "method": method_codes(finding, roles),
    }
    return {name: np.asarray(values)[: member_count(points)] for name, values in chunk.items()}
