"""Series that are searched apart, and a search that is watched or stopped."""

import itertools

import numpy as np
import pandas as pd
import pytest
from helpers import model_from
from scipy import optimize, stats

import jaxepi as je
from jaxepi.fitting.problem.objective import Problem
from jaxepi.searching import watch

# Each site's cost has many valleys in w, so one start is seldom lucky in all of them.
WAVES = model_from(
    """
    parameters = { w = 1, sd = 0.1 }
    equations = { x = "w*v", v = "-w*x" }
    initial = { x = 0, v = 1 }
    [fit]
    time = "t"
    series = "site"
    per_series = ["w"]
    observe.y = { value = "x", noise = "normal", scale = "sd" }
    estimate = { w = [0.3, 3] }
    """
)
T = np.arange(1.0, 9)
SPEEDS = np.linspace(0.6, 2.8, 8)
Y = np.sin(np.outer(SPEEDS, T)) + np.random.default_rng(0).normal(0, 0.1, (len(SPEEDS), len(T)))
SITES = pd.concat(pd.DataFrame({"site": f"s{k}", "t": T, "y": y}) for k, y in enumerate(Y))


def best_residuals():
    fits = [
        optimize.least_squares(lambda w, y=y: np.sin(w * T) - y, speed)
        for speed, y in zip(SPEEDS, Y, strict=True)
    ]
    return np.concatenate([fit.fun for fit in fits])


@pytest.mark.parametrize("seed", range(3))
def test_series_that_share_nothing_each_find_their_own_optimum(seed):
    fit = je.fit(WAVES, SITES, seed=seed)
    assert fit.negative_log_likelihood == pytest.approx(-stats.norm.logpdf(best_residuals(), 0, 0.1).sum())
    assert fit.finished
    assert fit.converged


def test_series_that_share_only_their_noise_do_too():
    fit = je.fit(WAVES, SITES, estimate={"w": (0.3, 3), "sd": (0.01, 2)})
    assert fit.estimates["sd"] == pytest.approx(np.sqrt(np.mean(best_residuals() ** 2)), rel=1e-4)


@pytest.fixture
def slow_clock(monkeypatch):
    """A second passes whenever the search looks at the time."""
    seconds = itertools.count()
    monkeypatch.setattr(watch, "time", type("Clock", (), {"monotonic": lambda: next(seconds)}))


def assert_is_an_honest_stop(fit):
    assert not fit.finished
    assert fit.to_dict()["finished"] is False
    assert "unfinished" in repr(fit).lower()
    own = je.negative_log_likelihood(WAVES, SITES, values=fit.estimates)
    assert fit.negative_log_likelihood == pytest.approx(own, abs=1e-4)


def test_a_time_limit_gives_the_best_point_so_far(slow_clock, tmp_path):
    with pytest.warns(je.JaxepiWarning) as caught:
        fit = je.fit(WAVES, SITES, time_limit=10)
    assert [w for w in caught if "time limit" in str(w.message)]
    assert_is_an_honest_stop(fit)
    fit.save(tmp_path / "fit.json")
    assert not je.load_fit(tmp_path / "fit.json").finished


@pytest.mark.parametrize("solves", [3, 30])
def test_ctrl_c_does_the_same(monkeypatch, solves):
    by_part = Problem.by_part
    calls = itertools.count()

    def interrupted(*arguments):
        if next(calls) == solves:
            raise KeyboardInterrupt
        return by_part(*arguments)

    monkeypatch.setattr(Problem, "by_part", interrupted)
    with pytest.warns(je.JaxepiWarning) as caught:
        fit = je.fit(WAVES, SITES)
    assert [w for w in caught if "Ctrl-C" in str(w.message)]
    assert_is_an_honest_stop(fit)


def test_progress_reaches_a_file_as_lines(slow_clock, capsys):
    fit = je.fit(WAVES, SITES)
    captured = capsys.readouterr()
    bests = [float(line.split("best so far ")[1].partition(";")[0]) for line in captured.err.splitlines()]
    assert len(bests) > 1
    assert bests == sorted(bests, reverse=True)
    assert bests[-1] == pytest.approx(fit.negative_log_likelihood, abs=0.01)
    assert not captured.out
    je.fit(WAVES, SITES, progress=False)
    assert not capsys.readouterr().err


@pytest.mark.parametrize("limit", [0, -1, "1m", True, float("nan")])
def test_a_limit_that_is_no_time(limit):
    with pytest.raises(je.InputError, match="time_limit must be a number of seconds"):
        je.fit(WAVES, SITES, time_limit=limit)
