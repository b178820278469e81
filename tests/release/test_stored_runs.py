"""Zarr stores that the release wrote open, and resume without redoing what is finished."""

import shutil

import numpy as np
import pytest
import xarray
import zarr
from release import cases

import jaxepi as je

# Too small for the check of a store's chunks to refuse it, and far more than a solve's error.
MARK = 1 + 1e-6


def unpacked(name, folder):
    path = folder / f"{name}.zarr"
    shutil.unpack_archive(cases.STORED / f"{name}.zip", path)
    return path


def mark(path, names, points):
    """Nudge the first points' values. Any that are written again lose the nudge."""
    group = zarr.open_group(path, mode="r+")
    for name in names:
        group[name][:points] = group[name][:points] * MARK
    return {name: group[name][:points] for name in names}


def chunk_files(path, count):
    """When the files of each array's first chunks were written, and what they hold."""
    files = [file for file in path.glob("*/c/**/*") if file.is_file()]
    first = [file for file in files if int(file.relative_to(path).parts[2]) < count]
    return {file: (file.stat().st_mtime_ns, file.read_bytes()) for file in first}


def is_slow(store):
    """Checking a release's store compiles its program, and these have programs of their own."""
    return store.subject is cases.PYTHON or not {"solver", "dtype", "summary"}.isdisjoint(store.options)


def with_marks(stores):
    return [
        pytest.param(name, marks=pytest.mark.slow if is_slow(store) else ()) for name, store in stores.items()
    ]


@pytest.mark.parametrize("name", with_marks(cases.FINISHED))
def test_a_finished_store_is_read_and_not_written_again(name, tmp_path):
    store, path = cases.FINISHED[name], unpacked(f"{name}_finished", tmp_path)
    exact, opened = store.exact(), xarray.open_zarr(path, chunks=None)
    rtol = 1e-4 if "dtype" in store.options else 1e-7
    assert (opened[store.status] == je.Status.OK).all()
    for variable, values in exact.items():
        np.testing.assert_allclose(opened[variable], values, rtol=rtol)

    marked = mark(path, exact, len(cases.BETAS))
    before = chunk_files(path, len(cases.BETAS))
    result = store.run(path)
    for variable, values in marked.items():
        np.testing.assert_array_equal(result[variable], values)
    assert chunk_files(path, len(cases.BETAS)) == before


@pytest.mark.parametrize("name", with_marks(cases.RESUMED))
def test_a_half_finished_store_gets_only_the_rest(name, tmp_path):
    store, path = cases.RESUMED[name], unpacked(f"{name}_half", tmp_path)
    exact, done = store.exact(), cases.POINTS_DONE
    assert xarray.open_zarr(path, chunks=None)[store.status].values.tolist() == [0, 0, 0, 0, -1, -1, -1]

    # The chunk that was cut short is marked too: it has values but no status, and must be redone.
    marked = mark(path, exact, done + cases.CHUNK)
    before = chunk_files(path, done // cases.CHUNK)
    result, opened = store.run(path), xarray.open_zarr(path, chunks=None)
    assert before
    assert chunk_files(path, done // cases.CHUNK) == before
    assert (opened[store.status] == je.Status.OK).all()
    for variable, values in exact.items():
        np.testing.assert_array_equal(opened[variable][:done], marked[variable][:done])
        np.testing.assert_allclose(opened[variable][done:], values[done:], rtol=1e-7)
        np.testing.assert_array_equal(result[variable], opened[variable])


@pytest.mark.parametrize("name", cases.RESUMED)
def test_other_options_are_still_refused(name, tmp_path):
    """Old stores must not be let in by no longer looking at what made them."""
    with pytest.raises(je.InputError, match="options"):
        cases.RESUMED[name].run(unpacked(f"{name}_half", tmp_path), rtol=1e-5)


@pytest.mark.parametrize(
    "name", with_marks({name: cases.RESUMED[name] for name in ("file_sweep", "python_ensemble")})
)
def test_a_store_whose_first_chunk_comes_out_otherwise_is_refused(name, tmp_path):
    store, path = cases.RESUMED[name], unpacked(f"{name}_half", tmp_path)
    variable = next(iter(store.exact()))
    zarr.open_group(path, mode="r+")[variable][0] *= 1.001
    before = chunk_files(path, len(cases.BETAS))
    with pytest.raises(je.InputError, match=f"{variable!r} now comes out otherwise"):
        store.run(path)
    assert chunk_files(path, len(cases.BETAS)) == before


def test_lost_and_emptied_chunks_are_computed_again(tmp_path):
    store, path = cases.FINISHED["file_ensemble"], unpacked("file_ensemble_finished", tmp_path)
    (path / "I/c/0/0").unlink()
    (path / "I/c/3/0").write_bytes(b"")
    np.testing.assert_allclose(store.run(path)["I"], store.exact()["I"], rtol=1e-7)
