import json

import jax
import numpy as np
import pandas as pd
import pytest
from helpers import model_from
from scipy import stats

import jaxepi as je
from jaxepi.cli.main import run
from jaxepi.fitting.uncertainty import posterior

COUNTS = pd.DataFrame({"t": [1, 2, 3, 4], "n": [1, 0, 2, 1], "m": [2, 1, 0, 0], "y": [0.3, -0.2, 0.8, 0.5]})


def test_conjugate_posteriors_and_their_modes():
    """One unknown of each kind: bounded on one side, on both, and not at all. ArviZ has its own `draw`."""
    pytest.importorskip("numpyro")
    model = model_from('[parameters]\nrate = 1\ndraw = 1\nmu = 0\n[equations]\nx = "0"\n[initial]\nx = 1')
    fit = je.fit(
        model,
        COUNTS,
        time="t",
        observe={
            "n": {"value": "rate", "noise": "poisson"},
            "m": {"value": "draw", "noise": "poisson"},
            "y": {"value": "mu", "noise": "normal", "scale": 1},
        },
        estimate={"rate": (0, np.inf), "draw": (1e-3, 20), "mu": (-np.inf, np.inf)},
        priors={"rate": "gamma(2, 3)", "mu": "normal(1, 0.5)"},
        use_priors=True,
        starts=4,
    )
    assert fit.estimates == pytest.approx({"rate": 5 / 7, "draw": 3 / 4, "mu": 5.4 / 8}, rel=1e-3)
    rate, draw, mu = fit.estimates.values()
    density = (
        stats.poisson.logpmf(COUNTS.n, rate)
        + stats.poisson.logpmf(COUNTS.m, draw)
        + stats.norm.logpdf(COUNTS.y, mu)
    )
    assert fit.negative_log_likelihood == pytest.approx(-density.sum())

    # NumPyro's sampler mixes integers with floats.
    lenient = jax.numpy_dtype_promotion("standard")
    with lenient, pytest.warns(je.JaxepiWarning, match="No prior is given for draw"):
        result = fit.posterior(draws=1000, warmup=150, chains=2)
    exact = {
        "rate": stats.gamma(6, scale=1 / 7),
        "draw_2": stats.gamma(4, scale=1 / 4),
        "mu": stats.norm(5.4 / 8, 8**-0.5),
    }
    for name, distribution in exact.items():
        draws = result.posterior[name].values
        assert draws.shape == (2, 1000)
        assert draws.mean() == pytest.approx(distribution.mean(), abs=0.12 * distribution.std())
        assert draws.std() == pytest.approx(distribution.std(), rel=0.12)

    row = fit.predict(5, posterior=result, level=0.8).query("variable == 'm'").iloc[0]
    assert [row.low, row.high] == pytest.approx(exact["draw_2"].ppf([0.1, 0.9]), rel=0.12)


@pytest.mark.thorough
def test_the_command_summarises_saves_and_shows_progress(tmp_path, monkeypatch, capsys):
    pytest.importorskip("numpyro")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(posterior, "FIRST_LINE_AFTER", 0)
    COUNTS.to_csv("counts.csv", index=False)
    (tmp_path / "model.toml").write_text(
        """
        format = 1
        parameters = { a = 1 }
        equations = { x = "0" }
        initial = { x = 1 }
        fit.time = "t"
        fit.observe.n = { rate = "a", noise = "poisson" }
        fit.estimate.a = [0, 50]
        fit.priors.a = "gamma(2, 3)"
        """
    )
    inputs = ["model.toml", "counts.csv", "--json"]
    outputs = ["--out", "draws.csv", "--save", "draws.json", "--plot", "draws.png"]
    with jax.numpy_dtype_promotion("standard"):
        assert run(["posterior", *inputs, "--chains", "2", "--warmup", "150", *outputs]) == 0
    printed = capsys.readouterr()
    summary = json.loads(printed.out)["parameters"]["a"]
    assert "Sampling, " in printed.err
    assert [summary["mean"], summary["sd"]] == pytest.approx([6 / 7, 6**0.5 / 7], rel=0.1)
    assert pd.read_csv("draws.csv").a.mean() == pytest.approx(summary["mean"])

    assert run(["forecast", *inputs, "--ahead", "1", "--posterior-file", "draws.json"]) == 0
    (row,) = json.loads(capsys.readouterr().out)["forecast"]
    assert row["fitted"] == pytest.approx(summary["50%"], rel=0.05)
