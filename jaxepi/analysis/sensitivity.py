"""What moves a threshold or a trajectory: derivatives by every parameter in one pass."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, final

import jax
import numpy as np

from jaxepi.analysis.claims import PERIOD_BROKEN, period_mismatch
from jaxepi.analysis.threshold import Threshold, threshold
from jaxepi.display import html_table
from jaxepi.errors import InputError
from jaxepi.model.base import Model
from jaxepi.model.evaluate import require_model
from jaxepi.model.fields import element_names
from jaxepi.runtime.mode import Mode
from jaxepi.runtime.tasks import run_once
from jaxepi.solve.results import further_axes
from jaxepi.solve.simulate import simulate

if TYPE_CHECKING:
    import pandas
    import xarray


@final
@dataclass(frozen=True)
class Sensitivity:
    """Each dict goes by parameter, with `name[i]` for an array's elements. Without R0, two are empty."""

    threshold: Threshold
    values: dict[str, float]
    elasticities: dict[str, float]
    """d log R0 / d log parameter."""
    derivatives: dict[str, float]
    growth_elasticities: dict[str, float]
    growth_derivatives: dict[str, float]
    notes: list[str]

    def to_pandas(self) -> "pandas.DataFrame":
        import pandas

        return pandas.DataFrame(self._columns()).rename_axis("parameter")

    def to_xarray(self) -> "xarray.Dataset":
        return self.to_pandas().to_xarray()

    def _columns(self) -> dict[str, dict[str, float]]:
        of_r0 = {"elasticity": self.elasticities, "derivative": self.derivatives} if self.derivatives else {}
        of_growth = {
            "growth_elasticity": self.growth_elasticities,
            "growth_derivative": self.growth_derivatives,
        }
        return {"value": self.values} | of_r0 | of_growth

    def _repr_html_(self) -> str:
        columns = self._columns()
        rows = [(name, *(column[name] for column in columns.values())) for name in self.values]
        return html_table(
            "Sensitivity of the threshold", ("parameter", *columns), [*rows, *([n] for n in self.notes)]
        )


def sensitivity(model: Model, parameters: Sequence[str] | None = None, **options: Any) -> Sensitivity:
    """Derivatives and elasticities of R0 and the growth rate, by all parameters or by those named.

    `options` are those of `threshold`.
    """
    point, result = _chosen(model, parameters), threshold(model, **options)

    def outputs(point: dict[str, Any]) -> Any:
        member = model.replace(point)
        found = threshold(member, **options)
        mismatch = run_once(_mismatch, member)[0] if result.method == "periodic" else np.zeros(1)
        return found.r0, found.growth_rate, mismatch

    of_r0, of_growth, of_mismatch = (_by_element(point, slopes) for slopes in jax.jacfwd(outputs)(point))
    values, notes = _by_element(point, point), []
    stretches = {
        name: slope * (values[name] or 1) for name, slope in of_mismatch.items() if np.isfinite(values[name])
    }
    if breaking := [name for name, stretch in stretches.items() if np.abs(stretch).max() > PERIOD_BROKEN]:
        # Alone each of these makes the period false. Stretched together, they may be the period.
        together = np.abs(sum(stretches[name] for name in breaking)).max() <= PERIOD_BROKEN
        for slopes in filter(None, (of_r0, of_growth)):
            joint = sum(slopes.pop(name) * values[name] for name in breaking) / float(model.period)
            slopes |= {"period": joint} if together else {}
        values = {name: values[name] if name != "period" else float(model.period) for name in of_growth}
        how = "are stretched together, as 'period'" if together else "are left out"
        notes.append(f"{', '.join(breaking)}: alone, a change would make the period false, so these {how}.")
    if lost := [name for name, slope in of_growth.items() if np.isnan(slope)]:
        notes.append(f"{', '.join(lost)}: there is no derivative, as on a chaotic attractor or at sqrt(0).")

    def plain(numbers: dict[str, Any]) -> dict[str, float]:
        return {name: float(number) + 0.0 for name, number in numbers.items()}

    def elasticities(slopes: dict[str, Any], output: Any) -> dict[str, float]:
        with np.errstate(all="ignore"):
            return plain(
                {n: (slope * values[n] if slope else 0) / np.asarray(output) for n, slope in slopes.items()}
            )

    return Sensitivity(
        result,
        plain(values),
        elasticities(of_r0, result.r0),
        plain(of_r0),
        elasticities(of_growth, result.growth_rate),
        plain(of_growth),
        [*notes, *result.notes],
    )


def trajectory_sensitivity(
    model: Model, ts: Any, parameters: Sequence[str] | None = None, **options: Any
) -> "xarray.Dataset":
    """The derivative of each state at each time by each parameter. `options` are those of `simulate`."""
    import xarray

    def states(point: dict[str, Any]) -> dict[str, Any]:
        run = simulate(model.replace(point), ts, **options)
        return {name: run[name] for name in run}

    point, variables, names = _chosen(model, parameters), {}, []
    slopes = jax.jacfwd(states)(point)
    for state in model.states:
        columns = _by_element(point, slopes[state])
        names, values = list(columns), np.stack(list(columns.values()), axis=-1)
        variables[state] = ("t", *further_axes(state, values.shape[1:-1]), "parameter"), values
    return xarray.Dataset(variables, {"t": np.asarray(ts, float), "parameter": names})


def _chosen(model: Model, parameters: Sequence[str] | None) -> dict[str, Any]:
    require_model(model)
    names = (
        model.parameters
        if parameters is None
        else [parameters]
        if isinstance(parameters, str)
        else parameters
    )
    if not (point := {name: model.get(name) for name in names if model.get(name).size}):
        raise InputError(
            "There are no parameters to differentiate by. Name the model's numbers as parameters."
        )
    return point


def _by_element(point: dict[str, Any], slopes: dict[str, Any] | None) -> dict[str, Any]:
    """Derivatives, whose last axes are a parameter's, with an entry for each of its numbers."""
    entries = {}
    for name, value in point.items() if slopes is not None else ():
        slope = np.asarray(slopes[name])  # pyright: ignore[reportOptionalSubscript]
        columns = slope.reshape(*slope.shape[: slope.ndim - value.ndim], value.size)
        entries |= zip(element_names(name, value.shape), np.moveaxis(columns, -1, 0), strict=True)
    return entries


def _mismatch(model: Model, _: None, mode: Mode) -> tuple[Any, None]:
    return period_mismatch(model, model.initial_state), None
