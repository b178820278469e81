"""A fit as one JSON file, which holds no code."""

import dataclasses
import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

import jaxepi
from jaxepi.atomic_write import atomic_path
from jaxepi.data.observations import Observations, Series
from jaxepi.errors import InputError, JaxepiError, blaming
from jaxepi.fitting import json_encoding as records
from jaxepi.fitting.problem.objective import Problem
from jaxepi.fitting.problem.section import read_section
from jaxepi.fitting.reports import as_dict
from jaxepi.fitting.result import Fit
from jaxepi.fitting.uncertainty.covariance import Uncertainty
from jaxepi.fitting.uncertainty.derived import Estimate
from jaxepi.fitting.uncertainty.optimum import Optimum
from jaxepi.model.base import Model
from jaxepi.solve.settings import make_settings

KIND, FORMAT = "jaxepi fit", 1
MAX_BYTES = 2_000_000_000


def save(fit: Fit, path: str | os.PathLike[str]) -> None:
    problem, optimum = fit._problem, fit._optimum
    settings, space = problem.settings, problem.space
    solver = {name: getattr(settings, name).item() for name in ("rtol", "atol", "max_steps", "longest_step")}
    document = {
        "kind": KIND,
        "format": FORMAT,
        "jaxepi": jaxepi.__version__,
        "summary": as_dict(fit, derived="derived" in vars(fit)),
        "model": records.describe_model(problem.model),
        "fit": problem.section.table,
        "options": fit._options | {"use_priors": problem.with_priors},
        "settings": solver,
        "data": dataclasses.asdict(problem.data),
        "coordinates": {"names": space.names, "log": space.is_log, "unit": space.unit},
        "optimum": dataclasses.asdict(optimum),
        "derived": vars(fit).get("derived"),
        "notes": fit.notes,
        "profiles": [[*key, *profile] for key, profile in fit._profiles.items()],
    }
    with atomic_path(path) as scratch:
        scratch.write_text(json.dumps(records.encode(document), allow_nan=False) + "\n", encoding="utf-8")


def load_fit(
    path: str | os.PathLike[str],
    *,
    model: Model | None = None,
    observe: Mapping[str, Mapping[str, Any]] | None = None,
    solver: Any = None,
) -> Fit:
    """Open what `Fit.save` wrote. The file holds no code, so whatever was written in Python is passed back.

    Args:
        model: A Python model, or one with a coefficient of the user's own. Its numbers come from the file.
        observe: The same as was given to `fit`, if it held functions.
        solver: The same as was given to `fit`, if it was a diffrax solver.
    """
    with blaming(str(path)):
        try:
            document = _read(Path(path))
            fit = _restore(document, model, observe, solver)
        except JaxepiError:
            raise
        except (ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
            raise InputError(f"the file is damaged, or is not a saved fit ({error!r:.100}).") from error
        if model is not None or observe is not None:
            cost, saved = (
                float(fit._problem.scores_at(fit._optimum.z).cost.sum()),
                fit.negative_log_likelihood,
            )
            if not abs(cost - saved) <= 1e-3 + 1e-6 * abs(saved):
                raise InputError(
                    f"what was passed back gives a negative log-likelihood of {cost:.4f}, not the saved "
                    f"{saved:.4f}. Pass the same model and functions that were fitted."
                )
    return fit


def _read(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            raw = file.read(min(path.stat().st_size, MAX_BYTES))
    except OSError as error:
        raise InputError(f"cannot read the fit: {error.strerror}. Check the path.") from error
    document = json.loads(raw, object_hook=records.decode)
    if not isinstance(document, dict) or document.get("kind") != KIND:
        raise InputError("this is not a saved fit. Give a file that Fit.save wrote.")
    if document["format"] != FORMAT:
        raise InputError(
            f"the fit has format {document['format']!r}, but this jaxepi reads {FORMAT}. Upgrade jaxepi."
        )
    return document


def _restore(document: dict[str, Any], model: Model | None, observe: Any, solver: Any) -> Fit:
    model = records.restore_model(document["model"], model)
    table, options = document["fit"] | ({} if observe is None else {"observe": observe}), document["options"]
    if any(isinstance(part, records.Code) for entry in table["observe"].values() for part in entry.values()):
        raise InputError("the fit observed Python functions. Pass them back: load_fit(path, observe=...).")
    options["solver"] = options.get("solver") if solver is None else solver
    if isinstance(options["solver"], records.Code):
        raise InputError(f"the fit used {options['solver'].name}. Pass it back: load_fit(path, solver=...).")
    numbers = {name: None if value != value else value for name, value in document["settings"].items()}
    settings = make_settings(numbers | {"solver": options["solver"]})  # pyright: ignore[reportArgumentType]

    data, stored = document["data"], document["optimum"]
    data = Observations(
        **data | {"series": tuple(Series(**one) for one in data["series"]), "notes": tuple(data["notes"])}
    )
    problem = Problem(model, read_section(model, table), data, settings, options["use_priors"])
    space, coordinates = problem.space, document["coordinates"]
    same = list(space.names) == coordinates["names"] and (space.is_log == coordinates["log"]).all()
    if not same or not np.allclose(space.unit, coordinates["unit"], rtol=1e-12, atol=0):
        raise InputError("the saved results are not for this model's unknowns. Fit it again.")
    stored.update({key: tuple(value) for key, value in stored.items() if isinstance(value, list)})
    stored["uncertainty"] = Uncertainty(**stored["uncertainty"])
    fit = Fit(problem, Optimum(**stored), options)
    fit.notes = tuple(document["notes"])
    fit._profiles = {(name, level): (z, rise) for name, level, z, rise in document["profiles"]}
    if document["derived"] is not None:
        fit.derived = {name: Estimate(*numbers) for name, numbers in document["derived"].items()}
    return fit
