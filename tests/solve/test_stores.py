"""Chunked work: Zarr stores that resume, and a Dask cluster on loopback."""

import importlib
import os
import pickle
import shutil
import signal
import subprocess
import sys
from pathlib import Path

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
        ({"axes": AXES | {"gamma": [0.5, 1, 5]}}, "another grid"),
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


def test_a_cluster_survives_a_killed_worker(tmp_path, monkeypatch):
    marker = tmp_path / "killed"

    def dying_once(model, roles, settings, points, size):
        if points["beta"][0] == 5 and not marker.exists():
            marker.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return importlib.import_module("jaxepi.invasion.sweep")._compute(model, roles, settings, points, size)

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
    assert marker.exists()
    assert result.equals(je.sweep(MODEL, AXES, chunk=6))
    np.testing.assert_allclose(runs["I"][:, -1], np.exp(AXES["beta"] - 1), rtol=1e-8)
    np.testing.assert_array_equal(xarray.open_zarr(tmp_path / "runs.zarr")["I"], runs["I"])
