"""Finding scenarios, and the textbook models."""

import subprocess
import sys

import numpy as np
import pytest
from helpers import MODELS

import jaxepi as je

FIGURES = {"luo2017": 4, "fan2016": 9, "jesus2020": 14, "zhang2016": 2, "huang2006": 4}
PLANT_PEST = np.linalg.solve([[0.5, 0.4, 0.1], [-0.3, 0.4, 1.4], [0, 0.4, -0.6]], [1, 0.2, 0])


def rates(model, t, **states):
    return {name: float(rate) for name, rate in model.rates(t, **states).items()}


def test_every_figure_has_a_scenario_and_every_scenario_loads():
    scenarios = je.papers.scenarios()
    assert {f"{paper}/fig{n}" for paper, last in FIGURES.items() for n in range(1, last + 1)} <= set(
        scenarios
    )
    for name in scenarios:
        model = je.load(name)
        starts = je.papers.initial_states(name)
        assert {state: values[0] for state, values in starts.items()} == model.initial_state
    assert je.papers.initial_states("luo2017/fig3")["X"].tolist() == [4, 3.2, 3.9, 3.7, 3.4]


def test_every_collection_is_an_attribute_and_imports_under_a_trace():
    """A collection is found by its folder, but must also be listed in papers/__init__.pyi."""
    collections = sorted({name.partition("/")[0] for name in je.papers.scenarios()})
    script = f"""
import jax, jaxepi as je
def import_everything():
    for package in (je.papers, *(getattr(je.papers, name) for name in {collections})):
        for name in package.__all__:
            getattr(package, name)
with jax.checking_leaks():
    jax.eval_shape(import_everything)
assert callable(je.papers.criteria) and callable(je.papers.scenarios)
"""
    subprocess.run([sys.executable, "-c", script], check=True)


def test_a_file_wins_over_a_scenario(tmp_path, monkeypatch):
    (tmp_path / "luo2017").mkdir()
    (tmp_path / "luo2017/fig1").write_text((MODELS / "lynx_hare.toml").read_text())
    monkeypatch.chdir(tmp_path)
    assert je.load("luo2017/fig1").states == je.load(MODELS / "lynx_hare.toml").states
    assert je.load("luo2017/fig2").states == ("X", "S", "I")


@pytest.mark.parametrize(
    ("name", "advice"), [("lou2017/fig1", "Did you mean 'luo2017/fig1'"), ("zhang2016", "zhang2016/fig2")]
)
def test_a_wrong_name_gets_advice(name, advice):
    with pytest.raises(je.InputError, match=advice):
        je.load(name)


def test_loading_imports_no_more_than_it_needs_and_leaks_no_tracer():
    script = f"""
import sys, jax, jaxepi as je
je.load({str(MODELS / "lynx_hare.toml")!r})
assert "jaxepi.papers" not in sys.modules
jax.eval_shape(lambda: je.load("luo2017/fig1").sigma.mean)
assert float(je.load("luo2017/fig1").sigma.mean) == 0.06
assert "jaxepi.papers.fan2016" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", script], check=True)


def test_a_model_of_no_paper_has_no_criteria():
    for model in (je.load("textbook/sir"), je.load(MODELS / "two_hosts.toml")):
        assert je.papers.criteria(model) == je.papers.bounds(model) == je.papers.attractivity(model) == {}


@pytest.mark.parametrize(
    ("name", "equilibrium"),
    [
        ("textbook/lotka-volterra", dict(x=20.0, y=10.0)),
        ("textbook/rosenzweig-macarthur", dict(x=1.0, y=1.5)),
        ("luo2017/system1.1", dict(zip(("x", "y1", "y2"), PLANT_PEST, strict=True))),
    ],
)
def test_known_equilibria(name, equilibrium):
    assert list(rates(je.load(name), 0.0, **equilibrium).values()) == pytest.approx([0] * len(equilibrium))


def test_the_textbook_epidemics_follow_their_equations():
    assert rates(je.load("textbook/sir"), 0, S=0.5, I=0.2, R=0.3) == pytest.approx(
        dict(S=-0.03, I=0.01, R=0.02)
    )
    seir = rates(je.load("textbook/seasonal-seir"), 0.0, S=0.1, E=0.016, I=0.01, R=0.874)
    assert seir == pytest.approx(dict(S=-1.357, E=0.64468, I=-0.0002, R=0.71252))


def test_pulse_vaccination_reaches_its_closed_form():
    model = je.load("textbook/pulse-vaccination").replace({"initial.I": 0, "initial.R": 0.94})
    run = je.simulate(model, [0, 200])
    decay = np.exp(-0.04)
    assert run["S"][-1] == pytest.approx((1 - decay) / (1 - 0.5 * decay))
    assert run["S"][-1] + run["R"][-1] == pytest.approx(1)
