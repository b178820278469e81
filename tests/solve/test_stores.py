"""Chunked work: Zarr stores that resume, and a Dask cluster on loopback."""

import importlib
import os
import pickle
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import xarray
from distributed import Client, LocalCluster
from helpers import model_from

import jaxepi as je
from jaxepi.invasion import sweep as sweep_module

TEXT = """
infected = ["I"]
[parameters]
beta = 2
gamma = 1
[equations]
I = "beta*I - gamma*I"
[new_infections]
I = "beta*I"
[initial]
I = 1
"""
MODEL = model_from(TEXT)
AXES = {"beta": np.arange(1.0, 8), "gamma": np.array([0.5, 1, 4])}
R0 = AXES["beta"][:, None] / AXES["gamma"]

KILLED_RUN = """
import os, pickle, signal, sys
import jaxepi as je
from jaxepi.invasion import sweep

calls, compute = [], sweep._compute
def dying(*arguments):
    calls.append(1)
    if len(calls) == 3:
        os.kill(os.getpid(), signal.SIGKILL)
    return compute(*arguments)
sweep._compute = dying
model, axes, store = pickle.load(sys.stdin.buffer)
je.sweep(model, axes, store=store, chunk=6)
"""


def test_a_killed_sweep_keeps_its_chunks_and_resumes(tmp_path, monkeypatch):
    store = tmp_path / "map.zarr"
    killed = subprocess.run([sys.executable, "-c", KILLED_RUN], input=pickle.dumps((MODEL, AXES, store)))
    assert killed.returncode == -signal.SIGKILL
    np.testing.assert_array_equal(xarray.open_zarr(store)["status"][:, 0], [0, 0, 0, 0, -1, -1, -1])

    calls, compute = [], sweep_module._compute
    monkeypatch.setattr(sweep_module, "_compute", lambda *arguments: calls.append(1) or compute(*arguments))
    resumed = je.sweep(MODEL, AXES, store=store, chunk=6)
    assert len(calls) == 2
    assert resumed.equals(je.sweep(MODEL, AXES, chunk=6))
    np.testing.assert_allclose(xarray.open_zarr(store)["r0"], R0)


def test_a_store_of_format_1_resumes(tmp_path):
    store = tmp_path / "map.zarr"
    shutil.unpack_archive(Path(__file__).parent / "half_done_format_1.zip", store)
    assert (xarray.open_zarr(store)["status"] == -1).any()
    np.testing.assert_allclose(je.sweep(MODEL, AXES, store=store, chunk=6)["r0"], R0)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"model": MODEL.replace({"I": 2})}, "another model"),
        ({"model": model_from(TEXT.replace("- gamma", "- 2*gamma"))}, "another model"),
        ({"axes": AXES | {"gamma": [0.5, 1, 5]}}, "another grid.*The grid is the axes"),
        ({"rtol": 1e-6}, "another set of options"),
    ],
)
def test_resuming_something_else_is_refused(tmp_path, change, message):
    call = {"model": MODEL, "axes": AXES, "store": tmp_path / "map.zarr", "chunk": 6}
    je.sweep(**call)
    with pytest.raises(je.InputError, match=message):
        je.sweep(**call | change)
    np.testing.assert_allclose(xarray.open_zarr(call["store"])["r0"], R0)


def test_a_folder_of_other_things_is_left_alone(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(je.InputError, match="not a jaxepi store"):
        je.sweep(MODEL, AXES, store=tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["notes.txt"]


def test_changed_python_code_is_refused(tmp_path):
    call = {"parameters": {"beta": AXES["beta"]}, "store": tmp_path / "runs.zarr", "chunk": 4}
    je.ensemble(MODEL, [0, 1], summary=lambda run: run["I"][-1], **call)
    with pytest.raises(je.InputError, match="another model"):
        je.ensemble(MODEL, [0, 1], summary=lambda run: run["I"][0], **call)


SCALE = 1.0


@jax.jit
def scaled(x):
    return SCALE * x


class Decay(je.Model):
    r: float = 1

    def initial(self):
        return dict(R=1)

    def rates(self, t, R):
        return dict(R=-scaled(self.r) * R)


def test_an_edited_global_refuses_the_old_store_and_reaches_a_new_one(tmp_path, monkeypatch):
    """Also in one process, where JAX has the old trace of `scaled`."""
    monkeypatch.setenv("HOME", str(tmp_path))
    r = np.array([0.5, 1, 2])

    def run(name):
        return je.ensemble(Decay(), [0, 1], parameters={"r": r}, store=f"~/{name}")["R"][:, -1]

    np.testing.assert_allclose(run("old.zarr"), np.exp(-r), rtol=1e-8)
    with monkeypatch.context() as patch:
        patch.setitem(globals(), "SCALE", 2.0)
        with pytest.raises(je.InputError, match="Python code, or a constant"):
            run("old.zarr")
        np.testing.assert_allclose(run("new.zarr"), np.exp(-2 * r), rtol=1e-8)
    np.testing.assert_allclose(run("old.zarr"), np.exp(-r), rtol=1e-8)
    np.testing.assert_array_equal(xarray.open_zarr(tmp_path / "old.zarr")["input.r"], r)


def outbreak(start=1.0, dose=0.5, at=0.5, jump=0.25, counted=1.0, newborn=0.1, slope=1.0, cycle=1.0):
    @jax.custom_jvp
    def contact(I):
        return I

    contact.defjvps(lambda change, _, I: slope * change)

    class Outbreak(je.Model):
        beta: float = 2
        infected = ("I",)
        period = cycle

        def initial(self):
            return dict(I=start)

        def rates(self, t, I):
            return dict(I=self.beta * contact(I) - I)

        def new_infections(self, t, I):
            return dict(I=counted * self.beta * I)

        def pulses(self):
            births = dict(new_infections=lambda t, I: dict(I=newborn * I))
            return [je.Pulse(lambda t, I: dict(I=dose * I), at=at, every=1, **births)]

        def jumps(self):
            return [je.Jumps(jump, every=1)]

    return Outbreak()


class Begun(Exception):
    """The store was accepted."""


@pytest.fixture
def begin(tmp_path, monkeypatch):
    """Start a job on one store, and stop it short of compiling."""

    def stop(*arguments):
        raise Begun

    def call(kind, model, **options):
        options["store"] = tmp_path / "store.zarr"
        if kind == "sweep":
            je.sweep(model, {"beta": [1, 2]}, **options)
        je.ensemble(model, [0, 1], parameters={"beta": [1, 2]}, **options)

    for module in ("jaxepi.solve.ensemble", "jaxepi.invasion.sweep"):
        monkeypatch.setattr(importlib.import_module(module), "_compute", stop)
    return call


@pytest.mark.parametrize(
    ("kind", "edits"),
    [
        ("ensemble", ["start", "dose", "at", "jump", "cycle"]),
        ("sweep", ["dose", "counted", "newborn", "slope"]),
    ],
)
def test_every_part_of_a_python_model_is_compared(begin, kind, edits):
    for _ in range(2):
        with pytest.raises(Begun):
            begin(kind, outbreak())
    for name in edits:
        with pytest.raises(je.InputError, match="Python code"):
            begin(kind, outbreak(**{name: 0.75}))


def test_a_solvers_parameters_and_jaxs_precision_are_compared(begin):
    for _ in range(2):
        with pytest.raises(Begun):
            begin("sweep", MODEL, solver=diffrax.Kvaerno3())
    with pytest.raises(je.InputError, match="options"):
        begin("sweep", MODEL, solver=diffrax.Kvaerno3(root_find_max_steps=3))
    with jax.default_matmul_precision("bfloat16"), pytest.raises(je.InputError, match="precision"):
        begin("sweep", MODEL, solver=diffrax.Kvaerno3())


def test_a_summary_cannot_take_the_name_of_the_status(begin):
    with pytest.raises(je.InputError, match="solve_status"):
        begin("ensemble", MODEL, summary=lambda run: {"solve_status": run["I"][-1]})


def test_a_cluster_survives_a_killed_worker_and_keeps_the_callers_precision(tmp_path, monkeypatch):
    marker = tmp_path / "killed"

    def dying_once(model, roles, settings, points, size):
        if points["beta"][0] == 5 and not marker.exists():
            marker.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return importlib.import_module("jaxepi.invasion.sweep")._compute(model, roles, settings, points, size)

    # The workers start without float64, and one module of theirs differs from the caller's.
    monkeypatch.setenv("JAX_ENABLE_X64", "0")
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "site_summary.py").write_text("SCALE = 1\ndef final(run): return SCALE * run['I'][-1]")
    site_summary = importlib.import_module("site_summary")
    site_summary.SCALE = 2
    third = jnp.asarray(1 / 3)

    options = dict(host="127.0.0.1", dashboard_address="127.0.0.1:0", worker_dashboard_address="127.0.0.1:0")
    with LocalCluster(n_workers=1, threads_per_worker=1, **options) as cluster, Client(cluster) as client:
        with monkeypatch.context() as patch:
            patch.setattr(sweep_module, "_compute", dying_once)
            result = je.sweep(MODEL, AXES, client=client, store=tmp_path / "map.zarr", chunk=6)
        runs = je.ensemble(
            MODEL,
            [0, 1],
            parameters={"beta": AXES["beta"]},
            client=client,
            store=tmp_path / "runs.zarr",
            chunk=4,
        )
        few = dict(parameters={"beta": [1.0]}, client=client)
        with jax.default_device(jax.devices()[0]):
            thirds = je.ensemble(MODEL, [0, 1], summary=lambda run: third * run["I"][0], **few)
        with pytest.raises(je.InputError, match="On a worker"):
            je.ensemble(MODEL, [0, 1], summary=site_summary.final, **few)
    assert thirds["summary"].tolist() == [1 / 3]
    assert marker.exists()
    assert result.equals(je.sweep(MODEL, AXES, chunk=6))
    np.testing.assert_allclose(runs["I"][:, -1], np.exp(AXES["beta"] - 1), rtol=1e-8)
    np.testing.assert_array_equal(xarray.open_zarr(tmp_path / "runs.zarr")["I"], runs["I"])
