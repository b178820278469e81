"""What moves a threshold or a trajectory: derivatives by every parameter in one pass."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple, TypeAlias, Unpack, final

import jax
import numpy as np
from jax import Array

from jaxepi.array_types import AnyArray, Numbers
from jaxepi.display import html_table
from jaxepi.dynamics.periodicity import PERIOD_BROKEN, traced_mismatch
from jaxepi.errors import InputError
from jaxepi.invasion.threshold import Threshold, ThresholdOptions, one_threshold
from jaxepi.model import access
from jaxepi.model.base import Model, State
from jaxepi.model.dimensions import Labels
from jaxepi.model.evaluate import require_model
from jaxepi.runtime.derivatives.jacobian import unit_of
from jaxepi.solve.options import with_solver_options
from jaxepi.solve.simulate import SimulateOptions, simulate
from jaxepi.tracing import frozen

if TYPE_CHECKING:
    import pandas
    import xarray

_Point: TypeAlias = dict[str, Array]
_ByElement: TypeAlias = dict[str, np.ndarray]

# A random mixture of mismatches is hardly ever this much smaller than the greatest of them.
_CLEARED = 1e-3 * PERIOD_BROKEN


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


@final
class _Slopes(NamedTuple):
    values: _ByElement
    of_r0: _ByElement
    of_growth: _ByElement


@with_solver_options
def sensitivity(
    model: Model, parameters: Sequence[str] | None = None, **options: Unpack[ThresholdOptions]
) -> Sensitivity:
    """Derivatives and elasticities of R0 and the growth rate, by all parameters or by those named.

    `options` are those of `threshold`.
    """
    point = _chosen(model, parameters)
    result, *gradients = _with_gradients(model, point, options)
    labels = access.labels_of(model)
    of_r0, of_growth = (_by_element(labels, point, gradient) for gradient in gradients)
    of_mismatch = _mismatch_slopes(model, point) if result.method == "periodic" else {}
    slopes, notes = _keeping_period(
        model, _Slopes(_by_element(labels, point, point), of_r0, of_growth), of_mismatch
    )
    if lost := [name for name, slope in slopes.of_growth.items() if np.isnan(slope)]:
        notes.append(
            f"{', '.join(lost)}: there is no derivative, as on a chaotic attractor or where R0 jumps."
        )
    return Sensitivity(
        threshold=result,
        values=_plain(slopes.values),
        elasticities=_elasticities(slopes.of_r0, slopes.values, result.r0),
        derivatives=_plain(slopes.of_r0),
        growth_elasticities=_elasticities(slopes.of_growth, slopes.values, result.growth_rate),
        growth_derivatives=_plain(slopes.of_growth),
        notes=[*notes, *result.notes],
    )


def _with_gradients(
    model: Model, point: _Point, options: ThresholdOptions
) -> tuple[Threshold, _Point | None, _Point]:
    """The threshold, and the gradients of its R0 and its growth rate."""
    results = []

    def outputs(shifts: _Point) -> tuple[AnyArray | None, AnyArray]:
        found = one_threshold(access.shifted(model, shifts), options)
        results.append(frozen(found))
        return found.r0, found.growth_rate

    (r0, rate), pull_back = jax.vjp(outputs, _no_shifts(point))
    one, zero = np.ones((), rate.dtype), np.zeros((), rate.dtype)
    (of_r0,) = (None,) if r0 is None else pull_back((one, zero))
    (of_rate,) = pull_back((None if r0 is None else zero, one))
    return results[0], of_r0, of_rate


def _mismatch_slopes(model: Model, point: _Point) -> _ByElement:
    """By the parameters that may make the period false. One gradient clears the rest, however many."""

    def mismatch(shifts: _Point) -> Array:
        return traced_mismatch(access.shifted(model, shifts))

    gaps, pull_back = jax.vjp(mismatch, _no_shifts(point))
    (mixed,) = pull_back(np.random.default_rng(0).normal(size=gaps.shape).astype(gaps.dtype))
    suspects = {
        name: value
        for name, value in point.items()
        if not (np.abs(np.asarray(mixed[name]) * np.asarray(unit_of(value))) < _CLEARED).all()
    }
    if not suspects:
        return {}
    return _by_element(access.labels_of(model), suspects, jax.jacfwd(mismatch)(_no_shifts(suspects)))


def _keeping_period(model: Model, slopes: _Slopes, of_mismatch: _ByElement) -> tuple[_Slopes, list[str]]:
    """Without the parameters that alone would make the period false. Together they may be the period."""
    values = slopes.values
    stretches = {
        name: slope * (values[name] or 1) for name, slope in of_mismatch.items() if np.isfinite(values[name])
    }
    breaking = [name for name, stretch in stretches.items() if np.abs(stretch).max() > PERIOD_BROKEN]
    if not breaking:
        return slopes, []
    are_period = np.abs(sum(stretches[name] for name in breaking)).max() <= PERIOD_BROKEN
    period = np.asarray(model.period)

    def replaced(numbers: _ByElement, joint: np.ndarray) -> _ByElement:
        kept = {name: number for name, number in numbers.items() if name not in breaking}
        return kept | {"period": joint} if are_period else kept

    def by_period(of_output: _ByElement) -> _ByElement:
        if not of_output:
            return {}
        return replaced(of_output, sum(of_output[name] * values[name] for name in breaking) / period)

    how = "are stretched together, as 'period'" if are_period else "are left out"
    note = f"{', '.join(breaking)}: alone, a change would make the period false, so these {how}."
    return _Slopes(replaced(values, period), by_period(slopes.of_r0), by_period(slopes.of_growth)), [note]


def _plain(numbers: _ByElement) -> dict[str, float]:
    # Adding 0.0 turns -0.0 into 0.0.
    return {name: float(number) + 0.0 for name, number in numbers.items()}


def _elasticities(slopes: _ByElement, values: _ByElement, output: AnyArray | None) -> dict[str, float]:
    if not slopes:
        return {}
    derivatives = np.array(list(slopes.values()))
    with np.errstate(all="ignore"):
        # A parameter that is infinite and has no effect has no elasticity either.
        scaled = np.where(derivatives == 0, 0, derivatives * np.array([values[name] for name in slopes]))
        shares = scaled / np.where(np.asarray(output) == 0, np.nan, np.asarray(output))
    return _plain(dict(zip(slopes, shares, strict=True)))


def trajectory_sensitivity(
    model: Model, ts: Numbers, parameters: Sequence[str] | None = None, **options: Unpack[SimulateOptions]
) -> "xarray.Dataset":
    """The derivative of each state at each time by each parameter. `options` are those of `simulate`."""
    import xarray

    def states(shifts: _Point) -> State:
        run = simulate(access.shifted(model, shifts), ts, **options)
        return {name: jax.numpy.asarray(run[name]) for name in run}

    point = _chosen(model, parameters)
    slopes = jax.jacfwd(states)(_no_shifts(point))
    labels = access.labels_of(model)
    shapes = {state: value.shape for state, value in model.initial_state.items()}
    variables = {}
    for state in model.states:
        values = np.stack(list(_by_element(labels, point, slopes[state]).values()), axis=-1)
        variables[state] = ("t", *labels.lengths(state, shapes[state]), "parameter"), values
    names = list(_by_element(labels, point, point))
    return xarray.Dataset(
        variables, {"t": np.asarray(ts, float), "parameter": names, **labels.coordinates(shapes)}
    )


def _chosen(model: Model, parameters: Sequence[str] | None) -> _Point:
    require_model(model)
    named = [parameters] if isinstance(parameters, str) else parameters
    values = {name: model.get(name) for name in (model.parameters if named is None else named)}
    if not (point := {name: value for name, value in values.items() if value.size}):
        raise InputError(
            "There are no parameters to differentiate by. Name the model's numbers as parameters."
        )
    return point


def _no_shifts(point: _Point) -> _Point:
    """To set a name would cut it off from any other that it follows, so derivatives are by what is added."""
    return {name: jax.numpy.zeros_like(value) for name, value in point.items()}


def _by_element(labels: Labels, point: _Point, slopes: _Point | None) -> _ByElement:
    """Derivatives, whose last axes are a parameter's, with an entry for each of its numbers."""
    if slopes is None:
        return {}
    entries = {}
    for name, value in point.items():
        slope = np.asarray(slopes[name])
        columns = slope.reshape(*slope.shape[: slope.ndim - value.ndim], value.size)
        entries |= zip(labels.elements(name, value.shape), np.moveaxis(columns, -1, 0), strict=True)
    return entries
