"""Stores of a job that compiles nothing: damage, upgrades, names and paths."""

import shutil
import warnings
from pathlib import Path, PureWindowsPath

import numpy as np
import pytest
import xarray
import zarr

import jaxepi as je
from jaxepi.runtime import versions
from jaxepi.runtime.stores.chunks import run_job
from jaxepi.runtime.stores.fingerprint import Fingerprint
from jaxepi.runtime.stores.job import Coordinate, Job, Variable
from jaxepi.runtime.stores.names import netcdf_names

X = np.arange(1.0, 6)


class Squares:
    """Three chunks, of which the last is short. `computed` lists those of the last run."""

    def __init__(self, names=("y",), axis="x", values=X**2, code="code", is_complete=True):
        self.names, self.axis, self.values = names, axis, values
        self.fingerprint = Fingerprint(code, "options", is_complete)

    def chunk(self, region):
        self.computed.append(region[0].start // 2)
        chunk = {name: self.values[region] * (k + 1) for k, name in enumerate(self.names)}
        return chunk | {"status": np.zeros(len(X[region]), "int8")}

    def run(self, path):
        self.computed = []
        job = Job(
            kind="squares",
            shape={self.axis: len(X)},
            points_in_a_chunk=2,
            work=lambda region: lambda: self.chunk(region),
            variables=dict.fromkeys(self.names, Variable(X.dtype)) | {"status": Variable(np.dtype("int8"))},
            status="status",
            coordinates={self.axis: Coordinate((self.axis,), X)},
            identity={"grid": X},
            grid_means="the numbers to square",
            fingerprint=lambda: self.fingerprint,
            rtol=1e-9,
        )
        return {name: np.asarray(array) for name, array in run_job(job, path, None, False).items()}


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def flip_a_bit(path):
    data = bytearray(path.read_bytes())
    data[-5] ^= 1
    path.write_bytes(data)


DAMAGES = {"lost": Path.unlink, "emptied": lambda path: path.write_bytes(b""), "flipped": flip_a_bit}


@pytest.mark.parametrize("damage", DAMAGES)
@pytest.mark.parametrize(
    ("file", "again"), [("y/c/0", [0]), ("y/c/2", [2]), ("status/c/2", [2]), ("x/c/0", [])]
)
def test_only_a_damaged_chunk_is_computed_again(tmp_path, damage, file, again):
    job = Squares()
    job.run(tmp_path)
    DAMAGES[damage](tmp_path / file)
    np.testing.assert_array_equal(job.run(tmp_path)["y"], X**2)
    assert job.computed == again
    np.testing.assert_array_equal(xarray.open_zarr(tmp_path, chunks=None)["x"], X)


def test_a_lost_array_is_restored(tmp_path):
    Squares().run(tmp_path)
    shutil.rmtree(tmp_path / "y")
    Squares().run(tmp_path)
    np.testing.assert_array_equal(zarr.open_array(tmp_path / "y")[:], X**2)


def test_a_chunk_that_is_all_nan_is_not_taken_for_lost(tmp_path):
    job = Squares(values=X * np.nan)
    job.run(tmp_path)
    job.run(tmp_path)
    assert job.computed == []


def test_after_an_upgrade_the_same_computation_is_checked_once_and_resumed(tmp_path, monkeypatch):
    Squares().run(tmp_path)
    (tmp_path / "status/c/2").unlink()
    monkeypatch.setattr(versions, "software", lambda: {"jax": "later"})
    job = Squares(code="traced otherwise", values=X**2 * (1 + 1e-8))
    np.testing.assert_array_equal(job.run(tmp_path)["y"], [*X[:4] ** 2, job.values[4]])
    assert job.computed == [0, 1, 2]
    job.run(tmp_path)
    assert job.computed == []


@pytest.mark.parametrize("doubt", ["upgrade", "upgrade and edit", "callback"])
def test_where_code_cannot_be_compared_any_small_number_that_differs_refuses(tmp_path, monkeypatch, doubt):
    job = Squares(names=["error"], values=1e-30 * X, is_complete=doubt != "callback")
    job.run(tmp_path)
    before = contents(tmp_path)
    if "upgrade" in doubt:
        monkeypatch.setattr(versions, "software", lambda: {"jax": "later"})
    if "edit" in doubt:
        job.fingerprint = job.fingerprint._replace(code="edited")
    job.values[2] *= 1.001
    with pytest.raises(je.InputError, match="error/c/1"):
        job.run(tmp_path)
    assert contents(tmp_path) == before


def test_a_value_that_passes_through_zero_may_differ_by_the_solvers_error(tmp_path):
    Squares(values=np.array([-1, 1e-12, 1, 1, 1]), is_complete=False).run(tmp_path)
    assert Squares(values=np.array([-1, 2e-12, 1, 1, 1]), is_complete=False).run(tmp_path)["y"][1] == 1e-12


def as_format_1(job, old):
    """A finished store as the first release lays it out: names as they are, and no checksums."""
    values = job.run(old.with_name("new")) | {job.axis: X}
    marks = dict(zarr.open_group(old.with_name("new")).attrs)
    kept = {name: marks[name] for name in ("jaxepi_kind", "jaxepi_identity")}
    group = zarr.open_group(old, mode="w", attributes=kept | {"jaxepi_format": 1})
    for name, data in values.items():
        fill = -1 if name == "status" else np.nan
        chunks = X.shape if name == job.axis else (2,)
        group.create_array(name, data=data, chunks=chunks, fill_value=fill, dimension_names=[job.axis])
    with warnings.catch_warnings(action="ignore"):
        zarr.consolidate_metadata(old)
    return old


@pytest.mark.parametrize("chunk", [0, 1], ids=["old chunk", "new chunk"])
def test_a_store_that_began_in_format_1_gets_checksums(tmp_path, chunk):
    job = Squares()
    store = as_format_1(job, tmp_path / "old")
    (store / "y/c/1").unlink()
    job.run(store)
    flip_a_bit(store / f"y/c/{chunk}")
    assert (zarr.open_array(store / "y")[:] != X**2).any(), "Zarr itself notices nothing"
    np.testing.assert_array_equal(job.run(store)["y"], X**2)
    assert job.computed == [chunk]
    job.run(store)
    assert job.computed == []


@pytest.mark.parametrize("cut_at", [None, "shutil.copytree", "_replace", "shutil.rmtree"])
def test_names_with_a_slash_show_in_xarray_once_format_1_is_resumed(tmp_path, monkeypatch, cut_at):
    def interrupt(*arguments, **options):
        raise KeyboardInterrupt

    job = Squares(["y", "I/S", "I/R"], axis="k[A/1]")
    store = as_format_1(job, tmp_path / "old")
    (store / "I/S/c/1").unlink()
    if cut_at:
        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
            patch.setattr(f"jaxepi.runtime.stores.moving.{cut_at}", interrupt)
            job.run(store)
    np.testing.assert_array_equal(job.run(store)["I/S"], 2 * X**2)
    job.run(store)
    assert job.computed == []
    opened = xarray.open_zarr(store, chunks=None)
    assert opened["I_S"].attrs["long_name"] == "I/S"
    assert opened["I_S"].sel({"k[A_1]": 3}) == 18
    assert opened["I_R"].sel({"k[A_1]": 1}) == 3


def test_a_later_format_is_refused(tmp_path):
    Squares().run(tmp_path)
    zarr.open_group(tmp_path, mode="r+").attrs["jaxepi_format"] = 3
    with pytest.raises(je.InputError, match="Upgrade jaxepi"):
        Squares().run(tmp_path)


def test_any_names_suit_any_disk_and_show_in_xarray(tmp_path):
    names = ["R", "I/S", "I_S", "i_s", "a:b?", "aux", "zarr.json", "..", "", "__x", "é", "e\u0301", "n" * 300]
    job = Squares(names, axis="r")
    job.run(tmp_path)
    result = job.run(tmp_path)
    assert (job.computed, [result[name][0] for name in names]) == ([], list(range(1, len(names) + 1)))

    folders = [path.name for path in tmp_path.iterdir()]
    assert len({name.casefold() for name in folders}) == len(folders)
    assert not [name for name in folders if PureWindowsPath(name).is_reserved() or {*name} & {*":?"}]
    opened = xarray.open_zarr(tmp_path, chunks=None)
    shown = {array.attrs.get("long_name", name): array.values[0] for name, array in opened.items()}
    assert shown == {name: result[name][0] for name in result}
    assert opened["R"].sel({"input.r": 2}) == 4
    assert opened["I_S"][0] == 3


def test_names_for_arviz_have_no_slash_and_stay_apart():
    found = netcdf_names(["k[A/1]", "k[A_1]", "R", "r"], reserved=())
    assert found == {"k[A/1]": "k[A_1]_2", "k[A_1]": "k[A_1]", "R": "R", "r": "r"}


@pytest.mark.parametrize("target_exists", [True, False])
def test_a_link_leads_to_the_store(tmp_path, target_exists):
    if target_exists:
        (tmp_path / "scratch").mkdir()
    (tmp_path / "link").symlink_to(tmp_path / "scratch")
    Squares().run(tmp_path / "link")
    assert (tmp_path / "link").is_symlink()
    np.testing.assert_array_equal(xarray.open_zarr(tmp_path / "scratch", chunks=None)["y"], X**2)


@pytest.mark.parametrize(
    "path", ["memory://runs", Path("memory://runs"), "zip::memory://a", "~no-such/a", "", 3]
)
def test_what_is_no_local_path_is_refused(tmp_path, monkeypatch, path):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(je.InputError, match="Give the"):
        Squares().run(path)
    assert list(tmp_path.iterdir()) == []
