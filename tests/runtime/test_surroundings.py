"""What the process around jaxepi sets: JAX's settings, limits on memory, the terminal and the extras."""

import io
import sys
import threading

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxepi as je
from jaxepi.errors import require_extra
from jaxepi.paths import read_bytes
from jaxepi.runtime import memory, progress
from jaxepi.runtime.plans import Plan
from jaxepi.runtime.tasks import run_members

PLAN = Plan(shared_clock=False, cost=1)


def noisy(shared, own, mode):
    """Its numbers depend on the precision, the generator and the precision of products."""
    is_coarse = jax.config.values["jax_default_matmul_precision"] == "bfloat16"
    return own / 3 + int(is_coarse) + jax.random.uniform(jax.random.key(0), dtype=own.dtype), None


@pytest.mark.parametrize(
    ("setting", "value"),
    [
        (jax.enable_x64, False),
        (jax.default_matmul_precision, "bfloat16"),
        (jax.threefry_partitionable, False),
    ],
)
def test_blocks_follow_a_with_even_after_a_run_without_it(setting, value):
    own = np.arange(40.0)
    before, _ = run_members(noisy, None, own, PLAN)
    with setting(value):
        found, _ = run_members(noisy, None, own, PLAN)
        expected, _ = jax.jit(noisy, static_argnums=2)(None, own, None)
    assert found.dtype == expected.dtype
    np.testing.assert_allclose(found, expected, rtol=1e-6)
    assert (found != before).all()


def test_blocks_run_without_jit():
    with jax.disable_jit():
        found, _ = run_members(logarithm, None, np.full(40, np.e), PLAN)
    np.testing.assert_allclose(found, 1)


def logarithm(shared, own, mode):
    return jnp.log(own), None


def test_blocks_follow_a_with_that_acts_when_they_run():
    with jax.debug_nans(True), pytest.raises(Exception, match="nan"):
        run_members(logarithm, None, -np.ones(40), PLAN)


@pytest.mark.parametrize(
    ("listing", "files"),
    [
        ("0::/slurm/job/step", {"slurm/job/step/memory.max": "max", "slurm/job/memory.max": "5000"}),
        (
            "0::/user.slice",
            {"user.slice/memory.high": "6000", "user.slice/memory.stat": "anon 1000\nfile 99"},
        ),
        ("5:cpu:/other\n4:memory:/job\n0::/", {"memory/job/memory.limit_in_bytes": "5000"}),
        ("4:memory:/seen/only/from/outside", {"memory/memory.limit_in_bytes": "5000"}),
    ],
)
def test_a_limit_on_any_group_of_this_process_counts(tmp_path, monkeypatch, listing, files):
    for name, text in (files | {"listing": listing}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    monkeypatch.setattr(memory, "_GROUPS", tmp_path)
    monkeypatch.setattr(memory, "_OWN_GROUPS", tmp_path / "listing")
    assert memory.available_bytes() == 5000


def test_a_progress_bar_never_hides_the_cursor(monkeypatch):
    terminal = io.StringIO()
    terminal.isatty = lambda: True
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys, "stderr", terminal)
    with progress.progress_bar("sweep", 2) as advance:
        advance(1)
    assert "\x1b[2K" in terminal.getvalue()
    assert "\x1b[?25l" not in terminal.getvalue()


def test_long_work_counts_its_seconds_and_short_work_is_silent(monkeypatch):
    is_shown = threading.Event()
    terminal = io.StringIO()
    terminal.isatty = lambda: True
    terminal.flush = is_shown.set
    monkeypatch.setattr(sys, "stderr", terminal)
    monkeypatch.setattr(progress, "FIRST_LINE_AFTER", 3600)
    with progress.elapsed_time("Searching"):
        pass
    assert terminal.getvalue() == ""

    monkeypatch.setattr(progress, "FIRST_LINE_AFTER", 0)
    with progress.elapsed_time("Searching"):
        assert is_shown.wait(60)
    assert "Searching, " in terminal.getvalue()
    assert terminal.getvalue().endswith("\r\x1b[K")


@pytest.mark.parametrize(
    "source", ["from jax import gone", "import absent_dependency", "import jax; jax.gone"]
)
def test_a_broken_extra_is_not_called_missing(tmp_path, monkeypatch, source):
    (tmp_path / "sampler.py").write_text(source)
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(je.InputError, match=r"sampler is installed, but .*(gone|absent_dependency)"):
        require_extra("sampler.infer", "bayes")
    with pytest.raises(je.InputError, match="comes with the 'bayes' extra"):
        require_extra("absent_sampler.infer", "bayes")


def test_a_file_past_its_limit_is_refused_and_not_cut(tmp_path):
    (path := tmp_path / "large").write_bytes(contents := bytes(range(256)) * 5000)
    assert read_bytes(path, "fit", len(contents)) == contents
    with pytest.raises(je.InputError, match="the fit is larger than the limit"):
        read_bytes(path, "fit", len(contents) - 1)
