"""The command's cache, with programs of a few operations."""

import os
import pickle

import jax
import numpy as np
import pytest
from jax._src import compilation_cache

import jaxepi as je
from jaxepi.edits.snapshots import Snapshot
from jaxepi.runtime import compilation, versions
from jaxepi.runtime.cache import disk_cache
from jaxepi.runtime.cache.entries import Entries
from jaxepi.runtime.mode import Mode

TRACED = []
SETTINGS = [
    "compilation_cache_dir",
    "persistent_cache_min_compile_time_secs",
    "persistent_cache_enable_xla_caches",
]


@pytest.fixture
def cache(tmp_path, monkeypatch):
    """A cache's folder. JAX's own cache is set aside, and comes back afterwards."""
    before = {f"jax_{name}": jax.config.values[f"jax_{name}"] for name in SETTINGS}
    monkeypatch.setattr(compilation_cache, "get_file_cache", compilation_cache.get_file_cache)
    monkeypatch.setattr(disk_cache, "_entries", None)
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("JAXEPI_CACHE_DIR", "~/cache")
    jax.config.update("jax_compilation_cache_dir", None)
    compilation_cache.reset_cache()
    yield tmp_path / "cache"
    for name, value in before.items():
        jax.config.update(name, value)
    compilation_cache.reset_cache()
    disk_cache._surroundings.cache_clear()


def doubled(shared, own, mode):
    TRACED.append(1)
    return 2 * own, None


def on_the_host(shared, own, mode):
    return jax.pure_callback(lambda x: 2 * np.asarray(x), own, own), None


def command(task=doubled):
    """Run the task as a new process would, and say whether it was traced."""
    TRACED.clear()
    disk_cache.enable()
    disk_cache._surroundings.cache_clear()
    program = compilation._Program(Snapshot(None), task, Mode(), jax.tree.structure(None), (), context=None)
    arguments = ([], np.asarray(3.0))
    executable = program.executable(arguments, may_use_disk=True, is_ahead=False).result()
    assert executable(*arguments)[0] == 6
    return bool(TRACED)


def test_a_program_that_cannot_be_exported_is_compiled_plainly(cache):
    command(on_the_host)
    assert list((cache / "programs").iterdir()) == []


@pytest.mark.parametrize("contents", [b"no pickle", pickle.dumps((b"no program", None))])
def test_an_entry_that_cannot_be_loaded_is_replaced(cache, monkeypatch, contents):
    with monkeypatch.context() as patch:
        patch.setattr(pickle, "dumps", lambda value: contents)
        command()
    assert command()
    command()
    assert not command()


@pytest.mark.parametrize(
    ("stage", "method"), [(jax.stages.Lowered, "compile"), (jax.stages.Compiled, "__call__")]
)
def test_a_cached_program_that_fails_is_compiled_plainly(cache, monkeypatch, stage, method):
    command()
    working = getattr(stage, method)

    def failing_once(*arguments):
        monkeypatch.setattr(stage, method, working)
        raise jax.errors.JaxRuntimeError("no such custom call")

    monkeypatch.setattr(stage, method, failing_once)
    assert command()


def test_cut_entries_of_both_kinds_are_mended(cache):
    command()
    for path in cache.glob("*/*"):
        path.write_bytes(path.read_bytes()[:100])
    assert [command(), command()] == [True, False]
    assert max(path.stat().st_size for path in cache.glob("xla/*")) > 100


def test_an_edit_that_keeps_size_and_time_or_a_new_release_is_a_miss(cache, tmp_path, monkeypatch):
    source = tmp_path / "packages" / "some_solver" / "__init__.py"
    source.parent.mkdir(parents=True)
    source.write_text("ORDER = 5")
    monkeypatch.syspath_prepend(source.parent.parent)
    digest = versions.source_digest.__wrapped__
    monkeypatch.setattr(versions, "source_digest", lambda name: name == "diffrax" and digest("some_solver"))
    assert [command(), command()] == [True, False]
    written = source.stat()
    source.write_text("ORDER = 8")
    os.utime(source, ns=(written.st_atime_ns, written.st_mtime_ns))
    assert command()
    os.utime(source, (0, 0))
    assert not command()
    monkeypatch.setattr("importlib.metadata.version", lambda name: "99")
    assert command()


@pytest.mark.parametrize("folder", [".", "programs"])
def test_a_folder_that_others_can_write_is_not_used(cache, folder):
    command()
    (cache / folder).chmod(0o770)
    with pytest.warns(je.JaxepiWarning, match="chmod go-w"):
        assert command()


def test_a_folder_that_cannot_be_made_means_no_cache(cache):
    cache.write_text("mine")
    assert [command(), command(), cache.read_text()] == [True, True, "mine"]


def test_an_entry_that_others_could_have_written_or_moved_is_not_read(tmp_path, monkeypatch):
    entries = Entries(tmp_path, 10**6)
    entries.put("a", b"code")
    (file,) = tmp_path.iterdir()
    assert entries.get("a") == b"code"
    with monkeypatch.context() as patch:
        patch.setattr(os, "geteuid", lambda: file.stat().st_uid + 1)
        assert entries.get("a") is None
    file.chmod(0o606)
    assert entries.get("a") is None
    file.chmod(0o600)
    file.rename(entries._file("b"))
    assert entries.get("b") is None


def test_trimming_keeps_to_the_size_and_spares_the_users_files_and_recent_entries(tmp_path):
    mine = [tmp_path / name for name in ("notes.txt", "0" * 64, "jaxepi-notes")]
    for path in mine:
        path.write_text("mine")
        os.utime(path, (0, 0))
    entries = Entries(tmp_path, 10**6)
    entries.put("favourite", b"code")
    os.utime(entries._file("favourite"), (0, 0))
    for count in range(30):
        entries.put(str(count), bytes(10**5))
        os.utime(entries._file(str(count)), (count, count))
        assert sum(path.stat().st_size for path in tmp_path.iterdir()) < 10**6
        assert entries.get("favourite") == b"code"
    assert [path.read_text() for path in mine] == ["mine"] * 3
    assert entries.get("0") is None
    assert entries.get("29") == bytes(10**5)
