"""A fit as one JSON file, which holds no code."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple, final

import jaxepi
from jaxepi.errors import InputError, JaxepiError
from jaxepi.fitting import records
from jaxepi.fitting.json_encoding import Code, decode, encode
from jaxepi.fitting.problem.objective import Problem
from jaxepi.fitting.problem.section import Observe, Table, read_section
from jaxepi.fitting.records import Profiles, Record
from jaxepi.fitting.uncertainty.derived import Estimate
from jaxepi.fitting.uncertainty.optimum import Optimum
from jaxepi.model.base import Model
from jaxepi.paths import FilePath, atomic_path, local_path, read_bytes
from jaxepi.solve.options import Solver

_KIND = "jaxepi fit"
# Format 2 adds the tables of a model file. Format 3 adds the data's dates, limits and covariates,
# and which parts of the model's arrays were set.
_FORMAT = 3
# The whole file is read into memory.
_MOST_BYTES = 2_000_000_000

# Another machine or version may take other solver steps, so a likelihood is only nearly the saved one.
_LIKELIHOOD_ATOL = 1e-3
_LIKELIHOOD_RTOL = 1e-6


@final
class Request(NamedTuple):
    """Arguments of `fit` that are saved as they were given."""

    starts: int | None
    seed: int
    solver: Solver


@final
class Saved(NamedTuple):
    """All that a `Fit` is made from."""

    problem: Problem
    optimum: Optimum
    request: Request
    derived: dict[str, Estimate] | None
    """None if they have not been asked for."""
    notes: tuple[str, ...]
    profiles: Profiles


def write(path: FilePath, saved: Saved, summary: Record) -> None:
    """The `summary` is for other programs to read. jaxepi does not read it back."""
    problem = saved.problem
    document = {
        "kind": _KIND,
        "format": _FORMAT,
        "jaxepi": jaxepi.__version__,
        "summary": summary,
        "model": records.describe_model(problem.model),
        "fit": problem.section.table,
        "options": {
            "starts": saved.request.starts,
            "seed": saved.request.seed,
            "solver": saved.request.solver,
            "use_priors": problem.with_priors,
        },
        "settings": records.describe_settings(problem.settings),
        "data": records.describe_data(problem.data),
        "coordinates": records.describe_coordinates(problem.space),
        "optimum": records.describe_optimum(saved.optimum),
        "derived": records.describe_derived(saved.derived),
        "notes": saved.notes,
        "profiles": records.describe_profiles(saved.profiles),
    }
    with atomic_path(path) as scratch:
        scratch.write_text(json.dumps(encode(document), allow_nan=False) + "\n", encoding="utf-8")


def read(path: FilePath, model: Model | None, observe: Observe | None, solver: Solver) -> Saved:
    """The last three stand in for what was written in Python. Call it within `reporting_damage`."""
    document = _read_document(local_path(path))
    model = records.restore_model(document["model"], model)
    table = _restore_table(document["fit"], observe)
    options = document["options"]
    request = _restore_request(options, solver)
    settings = records.restore_settings(document["settings"], request.solver)
    data = records.restore_data(document["data"])
    problem = Problem(model, read_section(model, table), data, settings, with_priors=options["use_priors"])
    records.require_coordinates(document["coordinates"], problem.space)
    return Saved(
        problem=problem,
        optimum=records.restore_optimum(document["optimum"]),
        request=request,
        derived=records.restore_derived(document["derived"]),
        notes=tuple(document["notes"]),
        profiles=records.restore_profiles(document["profiles"]),
    )


@contextmanager
def reporting_damage() -> Iterator[None]:
    """A file with a part missing, or of the wrong type or shape, fails in any of these ways."""
    try:
        yield
    except JaxepiError:
        raise
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
        raise InputError(f"the file is damaged, or is not a saved fit ({error!r:.100}).") from error


def require_same_likelihood(saved: Saved) -> None:
    """Code that was passed back cannot be compared with what was fitted, but its likelihood can."""
    found = float(saved.problem.scores_at(saved.optimum.z).cost.sum())
    stored = saved.optimum.negative_log_likelihood
    if not abs(found - stored) <= _LIKELIHOOD_ATOL + _LIKELIHOOD_RTOL * abs(stored):
        raise InputError(
            f"what was passed back gives a negative log-likelihood of {found:.4f}, not the saved "
            f"{stored:.4f}. Pass the same model and functions that were fitted."
        )


def _read_document(path: Path) -> Record:
    document = json.loads(read_bytes(path, "fit", _MOST_BYTES), object_hook=decode)
    if not isinstance(document, dict) or document.get("kind") != _KIND:
        raise InputError("this is not a saved fit. Give a file that Fit.save wrote.")
    if document["format"] not in range(1, _FORMAT + 1):
        raise InputError(
            f"the fit has format {document['format']!r}, newer than this jaxepi's {_FORMAT}. Upgrade jaxepi."
        )
    return document


def _restore_table(table: Record, observe: Observe | None) -> Table:
    if observe is not None:
        table = table | {"observe": observe}
    if any(isinstance(part, Code) for entry in table["observe"].values() for part in entry.values()):
        raise InputError("the fit observed Python functions. Pass them back: load_fit(path, observe=...).")
    return table


def _restore_request(options: Record, solver: Solver) -> Request:
    if solver is None:
        solver = options.get("solver")
    if isinstance(solver, Code):
        raise InputError(f"the fit used {solver.name}. Pass it back: load_fit(path, solver=...).")
    return Request(starts=options["starts"], seed=options["seed"], solver=solver)
