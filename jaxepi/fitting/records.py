"""The stored form of each part of a fit, beside the way back.

Every key is written out, so that renaming a field cannot change the format.
"""

import math
import warnings
from typing import TypeAlias

import numpy as np

from jaxepi.data.observations import Before, Censored, Observations, Series
from jaxepi.data.times.axis import TimeAxis
from jaxepi.display import listed
from jaxepi.errors import InputError, JaxepiWarning, warn
from jaxepi.fitting.json_encoding import Json, holds_code
from jaxepi.fitting.problem.space import Space
from jaxepi.fitting.uncertainty.covariance import Uncertainty
from jaxepi.fitting.uncertainty.derived import Estimate
from jaxepi.fitting.uncertainty.optimum import Optimum
from jaxepi.fitting.uncertainty.profiles import Profile
from jaxepi.model import access
from jaxepi.model.base import Model
from jaxepi.model.evaluate import require_model
from jaxepi.model.files.file_model import FileModel, parse_model
from jaxepi.model.files.syntax import Data
from jaxepi.solve.options import Solver
from jaxepi.solve.settings import Settings, make_settings

Record: TypeAlias = dict[str, Json]
Profiles: TypeAlias = dict[tuple[str, float], Profile]
"""By the unknown's name, and the level that the profile was traced to."""

# A unit may come from a logarithm, whose last digits differ between machines.
_UNIT_RTOL = 1e-12


def describe_model(model: Model) -> Record:
    initial = {f"initial.{name}": value for name, value in access.replaced_initial_values(model).items()}
    record: Record = {"class": type(model).__name__, "numbers": model.parameters | initial}
    if parts := access.parts_set(model):
        record["parts"] = parts
    if isinstance(model, FileModel):
        record["text"] = model.spec.text
        record["source"] = model.spec.source
        record["coefficients"] = {name: value for name, value in model.values.items() if callable(value)}
        if model.spec.contents:
            record["tables"] = {entry: data.array for entry, data in model.spec.contents.items()}
    return record


def restore_model(record: Record, given: Model | None) -> Model:
    """The model that was passed back, or else the stored file's, with the stored numbers."""
    if given is not None:
        require_model(given)
        if isinstance(given, FileModel) and (changed := _changed_tables(record, given)):
            raise InputError(
                f"the model that was passed back has other numbers in {changed}. Leave `model` out, to use "
                "those that were fitted with, or fit again."
            )
        return _with_numbers(given, record)
    remedy = "Pass one like it back: load_fit(path, model=...)."
    if "text" not in record:
        raise InputError(f"the fitted model is the Python class {record['class']}. {remedy}")
    if holds_code(record["coefficients"]):
        raise InputError(f"the fitted model has a coefficient written in Python. {remedy}")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", JaxepiWarning)  # They were given when the file was first loaded.
        model = parse_model(record["text"], record["source"], saved=record.get("tables", {}))
        changed = _changed_on_disk(record)
    if changed:
        warn(f"The numbers in {changed} of {record['source']} have changed. The fit keeps those that it had.")
    return _with_numbers(model.replace(record["coefficients"]), record)


def _with_numbers(model: Model, record: Record) -> Model:
    return access.with_parts_set(model.replace(record["numbers"]), record.get("parts", {}))


def _changed_on_disk(record: Record) -> str:
    """Tables that are absent or cannot be read are no concern, since the fit has its own copy."""
    try:
        return (
            _changed_tables(record, parse_model(record["text"], record["source"]))
            if "tables" in record
            else ""
        )
    except InputError:
        return ""


def _changed_tables(record: Record, model: FileModel) -> str:
    saved = {entry: Data(array) for entry, array in record.get("tables", {}).items()}
    return listed(entry for entry, data in model.spec.contents.items() if saved.get(entry, data) != data)


def describe_settings(settings: Settings) -> Record:
    return {
        "rtol": settings.rtol,
        "atol": settings.atol,
        "max_steps": settings.max_steps,
        "longest_step": settings.longest_step,
    }


def restore_settings(record: Record, solver: Solver) -> Settings:
    longest_step = record["longest_step"]
    is_default = longest_step is None or math.isnan(longest_step)
    return make_settings(
        {
            "rtol": record["rtol"],
            "atol": record["atol"],
            "max_steps": record["max_steps"],
            "longest_step": None if is_default else longest_step,
            "solver": solver,
        }
    )


def describe_data(data: Observations) -> Record:
    return {
        "source": data.source,
        "series": [_describe_series(series) for series in data.series],
        "rows_used": data.rows_used,
        "skipped": data.skipped,
        "notes": data.notes,
        "warnings": data.warnings,
    }


def restore_data(record: Record) -> Observations:
    return Observations(
        source=record["source"],
        series=tuple(_restore_series(series) for series in record["series"]),
        rows_used=record["rows_used"],
        skipped=record["skipped"],
        notes=tuple(record["notes"]),
        warnings=tuple(record.get("warnings", ())),
    )


def _describe_series(series: Series) -> Record:
    return {
        "label": series.label,
        "t": series.t,
        "values": series.values,
        "rows": series.rows,
        "value_rows": series.value_rows,
        "censored": {name: [one.low, one.high, one.is_strict] for name, one in series.censored.items()},
        "covariates": series.covariates,
        "before": {name: [one.t, one.value] for name, one in series.before.items()},
        "axis": None if series.axis is None else _describe_axis(series.axis),
    }


def _restore_series(record: Record) -> Series:
    return Series(
        label=record["label"],
        t=record["t"],
        values=record["values"],
        rows=record["rows"],
        value_rows=record["value_rows"],
        # Formats 1 and 2 have none of the rest.
        censored={
            name: Censored(low=low, high=high, is_strict=is_strict)
            for name, (low, high, is_strict) in record.get("censored", {}).items()
        },
        covariates=record.get("covariates", {}),
        before={name: Before(t=t, value=value) for name, (t, value) in record.get("before", {}).items()},
        axis=_restore_axis(record["axis"]) if record.get("axis") else None,
    )


def _describe_axis(axis: TimeAxis) -> Record:
    return {
        "kind": axis.kind,
        "origin": axis.origin,
        "unit": axis.unit,
        "time_scale": axis.time_scale,
        "weeks": axis.weeks,
        "date_order": axis.date_order,
        "codes": axis.codes,
    }


def _restore_axis(record: Record) -> TimeAxis:
    return TimeAxis(
        kind=record["kind"],
        origin=record["origin"],
        unit=record["unit"],
        time_scale=record["time_scale"],
        weeks=record["weeks"],
        date_order=record["date_order"],
        codes=record["codes"],
    )


def describe_coordinates(space: Space) -> Record:
    return {"names": space.names, "log": space.is_log, "unit": space.unit}


def require_coordinates(record: Record, space: Space) -> None:
    """The optimum is stored as `z`, which means nothing in other coordinates."""
    is_same = (
        list(space.names) == record["names"]
        and (space.is_log == record["log"]).all()
        and np.allclose(space.unit, record["unit"], rtol=_UNIT_RTOL, atol=0)
    )
    if not is_same:
        raise InputError("the saved results are not for this model's unknowns. Fit it again.")


def describe_optimum(optimum: Optimum) -> Record:
    return {
        "z": optimum.z,
        "gradient": optimum.gradient,
        "cost": optimum.cost,
        "negative_log_likelihood": optimum.negative_log_likelihood,
        "uncertainty": {
            "covariance": optimum.uncertainty.covariance,
            "flat": optimum.uncertainty.flat,
            "steps": optimum.uncertainty.steps,
        },
        "converged": optimum.converged,
        "finished": optimum.finished,
        "starts": optimum.starts,
        "agreeing": optimum.agreeing,
        "failed": optimum.failed,
        "at_bound": optimum.at_bound,
        "unidentifiable": optimum.unidentifiable,
        "warnings": optimum.warnings,
        "notes": optimum.notes,
    }


def restore_optimum(record: Record) -> Optimum:
    return Optimum(
        z=record["z"],
        gradient=record["gradient"],
        cost=record["cost"],
        negative_log_likelihood=record["negative_log_likelihood"],
        uncertainty=Uncertainty(
            covariance=record["uncertainty"]["covariance"],
            flat=record["uncertainty"]["flat"],
            steps=record["uncertainty"]["steps"],
        ),
        converged=record["converged"],
        finished=record.get("finished", True),
        starts=record["starts"],
        agreeing=record["agreeing"],
        failed=record["failed"],
        at_bound=tuple(record["at_bound"]),
        unidentifiable=tuple(record["unidentifiable"]),
        warnings=tuple(record["warnings"]),
        notes=tuple(record["notes"]),
    )


def describe_derived(derived: dict[str, Estimate] | None) -> Record | None:
    if derived is None:
        return None
    return {name: [estimate.value, estimate.low, estimate.high] for name, estimate in derived.items()}


def restore_derived(record: Record | None) -> dict[str, Estimate] | None:
    if record is None:
        return None
    return {name: Estimate(value=value, low=low, high=high) for name, (value, low, high) in record.items()}


def describe_profiles(profiles: Profiles) -> list[Json]:
    return [[name, level, profile.z, profile.rise] for (name, level), profile in profiles.items()]


def restore_profiles(rows: list[Json]) -> Profiles:
    return {(name, level): Profile(z=z, rise=rise) for name, level, z, rise in rows}
