"""The exact invasion threshold."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import TYPE_CHECKING, NamedTuple, Unpack, final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxepi.array_types import AnyArray, Numbers
from jaxepi.display import call_text, html_table
from jaxepi.dynamics.backend import on_host
from jaxepi.dynamics.flow.motion import Motion
from jaxepi.dynamics.roles import Roles
from jaxepi.errors import InputError
from jaxepi.invasion import residents
from jaxepi.invasion.averaged import after_lone_pulses, averaged_r0
from jaxepi.invasion.invaders import Infected, NewInfections, invader_roles
from jaxepi.invasion.stages.finding import Finding
from jaxepi.invasion.stages.pipeline import analyse, compile_ahead, host_motion
from jaxepi.model.base import Model
from jaxepi.model.files.times.measured import series_that_end
from jaxepi.solve import inputs
from jaxepi.solve.failures import failure
from jaxepi.solve.members import member_values
from jaxepi.solve.options import PrecisionOptions, with_solver_options
from jaxepi.solve.results import Run
from jaxepi.solve.settings import EXACT_RTOL, Settings, make_settings
from jaxepi.solve.status import HasStatus, Status
from jaxepi.solve.stiffness import Stiffness
from jaxepi.tracing import frozen, is_traced, known

if TYPE_CHECKING:
    import pandas
    import xarray

# An R0 below this is that of hosts of whom only a trace is left.
_VANISHED_R0 = 1e-12
# An error of more than this share would show in the digits that a paper quotes.
_ROUGH_R0 = 0.01

METHODS = ("equilibrium", "periodic", "long-run")
"""Their places are the codes in a sweep."""


class ThresholdOptions(PrecisionOptions, total=False):
    infected: Infected
    new_infections: NewInfections


class BatchOptions(ThresholdOptions, total=False):
    progress: bool


@final
class Threshold(eqx.Module, HasStatus):
    """Whether a few infected multiply. It says nothing of many: a disease can persist although R0 < 1.

    Under `jit` and `vmap` a failure gives NaN, and `ok` is false.
    """

    r0: AnyArray | None
    """What new infections must be divided by for the growth rate to be zero; None if the model names none."""
    growth_rate: AnyArray
    """The top Floquet or Lyapunov exponent of the infected states on the disease-free attractor."""
    error: AnyArray
    """An estimate of the growth rate's absolute error."""
    r0_error: AnyArray | None
    status: AnyArray
    _finding: Finding = eqx.field(repr=False)
    _model: Model = eqx.field(repr=False)
    _settings: Settings = eqx.field(repr=False)
    _roles: Roles = eqx.field(static=True, repr=False)

    @property
    def verdict(self) -> np.ndarray | str:
        """ "invades", "cannot invade", or "undecided" when the error covers zero."""
        rate = np.asarray(known(self.growth_rate))
        error = np.asarray(known(self.error))
        cases = {
            "failed": ~np.asarray(self.ok),
            "invades": rate > error,
            "cannot invade": (rate < -error) | (rate == -np.inf),
        }
        return _words(np.select(list(cases.values()), list(cases), "undecided"))

    @property
    def method(self) -> np.ndarray | str:
        """ "equilibrium" or "periodic", which are exact, or "long-run", which is an average."""
        return _words(np.array(METHODS)[method_codes(self._finding, self._roles)])

    @property
    def averaged_r0(self) -> float | None:
        """R0 of the model whose rates are averaged over time, if it has one; computed when asked for."""
        if self.r0 is None or self._roles.forcing == "none":
            return None if self.r0 is None else float(self.r0)
        with self._residents() as (motion, finding):
            if self._roles.forcing == "periodic":
                return averaged_r0(motion)
            return averaged_r0(after_lone_pulses(motion, finding), finding.window)

    @property
    def attractor(self) -> Run:
        """The disease-free attractor that was used: one turn of its orbit, or a stretch of its motion."""
        with self._residents() as (motion, finding):
            return residents.attractor_run(motion, finding)

    @property
    def population_growth_rate(self) -> float | None:
        """That of the hosts without the infected: 0 unless they grow or shrink, and None if unsteadily."""
        return None if (share := self._share()) is None else share.population_growth_rate

    @property
    def share_growth_rate(self) -> float | None:
        """The growth rate of the infected's share of their hosts."""
        return None if (share := self._share()) is None else share.growth_rate

    @property
    def share_r0(self) -> float | None:
        """What new infections must be divided by for that share to be steady."""
        return None if self.r0 is None or (share := self._share()) is None else share.r0

    @property
    def notes(self) -> list[str]:
        """What a reader of this result should know."""
        return self._notes(self._share() if self.ok else None)

    def _notes(self, share: residents.Share | None) -> list[str]:
        notes = []
        if self.r0 is None:
            notes.append(
                f"R0 needs new_infections: the part of the rates of {', '.join(self._roles.infected)} that "
                "counts as new infection or birth. The growth rate does not."
            )
        elif np.isinf(self.r0):
            notes.append(
                "R0 is infinite: the infected do not decline even without new infections. If they also "
                "multiply by births or by a pulse, count those as new_infections too."
            )
        if self.verdict == "cannot invade":
            notes.append(
                "This concerns invasion from small numbers; from large ones the infected may persist."
            )
        if self._roles.triggers == "idle":
            notes.append(residents.IDLE_TRIGGERS)
        notes += [
            f"The table {name} does not repeat, so its last value is held here. Give it `every`."
            for name in series_that_end(self._model)
        ]
        if self._is_rough:
            notes.append(
                f"R0 is known only to within {self.r0_error:.2g}. Declare the `period` if the forcing has "
                "one, or raise max_steps."
            )
        if self.verdict == "undecided":
            notes.append("The growth rate is within its error of zero.")
        if self.ok:
            with self._residents() as (motion, finding):
                notes += residents.resident_notes(motion, finding)
            notes += self._share_notes(share)
        return notes

    def to_pandas(self) -> "pandas.Series":
        import pandas

        return pandas.Series(self._summary())

    def to_xarray(self) -> "xarray.Dataset":
        import xarray

        return xarray.Dataset(
            {name: np.nan if value is None else value for name, value in self._summary().items()}
        )

    def __repr__(self) -> str:
        numbers = {"r0": self.r0, "growth_rate": self.growth_rate}
        return call_text("Threshold", numbers if is_traced(self) else self._summary())

    def _repr_html_(self) -> str:
        notes = [("note", note) for note in self.notes] if np.ndim(self.status) == 0 else []
        return html_table(
            f"Threshold of {', '.join(self._roles.infected)}", (), [*self._summary().items(), *notes]
        )

    def _summary(self) -> dict[str, np.ndarray | str | None]:
        numbers = {
            "r0": self.r0,
            "growth_rate": self.growth_rate,
            "error": self.error,
            "r0_error": self.r0_error,
        }
        plain = {name: None if value is None else np.asarray(value)[()] for name, value in numbers.items()}
        return {**plain, "verdict": self.verdict, "method": self.method}

    @contextmanager
    def _residents(self) -> Iterator[tuple[Motion, Finding]]:
        model, finding, settings = frozen((self._model, self._finding, self._settings))
        if is_traced((model, finding)) or np.ndim(finding.status) > 0 or not finding.is_ok:
            raise InputError("This needs one threshold that succeeded. Ask for it outside jit and vmap.")
        with on_host():
            yield host_motion(model, self._roles, settings), jax.tree.map(np.asarray, finding)

    @property
    def _is_rough(self) -> bool:
        if self.r0 is None or self.r0_error is None or self.method != "long-run":
            return False
        return bool(self.r0_error > _ROUGH_R0 * max(self.r0, 1))

    def _share(self) -> residents.Share | None:
        with self._residents() as (motion, finding):
            return residents.share_threshold(motion, finding)

    def _share_notes(self, share: residents.Share | None) -> list[str]:
        # Where the hosts die out and take the disease with them, a share says nothing more.
        if (
            share is None
            or share.population_growth_rate == 0
            or (self.r0 is not None and self.r0 < _VANISHED_R0)
        ):
            return []
        of_r0 = "" if self.r0 is None else f", and its threshold is {share.r0:.7g}"
        return [
            f"This concerns the number infected. Their hosts grow at the rate "
            f"{share.population_growth_rate:.7g}, so their share grows at {share.growth_rate:.7g}{of_r0}."
        ]


def _words(words: np.ndarray) -> np.ndarray | str:
    return words if words.ndim else str(words)


def method_codes(finding: Finding, roles: Roles) -> np.ndarray:
    exact = METHODS.index("equilibrium" if roles.forcing == "none" else "periodic")
    return np.where(np.asarray(finding.attractor.found), exact, METHODS.index("long-run"))


@with_solver_options
def threshold(
    model: Model,
    *,
    infected: Infected = None,
    new_infections: NewInfections = None,
    **options: Unpack[PrecisionOptions],
) -> Threshold:
    """The growth rate and R0 of a few infected, on the attractor that the model reaches without them.

    Both can be differentiated once, by `jax.grad` or in forward mode.

    Args:
        infected: The invading states, such as a predator, in place of the model's `infected`.
        new_infections: Their new infections or births, in place of the model's: for a model file a dict of
            expressions, and for any model a function `f(model, t, **states)` that returns a dict.
        rtol: The solver's tolerance: 1e-10, or 1e-5 in float32.
        max_steps: The budget of each solve. Raising it also lengthens a long run that has not converged.
    """
    result = one_threshold(model, {"infected": infected, "new_infections": new_infections, **options})
    warn_of_nonsense(result)
    return result


def warn_of_nonsense(result: Threshold) -> None:
    """For the threshold that a user is given, and not for those that a search passes through."""
    if not is_traced(frozen((result._model, result._finding))):
        with result._residents() as (motion, finding):
            residents.warn_of_negative_hosts(motion, finding)


def one_threshold(model: Model, options: ThresholdOptions, *, exact_only: bool = False) -> Threshold:
    """With `exact_only`, the numbers are NaN where a long run would be needed."""
    inputs.check_parameters(model)
    return _one_threshold(model, *roles_and_settings(model, options), exact_only=exact_only)


def _one_threshold(model: Model, roles: Roles, settings: Settings, *, exact_only: bool = False) -> Threshold:
    stiffness = Stiffness()
    finding = analyse(model, roles, settings, stiffness=stiffness, exact_only=exact_only)
    if (status := known(finding.status)) is not None and status != Status.OK:
        raise failure(status, f"No threshold for {', '.join(roles.infected)}")
    estimate = finding.estimate
    estimate = estimate._replace(r0=jnp.asarray(estimate.r0), growth_rate=jnp.asarray(estimate.growth_rate))
    return _result(finding._replace(estimate=estimate), model, stiffness.applied(settings), roles)


@final
class Report(NamedTuple):
    """A threshold with all that it computes when asked."""

    threshold: Threshold
    averaged_r0: float | None
    share: residents.Share | None
    notes: list[str]


def report(model: Model, options: ThresholdOptions) -> Report:
    """For a periodic model, the averaged R0 is worked out while the solvers are being compiled."""
    inputs.check_parameters(model)
    roles, settings = roles_and_settings(model, options)
    if roles.forcing == "periodic" and roles.has_r0:
        with on_host():
            motion = host_motion(model, roles, settings)
            compile_ahead(motion)
            average = averaged_r0(motion) if motion.timetable.is_valid else None
        result = _one_threshold(model, roles, settings)
    else:
        result = _one_threshold(model, roles, settings)
        average = result.averaged_r0
    share = result._share()
    return Report(result, average, share, result._notes(share))


@with_solver_options
def thresholds(model: Model, parameters: Mapping[str, Numbers], **options: Unpack[BatchOptions]) -> Threshold:
    """`threshold` for each member of a batch, on every core. A failure is flagged rather than raised."""
    own = member_values(model, parameters, None)
    inputs.check_parameters(model, unless=own)
    roles, settings = roles_and_settings(model, options)
    finding = analyse(model, roles, settings, own, progress=options.get("progress", False))
    return _result(finding, model, settings, roles)


def roles_and_settings(
    model: Model, options: ThresholdOptions, rtol: float = EXACT_RTOL
) -> tuple[Roles, Settings]:
    settings = make_settings(options, rtol=rtol)
    return invader_roles(model, options.get("infected"), options.get("new_infections"), settings), settings


def _result(finding: Finding, model: Model, settings: Settings, roles: Roles) -> Threshold:
    estimate = finding.estimate
    return Threshold(
        r0=estimate.r0 if roles.has_r0 else None,
        growth_rate=estimate.growth_rate,
        error=estimate.error,
        r0_error=estimate.r0_error if roles.has_r0 else None,
        status=finding.status,
        _finding=finding,
        _model=model,
        _settings=settings,
        _roles=roles,
    )
