"""What a fit returns."""

import functools
import os
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, final

import jax.numpy as jnp
import numpy as np
import pandas as pd

from jaxepi.errors import InputError, JaxepiError, suggest, warn
from jaxepi.fitting import reports
from jaxepi.fitting.problem.objective import Problem
from jaxepi.fitting.search.multistart import AGREEMENT
from jaxepi.fitting.uncertainty import prediction, profiles
from jaxepi.fitting.uncertainty.covariance import normal_quantile, wald_limits
from jaxepi.fitting.uncertainty.derived import Estimate, derive
from jaxepi.fitting.uncertainty.optimum import Optimum
from jaxepi.model.base import Model
from jaxepi.model.evaluate import new_infections

if TYPE_CHECKING:
    import xarray as xr


@final
class Fit:
    """The estimates, how far to trust them, and what follows from them.

    Attributes:
        estimates, intervals: Each unknown's value, and its 95% interval from the Hessian. An array's
            element is named as in `beta.cos[0]`, and a series' own parameter as in `beta[site]`.
        negative_log_likelihood: With every constant, so that noise models can be compared by `aic`.
        converged: Whether the gradient and the Hessian leave less than 0.001 of it to gain.
        starts, starts_agreeing, starts_failed: How many ran, ended within 0.01 of the best, and were dropped.
        at_bound, unidentifiable: Names of unknowns.
        values_used, data_summary: How many values were fitted; which rows were used and skipped, and why.
        warnings, notes: What `fit` warned of; and all of that with the lesser remarks.
    """

    def __init__(self, problem: Problem, optimum: Optimum, options: dict[str, Any]) -> None:
        self._problem, self._optimum, self._options = problem, optimum, options
        self._profiles: dict[tuple[str, float], profiles.Profile] = {}
        space = problem.space
        self.estimates: dict[str, float] = dict(
            zip(space.names, space.values(optimum.z).tolist(), strict=True)
        )
        self.intervals = self._wald_intervals(0.95)
        self.negative_log_likelihood = optimum.negative_log_likelihood
        self.aic = 2 * (optimum.negative_log_likelihood + len(space.names))
        self.converged = optimum.converged
        self.starts, self.starts_agreeing, self.starts_failed = (
            optimum.starts,
            optimum.agreeing,
            optimum.failed,
        )
        self.at_bound, self.unidentifiable = optimum.at_bound, optimum.unidentifiable
        self.values_used, self.data_summary = problem.count, problem.data.summary()
        self.warnings, self.notes = optimum.warnings, (*optimum.warnings, *optimum.notes)

    @property
    def series(self) -> tuple[str, ...]:
        """The labels of the sites or replicates. A single series has the label ""."""
        return tuple(self._problem.labels)

    @property
    def model(self) -> Model:
        """The model with the estimates in it. Where series have parameters of their own, use `models`."""
        return self._problem.model_at(self._optimum.z, self._series_number(None))[0]

    @property
    def models(self) -> dict[str, Model]:
        """Each series' fitted model, by its label."""
        return {label: self._problem.model_at(self._optimum.z, k)[0] for k, label in enumerate(self.series)}

    @property
    def r0(self) -> Estimate | None:
        """R0 with its 95% interval, if there is one. Where series have their own, use `derived`."""
        self._series_number(None)
        return self.derived.get("R0")

    @functools.cached_property
    def derived(self) -> dict[str, Estimate]:
        """`R0`, or `R0[site]` for each series. If it cannot be computed, a warning and a note say why."""
        model = self._problem.model
        if not model.infected or not new_infections(model, jnp.zeros(()), model.initial_state):
            return {}
        from jaxepi.analysis.threshold import threshold

        found = {}
        for label in self.series if self._series_differ else [None]:
            name = "R0" if label is None else f"R0[{label}]"
            try:
                found[name] = self.interval(lambda model: threshold(model).r0, log=True, series=label)
            except JaxepiError as error:
                self.notes = (*self.notes, f"{name} is not reported. {error}")
                warn(self.notes[-1])
        return found

    def interval(
        self,
        quantity: str | Callable[[Model], Any],
        *,
        level: float = 0.95,
        log: bool = False,
        series: str | None = None,
    ) -> Estimate:
        """The value and interval of an unknown, an expression such as "1/gamma", or a function of the model.

        With `log` the interval is symmetric in the logarithm, which suits what must be positive.
        """
        if isinstance(quantity, str) and quantity in self.estimates:
            return Estimate(self.estimates[quantity], *self._wald_intervals(level)[quantity])
        return derive(self._problem, self._optimum, quantity, self._series_number(series), level, log)

    def profile(self, *names: str, level: float = 0.95) -> pd.DataFrame:
        """Profiles of these unknowns, or of all. `rise` is the negative log-likelihood above its least."""
        frames = [
            pd.DataFrame({"parameter": name, "value": self._values(name, z), "rise": rise})
            for name, (z, rise) in self._traced(names, level).items()
        ]
        return pd.concat(frames, ignore_index=True)

    def profile_intervals(self, *names: str, level: float = 0.95) -> dict[str, tuple[float, float]]:
        """Likelihood-ratio intervals. An end at a bound means that the data set no limit there."""
        space, found = self._problem.space, {}
        for name, profile in self._traced(names, level).items():
            k = space.names.index(name)
            ends = profiles.limits(profile, normal_quantile(level), space.floor[k], space.ceiling[k])
            found[name] = tuple(self._values(name, np.array(ends)).tolist())
        return found

    def predict(self, times: Any = None, *, level: float = 0.95) -> pd.DataFrame:
        """For each `series`, `variable` and `t`: the `fitted` curve, its band from `low` to `high`, and the
        band from `new_low` to `new_high` that should hold a new observation.

        A rate is accumulated between the given times, or by default between the data's rows.
        """
        return prediction.predict(self._problem, self._optimum, times, level)

    def residuals(self) -> pd.DataFrame:
        """Each value's `series`, `variable`, `t`, `row`, `observed`, `fitted` and standardised `residual`."""
        return prediction.residuals(self._problem, self._optimum.z)

    def posterior(self, *, draws: int = 1000, warmup: int = 500, chains: int = 4, seed: int = 0) -> Any:
        """Draws by NumPyro's NUTS, within the bounds, as ArviZ data. It needs the "bayes" extra."""
        from jaxepi.fitting.uncertainty.posterior import sample

        return sample(self._problem, self._optimum, draws=draws, warmup=warmup, chains=chains, seed=seed)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model, data, settings and results as one JSON file, which `load_fit` opens."""
        from jaxepi.fitting.storage import save

        save(self, path)

    def to_pandas(self) -> pd.DataFrame:
        """A row for each unknown: `estimate`, `low`, `high`, `at_bound` and `identifiable`."""
        return reports.as_frame(self)

    def to_xarray(self) -> "xr.Dataset":
        """The same, along the dimension `parameter`, with the fit's figures as attributes."""
        return reports.as_dataset(self)

    def to_dict(self) -> dict[str, Any]:
        """Everything reported, R0 included, in the types of JSON. What is not finite is None."""
        return reports.as_dict(self)

    def __repr__(self) -> str:
        return reports.as_text(self)

    def _repr_html_(self) -> str:
        return reports.as_html(self)

    @property
    def _series_differ(self) -> bool:
        section = self._problem.section
        own = set(section.per_series) - set(section.extras)
        return len(self.series) > 1 and bool(own or section.series_values)

    def _series_number(self, label: str | None) -> int:
        if label is None and self._series_differ:
            raise InputError(
                "Each series has parameters of its own. Use `models` and `derived`, or name a series. "
                + suggest("", self.series)
            )
        if label is not None and str(label) not in self.series:
            raise InputError(f"There is no series {label!r}. {suggest(label, self.series)}")
        return 0 if label is None else self.series.index(str(label))

    def _wald_intervals(self, level: float) -> dict[str, tuple[float, float]]:
        space, optimum = self._problem.space, self._optimum
        low, high = map(
            space.values, wald_limits(space, optimum.z, optimum.gradient, optimum.uncertainty, level)
        )
        return {name: (float(low[k]), float(high[k])) for k, name in enumerate(space.names)}

    def _values(self, name: str, z: np.ndarray) -> np.ndarray:
        space = self._problem.space
        return space.values(np.outer(z, np.ones(len(space.names))))[:, space.names.index(name)]

    def _traced(self, names: Sequence[str], level: float) -> dict[str, profiles.Profile]:
        known, quantile = self._problem.space.names, normal_quantile(level)
        for name in names:
            if name not in known:
                raise InputError(f"{name!r} was not estimated. {suggest(name, known)}")
        if fresh := [name for name in names or known if (name, level) not in self._profiles]:
            traced = profiles.trace(self._problem, self._optimum, list(map(known.index, fresh)), quantile)
            self._profiles |= {(name, level): profile for name, profile in zip(fresh, traced, strict=True)}
            if (lowest := min(rise.min() for _, rise in traced)) < -AGREEMENT:
                message = f"A profile found a fit better by {-lowest:.3g}. Fit again with more starts."
                warn(message)
        return {name: self._profiles[name, level] for name in names or known}
