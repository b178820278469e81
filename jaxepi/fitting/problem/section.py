"""The [fit] table of a model file, checked. Loading a model comes here, so nothing slow is imported."""

import dataclasses
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias, final

from jaxepi.data.layout import Layout
from jaxepi.errors import InputError, blaming, suggest, warn
from jaxepi.fitting.observing.observables import Names, Observable, Unchecked, read_observable
from jaxepi.fitting.problem.priors import Prior, read_prior
from jaxepi.model.base import Model
from jaxepi.model.dimensions import canonical_name
from jaxepi.model.files.file_model import FileModel
from jaxepi.model.files.formulas import constant_names, usable_names
from jaxepi.model.files.specification import require_keys
from jaxepi.searching.arguments import (
    Owners,
    constant_value,
    dotted,
    read_bounds,
    read_number,
    tied_to_others,
)

Table: TypeAlias = dict[str, Unchecked]
Observe: TypeAlias = Mapping[str, Mapping[str, Unchecked]]
"""[fit.observe]: an entry for each column."""

OWN_KEYS = ("observe", "estimate", "priors", "per_series", "series_values", "linear", "preequilibration")
_KEYS = (*OWN_KEYS, *Layout.KEYS)


@final
class Preequilibration(NamedTuple):
    """A series starts from the steady state under these `values`, but for the states that are `reset`."""

    values: dict[str, float]
    reset: tuple[str, ...]


@final
@dataclass(frozen=True)
class Section:
    table: Table
    """What was written."""
    layout: Layout | None
    """None until the column of times is named."""
    observables: tuple[Observable, ...]
    estimated: tuple[str, ...]
    bounds: dict[str, tuple[float, float]]
    series_bounds: dict[str, dict[str, tuple[float, float]]]
    """Those that a series has for itself, by the unknown and the series' label."""
    linear: tuple[str, ...]
    """The unknowns that are not to be sought by their logarithms."""
    extras: tuple[str, ...]
    """Estimated names that only the observations use."""
    priors: dict[str, Prior]
    per_series: tuple[str, ...]
    series_values: dict[str, dict[str, float]]
    preequilibration: dict[str, Preequilibration]
    """By the series' label."""


def check_fit_section(model: Model) -> None:
    """Raise `InputError` for a fault in a file's [fit] table. What it leaves out, a call may still give."""
    if isinstance(model, FileModel) and "fit" in model.spec.document:
        with blaming(model.spec.source):
            read_section(model, file_table(model))


def file_table(model: Model) -> Table:
    """The [fit] table of the model's file, or an empty one."""
    table = model.spec.document.get("fit", {}) if isinstance(model, FileModel) else {}
    with blaming("[fit]"):
        require_keys(table, _KEYS)
    return table


def read_section(model: Model, table: Table) -> Section:
    with blaming("[fit]"):
        require_keys(table, _KEYS)
    # A call may name the column of times later, so a stand-in lets the other keys be checked now.
    layout = Layout.from_mapping({"time": "t"} | {key: table[key] for key in table if key in Layout.KEYS})

    per_series = _listed_names(table.get("per_series", ()))
    estimate, of_series = _apart_by_series(_dotted("estimate", table.get("estimate", {})), per_series)
    observables = _read_observables(model, table.get("observe", {}), estimate, layout.covariates)
    observed = {name for observable in observables for name in observable.names}
    in_model = usable_names(model)
    extras = tuple(name for name in estimate if name in observed and name not in in_model)

    owners = Owners(model, role="estimated")
    bounds = {}
    series_bounds = {}
    for name, pair in estimate.items():
        with blaming(f"[fit.estimate] {name:.60}"):
            if pair is not None:
                bounds[name] = read_bounds(model, pair)
            series_bounds[name] = {label: read_bounds(model, own) for label, own in of_series[name].items()}
            if name not in extras:
                owners.claim(name)

    of_model = {name: pair for name, pair in estimate.items() if pair is not None and name not in extras}
    for name in tied_to_others(model, of_model):
        warn(
            f"[fit.estimate] {name}: its bounds name another unknown, and use the model's own value of that. "
            "To keep one above another, estimate their difference."
        )

    linear = _listed_names(table.get("linear", ()))
    _require_estimated("per_series", per_series, estimate)
    _require_estimated("linear", linear, estimate)
    series_values = _read_series_values(model, table.get("series_values", {}), owners)
    if (per_series or series_values) and not (layout.series or layout.series_columns):
        raise InputError("[fit] per_series and series_values need `series`, the column that names each site.")
    columns = [column for observable in observables for column in observable.other_columns]
    return Section(
        table=table,
        layout=dataclasses.replace(layout, covariates=tuple(dict.fromkeys(columns)))
        if "time" in table
        else None,
        observables=observables,
        estimated=tuple(estimate),
        bounds=bounds,
        series_bounds=series_bounds,
        linear=linear,
        extras=extras,
        priors=_read_priors(model, table.get("priors", {}), estimate),
        per_series=per_series,
        series_values=series_values,
        preequilibration=_read_preequilibration(model, table.get("preequilibration", {}), series_values),
    )


def _read_observables(
    model: Model, written: Unchecked, estimated: Collection[str], covariates: Collection[str]
) -> tuple[Observable, ...]:
    vocabulary = usable_names(model).including(estimated)
    # A column such as "Total specimens" is Total_specimens in an expression, and is still found by that name.
    columns = tuple(re.sub(r"\s+", "_", canonical_name(name.strip())) for name in covariates)
    for name in columns:
        if name in vocabulary:
            raise InputError(f"[fit] covariates: {name!r} is also a name in the model. Rename one of them.")
    names = Names(
        vocabulary.including(columns),
        covariates=columns,
        constants=constant_names(model) | {*estimated} - {*model.states},
    )
    observables = []
    for column, entry in _mapping("observe", written).items():
        with blaming(f"[fit.observe] {column!s:.60}"):
            observables.append(read_observable(str(column), entry, names))
    return tuple(observables)


def _apart_by_series(estimate: Table, per_series: Collection[str]) -> tuple[Table, dict[str, Table]]:
    """Each unknown's bounds, or None; and those written for one series, as `beta[north]` or `beta.north`."""
    general: Table = {}
    of_series: dict[str, Table] = {}
    for written, pair in estimate.items():
        owner = next((name for name in per_series if written.startswith((f"{name}[", f"{name}."))), None)
        if owner is None or written in per_series:
            general[written] = pair
            of_series.setdefault(written, {})
        else:
            label = written[len(owner) + 1 :]
            general.setdefault(owner, None)
            of_series.setdefault(owner, {})[label[:-1] if written[len(owner)] == "[" else label] = pair
    return general, of_series


def _read_priors(model: Model, written: Unchecked, estimated: Collection[str]) -> dict[str, Prior]:
    priors = {}
    for name, text in _dotted("priors", written).items():
        with blaming(f"[fit.priors] {name:.60}"):
            if name not in estimated:
                model.get(name)  # A prior may go unused, but its name must exist.
            priors[name] = read_prior(text, lambda node: constant_value(model, node))
    return priors


def _listed_names(written: Unchecked) -> tuple[str, ...]:
    listed = written if isinstance(written, list | tuple) else [written]
    return tuple(canonical_name(str(name)) for name in listed)


def _require_estimated(key: str, names: Collection[str], estimated: Collection[str]) -> None:
    for name in names:
        if name not in estimated:
            raise InputError(f"[fit] {key}: {name!r:.60} is not estimated. {suggest(name, estimated)}")


def _read_series_values(model: Model, written: Unchecked, owners: Owners) -> dict[str, dict[str, float]]:
    series_values = {}
    for name, values in _dotted("series_values", written, holds_tables=True).items():
        with blaming(f"[fit.series_values] {name:.60}"):
            owners.claim(name)
            if model.get(name).shape != () or not isinstance(values, Mapping):
                raise InputError("give a single parameter a number for each series: { A = 100, B = 250 }.")
            series_values[name] = {str(label): read_number(model, value) for label, value in values.items()}
    return series_values


def _read_preequilibration(
    model: Model, written: Unchecked, differing: Collection[str]
) -> dict[str, Preequilibration]:
    found = {}
    for label, entry in _mapping("preequilibration", written).items():
        with blaming(f"[fit.preequilibration] {label!s:.60}"):
            require_keys(entry, ("values", "reset"))
            values = {
                name: read_number(model, value)
                for name, value in _dotted("values", entry.get("values", {})).items()
            }
            reset = _listed_names(entry.get("reset", ()))
            if strangers := values.keys() - set(differing):
                raise InputError(f"give {min(strangers)} its later value in [fit.series_values].")
            if strangers := set(reset) - set(model.states):
                raise InputError(
                    f"{min(strangers)!r:.60} is not a state. {suggest(min(strangers), model.states)}"
                )
            found[str(label)] = Preequilibration(values=values, reset=reset)
    return found


def _mapping(key: str, value: Unchecked) -> Mapping[Unchecked, Unchecked]:
    if not isinstance(value, Mapping):
        raise InputError(f"[fit.{key}]: expected a table of names and values, not {value!r:.60}.")
    return value


def _dotted(key: str, table: Unchecked, *, holds_tables: bool = False) -> Table:
    return dotted(_mapping(key, table), holds_tables=holds_tables)
