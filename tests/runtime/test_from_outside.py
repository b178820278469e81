"""Stores, the cache and the installation through public names alone, so that any version can be tried."""

import io
import os
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest
import xarray
from packaging.requirements import Requirement

import jaxepi as je

PACKAGE = Path(je.__file__).parent
RATES = np.array([0.5, 1, 1.5, 2])


class Decay(je.Model):
    r: float = 1

    def initial(self):
        return dict(R=1.0)

    def rates(self, t, R):
        return dict(R=-self.r * R)


def runs(**options):
    return je.ensemble(Decay(), [0, 1], parameters={"r": RATES}, chunk=2, **options)


@pytest.mark.parametrize("damage", [Path.unlink, lambda path: path.write_bytes(b"")], ids=["lost", "empty"])
def test_a_damaged_chunk_is_computed_again(tmp_path, damage):
    runs(store=tmp_path / "runs")
    damage(tmp_path / "runs/R/c/1/0")
    np.testing.assert_allclose(runs(store=tmp_path / "runs")["R"][:, -1], np.exp(-RATES), rtol=1e-8)


@pytest.mark.parametrize("place", ["home", "link", "URL"])
def test_where_a_store_goes(tmp_path, monkeypatch, place):
    (home := tmp_path / "home").mkdir()
    (tmp_path / "link").symlink_to(home)
    monkeypatch.setenv("HOME", str(home))
    monkeypatch.chdir(tmp_path)
    if place == "URL":
        with pytest.raises(je.InputError):
            runs(store="memory://runs")
    else:
        runs(store="~/runs" if place == "home" else "link")
        assert list(home.rglob("zarr.json"))
    assert sorted(os.listdir()) == ["home", "link"]


def test_names_that_differ_only_in_case_get_folders_that_differ_in_more(tmp_path):
    runs(store=tmp_path / "runs")
    folders = os.listdir(tmp_path / "runs")
    assert len({name.casefold() for name in folders}) == len(folders)


def test_xarray_shows_a_key_with_a_slash(tmp_path):
    runs(store=tmp_path / "runs", summary=lambda run: {"I/S": run["R"][-1]})
    np.testing.assert_allclose(xarray.open_zarr(tmp_path / "runs")["I_S"], np.exp(-RATES), rtol=1e-8)


def test_a_progress_bar_leaves_the_cursor_alone(tmp_path, monkeypatch):
    terminal = io.StringIO()
    terminal.isatty = lambda: True
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys, "stderr", terminal)
    runs(store=tmp_path / "runs", progress=True)
    assert "\x1b[2K" in terminal.getvalue()
    assert "\x1b[?25l" not in terminal.getvalue()


def test_a_result_too_large_for_a_slurm_job_is_refused(monkeypatch):
    files = {"/proc/self/cgroup": "0::/slurm/job\n", "/sys/fs/cgroup/slurm/job/memory.max": "100000000\n"}
    read = Path.read_text
    monkeypatch.setattr(
        Path, "read_text", lambda path, **options: files.get(path.as_posix()) or read(path, **options)
    )
    with pytest.raises(je.InputError, match=r"0\.1 GB is free"):
        je.ensemble(Decay(), np.linspace(0, 1, 5000), parameters={"r": np.ones(5000)})


@pytest.mark.parametrize(("name", "version"), [("equinox", "0.13.0"), ("numpyro", "0.19.0")])
def test_versions_that_fail_on_this_jax_are_ruled_out(name, version):
    project = tomllib.loads((PACKAGE.parent / "pyproject.toml").read_text())["project"]
    listed = map(Requirement, project["dependencies"] + project["optional-dependencies"]["bayes"])
    (requirement,) = [one for one in listed if one.name == name]
    assert version not in requirement.specifier


@pytest.mark.skipif(shutil.which("make") is None, reason="make is absent")
def test_the_benchmark_installs_from_wheels():
    words = ["make", "--dry-run", "--always-make", "bench"]
    commands = subprocess.run(words, cwd=PACKAGE.parent, capture_output=True, text=True).stdout
    (install,) = [line for line in commands.splitlines() if "pip install" in line]
    assert "--prefer-binary" in install


class Installation:
    """A copy of the package, with a cache of its own."""

    def __init__(self, folder):
        self.folder = folder
        self.cache = folder / "cache"
        shutil.copytree(PACKAGE, folder / "jaxepi")
        (folder / "decay.toml").write_text('format = 1\nequations = { x = "-x" }\ninitial = { x = 1 }')

    def run(self):
        """The entries that the command leaves, each with its contents."""
        environment = {name: value for name, value in os.environ.items() if "CACHE" not in name}
        environment["JAXEPI_CACHE_DIR"] = str(self.cache)
        words = [sys.executable, "-m", "jaxepi", "simulate", "decay.toml", "--t1", "1", "--points", "2"]
        done = subprocess.run(words, cwd=self.folder, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return {path: path.read_bytes() for path in self.cache.glob("*/*")}


@pytest.fixture(scope="module")
def installation(tmp_path_factory):
    """After one command, whose cache already held 400 files of the user's."""
    made = Installation(tmp_path_factory.mktemp("installation"))
    (made.cache / "programs").mkdir(mode=0o700, parents=True)
    for number in range(400):
        (made.cache / "programs" / f"{number}.txt").write_text("mine")
    made.run()
    return made


@pytest.mark.slow
def test_the_cache_spares_the_users_files(installation):
    assert len(list(installation.cache.glob("programs/*.txt"))) == 400


@pytest.mark.slow
def test_the_cache_mends_a_compiled_program(installation):
    largest = max(installation.cache.glob("xla/*"), key=lambda path: path.stat().st_size)
    largest.write_bytes(largest.read_bytes()[:100])
    assert len(installation.run()[largest]) > 100


@pytest.mark.slow
def test_the_cache_sees_an_edit_that_keeps_its_time(installation):
    before = set(installation.cache.glob("programs/*"))
    source = installation.folder / "jaxepi/errors.py"
    written = source.stat()
    source.write_bytes(source.read_bytes() + b"EDITED = True\n")
    os.utime(source, ns=(written.st_atime_ns, written.st_mtime_ns))
    installation.run()
    assert set(installation.cache.glob("programs/*")) - before


@pytest.mark.slow
def test_a_cache_that_others_can_write_is_left_alone(tmp_path):
    installation = Installation(tmp_path)
    (installation.cache / "programs").mkdir(parents=True)
    (installation.cache / "programs").chmod(0o777)
    assert installation.run() == {}
