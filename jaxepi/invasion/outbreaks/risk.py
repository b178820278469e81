"""The probability of a major outbreak."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Unpack, final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxepi.array_types import AnyArray, Numbers, ScalarLike
from jaxepi.display import call_text, html_notes, html_table
from jaxepi.dynamics.attractor import least_multiple
from jaxepi.dynamics.backend import on_host
from jaxepi.dynamics.flow.layout import Layout, layout_of
from jaxepi.dynamics.flow.motion import Motion
from jaxepi.dynamics.roles import Roles
from jaxepi.errors import InputError, JaxepiError, warn
from jaxepi.invasion.invaders import Infected, NewInfections
from jaxepi.invasion.outbreaks import arguments, explaining
from jaxepi.invasion.outbreaks.arguments import Introduction
from jaxepi.invasion.outbreaks.branching import invades
from jaxepi.invasion.outbreaks.pipeline import Answer, Question, solve
from jaxepi.invasion.residents import (
    IDLE_TRIGGERS,
    negative_hosts_note,
    resident_notes,
    warn_of_negative_hosts,
)
from jaxepi.invasion.stages.pipeline import host_motion
from jaxepi.invasion.threshold import roles_and_settings
from jaxepi.model import access
from jaxepi.model.base import Model
from jaxepi.model.dependence import structural
from jaxepi.model.files.times.measured import series_that_end
from jaxepi.runtime.blocks import filled_up, shared_length
from jaxepi.solve import inputs
from jaxepi.solve.failures import failure
from jaxepi.solve.options import PrecisionOptions, with_solver_options
from jaxepi.solve.settings import Settings
from jaxepi.solve.status import HasStatus, Status
from jaxepi.tracing import frozen, is_traced, known

if TYPE_CHECKING:
    import pandas
    import xarray

# The times are padded to a power of two, and to at least this many, so that calls share their programs.
_FEWEST_TIMES = 8


@final
class Outbreak(eqx.Module, HasStatus):
    """The chance that an introduction starts a major outbreak, by its time.

    Under `jit` and `vmap` a failure gives NaN, and `ok` is false.
    """

    t: AnyArray
    probability: AnyArray
    """For all who are introduced together, in the shape of `t`."""
    status: AnyArray
    _singly: AnyArray = eqx.field(repr=False)
    _answer: Answer = eqx.field(repr=False)
    _model: Model = eqx.field(repr=False)
    _settings: Settings = eqx.field(repr=False)
    _roles: Roles = eqx.field(static=True, repr=False)
    _labels: tuple[str, ...] = eqx.field(static=True, repr=False)
    _counts: tuple[int, ...] = eqx.field(static=True, repr=False)
    _has_units: bool = eqx.field(static=True, repr=False)

    @property
    def introduced(self) -> dict[str, int]:
        """How many individuals arrive, by their state."""
        return {label: count for label, count in zip(self._labels, self._counts, strict=True) if count}

    @property
    def by_state(self) -> dict[str, AnyArray]:
        """The probability for one individual alone, in each infected state or group, such as "I[child]"."""
        return {label: self._singly[..., place] for place, label in enumerate(self._labels)}

    @property
    def notes(self) -> list[str]:
        """What was assumed, and what else a reader of this result should know."""
        answer = self._one_answer()
        assert answer.survey is not None and answer.limit is not None
        finding = answer.finding
        notes = explaining.assumptions(answer.survey, self._labels)
        if not invades(finding):
            notes.append("The infected do not grow in the long run, so every line dies out, however large.")
        elif doubt := explaining.doubt_of_moves(answer.survey, self._labels):
            notes.append(doubt)
        if self._roles.triggers == "idle":
            notes.append(IDLE_TRIGGERS)
        notes += [
            f"The table {name} does not repeat, so its first and last values are held beyond its ends."
            for name in series_that_end(self._model)
        ]
        with on_host():
            motion = self._motion()
            notes += resident_notes(motion, finding)
            if invades(finding) and not finding.attractor.found:
                notes += explaining.start_notes(motion, finding, answer.limit)
        return notes if (units := self._units_note()) is None else [*notes, units.text]

    def to_pandas(self) -> "pandas.DataFrame":
        """A row for each time, with the `probability` and then the columns of `by_state`."""
        import pandas

        self._require_one()
        columns = {"probability": self.probability} | self.by_state
        index = pandas.Index(np.atleast_1d(self.t), name="t")
        return pandas.DataFrame({name: np.atleast_1d(values) for name, values in columns.items()}, index)

    def to_xarray(self) -> "xarray.Dataset":
        import xarray

        self._require_one()
        variables = {
            "probability": ("t", np.atleast_1d(self.probability)),
            "by_state": (("t", "state"), np.atleast_2d(self._singly)),
        }
        return xarray.Dataset(variables, coords={"t": np.atleast_1d(self.t), "state": list(self._labels)})

    def __repr__(self) -> str:
        return call_text("Outbreak", {"t": self.t, "probability": self.probability})

    def _repr_html_(self) -> str:
        title = f"Probability of an outbreak from {described(self.introduced)}"
        if np.ndim(self.status) > 0 or not self.ok:
            return html_table(title, (), [("t", self.t), ("probability", self.probability)])
        rows = zip(np.atleast_1d(self.t), np.atleast_1d(self.probability), strict=True)
        return html_table(title, ("t", "probability"), rows) + html_notes(self.notes)

    def _require_one(self) -> None:
        if is_traced(frozen(self._answer)) or np.ndim(self.status) > 0:
            raise InputError("This needs one result. Ask for it outside jit and vmap.")

    def _one_answer(self) -> Answer:
        self._require_one()
        if not self.ok:
            raise failure(self.status, "This outbreak has no probability")
        return jax.tree.map(np.asarray, frozen(self._answer))

    def _motion(self) -> Motion:
        model, settings = frozen((self._model, self._settings))
        return host_motion(model, self._roles, settings)

    def _warn_of_doubts(self) -> None:
        answer = self._one_answer()
        assert answer.survey is not None and answer.limit is not None
        if invades(answer.finding) and (doubt := explaining.doubt_of_moves(answer.survey, self._labels)):
            warn(doubt)
        if answer.limit.is_past_cut_short:
            warn(explaining.PAST_CUT_SHORT)
        with on_host():
            motion = self._motion()
            warn_of_negative_hosts(motion, answer.finding)
            if doubt := explaining.doubt_of_past(motion, answer.finding, answer.limit):
                warn(doubt)
        if (units := self._units_note()) is not None and units.is_doubtful:
            warn(f"The states look like proportions. {units.text}")

    def _units_note(self) -> explaining.UnitsNote | None:
        answer = self._one_answer()
        if self._has_units or answer.survey is None or not invades(answer.finding):
            return None
        with on_host():
            return explaining.units_note(answer.survey, self._labels, self._motion(), answer.finding)


def described(introduced: Mapping[str, int]) -> str:
    return " and ".join(f"{count} in {label}" for label, count in introduced.items())


@with_solver_options
def outbreak(
    model: Model,
    introduce: Introduction = None,
    at: Numbers | None = None,
    *,
    individuals: Mapping[str, ScalarLike] | None = None,
    infected: Infected = None,
    new_infections: NewInfections = None,
    progress: bool = False,
    **options: Unpack[PrecisionOptions],
) -> Outbreak:
    """The probability that infected individuals, arriving on the disease-free attractor, start an outbreak.

    It is one less the probability that their branching process dies out. It can be differentiated once.

    Args:
        introduce: The state of one individual, as "I" or "I[child]", or a dict of states and whole numbers.
            It may be left out if there is only one infected state.
        at: A time or a list of times, by default across the orbit. At a pulse's time they arrive before it.
        individuals: How many individuals make one unit of each infected state, if that differs between them.
        infected: The invading states, in place of the model's `infected`.
        new_infections: Their new infections or births, as for `threshold`.
        progress: Whether to show a bar on standard error.
        rtol: The solver's tolerance: 1e-10, or 1e-5 in float32.
    """
    inputs.check_parameters(model)
    roles, settings = roles_and_settings(
        model, {"infected": infected, "new_infections": new_infections, **options}
    )
    layout = structural(layout_of, access.as_template(model)).part(roles.infected)
    counts = arguments.introduced(model, layout, introduce)
    dtype = settings.rtol.dtype
    times = arguments.times_asked(model, roles, at).astype(dtype)
    sizes = arguments.unit_sizes(model, layout, individuals).astype(dtype)

    def answered(times: AnyArray) -> Answer:
        asked = filled_up(times.ravel(), shared_length(max(_FEWEST_TIMES, times.size)))
        question = Question(model, jnp.asarray(asked), jnp.asarray(sizes))
        answer = solve(question, roles, settings, progress=progress)
        if (status := known(answer.status)) is not None and status != Status.OK:
            raise _refusal(answer, layout, model, roles, settings)
        return answer

    answer = answered(times)
    if at is None and (periods := _periods_of_orbit(answer, model, roles, settings)) > 1:
        times = arguments.across_periods(model, periods).astype(dtype)
        answer = answered(times)
    assert answer.limit is not None
    # A product, so that a failure's derivatives are lost too.
    soundness = jnp.where(answer.status == Status.OK, 1, jnp.nan).astype(dtype)
    singly = soundness * answer.limit.probabilities[: times.size].reshape(*times.shape, layout.size)
    result = Outbreak(
        t=times,
        probability=_for_all(singly, counts),
        status=answer.status,
        _singly=singly,
        _answer=answer,
        _model=model,
        _settings=settings,
        _roles=roles,
        _labels=tuple(layout.labels),
        _counts=tuple(counts.tolist()),
        _has_units=individuals is not None,
    )
    if not is_traced(frozen(answer)):
        result._warn_of_doubts()
    return result


def _for_all(singly: AnyArray, counts: np.ndarray) -> AnyArray:
    """The lines are independent, and there is an outbreak unless all die out."""
    if counts.sum() == 1:
        return singly[..., counts.argmax()]
    # A line that is sure to last would leave an infinite logarithm, and no derivative.
    chosen = jnp.minimum(singly[..., counts > 0], 1 - float(np.finfo(singly.dtype).eps))
    return -jnp.expm1(jnp.log1p(-chosen) @ counts[counts > 0].astype(singly.dtype))


def _periods_of_orbit(answer: Answer, model: Model, roles: Roles, settings: Settings) -> int:
    """Under `jit` and `vmap` the times must be fixed beforehand, and span one."""
    finding = frozen(answer.finding)
    attractor = finding.attractor
    if roles.forcing != "periodic" or is_traced(finding) or not attractor.found or attractor.multiple == 1:
        return 1
    with on_host():
        return least_multiple(host_motion(frozen(model), roles, settings), attractor)


def _refusal(answer: Answer, infected: Layout, model: Model, roles: Roles, settings: Settings) -> JaxepiError:
    what = f"No outbreak probability for {', '.join(infected.names)}"
    status = known(answer.status)
    assert status is not None
    if (finding := frozen(answer.finding)).is_ok:
        with on_host():
            note = negative_hosts_note(host_motion(frozen(model), roles, settings), finding)
        if note:
            return InputError(f"{what}. {note}")
    if answer.survey is not None and (reason := explaining.objection(answer.survey, infected.labels)):
        what += "" if roles.has_r0 else ", as the model names no new_infections"
        return InputError(f"{what}: {reason}.")
    if status == Status.BAD_TIMES and answer.finding.is_ok:
        return InputError(f"{what}: without a periodic orbit, time begins at 0. Give no earlier time.")
    return failure(status, what)
