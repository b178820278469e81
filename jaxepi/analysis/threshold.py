"""The exact invasion threshold."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Unpack, final

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from jaxepi.analysis.averaged import averaged
from jaxepi.analysis.invasion import Roles, find_roles
from jaxepi.analysis.pipeline import Outcome, analyse
from jaxepi.display import call_text, html_table
from jaxepi.errors import JaxepiError
from jaxepi.model.base import Model
from jaxepi.solve import inputs
from jaxepi.solve.failures import failure
from jaxepi.solve.options import PrecisionOptions, SolverOptions, with_solver_options
from jaxepi.solve.settings import Settings, make_settings
from jaxepi.solve.status import Status, reasons
from jaxepi.tracing import is_traced, known

if TYPE_CHECKING:
    import pandas
    import xarray


@final
class Threshold(eqx.Module):
    """Whether a few infected multiply. It says nothing of many: a disease can persist although R0 < 1.

    Under `jit` and `vmap` a failure gives NaN, and `ok` is false.
    """

    r0: Any
    """What new infections must be divided by for the growth rate to be zero; None if the model names none."""
    growth_rate: Any
    """The top Floquet or Lyapunov exponent of the infected states on the disease-free attractor."""
    error: Any
    """An estimate of the growth rate's absolute error."""
    r0_error: Any
    status: Any
    _outcome: Outcome = eqx.field(repr=False)
    _model: Model = eqx.field(repr=False)
    _settings: Settings = eqx.field(repr=False)
    _roles: Roles = eqx.field(static=True, repr=False)

    @property
    def ok(self) -> Any:
        return self.status == Status.OK

    @property
    def reason(self) -> Any:
        """Why it failed; empty if it did not."""
        return reasons(self.status)

    @property
    def verdict(self) -> Any:
        """ "invades", "cannot invade", or "undecided" when the error covers zero."""
        rate, error = np.asarray(known(self.growth_rate)), np.asarray(known(self.error))
        cases = [~np.asarray(self.ok), rate > error, (rate < -error) | (rate == -np.inf)]
        return _words(np.select(cases, ["failed", "invades", "cannot invade"], "undecided"))

    @property
    def method(self) -> Any:
        """ "equilibrium" or "periodic", which are exact, or "long-run", which is an average."""
        exact = "equilibrium" if self._roles.forcing == "none" else "periodic"
        return _words(np.where(np.asarray(self._outcome.is_exact), exact, "long-run"))

    @property
    def averaged_r0(self) -> float | None:
        """R0 of the model whose rates are averaged over time, if it has one; computed when asked for."""
        if self.r0 is None or self._roles.forcing == "none":
            return None if self.r0 is None else float(self.r0)
        steady = averaged(self._model, self._roles.infected, self._outcome.estimate.window)
        try:
            return float(_threshold(steady, None, self._settings).r0)
        except JaxepiError:
            return None

    @property
    def notes(self) -> list[str]:
        """What a reader of this result should know."""
        notes, names = [], ", ".join(self._roles.infected)
        if self.r0 is None:
            notes.append(
                f"R0 needs new_infections: the part of the rates of {names} that counts as new infection or "
                "birth. The growth rate does not."
            )
        elif np.isinf(self.r0):
            notes.append("R0 is infinite: the infected do not decline even without new infections.")
        if self.verdict == "cannot invade":
            notes.append(
                "This concerns invasion from small numbers; from large ones the infected may persist."
            )
        if self.verdict == "undecided":
            notes.append("The growth rate is within its error of zero.")
        if self._outcome.is_exact and self._outcome.multiple > 1:
            notes.append(f"The disease-free orbit repeats after {int(self._outcome.multiple)} periods.")
        return notes

    def to_pandas(self) -> "pandas.Series":
        import pandas

        return pandas.Series(self._summary())

    def to_xarray(self) -> "xarray.Dataset":
        import xarray

        return xarray.Dataset(
            {name: np.nan if value is None else value for name, value in self._summary().items()}
        )

    def _summary(self) -> dict[str, Any]:
        numbers = {name: getattr(self, name) for name in ("r0", "growth_rate", "error", "r0_error")}
        numbers = {name: None if value is None else np.asarray(value)[()] for name, value in numbers.items()}
        return numbers | {"verdict": self.verdict, "method": self.method}

    def __repr__(self) -> str:
        numbers = {"r0": self.r0, "growth_rate": self.growth_rate}
        return call_text("Threshold", numbers if is_traced(self) else self._summary())

    def _repr_html_(self) -> str:
        notes = [("note", note) for note in self.notes] if np.ndim(self.status) == 0 else []
        return html_table(
            f"Threshold of {', '.join(self._roles.infected)}", (), [*self._summary().items(), *notes]
        )


def _words(words: np.ndarray) -> Any:
    return words if words.ndim else str(words)


@with_solver_options
def threshold(
    model: Model,
    *,
    infected: str | Sequence[str] | None = None,
    **options: Unpack[PrecisionOptions],
) -> Threshold:
    """The growth rate and R0 of a few infected, on the attractor that the model reaches without them.

    Both can be differentiated once, by `jax.grad` or in forward mode.

    Args:
        infected: The invading states, such as a predator, in place of the model's `infected`.
        rtol: The solver's tolerance: 1e-10, or 1e-5 in float32.
        max_steps: The budget of each solve. Raising it also lengthens a long run that has not converged.
    """
    inputs.check_parameters(model)
    return _threshold(model, infected, threshold_settings(options))


def thresholds(
    model: Model,
    parameters: Mapping[str, Any],
    *,
    infected: str | Sequence[str] | None = None,
    progress: bool = False,
    **options: Unpack[PrecisionOptions],
) -> Threshold:
    """`threshold` for each member of a batch, on every core. A failure is flagged rather than raised."""
    own = inputs.member_values(model, parameters, None)
    inputs.check_parameters(model, unless=own)
    roles, settings = find_roles(model, infected), threshold_settings(options)
    return _result(analyse(model, roles, settings, own, progress), model, settings, roles)


def threshold_settings(options: SolverOptions) -> Settings:
    return make_settings(options, rtol=1e-10)


def _threshold(model: Model, infected: str | Sequence[str] | None, settings: Settings) -> Threshold:
    roles = find_roles(model, infected)
    outcome = analyse(model, roles, settings, None)
    if (status := known(outcome.estimate.status)) is not None and status != Status.OK:
        raise failure(status, f"No threshold for {', '.join(roles.infected)}")
    estimate = outcome.estimate
    estimate = estimate._replace(r0=jnp.asarray(estimate.r0), growth_rate=jnp.asarray(estimate.growth_rate))
    return _result(outcome._replace(estimate=estimate), model, settings, roles)


def _result(outcome: Outcome, model: Model, settings: Settings, roles: Roles) -> Threshold:
    found = outcome.estimate
    r0, r0_error = (found.r0, found.r0_error) if roles.counted else (None, None)
    return Threshold(
        r0, found.growth_rate, found.error, r0_error, found.status, outcome, model, settings, roles
    )
