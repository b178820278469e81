"""Many trajectories of one model."""

import dataclasses
import os
from collections.abc import Mapping
from typing import Any, Literal, Unpack

import equinox as eqx
import numpy as np

from jaxepi.errors import InputError, warn
from jaxepi.model.base import Model
from jaxepi.model.evaluate import require_model
from jaxepi.runtime.blocks import Plan
from jaxepi.runtime.chunks import Chunk, Job, chunk_size, filled_up, run_job
from jaxepi.runtime.memory import available_bytes
from jaxepi.runtime.mode import Mode
from jaxepi.runtime.tasks import FEWEST_TO_UNROLL, run_members
from jaxepi.solve import inputs, underflow
from jaxepi.solve import store_identity as identity
from jaxepi.solve.members import Member, Summary, checked_summary
from jaxepi.solve.options import PrecisionOptions, with_solver_options
from jaxepi.solve.results import STATUS_NAME, Ensemble, further_axes, input_coordinates
from jaxepi.solve.settings import make_settings
from jaxepi.solve.simulate import is_reverse
from jaxepi.solve.status import Status
from jaxepi.tracing import is_traced, known

_MOST_UNDERFLOWS_EXAMINED = 32


@with_solver_options
def ensemble(
    model: Model,
    ts: Any,
    *,
    parameters: Mapping[str, Any] | None = None,
    initial: Mapping[str, Any] | None = None,
    summary: Summary | None = None,
    steps: Literal["auto", "independent"] = "auto",
    progress: bool = False,
    store: str | os.PathLike[str] | None = None,
    client: Any = None,
    chunk: int | None = None,
    gradients: Literal["forward", "reverse"] = "forward",
    **options: Unpack[PrecisionOptions],
) -> Ensemble:
    """`simulate` for many members at once, on every core or device.

    Every member meets the tolerance. One that fails is NaN from there on, is flagged in `ok` and
    `reasons`, and changes no other.

    Args:
        parameters: For each name, an array with a value for each member.
        initial: The same for the states' initial values.
        summary: What to keep in place of each trajectory: "final", "min", "max" or "mean" over the
            saved times; a list of those; or a function from a member's `Run` to a dict of arrays.
        steps: By default a block of members shares its steps, unless their periods, or the times
            of their pulses or jumps, differ. "independent" gives each its own, as `vmap` does.
        progress: Whether to show a bar on standard error.
        store: A Zarr folder that receives each chunk as it is finished. The same call resumes it.
        client: A `dask.distributed.Client` whose workers compute the chunks.
        chunk: The number of members in a chunk.
        gradients: As for `simulate`.
    """
    require_model(model)
    if steps not in ("auto", "independent"):
        raise InputError(f'steps must be "auto" or "independent", not {steps!r}.')
    settings = make_settings(options)
    ts = inputs.checked_times(ts, settings.rtol.dtype)
    own = inputs.member_values(model, parameters, initial)
    inputs.check_parameters(model, unless=own)
    task, shared, reverse = (
        Member(tuple(own), checked_summary(summary)),
        (model, ts, settings),
        is_reverse(gradients),
    )
    size, clocks_differ = inputs.survey(model, own)
    plan = Plan(steps == "auto" and not clocks_differ and not reverse, size, size * len(ts))
    if store is None and client is None:
        plan = dataclasses.replace(plan, progress="ensemble" if progress else None)
        values, status = run_members(task, shared, tuple(own.values()), plan, reverse=reverse)
    else:
        job = _job(task, identity.on_host(shared), identity.on_host(own), plan, chunk)
        values = run_job(job, store, client, progress)
        status = np.asarray(values.pop(STATUS_NAME)[...], np.int32)
        if job.size_in_bytes() < available_bytes() / 4:
            values = {name: array[...] for name, array in values.items()}
    runs = Ensemble(ts, tuple(values.values()), status, tuple(values), own, summary is not None)
    _warn_of_failures(runs)
    if summary is None and store is None and not is_traced((runs, model)):
        _warn_of_underflow(model, runs)
    return runs


def _warn_of_failures(runs: Ensemble) -> None:
    if (codes := known(runs.status)) is not None and codes.any():
        first = int(np.flatnonzero(codes)[0])
        warn(
            f"{np.count_nonzero(codes):,} of {len(codes):,} members failed; see `ok` and `reasons`. "
            f"Member {first}: {Status(codes[first]).reason}."
        )


def _warn_of_underflow(model: Model, runs: Ensemble) -> None:
    gone = [underflow.vanished(runs[name].swapaxes(0, 1)).reshape(len(runs), -1).any(axis=1) for name in runs]
    suspects = np.flatnonzero(np.any(gone, axis=0) & runs.ok)
    for k in suspects[:: 1 + len(suspects) // _MOST_UNDERFLOWS_EXAMINED]:
        member = model.replace({name: values[k] for name, values in runs.inputs.items()})
        who = f"In member {k}, and perhaps in {len(suspects) - 1:,} others, "
        if underflow.warn_if_lost(member, runs.t, {name: runs[name][k] for name in runs}, who):
            return


def _job(task: Member, shared: Any, own: dict[str, Any], plan: Plan, chunk: int | None) -> Job:
    (model, ts, settings), values = shared, tuple(own[name] for name in task.names)
    members, size = len(values[0]), chunk_size(chunk, min(16_384, 2**24 // plan.kept + 1))
    kept = eqx.filter_eval_shape(task, shared, tuple(x[0] for x in values), Mode())[0]
    times = {"t": len(ts)} if task.summary is None else {}
    variables = {
        name: (times | further_axes(name, x.shape[len(times) :]), x.dtype) for name, x in kept.items()
    }
    summary = "a function" if callable(task.summary) else task.summary
    # A fixed width and stepper give a chunk the same result on any machine.
    plan = dataclasses.replace(plan, lanes=2, unrolled=min(members, size) >= FEWEST_TO_UNROLL)
    return Job(
        "ensemble",
        {"member": members},
        size,
        _compute,
        lambda region: (task, shared, tuple(x[region] for x in values), plan, min(members, size)),
        variables | {STATUS_NAME: ({}, np.int8)},
        STATUS_NAME,
        input_coordinates(own, kept) | ({"t": (("t",), ts)} if times else {}),
        {STATUS_NAME: identity.STATUS_FLAGS},
        identity.identity(model, settings) | {"grid": [own, ts, summary, size, plan.shared_clock]},
        identity.has_python_code(model) or callable(task.summary),
    )


def _compute(task: Member, shared: Any, own: tuple[Any, ...], plan: Plan, size: int) -> Chunk:
    values, status = run_members(task, shared, filled_up(own, size), plan)
    return {name: array[: len(own[0])] for name, array in {**values, STATUS_NAME: status}.items()}
