"""Many trajectories of one model."""

import dataclasses
import functools
from collections import OrderedDict
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal, Unpack, final

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import PyTree

from jaxepi.array_types import AnyArray, Integer, Numbers, Scalar
from jaxepi.errors import InputError, warn
from jaxepi.model import access
from jaxepi.model.base import Model, State
from jaxepi.model.evaluate import require_model
from jaxepi.paths import FilePath
from jaxepi.runtime.blocks import filled_up, member_count
from jaxepi.runtime.memory import available_bytes
from jaxepi.runtime.mode import Mode
from jaxepi.runtime.plans import Plan
from jaxepi.runtime.stores.chunks import run_job
from jaxepi.runtime.stores.job import Chunk, Coordinate, Job, Region, Variable, chunk_size
from jaxepi.runtime.tasks import FEWEST_TO_UNROLL, run_members
from jaxepi.solve import inputs, model_program, store_identity
from jaxepi.solve.members import member_values
from jaxepi.solve.options import PrecisionOptions, with_solver_options
from jaxepi.solve.outputs import reports, underflow
from jaxepi.solve.outputs.reports import Report
from jaxepi.solve.outputs.summaries import Summary, checked_summary, summarised
from jaxepi.solve.results import STATUS_NAME, Ensemble, Run, input_coordinates, label_coordinates
from jaxepi.solve.settings import Settings, make_settings
from jaxepi.solve.simulate import Gradients, InitialValueProblem, is_reverse, trajectory
from jaxepi.solve.status import Status
from jaxepi.solve.stiffness import Stiffness, with_room_for_matrices
from jaxepi.tracing import is_traced, known

if TYPE_CHECKING:
    from distributed import Client

# A chunk of 128 MB. Its size is part of a store's identity, so this cannot change.
_NUMBERS_IN_A_CHUNK = 2**24
# A stored result that would take more of the free memory than this is left on disk.
_LOADED_SHARE = 0.25


@with_solver_options
def ensemble(
    model: Model,
    ts: Numbers,
    *,
    parameters: Mapping[str, Numbers] | None = None,
    initial: Mapping[str, Numbers] | None = None,
    report: Report = (),
    summary: Summary | None = None,
    steps: Literal["auto", "independent"] = "auto",
    progress: bool = False,
    store: FilePath | None = None,
    client: "Client | None" = None,
    chunk: int | None = None,
    gradients: Gradients = "forward",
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
            of their pulses, jumps or switches, differ. "independent" gives each its own, as `vmap` does.
        progress: Whether to show a bar on standard error.
        store: A Zarr folder that receives each chunk as it is finished. The same call resumes it.
        client: A `dask.distributed.Client` whose workers compute the chunks.
        chunk: The number of members in a chunk.
        report, gradients: As for `simulate`.
    """
    require_model(model)
    model = reports.reporting(model, report)
    if steps not in ("auto", "independent"):
        raise InputError(f'steps must be "auto" or "independent", not {steps!r}.')
    settings = make_settings(options, budget_grows=True)
    times = inputs.checked_times(ts, settings.rtol.dtype)
    inputs.check_span(model, times)
    own = member_values(model, parameters, initial)
    inputs.check_parameters(model, unless=own)
    problem = InitialValueProblem(model, times, settings)
    task = _Member(tuple(own), checked_summary(summary))
    reverse = is_reverse(gradients)
    is_chunked = store is not None or client is not None
    with store_identity.seeing_edits(is_chunked and store_identity.has_python_code(model)):
        survey = inputs.survey(model, own)
    may_share = steps == "auto" and not survey.clocks_differ and not reverse
    plan = Plan(
        shared_clock=may_share and not survey.switches_on_state,
        cost=survey.size,
        kept=survey.size * len(times),
    )

    if not is_chunked:
        plan = dataclasses.replace(plan, progress="ensemble" if progress else None)
        values, status = _run(task, problem, tuple(own.values()), plan, reverse=reverse)
    else:
        job = _job(task, store_identity.on_host(problem), store_identity.on_host(own), plan, chunk, may_share)
        values = run_job(job, store, client, progress)
        status = np.asarray(values.pop(STATUS_NAME), np.int32)
        if job.size_in_bytes() < _LOADED_SHARE * available_bytes():
            values = {name: np.asarray(array) for name, array in values.items()}

    runs = Ensemble(
        times,
        tuple(values.values()),
        status,
        tuple(values),
        own,
        summarised=summary is not None,
        _labels=access.labels_of(model),
    )
    _warn_of_failures(runs)
    if summary is None and store is None and not is_traced((runs, model)):
        underflow.warn_if_any_lost(model, runs)
    return runs


@final
@dataclass(frozen=True)
class _Member:
    """The task for one member, whose own values replace the model's `names`."""

    names: tuple[str, ...]
    summary: Summary | None

    def __call__(
        self, problem: InitialValueProblem, own: tuple[AnyArray, ...], mode: Mode
    ) -> tuple[Mapping[str, AnyArray], Integer]:
        model = problem.model.replace(dict(zip(self.names, own, strict=True)))
        solution = trajectory(problem._replace(model=model), mode)
        kept = reports.outputs(model, jnp.asarray(problem.ts), solution.ys)
        if self.summary is not None:
            kept = summarised(_as_run(model, problem.ts, kept, solution.status), self.summary)
        # Unlike a dict, this keeps its order through a transformation.
        return OrderedDict(kept), solution.status


def _as_run(model: Model, ts: AnyArray, outputs: State, status: Integer) -> Run:
    return Run(ts, tuple(outputs.values()), status, tuple(outputs), _labels=access.labels_of(model))


def _run(
    task: _Member, problem: InitialValueProblem, own: tuple[AnyArray, ...], plan: Plan, *, reverse: bool
) -> tuple[Mapping[str, AnyArray], Integer]:
    def solve(settings: Settings) -> tuple[Mapping[str, AnyArray], Integer]:
        shared = InitialValueProblem(access.as_template(problem.model), problem.ts, settings)
        return run_members(task, shared, own, with_room_for_matrices(plan, settings), reverse=reverse)

    return Stiffness((problem, own)).solving(solve, problem.settings, status_of=lambda result: result[1])


def _warn_of_failures(runs: Ensemble) -> None:
    if (codes := known(runs.status)) is not None and codes.any():
        first = int(np.flatnonzero(codes)[0])
        warn(
            f"{np.count_nonzero(codes):,} of {len(codes):,} members failed; see `ok` and `reasons`. "
            f"Member {first}: {Status(codes[first]).reason}."
        )


def _job(
    task: _Member,
    problem: InitialValueProblem,
    own: dict[str, AnyArray],
    plan: Plan,
    chunk: int | None,
    may_share: bool,
) -> Job:
    """Whether the members `may_share` their steps, switches aside, is part of a store's identity."""
    values = tuple(own[name] for name in task.names)
    members = member_count(values)
    size = chunk_size(chunk, fitting=_NUMBERS_IN_A_CHUNK // plan.kept + 1)
    computed_size = min(members, size)
    # A fixed width and stepper give a chunk the same result on any machine.
    plan = dataclasses.replace(plan, lanes=2, unrolled=computed_size >= FEWEST_TO_UNROLL)

    def work(region: Region) -> Callable[[], Chunk]:
        return functools.partial(
            _compute, task, problem, tuple(x[region] for x in values), plan, computed_size
        )

    kept, _ = eqx.filter_eval_shape(task, problem, tuple(x[0] for x in values), Mode())
    time_axis = {"t": len(problem.ts)} if task.summary is None else {}
    if STATUS_NAME in kept:
        raise InputError(f"{STATUS_NAME!r} is the name of each member's status. Give the result another.")
    # A function's results may be in any units.
    atol = 0 if callable(task.summary) else float(problem.settings.atol)
    labels = access.labels_of(problem.model)
    shapes = {name: x.shape[len(time_axis) :] for name, x in kept.items()}
    variables = {
        name: Variable(x.dtype, axes=time_axis | labels.lengths(name, shapes[name]), atol=atol)
        for name, x in kept.items()
    }
    coordinates = input_coordinates(own, [*kept, STATUS_NAME], labels) | label_coordinates(labels, shapes)
    coordinates |= store_identity.table_coordinates(problem.model)
    if time_axis:
        coordinates["t"] = Coordinate(("t",), np.asarray(problem.ts))
    summary = "a function" if callable(task.summary) else task.summary
    grid = [own, problem.ts, summary, size, may_share]
    has_code = store_identity.has_python_code(problem.model) or callable(task.summary)
    code = functools.partial(_python_code, task.summary, problem.ts) if has_code else None
    return Job(
        kind="ensemble",
        shape={"member": members},
        points_in_a_chunk=size,
        work=work,
        variables=variables | {STATUS_NAME: store_identity.STATUS_VARIABLE},
        status=STATUS_NAME,
        coordinates=coordinates,
        identity=store_identity.identity(problem.model, problem.settings) | {"grid": grid},
        grid_means="the values, the times, the summary, `steps` and `chunk`",
        fingerprint=functools.partial(store_identity.fingerprint_of, code, problem.model, problem.settings),
        rtol=float(problem.settings.rtol),
    )


def _python_code(
    summary: Summary | None, ts: AnyArray, model: Model, entry: Integer, t: Scalar, y: State
) -> PyTree:
    dynamics = model_program.dynamics(model, entry, t, y)
    if not callable(summary):
        return dynamics
    # Any traced values of the right shapes will do for a run's.
    ys = {name: jnp.broadcast_to(y[name], (len(ts), *y[name].shape)) for name in model.states}
    times = jnp.asarray(ts)
    return dynamics, summarised(_as_run(model, times, reports.outputs(model, times, ys), entry), summary)


def _compute(
    task: _Member, problem: InitialValueProblem, own: tuple[AnyArray, ...], plan: Plan, size: int
) -> Chunk:
    values, status = _run(task, problem, filled_up(own, size), plan, reverse=False)
    arrays = {**values, STATUS_NAME: status}
    return {name: np.asarray(array)[: member_count(own)] for name, array in arrays.items()}
