"""The attributes by which a store is known, and what they tell of whether a job may resume it."""

import enum
import hashlib
import json
from collections.abc import Mapping
from typing import NotRequired, TypedDict

import jax
import numpy as np
from jaxtyping import PyTree

from jaxepi.errors import InputError
from jaxepi.paths import FilePath
from jaxepi.runtime import versions
from jaxepi.runtime.stores.fingerprint import Fingerprint
from jaxepi.runtime.stores.job import Job
from jaxepi.runtime.stores.names import folder_names

FORMAT = 2
_PRECISION = "setting of JAX's precision"
PYTHON_CODE = "model or function (its Python code, or a constant that it reads)"


class Marks(TypedDict):
    """Their names are part of the format. Format 1 has only the first three."""

    jaxepi_format: int
    jaxepi_kind: str
    jaxepi_identity: dict[str, str]
    """Digests that no upgrade changes."""
    jaxepi_fingerprint: NotRequired[dict[str, str | None]]
    """Digests that can be compared only under the same software."""
    jaxepi_software: NotRequired[dict[str, str]]
    jaxepi_names: NotRequired[dict[str, str]]
    """Each array's folder."""


class Doubt(enum.Enum):
    """What only computing finished chunks again can settle."""

    NONE = enum.auto()
    GENERAL = enum.auto()
    """The job is the same, but other software may have given other numbers."""
    ANY_POINT = enum.auto()
    """Python code may have been edited, or a chunk without a checksum spoilt, so that one point shows it."""


def marks_of(job: Job, fingerprint: Fingerprint) -> Marks:
    precision = [jax.config.values[name] for name in ("jax_enable_x64", "jax_default_matmul_precision")]
    identity = {**job.identity, _PRECISION: precision}
    return Marks(
        jaxepi_format=FORMAT,
        jaxepi_kind=job.kind,
        jaxepi_identity={part: _digest(value) for part, value in identity.items()},
        jaxepi_fingerprint={"code": fingerprint.code, "options": fingerprint.options},
        jaxepi_software=versions.software(),
        jaxepi_names=folder_names(job.variables, job.coordinates),
    )


def require_known_format(path: FilePath, attributes: Mapping[str, object]) -> None:
    number = attributes.get("jaxepi_format")
    if isinstance(number, int) and number > FORMAT:
        raise InputError(f"{path} has format {number}, newer than this jaxepi's. Upgrade jaxepi.")
    tables = ["jaxepi_identity"]
    if number != 1:
        tables += ["jaxepi_fingerprint", "jaxepi_software", "jaxepi_names"]
    if not all(isinstance(attributes.get(name), dict) for name in tables) or not isinstance(number, int):
        raise not_a_store(path)


def compare(path: FilePath, job: Job, found: Marks, wanted: Marks, fingerprint: Fingerprint) -> Doubt:
    """Refuse a store that is known to be another job's."""
    stored = found["jaxepi_identity"]
    if found["jaxepi_format"] == 1:
        stored = stored | {_PRECISION: wanted["jaxepi_identity"][_PRECISION]}
    changed = [part for part, digest in wanted["jaxepi_identity"].items() if stored.get(part) != digest]
    if changed or found.get("jaxepi_kind") != wanted["jaxepi_kind"]:
        of_grid = f" The grid is {job.grid_means}." if "grid" in changed else ""
        raise refusal(path, " and ".join(changed) or "model", of_grid)

    if found["jaxepi_format"] == 1:
        return Doubt.ANY_POINT
    digests = found.get("jaxepi_fingerprint", {})
    is_same_code = digests.get("code") == fingerprint.code
    if has_same_software(found, wanted):
        if not is_same_code:
            raise refusal(path, PYTHON_CODE)
        if digests.get("options") != fingerprint.options:
            raise refusal(path, "set of options")
        return Doubt.NONE if fingerprint.is_complete else Doubt.ANY_POINT
    return Doubt.GENERAL if is_same_code and fingerprint.is_complete else Doubt.ANY_POINT


def has_same_software(found: Marks, wanted: Marks) -> bool:
    return found.get("jaxepi_software") == wanted.get("jaxepi_software")


def not_a_store(path: FilePath) -> InputError:
    return InputError(
        f"{path} exists and is not a jaxepi store, or its zarr.json is damaged. Choose another path."
    )


def refusal(path: FilePath, what: str, explanation: str = "") -> InputError:
    return InputError(
        f"{path} was made with another {what}, so it cannot be resumed.{explanation} "
        "Repeat the first call, or choose a new path."
    )


def _digest(value: PyTree) -> str:
    """The same on every machine, and part of the format."""

    def plain(item: np.ndarray) -> str | list[tuple[int, ...] | str]:
        if not hasattr(item, "shape"):
            return str(item)
        return [item.shape, hashlib.sha256(np.asarray(item, "<f8").tobytes()).hexdigest()]

    return hashlib.sha256(json.dumps(value, default=plain, sort_keys=True).encode()).hexdigest()
