"""`critical`, `ensemble`, `orbit`, `bifurcation` and the global `sensitivity`, against closed forms."""

import csv
from pathlib import Path

import numpy as np
import pytest

from jaxepi.cli.main import run

pytestmark = pytest.mark.unoptimised

FILES = {
    # R0 = beta (1 - p) / gamma, and I grows exponentially.
    "linear.toml": """
        infected = ["I"]
        parameters = { beta = 3, gamma = 1, p = 0.2, idle = 1 }
        flows.infection = { to = "I", rate = "beta*(1 - p)*I", new = true }
        flows.recovery = { from = "I", rate = "gamma*I" }
        initial = { I = 1 }
    """,
    "groups.toml": """
        dimensions = { age = ["child", "adult"] }
        parameters = { k = { over = "age", values = [1, 2] } }
        equations = { x = "-k*x" }
        initial = { x = { over = "age", values = 1 } }
    """,
    # From one period to the next this is the logistic map, x -> r x (1 - x).
    "logistic.toml": """
        period = 1
        parameters = { r = 3.2 }
        equations = { x = "0*x" }
        initial = { x = 0.3 }
        pulses = [{ at = [0.5], every = 1, set = { x = "r*x*(1 - x)" } }]
    """,
}
TWO_CYCLE = (4.2 + np.array([-1, 1]) * np.sqrt(0.2 * 4.2)) / 6.4


@pytest.fixture(autouse=True)
def model_files(tmp_path):
    for name, text in FILES.items():
        (tmp_path / name).write_text(f"format = 2\n{text}")


def rows(path):
    return list(csv.DictReader(Path(path).read_text().splitlines()))


def test_critical(jaxepi):
    found = jaxepi("critical", "linear.toml", "--vary", "p", "--json", "--out", "p.csv")
    assert found["value"] == pytest.approx(2 / 3) == float(rows("p.csv")[0]["value"])
    assert (found["below"], found["above"]) == ("invades", "cannot invade")
    printed = jaxepi("critical", "linear.toml", "--vary", "beta=0:10", "--set", "p=0.5")
    assert "critical value  2\njust below it   cannot invade" in printed


def test_an_ensemble_has_every_combination(jaxepi):
    axes = ["--vary", "beta=1:2:2", "--vary", "initial.I=1,10", "--report", "infection.total"]
    words = ["ensemble", "linear.toml", *axes, "--t1", 2, "--points", 3]
    found = jaxepi(*words, "--json", "--out", "runs.csv", "--plot", "runs.png")
    assert found["inputs"] == {"beta": [1, 1, 2, 2], "initial.I": [1, 10, 1, 10]}
    beta, start = (np.array(values)[:, None] for values in found["inputs"].values())
    exact = start * np.exp((0.8 * beta - 1) * np.arange(3))
    np.testing.assert_allclose(found["states"]["I"], exact, rtol=1e-7)
    totals = 0.8 * beta * (exact - start) / (0.8 * beta - 1)
    np.testing.assert_allclose(found["reported"]["infection.total"], totals, rtol=1e-7)
    for row in rows("runs.csv"):
        rate = 0.8 * float(row["beta"]) - 1
        assert float(row["I"]) == pytest.approx(float(row["initial.I"]) * np.exp(rate * float(row["t"])))
    assert len(rows("runs.csv")) == 12 and Path("runs.png").exists()
    assert f"{np.median(exact[:, -1]):.7g}" in jaxepi(*words)


def test_summaries_keep_labels_and_flag_a_failed_member(jaxepi, capsys):
    words = ["ensemble", "groups.toml", "--t1", "1", "--summary", "min,final", "--vary"]
    found = jaxepi(*words, "k[adult]=3,nan", "--json", "--out", "least.csv", "--plot", "least.png")
    assert found["status"] == ["ok", "nan_input"] and found["over"]["x.min"] == ["age"]
    assert found["summaries"]["x.min"] == [pytest.approx(np.exp([-1, -3])), [None, None]]
    assert float(rows("least.csv")[0]["x.final[adult]"]) == pytest.approx(np.exp(-3))
    assert run([*words, "k[adult]=3,nan"]) == 0
    assert "1 of 2 members failed; see the status" in capsys.readouterr().err
    assert "Every member failed" in jaxepi(*words, "k[adult]=nan,nan", status=2)


def test_orbits_of_the_logistic_map(jaxepi):
    found = jaxepi("orbit", "logistic.toml", "--json", "--out", "orbit.csv", "--plot", "orbit.png")
    assert (found["multiple"], found["period"], found["verdict"]) == (2, 2, "stable")
    assert [min(found["states"]["x"]), max(found["states"]["x"])] == pytest.approx(TWO_CYCLE)
    assert found["multipliers"] == {"real": [pytest.approx(4 + 2 * 3.2 - 3.2**2)], "imag": [0]}
    assert [float(row["x"]) for row in rows("orbit.csv")] == found["states"]["x"]
    printed = jaxepi("orbit", "logistic.toml", "--guess", "x=0.7").split()
    assert {"unstable", f"{1 - 1 / 3.2:g}", f"{2 - 3.2:g}"} <= set(printed)


def test_the_bifurcations_of_the_logistic_map(jaxepi):
    words = ["bifurcation", "logistic.toml", "--vary", "r=2.5,3.2,3.5,3.9"]
    found = jaxepi(*words, "--json", "--out", "diagram.csv", "--plot", "diagram.png")
    assert found["multiples"] == [1, 2, 4, 0] and found["periods"][:2] == [400, 401]
    assert sorted(found["states"]["x"][1][:2]) == pytest.approx(TWO_CYCLE)
    first = rows("diagram.csv")[0]
    assert (first["r"], first["multiple"], float(first["x"])) == ("2.5", "1", pytest.approx(0.6))
    assert "Raise --transient" in " ".join(jaxepi(*words).split())


def test_prcc_of_a_run(jaxepi):
    ranges = ["--vary", "k[child]=1:2", "--vary", "k[adult]=1:2", "--samples", 64]
    words = ["sensitivity", "groups.toml", "--method", "prcc", *ranges, "--output", "x[adult].min", "--t1", 1]
    found = jaxepi(*words, "--json", "--out", "prcc.csv", "--plot", "prcc.png")
    assert found["prcc"] == pytest.approx({"k[child]": 0, "k[adult]": -1})
    assert [row["parameter"] for row in rows("prcc.csv")] == ["k[child]", "k[adult]"]
    assert jaxepi(*words).splitlines()[-1].split() == ["k[adult]", "-1", "-1", "-1", "yes"]


@pytest.mark.thorough
def test_global_sensitivities_of_r0_and_the_plot_of_a_critical_value(jaxepi):
    words = ["sensitivity", "linear.toml", "--vary", "beta=0:1", "--vary", "p=0:1", "--vary", "idle=0:1"]
    found = jaxepi(*words, "--method", "sobol", "--json", "--plot", "sobol.png")
    assert found["total"] == pytest.approx({"beta": 4 / 7, "p": 4 / 7, "idle": 0}, abs=0.02)

    found = jaxepi(*words, "--method", "prcc", "--json")
    # A product of two uniforms has Spearman's 2/3 with each. Over seeds, the estimate's deviation is 0.007.
    limit = 2 / np.sqrt(5)
    assert (found["prcc"]["beta"], found["prcc"]["p"]) == pytest.approx((limit, -limit), abs=0.03)
    assert found["low"]["idle"] < 0 < found["high"]["idle"]

    jaxepi("critical", "linear.toml", "--vary", "p", "--plot", "p.png")
    assert Path("p.png").exists()


@pytest.mark.parametrize(
    ("line", "status", "remedy"),
    [
        ("critical linear.toml --vary p --set p=0", 2, "--vary NAME=LOW:HIGH"),
        ("critical linear.toml --vary p=0:0.5", 1, "Give --vary a range"),
        ("critical linear.toml --vary p=1:0", 2, "the lower first"),
        ("critical linear.toml --vary p=0:1:5", 2, "no count"),
        ("critical linear.toml --vary p --vary beta", 2, "--vary once"),
        ("critical linear.toml --vary betta", 2, "Did you mean 'beta'"),
        ("ensemble linear.toml --vary p=0,1 --vary p=1,2", 2, "each name once"),
        ("ensemble linear.toml --vary p=0:1:1e4 --vary beta=0:1:1e4", 2, "past the limit"),
        ("ensemble linear.toml --vary p=0:1:1e5 --out runs.csv", 2, "--summary final"),
        ("ensemble linear.toml --vary p=0:1:1e6 --points 10000000", 2, "--summary final"),
        ("ensemble linear.toml --vary p=0,1 --state J --plot runs.png", 2, "--state"),
        ("ensemble linear.toml --vary p=0,1 --summary peak", 2, "final, min, max, mean"),
        ("ensemble groups.toml --vary k=[[1,2],[3]]", 2, "one element"),
        ("orbit logistic.toml --state y --plot orbit.png", 2, "--state"),
        ("orbit logistic.toml --period 2", 2, "Give --multiple"),
        ("orbit logistic.toml --multiple 0", 2, "--multiple must"),
        ("orbit logistic.toml --guess y=1", 2, "--guess y"),
        ("bifurcation logistic.toml --vary r=3 --phase 1", 2, "--phase is"),
        ("bifurcation logistic.toml --vary r=3 --samples 0", 2, "--samples must"),
        ("bifurcation groups.toml --vary k[0]=1 --state x", 2, "such as 'x[child]'"),
        ("bifurcation linear.toml --vary p=0,1", 2, "period = 1"),
        ("sensitivity linear.toml --vary p=0:1", 2, "--method prcc"),
        ("sensitivity linear.toml --method prcc", 2, "--vary NAME=LOW:HIGH"),
        ("sensitivity linear.toml --method prcc --vary p=0:1 --samples 8", 2, "--samples must"),
        ("sensitivity linear.toml --method sobol --vary p=0:1 --samples 100", 2, "--samples a power"),
        ("sensitivity linear.toml --method prcc --vary p=0:1 --output I", 2, "as in I.max"),
        ("sensitivity linear.toml --method prcc --vary p=0:1 --output I.max", 2, "--t1"),
        ("sensitivity linear.toml --method prcc --vary p=0:1 --t1 5", 2, "--output I.max"),
    ],
)
def test_an_error_gives_a_remedy_for_the_command(jaxepi, line, status, remedy):
    assert remedy in jaxepi(*line.split(), status=status)


def test_a_saved_fit_is_not_taken_for_a_model(jaxepi):
    saved = Path(__file__).parent / "release" / "stored" / "file_fit.json"
    assert "is a saved fit" in jaxepi("threshold", saved, status=2)


def test_an_output_may_be_spelt_as_an_ensemble_prints_it(jaxepi):
    words = "sensitivity groups.toml --method prcc --vary k[child]=1:2 --t1 1 --samples 32 --json --output"
    assert jaxepi(*words.split(), "x.final[child]")["prcc"] == pytest.approx({"k[child]": -1})
