"""Taking one model, or a batch of them, through the stages of a threshold.

The *residents* are the states that are not infected. Each stage is given the model as a `Motion`, and adds
to a `Finding`:

1. `prepare` checks that there is a disease-free state with a linearisation.
2. `hand_back` returns a closed population's initial infected to the residents that they came from.
3. `find_orbit` follows the residents to an equilibrium or a periodic orbit.
4. `follow_drift` follows those that grow or shrink without end instead.
5. `measure` takes the growth rate and R0 there, and has the full model confirm them.
6. `average` does so over a long run, for residents that did not settle.

One model with plain numbers goes through them on the host. Otherwise each stage is traced as a task.
Where values are known, only the stages that they call for are compiled. Under `jit` all are, and a
stage that a member does not need takes no steps.
"""

import dataclasses
from collections import OrderedDict
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Generic, TypeAlias, TypeVar, cast, final

import jax
import jax.numpy as jnp
import numpy as np

from jaxepi.array_types import AnyArray, Flag
from jaxepi.dynamics.backend import on_host, select
from jaxepi.dynamics.flow import advancing, linearising
from jaxepi.dynamics.flow.levels import levels_of
from jaxepi.dynamics.flow.motion import Motion, sizes_of
from jaxepi.dynamics.flow.timetable import Timetable
from jaxepi.dynamics.matrices import largest
from jaxepi.dynamics.roles import Roles
from jaxepi.errors import InputError
from jaxepi.invasion.stages import derivatives, long_run, on_orbit, ties
from jaxepi.invasion.stages.closed_population import hand_back
from jaxepi.invasion.stages.derivatives import Numbers
from jaxepi.invasion.stages.finding import Finding
from jaxepi.invasion.stages.preparation import prepare
from jaxepi.invasion.stages.settling import find_orbit, follow_drift, may_drift
from jaxepi.model import access
from jaxepi.model.base import Model
from jaxepi.runtime.blocks import member_count
from jaxepi.runtime.mode import Mode
from jaxepi.runtime.plans import Plan
from jaxepi.runtime.tasks import run_members, run_once
from jaxepi.solve import inputs
from jaxepi.solve.settings import Settings
from jaxepi.solve.stiffness import Stiffness, with_default, with_room_for_matrices
from jaxepi.tracing import frozen, is_traced, known

Given = TypeVar("Given")
Result = TypeVar("Result")
Own: TypeAlias = Mapping[str, AnyArray] | None
"""Each member's own values, if there is a batch."""

# A threshold holds several solvers, so their vectorised form takes this many members to repay its compiling.
_FEWEST_TO_UNROLL = 4096


@final
@dataclass(frozen=True)
class _Stage:
    function: Callable[[Motion, Finding], Finding]
    is_needed: Callable[[Finding], Flag]
    label: str
    shares_clock: bool
    """Whether the members of a periodic model go through the same times."""

    def __call__(self, motion: Motion, finding: Finding) -> Finding:
        return select(self.is_needed(finding), self.function(motion, finding), finding)


def _is_ok(finding: Finding) -> Flag:
    return finding.is_ok


def _may_be_closed(finding: Finding) -> Flag:
    return finding.is_ok & finding.may_be_closed


def _is_on_orbit(finding: Finding) -> Flag:
    return finding.is_on_orbit


def _is_unsettled(finding: Finding) -> Flag:
    return finding.is_unsettled


_HAND_BACK = _Stage(hand_back, _may_be_closed, "closed totals", shares_clock=True)
_FIND_ORBIT = _Stage(find_orbit, _is_ok, "attractor", shares_clock=True)
_FOLLOW_DRIFT = _Stage(follow_drift, may_drift, "drift", shares_clock=False)
_MEASURE = _Stage(on_orbit.measure, _is_on_orbit, "threshold", shares_clock=True)
_AVERAGE = _Stage(long_run.average, _is_unsettled, "long run", shares_clock=False)


def analyse(
    model: Model,
    roles: Roles,
    settings: Settings,
    own: Own = None,
    *,
    stiffness: Stiffness | None = None,
    progress: bool = False,
    exact_only: bool = False,
) -> Finding:
    """The threshold of a model, or of each member that `own` describes. A failure's numbers are NaN.

    With `exact_only`, so are those of a model whose residents do not settle.
    """
    # Unlike a dict, this keeps its order through JAX.
    own = None if own is None else OrderedDict(own)
    fixed_model, fixed_own = frozen((model, own))
    stiffness = stiffness or Stiffness()
    if is_traced((fixed_model, fixed_own)):
        # A second solver in every stage would double a compilation that is long already.
        settings = with_default(settings, "explicit")
    if own is None and not is_traced(fixed_model):
        with on_host():
            motion = host_motion(fixed_model, roles, settings)
            motion.stiffness = stiffness
            finding = analyse_on_host(motion, exact_only=exact_only)
            may_tie = is_traced(model) and finding.is_on_orbit
            is_tied = ties.has_tie(motion, finding) if may_tie else np.False_
    else:
        tasks = _Tasks(fixed_model, roles, settings, fixed_own, progress)
        finding = _analyse_by_tasks(tasks, stiffness, exact_only)
        may_tie = is_traced((model, own)) and roles.forcing != "aperiodic" and _has_groups(finding)
        is_tied = tasks.find(ties.has_tie, finding, None, shares_clock=False) if may_tie else np.False_

    xp = jnp if is_traced(finding) else np
    finding = finding._replace(
        estimate=jax.tree.map(lambda x: xp.where(finding.is_ok, x, np.nan), finding.estimate)
    )
    if is_traced((model, own)):
        # A derivative has no status by which to give up. On the way to an equilibrium, LSODA hides stiffness.
        follows_lsoda = roles.forcing == "none" and own is None and may_hold(finding.attractor.is_neutral)
        settings = with_default(settings, "both" if stiffness.needs_both or follows_lsoda else "explicit")
        finding = _with_derivatives(_Tasks(model, roles, settings, own, progress=False), finding, is_tied)
    return finding


def _analyse_by_tasks(tasks: "_Tasks", stiffness: Stiffness, exact_only: bool) -> Finding:
    def after(stage: _Stage, before: Finding) -> Finding:
        return stiffness.solving(
            lambda settings: dataclasses.replace(tasks, settings=settings).find(
                stage, before, stage.label, stage.shares_clock
            ),
            tasks.settings,
            status_of=lambda finding: finding.status,
        )

    finding = tasks.find(prepare, None, label=None, shares_clock=True)
    for stage in _stages(tasks.roles, exact_only):
        if may_hold(stage.is_needed(finding)):
            finding = after(stage, finding)
    return finding


def _stages(roles: Roles, exact_only: bool) -> list[_Stage]:
    stages = [_HAND_BACK] if roles.residents else []
    if roles.forcing != "aperiodic":
        stages += [_FIND_ORBIT, _FOLLOW_DRIFT, _MEASURE] if roles.residents else [_FIND_ORBIT, _MEASURE]
    if not exact_only:
        stages.append(_AVERAGE)
    return stages


def host_motion(model: Model, roles: Roles, settings: Settings, timetable: Timetable | None = None) -> Motion:
    """To be made and used `on_host`."""
    motion = Motion(model, roles, settings, timetable=timetable)
    is_default = (
        settings.solver in (None, "stiff", "both")
        and np.isnan(settings.longest_step)
        and motion.dtype == np.float64
    )
    motion.may_use_scipy = bool(roles.forcing == "none" and is_default)
    return motion


def compile_ahead(motion: Motion) -> None:
    """Both solvers that a periodic model needs, on other cores. The larger goes first."""
    linearising.compile_ahead(motion)
    advancing.compile_ahead(motion)


def analyse_on_host(motion: Motion, *, exact_only: bool = False) -> Finding:
    finding = prepare(motion, None)
    if motion.roles.forcing == "periodic" and finding.is_ok:
        compile_ahead(motion)
    for stage in _stages(motion.roles, exact_only):
        if not stage.is_needed(finding):
            continue
        before = finding
        finding = stage(motion, before)
        # SciPy's steps are dear, so a slow spiral may have outlasted a budget that compiled steps would not.
        if stage is _FIND_ORBIT and motion.may_use_scipy and _is_worth_compiling(motion, finding):
            motion.may_use_scipy = False
            finding = stage(motion, before)
    return finding


def _is_worth_compiling(motion: Motion, finding: Finding) -> bool:
    has_escaped = largest(finding.attractor.latest) > levels_of(motion).vast * largest(sizes_of(motion.y0))
    return not (finding.attractor.found or has_escaped)


def _has_groups(finding: Finding) -> bool:
    return finding.at_one.right.shape[-1] > 1


def _with_derivatives(tasks: "_Tasks", finding: Finding, is_tied: Flag | np.bool_) -> Finding:
    on_orbit = finding.is_on_orbit
    has_vectors = finding.at_one.is_simple & finding.at_root.is_simple
    rules: list[tuple[Callable[[Motion, Finding], Numbers], Flag]] = []
    rules.append((derivatives.in_the_long_run, finding.is_unsettled))
    if tasks.roles.forcing != "aperiodic":
        rule = derivatives.OnOrbit(
            may_be_neutral=may_hold(on_orbit & finding.attractor.is_neutral),
            has_vectors=not may_hold(on_orbit & ~has_vectors),
        )
        rules.append((rule, on_orbit))
    numbers = Numbers(finding.estimate.growth_rate, finding.estimate.r0)
    for rule, applies in rules:
        if may_hold(applies):
            numbers = select(applies, tasks.differentiate(rule, finding), numbers)
    numbers = ties.warning_if(is_tied, numbers)
    return finding._replace(estimate=finding.estimate._replace(**numbers._asdict()))


def may_hold(flags: Flag) -> bool:
    return (values := known(flags)) is None or bool(values.any())


@final
@dataclass(frozen=True)
class _Task(Generic[Given, Result]):
    """A stage for one member. Its result is a task's values if it `is_derivative`, and else its facts."""

    function: Callable[[Motion, Given], Result]
    roles: Roles
    names: tuple[str, ...]
    is_derivative: bool

    def __call__(
        self,
        shared: tuple[Model, Settings, Given],
        own: tuple[tuple[AnyArray, ...], Given] | None,
        mode: Mode,
    ) -> tuple[Result | Numbers | None, Result | None]:
        model, settings, given = shared
        if own is not None:
            values, given = own
            model = model.replace(dict(zip(self.names, values, strict=True)))
        if mode.order > 1:
            raise InputError(
                "A threshold has first derivatives only. Take finite differences of its gradient."
            )
        if self.is_derivative and not mode.differentiating:  # It is traced, but by `jit` or `vmap` alone.
            assert isinstance(given, Finding)
            return Numbers(given.estimate.growth_rate, given.estimate.r0), None
        result = self.function(Motion(model, self.roles, settings, mode), given)
        return (result, None) if self.is_derivative else (None, result)


@final
@dataclass(frozen=True)
class _Tasks:
    model: Model
    roles: Roles
    settings: Settings
    own: Own
    progress: bool

    def find(
        self, stage: Callable[[Motion, Given], Result], given: Given, label: str | None, shares_clock: bool
    ) -> Result:
        _, found = self.run(
            _Task(stage, self.roles, self.names, is_derivative=False), given, label, shares_clock
        )
        assert found is not None
        # NumPy does the small sums between stages without compiling each one.
        return found if is_traced(found) else jax.tree.map(np.asarray, found)

    def differentiate(self, rule: Callable[[Motion, Finding], Numbers], finding: Finding) -> Numbers:
        numbers, _ = self.run(
            _Task(rule, self.roles, self.names, is_derivative=True), finding, None, shares_clock=False
        )
        assert numbers is not None
        return numbers

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self.own or ())

    def run(
        self, task: _Task[Given, Result], given: Given, label: str | None, shares_clock: bool
    ) -> tuple[Result | Numbers | None, Result | None]:
        model = access.as_template(self.model)
        if self.own is None:
            return run_once(task, (model, self.settings, given))
        survey = inputs.survey(model, self.own)
        plan = Plan(
            shared_clock=shares_clock and self.roles.forcing == "periodic" and not survey.clocks_differ,
            cost=survey.size,
            kept=survey.size**2,
            progress=label if self.progress else None,
            unrolled=member_count(self.own) >= _FEWEST_TO_UNROLL and not task.is_derivative,
        )
        return run_members(
            task,
            (model, self.settings, cast(Given, None)),
            (tuple(self.own.values()), given),
            with_room_for_matrices(plan, self.settings),
        )
