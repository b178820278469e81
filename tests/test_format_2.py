"""The reference files of format 2 against SciPy's answers, and their labels in every kind of result."""

import json
import shutil

import jax
import numpy as np
import pandas as pd
import pytest
import xarray
from helpers import MODELS, model_from

import jaxepi as je
from jaxepi.cli.main import run

pytestmark = pytest.mark.unoptimised

FOLDER = MODELS / "format2"
EXPECTED = json.loads((FOLDER / "expected.json").read_text())
AGES = ["child", "adult", "senior"]


def load(name):
    return je.load(FOLDER / f"{name}.toml")


@pytest.mark.parametrize("name", ["age_groups", "pest_control"])
def test_trajectory(name):
    expected = EXPECTED[name]["simulate"]
    found = je.simulate(load(name), expected["t"])
    assert list(found) == list(expected["states"])
    for state, values in expected["states"].items():
        np.testing.assert_allclose(found[state], values, rtol=1e-8)


@pytest.mark.parametrize("name", ["age_groups", "weather"])
def test_threshold(name):
    result, expected = je.threshold(load(name)), EXPECTED[name]["threshold"]
    assert (result.r0, result.growth_rate) == pytest.approx(
        (expected["r0"], expected["growth_rate"]), rel=1e-8
    )


@pytest.mark.parametrize("gradients", ["forward", pytest.param("reverse", marks=pytest.mark.thorough)])
def test_the_derivative_by_a_trigger_s_level(gradients):
    model = load("pest_control")
    slope = jax.grad(
        lambda x: je.simulate(model.replace({"limit": x}), [0, 20], gradients=gradients)["pest"][-1]
    )
    assert slope(3.0) == pytest.approx(EXPECTED["pest_control"]["d pest(20) / d limit"], rel=1e-7)


def test_the_command_sets_and_reports_by_label(capsys, tmp_path):
    arguments = ["simulate", str(FOLDER / "age_groups.toml"), "--t1", "2", "--points", "3", "--json"]
    changes = ["--set", "I[child]=0", "--set", "initial.I[senior]=5", "--set", "school[child, child]=0"]
    reports = ["--report", "recovery,vaccinated.total", "--out", str(tmp_path / "run.csv")]
    assert run([*arguments, *changes, *reports]) == 0
    document = json.loads(capsys.readouterr().out)
    assert (document["dimensions"], document["over"]["recovery"]) == ({"age": AGES}, ["age"])
    assert list(document["states"]) == ["S", "E", "I", "R"]
    assert document["reported"]["recovery"][0] == [0, 0, 5 * 73]
    np.testing.assert_allclose(pd.read_csv(tmp_path / "run.csv")["vaccinated.total[child]"], [0, 7200, 14400])
    assert run([*arguments, "--set", "I[chlid]=0"]) == 2
    assert "Did you mean 'child'" in capsys.readouterr().err


SMALL = """
    infected = ["I"]
    dimensions = { age = ["child", "adult"] }
    parameters = { beta = { over = "age", FROM } }
    flows.infection = { to = "I", rate = "beta*I", new = true }
    flows.recovery = { from = "I", rate = "I" }
    initial = { I = { over = "age", values = 1 } }
"""
GROWING = model_from(SMALL.replace("FROM", "values = [2, 0.5]"), version=2)


def test_labels_reach_sensitivities_and_sweeps():
    assert je.sensitivity(GROWING).elasticities == pytest.approx({"beta[child]": 1, "beta[adult]": 0})
    grid = je.sweep(GROWING, {"beta[adult]": [1, 3]})
    assert grid["r0"].sel({"beta[adult]": [1, 3]}).values == pytest.approx([2, 3])


def test_a_store_holds_labels_and_tables_and_notices_a_change(tmp_path):
    (tmp_path / "model.toml").write_text("format = 2\n" + SMALL.replace("FROM", 'file = "beta.csv"'))
    store = tmp_path / "runs.zarr"

    def stored(table):
        (tmp_path / "beta.csv").write_text(table)
        starts = {"I": [[1, 1], [2, 3]]}
        model = je.load(tmp_path / "model.toml")
        return je.ensemble(model, [0, 1], initial=starts, report="infection.total", store=store)

    runs = stored("adult,0.5\nchild,2")
    assert runs["infection.total[child]"][:, -1] == pytest.approx(2 * (np.e - 1) * np.array([1, 2]))
    assert list(stored("child,2\nadult,0.5").to_pandas())[:2] == ["I[child]", "I[adult]"]
    with pytest.raises(je.InputError, match="another table"):
        stored("adult,0.6\nchild,2")
    (tmp_path / "beta.csv").unlink()
    shutil.copytree(store, tmp_path / "moved.zarr")
    for dataset in (runs.to_xarray(), opened := xarray.open_zarr(tmp_path / "moved.zarr").load()):
        assert dataset["I"].sel(age="adult", t=1).values == pytest.approx(np.exp(-0.5) * np.array([1, 3]))
        assert dataset["initial.I"].sel(age="adult").values.tolist() == [1, 3]
    assert opened["parameters.beta"].values.tolist() == [2, 0.5]


def test_a_fit_observes_flows_and_estimates_groups():
    t = np.arange(1.0, 5)
    data = pd.DataFrame(
        {"t": t, "cases": 3 * np.diff(np.exp(np.arange(5) / 2)), "all": np.exp(t / 2) + np.exp(-t / 4)}
    )
    observe = {
        "cases": {"rate": "infection[child]", "noise": "normal", "scale": 0.1},
        "all": {"value": "sum(I)", "noise": "normal", "scale": 0.1},
    }
    fit = je.fit(GROWING, data, time="t", observe=observe, estimate={"beta": (0.1, 3)}, starts=2)
    assert fit.estimates == pytest.approx({"beta[child]": 1.5, "beta[adult]": 0.75}, rel=1e-5)
    assert fit.interval("sum(beta)").value == pytest.approx(2.25, rel=1e-5)
    with pytest.raises(je.InputError, match=r"over age.*sum\(\.\.\.\).*x\[child\]"):
        je.fit(
            GROWING,
            data,
            time="t",
            observe={"all": {"value": "I", "noise": "poisson"}},
            estimate={"beta": (0, 1)},
        )


def test_a_fit_finds_the_level_of_a_switch():
    """x grows at the rate 1 up to the level, and at 0.25 beyond it."""
    model = model_from('parameters.level = 3\nequations.x = "where(x > level, 0.25, 1)*x"\ninitial.x = 1')
    t = np.array([2.0, 3, 4])
    data = pd.DataFrame({"t": t, "x": 5**0.75 * np.exp(t / 4)})
    observe = {"x": {"value": "x", "noise": "normal", "scale": 0.1}}
    fit = je.fit(model, data, time="t", observe=observe, estimate={"level": (2, 7)}, starts=1)
    assert fit.estimates["level"] == pytest.approx(5, rel=1e-6)
    low, high = np.log(fit.intervals["level"])
    assert (high - low) / 2 == pytest.approx(1.96 * 0.1 / np.linalg.norm(0.75 * data["x"]), rel=1e-2)


def test_plots_name_groups_and_flows():
    found = je.simulate(load("age_groups"), EXPECTED["age_groups"]["simulate"]["t"])
    lines = je.plot.series(found, states="I").get_lines()
    assert [line.get_label() for line in lines] == [f"I[{age}]" for age in AGES]
    texts = {text.get_text() for text in je.plot.flows(load("age_groups")).texts}
    assert texts >= {"S*\n(age)", "infection", "onset", "recovery", "vaccinated"}
    with pytest.raises(je.InputError, match=r"\[flows\]"):
        je.plot.flows(load("pest_control"))
