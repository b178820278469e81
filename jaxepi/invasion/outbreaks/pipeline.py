"""Taking a model from its threshold to the probability of an outbreak.

1. The threshold's own stages find the disease-free attractor, and the growth rate on it.
2. `survey` reads the model's `events` there, and objects where they make no sense.
3. If the infected grow, `limits` or `long_run` let the horizon recede. Each round is a sweep of `backward`.
4. `derivatives` are attached, if any are being taken.

As with a threshold, one model with plain numbers goes through them on the host. Otherwise they are
traced.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, final

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxepi.array_types import Flag, Integer
from jaxepi.dynamics.backend import on_host, select, whole_number, xp
from jaxepi.dynamics.flow.motion import Motion
from jaxepi.dynamics.roles import Roles
from jaxepi.errors import InputError
from jaxepi.invasion.outbreaks import derivatives, limits, long_run
from jaxepi.invasion.outbreaks.branching import Branching, branching_of, invades
from jaxepi.invasion.outbreaks.limits import Limit, Request
from jaxepi.invasion.outbreaks.survey import Site, Survey, survey
from jaxepi.invasion.stages.derivatives import with_change, with_patience
from jaxepi.invasion.stages.finding import Finding
from jaxepi.invasion.stages.lost_derivatives import where_r0_jumps
from jaxepi.invasion.stages.pipeline import analyse, host_motion, may_hold
from jaxepi.model import access
from jaxepi.model.base import Model
from jaxepi.model.files.processes import Processes, processes_of
from jaxepi.runtime.derivatives.pullback import NoAdjoint
from jaxepi.runtime.mode import Mode
from jaxepi.runtime.progress import progress_bar
from jaxepi.runtime.tasks import run_once
from jaxepi.solve.integrator.system import Vector
from jaxepi.solve.settings import Settings
from jaxepi.solve.status import Status
from jaxepi.solve.stiffness import Stiffness, with_default
from jaxepi.tracing import frozen, is_traced

# Going back through a cell may multiply the residents' errors by e to this power.
_E_FOLDS_IN_A_CELL = 3
# The bar counts the threshold, and then rounds, of which there are seldom more than this.
_USUAL_ROUNDS = 12


@final
class Question(NamedTuple):
    model: Model
    asked: Float[Array, " asked"]
    individuals: Vector


@final
class Answer(NamedTuple):
    status: Integer
    finding: Finding
    survey: Survey | None
    """None if the threshold is known to have failed."""
    limit: Limit | None


def solve(question: Question, roles: Roles, settings: Settings, *, progress: bool) -> Answer:
    """The probabilities of a failure mean nothing."""
    processes = processes_of(
        question.model, [name for name in question.model.states if name in roles.infected]
    )
    question = question._replace(model=access.as_template(question.model))
    fixed = frozen(question)
    stiffness = Stiffness()
    if is_traced(fixed):
        finding = analyse(fixed.model, roles, settings, stiffness=stiffness)
        # As for a threshold, a second solver would double a compilation that is long already.
        settings = with_default(settings, "both" if stiffness.needs_both else "explicit")
        _, answer = run_once(_Find(roles, processes), (fixed, settings, finding))
    else:
        with progress_bar("outbreak" if progress else None, 1 + _USUAL_ROUNDS) as advance:
            answer = _on_host(fixed, roles, settings, processes, stiffness, lambda: advance(1))
            advance(_USUAL_ROUNDS)
    if not is_traced(question) or answer.limit is None:
        return answer

    attractor = answer.finding.attractor
    may_be_neutral = may_hold(attractor.is_neutral)
    # On the way to an equilibrium, LSODA hides stiffness.
    needs_both = stiffness.needs_both or (roles.forcing == "none" and may_be_neutral)
    task = _Differentiate(
        roles,
        processes,
        on_attractor=roles.forcing != "aperiodic" and may_hold(_is_due(answer) & attractor.found),
        in_the_long_run=may_hold(_is_due(answer) & ~attractor.found),
        may_be_neutral=may_be_neutral,
    )
    probabilities, _ = run_once(
        task, (question, with_default(settings, "both" if needs_both else "explicit"), answer)
    )
    return answer._replace(limit=answer.limit._replace(probabilities=probabilities))


def _is_due(answer: Answer) -> Flag:
    return (answer.status == Status.OK) & invades(answer.finding)


def _on_host(
    question: Question,
    roles: Roles,
    settings: Settings,
    processes: Processes,
    stiffness: Stiffness,
    tick: Callable[[], None],
) -> Answer:
    finding = analyse(question.model, roles, settings, stiffness=stiffness)
    if not finding.is_ok:
        return Answer(finding.status, finding, survey=None, limit=None)
    tick()
    with on_host():
        motion = host_motion(question.model, roles, settings)
        motion.stiffness = stiffness
        return _find(branching_of(motion, finding, processes, question.individuals), question.asked, tick)


def _find(branching: Branching, asked: Array, tick: Callable[[], None]) -> Answer:
    finding, forcing = branching.finding, branching.motion.roles.forcing
    attractor = finding.attractor
    trend = xp.where(attractor.found & invades(finding), finding.trend, 0)
    seen = branching.run(survey, Site(attractor.x, trend))
    branching = branching.with_flows_named(seen.is_in_flows)
    status = finding.status
    causes = {
        Status.BAD_TIMES: ~xp.isfinite(asked).all(),
        Status.NOT_BRANCHING: seen.is_refused,
        Status.NO_LIMIT: long_run.is_in_doubt(branching),
    }
    for cause, applies in causes.items():
        status = xp.where(applies & (status == Status.OK), whole_number(cause), status)
    is_due = (status == Status.OK) & invades(finding)

    request = Request(asked, cell=_E_FOLDS_IN_A_CELL * seen.resident_time, active=is_due)
    methods = [(long_run.in_the_long_run, is_due & ~attractor.found)]
    if forcing != "aperiodic":
        methods.append((limits.at_rest if forcing == "none" else limits.on_orbit, is_due & attractor.found))
    limit = limits.no_outbreak(branching, request)
    for method, applies in methods:
        if may_hold(applies):
            limit = select(applies, method(branching, request._replace(active=applies), tick), limit)
    limit = limit._replace(probabilities=xp.clip(limit.probabilities, 0, 1))
    return Answer(xp.where(status == Status.OK, limit.status, status), finding, seen, limit)


@final
@dataclass(frozen=True)
class _Find:
    roles: Roles
    processes: Processes

    def __call__(
        self, shared: tuple[Question, Settings, Finding], _: None, mode: Mode
    ) -> tuple[None, Answer]:
        question, settings, finding = shared
        motion = Motion(question.model, self.roles, settings, mode)
        branching = branching_of(motion, finding, self.processes, question.individuals)
        return None, _find(branching, question.asked, tick=lambda: None)


@final
@dataclass(frozen=True)
class _Differentiate:
    """The flags say which cases may arise, so that no other is compiled."""

    roles: Roles
    processes: Processes
    on_attractor: bool
    in_the_long_run: bool
    may_be_neutral: bool

    def __call__(self, shared: tuple[Question, Settings, Answer], _: None, mode: Mode) -> tuple[Array, None]:
        question, settings, answer = shared
        finding, limit = answer.finding, answer.limit
        assert limit is not None and answer.survey is not None
        if mode.adjoint:  # The number of windows is not known in advance, so their loop cannot be reversed.
            raise NoAdjoint
        if mode.order > 1:
            raise InputError(
                "An outbreak has first derivatives only. Take finite differences of its gradient."
            )
        if not mode.differentiating:  # It is traced, but by `jit` or `vmap` alone.
            return limit.probabilities, None

        motion = with_patience(Motion(question.model, self.roles, settings, mode))
        branching = branching_of(motion, finding, self.processes, question.individuals)
        branching = branching.with_flows_named(answer.survey.is_in_flows)
        changes = jnp.zeros_like(limit.probabilities)
        if self.on_attractor:
            applies = _is_due(answer) & finding.attractor.found
            found = derivatives.on_attractor(branching, limit, question.asked, applies, self.may_be_neutral)
            changes = jnp.where(applies, found, changes)
        if self.in_the_long_run:
            applies = _is_due(answer) & ~finding.attractor.found
            found = derivatives.in_the_long_run(branching, limit, question.asked, applies)
            changes = jnp.where(applies, found, changes)
        return with_change(limit.probabilities, changes + where_r0_jumps(motion, finding)), None
