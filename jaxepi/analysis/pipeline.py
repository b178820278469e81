"""Taking one model, or a batch of them, through the stages of a threshold."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxepi.analysis import derivatives, stages
from jaxepi.analysis.invasion import Invasion, Roles
from jaxepi.errors import InputError
from jaxepi.model.base import Model
from jaxepi.runtime.blocks import Plan
from jaxepi.runtime.mode import Mode
from jaxepi.runtime.tasks import run_members, run_once
from jaxepi.solve import inputs
from jaxepi.solve.settings import Settings
from jaxepi.solve.status import Status
from jaxepi.tracing import frozen, is_traced, known

_FEWEST_TO_UNROLL = 4096


class Outcome(NamedTuple):
    estimate: stages.Estimate
    is_exact: Any
    multiple: Any


def analyse(
    model: Model, roles: Roles, settings: Settings, own: Mapping[str, Any] | None, progress: bool = False
) -> Outcome:
    """The threshold of a model, or of each member that `own` describes.

    Where values are known, only the stages that they call for are compiled. Under `jit` all are,
    and a stage that a member does not need takes no steps.
    """
    runner = _Runner(roles, settings, own, progress)
    subject = model, tuple((own or {}).values())
    fixed = frozen(subject)
    start = runner.find(stages.prepare, fixed, None, shared_clock=True)
    pending, status = start.status == Status.OK, start.status
    parts: list[tuple[Any, stages.Estimate, Any, Any]] = []
    is_exact, multiple = pending & False, 0 * status + 1
    if roles.forcing != "aperiodic" and _may_hold(pending):
        is_periodic = roles.forcing == "periodic"
        estimate, orbit = runner.find(stages.on_orbit, fixed, start, shared_clock=is_periodic)
        is_exact, multiple = orbit.found, orbit.multiple
        taken = pending & (orbit.found | (estimate.status != Status.OK))
        parts.append(
            (
                taken,
                estimate,
                orbit,
                derivatives.on_periodic_orbit if is_periodic else derivatives.at_equilibrium,
            )
        )
        pending = pending & ~taken
    if _may_hold(pending):
        estimate = runner.find(stages.in_the_long_run, fixed, (start, pending), shared_clock=False)
        parts.append((pending, estimate, None, derivatives.in_the_long_run))

    xp: Any = jnp if is_traced((model, own, status)) else np
    nan = xp.full(status.shape, np.nan, settings.rtol.dtype)
    result = stages.Estimate(status, nan, nan, nan, nan, nan[..., None] + start.transfer[..., 0], (nan, nan))
    for taken, estimate, orbit, differentiate in parts:
        sound = taken & (estimate.status == Status.OK)
        if is_traced((model, own)) and _may_hold(sound):
            rate, r0 = runner.differentiate(differentiate, subject, (start, estimate, orbit, sound))
            estimate = estimate._replace(growth_rate=rate, r0=r0)
        status = xp.where(taken, estimate.status, result.status)
        result = jax.tree.map(
            lambda new, old, s=sound: xp.where(s[..., None] if new.ndim > s.ndim else s, new, old),
            estimate,
            result,
        )
        result = result._replace(status=status)
    return Outcome(result, is_exact, multiple)


def _may_hold(flags: Any) -> bool:
    return (values := known(flags)) is None or bool(values.any())


@final
@dataclass(frozen=True)
class _Stage:
    function: Callable[[Invasion, Settings, Mode, Any], Any]
    roles: Roles
    names: tuple[str, ...]
    differentiated: bool

    def __call__(self, shared: Any, own: Any, mode: Mode) -> tuple[Any, Any]:
        model, settings, given = shared
        if own is not None:
            model, given = model.replace(dict(zip(self.names, own[0], strict=True))), own[1]
        if self.differentiated and mode.order == 0:
            return (given[1].growth_rate, given[1].r0), None
        if mode.order > 1:
            raise InputError(
                "A threshold has first derivatives only. Take finite differences of its gradient."
            )
        result = self.function(Invasion(model, self.roles, settings.rtol.dtype), settings, mode, given)
        return (result, None) if self.differentiated else (None, result)


@final
@dataclass(frozen=True)
class _Runner:
    roles: Roles
    settings: Settings
    own: Mapping[str, Any] | None
    progress: bool

    def find(self, function: Any, subject: Any, given: Any, *, shared_clock: bool) -> Any:
        found = self._run(function, subject, given, False, shared_clock)[1]
        # NumPy does the small sums between stages without compiling each one.
        return found if is_traced(found) else jax.tree.map(np.asarray, found)

    def differentiate(self, function: Any, subject: Any, given: Any) -> tuple[Array, Array]:
        return self._run(function, subject, given, True, False)[0]

    def _run(self, function: Any, subject: Any, given: Any, differentiated: bool, shared_clock: bool) -> Any:
        (model, values), task = subject, _Stage(function, self.roles, tuple(self.own or ()), differentiated)
        given = jax.tree.map(lambda leaf: leaf if eqx.is_array(leaf) else np.asarray(leaf), given)
        if self.own is None:
            return run_once(task, (model, self.settings, given))
        size, clocks_differ = inputs.survey(model, self.own)
        label = (
            function.__name__.replace("_", " ") if self.progress and function is not stages.prepare else None
        )
        unrolled = len(values[0]) >= _FEWEST_TO_UNROLL and not differentiated
        plan = Plan(shared_clock and not clocks_differ, size, size**2, label, unrolled=unrolled)
        return run_members(task, (model, self.settings, None), (values, given), plan)
