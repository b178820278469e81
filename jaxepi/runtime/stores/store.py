"""A job's results in Zarr: written a chunk at a time, checked, and resumable."""

import contextlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, cast, final

import numpy as np

from jaxepi.errors import InputError, require_extra
from jaxepi.paths import FilePath, folded, real_path
from jaxepi.runtime.stores import checksums, layout, marks, moving
from jaxepi.runtime.stores.fingerprint import Fingerprint
from jaxepi.runtime.stores.job import NOT_COMPUTED, Chunk, Job, Region
from jaxepi.runtime.stores.marks import Doubt, Marks

if TYPE_CHECKING:
    import zarr

# Another machine may take other steps, whose errors add up to some multiple of the solver's tolerance.
_SAME_IN_TOLERANCES = 10
# Other software may also search and stop in other ways.
_SAME_UNDER_OTHER_SOFTWARE = 1e-5
# Enough to span the grid, and few enough that an upgrade costs a long job little.
_CHUNKS_SAMPLED = 8


@final
class Store:
    """Nothing in a store that exists is changed until `accept`."""

    def __init__(self, path: FilePath, job: Job, fingerprint: Fingerprint) -> None:
        self.path = path
        self.job = job
        self.has_code = fingerprint.code is not None
        self.folder = real_path(path)
        self.wanted = marks.marks_of(job, fingerprint)
        self.group = self._opened()
        self.found = cast(Marks, dict(self.group.attrs))
        self.doubt = marks.compare(path, job, self.found, self.wanted, fingerprint)
        self.names = self._stored_names()
        self.arrays = {name: self._variable(name) for name in job.variables}
        self.has_own_checksums = all(map(checksums.are_in_chunks, self.arrays.values()))
        self.is_format_1 = self.found["jaxepi_format"] == 1
        self.finished: list[Region] = []
        self.pending: list[Region] = []
        self.damaged: list[Region] = []
        for region in job.regions():
            has_status = self._file(job.status, region).exists()
            if has_status and self._is_whole(region):
                self.finished.append(region)
                continue
            self.pending.append(region)
            if has_status:
                self.damaged.append(region)

    def doubtful(self) -> list[Region]:
        """The finished regions that must be computed again, and agree, before the store is accepted."""
        if self.doubt is Doubt.GENERAL and len(self.finished) > _CHUNKS_SAMPLED:
            places = np.linspace(0, len(self.finished) - 1, _CHUNKS_SAMPLED).astype(int)
            return [self.finished[place] for place in places]
        return [] if self.doubt is Doubt.NONE else self.finished

    def require_same(self, region: Region, fresh: Chunk) -> None:
        rtol = _SAME_IN_TOLERANCES * self.job.rtol
        if not marks.has_same_software(self.found, self.wanted):
            rtol = max(rtol, _SAME_UNDER_OTHER_SOFTWARE)
        stored = {name: np.ravel(array[region]) for name, array in self.arrays.items()}
        for name, values in stored.items():
            atol = _allowance(self.job, name, stored, fresh)
            if not np.isclose(values, fresh[name].ravel(), rtol, atol, equal_nan=True).all():
                file = self._file(name, region).relative_to(self.folder).as_posix()
                cause = "model or function" if self.has_code else "version of jaxepi, JAX or the solver"
                raise InputError(
                    f"{self.path} was made with another {cause}, or is damaged: "
                    f"{name!r} now comes out otherwise than in its chunk {file}. "
                    "Choose a new path; xarray still opens this one."
                )

    def accept(self) -> None:
        """Mend what is damaged, and note that the store was checked, so that it need not be again."""
        # A store that cannot be written can still be read. If chunks are to come, their writing fails.
        with contextlib.suppress(OSError):
            for region in self.damaged:
                self.arrays[self.job.status][region] = NOT_COMPUTED
            if self.is_format_1:
                for region in self.finished:
                    self._keep_checksum(region)
            marks_now = {**self.wanted, "jaxepi_names": self.names}
            if any(self.found.get(name) != value for name, value in marks_now.items()):
                self.group.update_attributes(marks_now)
            for name in self.names:
                self._mend_metadata(name)
            for name, coordinate in self.job.coordinates.items():
                array = self._array(name)
                stored = _read(array, (slice(None),))
                if stored is None or not np.array_equal(
                    stored, coordinate.values, equal_nan=not coordinate.is_text
                ):
                    array[...] = coordinate.values
            self._show_hidden_arrays()

    def write(self, region: Region, chunk: Chunk) -> None:
        self.job.write(self.arrays, region, chunk)
        self._keep_checksum(region)

    def _show_hidden_arrays(self) -> None:
        """In format 1 a name with a slash made a group, whose arrays xarray does not show."""
        usual = self.wanted.get("jaxepi_names", {})
        moves = [
            moving.Move(name=name, old=self._array(name).path, new=usual[name])
            for name, stored in self.names.items()
            if "/" in stored
        ]
        taken = {folded(stored.partition("/")[0]) for stored in self.names.values()}
        if moves and taken.isdisjoint(folded(move.new) for move in moves):
            try:
                moving.move_arrays(self.folder, moves)
            finally:
                self.group = self._opened()
                self.names = cast(dict[str, str], self.group.attrs["jaxepi_names"])
                self.arrays = {name: self._array(name) for name in self.arrays}

    def _opened(self) -> "zarr.Group":
        zarr = require_extra("zarr", "cluster")
        try:
            if layout.is_vacant(self.folder):
                layout.create(self.folder, self.job, self.wanted)
        except OSError as error:
            raise InputError(
                f"Cannot make the store {self.path}: {error}. Choose a folder that can be written."
            ) from error
        try:
            group = zarr.open_group(self.folder, mode="r+")
        except (OSError, ValueError, LookupError, TypeError, AttributeError) as error:
            raise marks.not_a_store(self.path) from error
        marks.require_known_format(self.path, dict(group.attrs))
        return group

    def _stored_names(self) -> dict[str, str]:
        names = [*self.job.variables, *self.job.coordinates]
        stored = self.found.get("jaxepi_names")
        if stored is None:
            # Format 1 keeps no list. Only Python code can give other variables under the same identity.
            listed = _array_names(self.group) if self.has_code else names
            stored = {name: name for name in listed}
        if stored.keys() != set(names):
            raise marks.refusal(self.path, marks.PYTHON_CODE)
        return stored

    def _array(self, name: str) -> "zarr.Array":
        try:
            array = cast("zarr.Array", self.group[self.names[name]])
        except (KeyError, ValueError) as error:
            raise InputError(f"{self.path} has lost its {name!r}. Choose a new path.") from error
        # Zarr would leave out a chunk that is all NaN, which could then not be told from a lost one.
        return array.with_config({"write_empty_chunks": True})

    def _variable(self, name: str) -> "zarr.Array":
        array, job = self._array(name), self.job
        wanted = (job.shape_of(name), job.chunk_shape_of(name), job.variables[name].dtype)
        if (array.shape, array.chunks, array.dtype) != wanted:
            raise marks.refusal(self.path, f"model or function, whose {name!r} has another shape or type")
        return array

    def _file(self, name: str, region: Region) -> Path:
        array = self.arrays[name]
        place = [part.start // length for part, length in zip(region, self.job.chunk_shape, strict=True)]
        key = array.metadata.encode_chunk_key((*place, *[0] * (array.ndim - len(place))))
        return self.folder / self.names[name] / key

    def _is_whole(self, region: Region) -> bool:
        """Zarr gives NaN for a chunk whose file is lost, so each file is looked for, and then read."""
        if not all(file.is_file() for file in self._files(region)):
            return False
        if not self._fits_its_checksum(region):
            return False
        values = {name: _read(array, region) for name, array in self.arrays.items()}
        status = values[self.job.status]
        is_readable = all(chunk is not None for chunk in values.values())
        return is_readable and status is not None and bool((status > NOT_COMPUTED).all())

    def _keep_checksum(self, region: Region) -> None:
        if not self.has_own_checksums:
            checksums.keep(self._checksum_file(region), self._files(region))

    def _fits_its_checksum(self, region: Region) -> bool:
        """Format 1 has none, which is why all its chunks are doubted."""
        if self.has_own_checksums or self.is_format_1:
            return True
        return checksums.fits(self._checksum_file(region), self._files(region))

    def _checksum_file(self, region: Region) -> Path:
        """Within an array's folder, where Zarr looks for nothing but its own files."""
        first_point = ".".join(str(part.start) for part in region)
        return self.folder / self.names[self.job.status] / "checksums" / first_point

    def _files(self, region: Region) -> list[Path]:
        return [self._file(name, region) for name in sorted(self.arrays)]

    def _mend_metadata(self, name: str) -> None:
        """From the copy that the root holds."""
        try:
            json.loads((self.folder / self.names[name] / layout.METADATA).read_bytes())
        except (FileNotFoundError, ValueError):
            self._array(name).update_attributes({})


def _array_names(group: "zarr.Group") -> list[str]:
    return [name for name, member in group.members(max_depth=None) if hasattr(member, "shape")]


def _read(array: "zarr.Array", region: Region) -> np.ndarray | None:
    try:
        return np.asarray(array[region])
    except MemoryError:
        raise
    except Exception:  # Each codec has errors of its own.
        return None


def _allowance(job: Job, name: str, stored: Mapping[str, np.ndarray], fresh: Chunk) -> np.ndarray | float:
    """How far two results may differ beyond their relative tolerance."""
    variable = job.variables[name]
    if variable.error is not None:
        return np.nan_to_num(stored[variable.error] + fresh[variable.error].ravel(), posinf=0)
    values = fresh[name][np.isfinite(fresh[name])]
    # A value on its way through zero keeps the error of its usual size.
    changes_sign = (values < 0).any() and (values > 0).any()
    usual_size = float(np.median(np.abs(values))) if changes_sign else 0
    return _SAME_IN_TOLERANCES * (variable.atol + job.rtol * usual_size)
