"""Reference values are exact fractions, or come from SciPy."""

import numpy as np
import pytest

import jaxepi as je
from jaxepi.papers import attractivity, auxiliary, bounds, criteria


def with_tau(tau):
    return je.load("huang2006/fig1").replace({"tau": tau})


@pytest.mark.parametrize(
    ("tau", "meal"),
    [(0.1, 0.01 / 9), (6, (1769 / 384) ** 2 / 9), (10, (1769 / 384) ** 2 / 9), (np.inf, 1769 / 384)],
)
def test_constant_bounds_in_each_range_of_tau(tau, meal):
    expected = dict(p1=6, p2=9, q=5 / 8, alpha1=27 / 64, alpha2=1769 / 384)
    expected["beta"] = (27 / 64 / 30 + meal / 9 - 0.5) / 2
    assert {name: bounds(with_tau(tau))[name] for name in expected} == pytest.approx(expected, abs=1e-9)


def test_the_papers_weights_serve_and_the_search_does_no_worse():
    model = je.load("huang2006/fig2")
    given = attractivity(model, weights=(1, 1, 1))["H10"]
    assert given.margins == pytest.approx((2 - 315 / 283 + 2 / 849, 2 - 4 / 3 + 2 / 9, 2 - 2 / 3 + 1 / 12))
    best = attractivity(model)
    assert given.margin < best["H10"].margin < best["H8"].margin
    assert {found.conclusion for found in best.values()} == {"globally attractive"}
    assert {found.conclusion for found in attractivity(with_tau(0.1)).values()} == {"not applicable"}


@pytest.mark.parametrize(
    ("figure", "rate", "state", "conclusion"),
    [
        ("fig1", -0.250253, (2.780099, 5.876880, 4.509e-7), "inconclusive"),
        ("fig2", 0.438456, (2.781156, 5.840767, 0.221648), "permanent"),
    ],
)
def test_reference_values(figure, rate, state, conclusion):
    model = je.load(f"huang2006/{figure}")
    assert je.threshold(model).growth_rate == pytest.approx(rate, abs=5.1e-7)
    run = je.simulate(model, np.linspace(0, 50, 501))
    assert [run[name][-1] for name in run] == pytest.approx(state, abs=5.1e-7)
    assert run["y"][-1] == pytest.approx(state[2], rel=1.2e-4)
    assert criteria(model)["populations"].conclusion == conclusion


def test_the_critical_tau():
    below, above = (je.threshold(with_tau(3.732740 + step)).growth_rate for step in (-6e-7, 6e-7))
    assert below < 0 < above


def test_r0_lies_in_the_gap_and_solutions_within_the_chain(shaken):
    rng = np.random.default_rng(0)
    ts = np.linspace(0, 400, 501)
    covered = 0
    base = with_tau(1).replace({"b": 0.4, "k2": 0.6})
    for tau in (0.5, 3, 5, 20, np.inf) * 3:
        model = shaken(base, rng, spread=1.3).replace({"tau": tau})
        found = criteria(model)
        if not found["lower"].hypotheses_hold:
            continue
        covered += 1
        assert found["lower"].value < je.threshold(model).r0 < found["upper"].value
        run = je.simulate(model, ts)
        chain = auxiliary(model)
        for name in run:
            least, most = (np.asarray(chain[f"{name}_{side}"](ts[-50:])) for side in ("lower", "upper"))
            assert (least <= run[name][-50:]).all() and (run[name][-50:] <= most).all()
    assert covered >= 11


def test_the_periodic_theorems_do_without_H9():
    """Deep seasons make alpha1 negative, while the means in H3 to H7 stay positive."""
    model = je.load("huang2006/fig2").replace({"a10.amplitude": 2.5})
    assert bounds(model)["alpha1"] < 0 and criteria(model)["constant_lower"].conclusion == "inconclusive"
    found = attractivity(model)["H10"]
    assert found.conclusion == "globally attractive" and "Corollary 3.2 and Theorem 4.9" in found.note
    without_period = attractivity(model.replace({"period": None}), horizon=200)["H10"]
    assert without_period.conclusion == "not applicable" and "Corollary 3.1" in without_period.note


def test_a_negative_alpha2_does_not_ease_H17():
    model = with_tau(3).replace({"a20.amplitude": 10, "a30.mean": 0.02, "a30.amplitude": 0})
    assert bounds(model)["alpha2"] < 0 and criteria(model)["populations"].conclusion == "permanent"
    found = attractivity(model)["H10"]
    assert found.margin > 0 and found.conclusion == "not applicable"


def test_the_mean_of_a_run_that_holds_one_slow_cycle_concludes_nothing():
    """The run weighs a cycle's hard half the most, but over a whole cycle the ratio is above 1."""
    steady = {f"{name}.amplitude": 0 for name in ("a10", "a20")}
    model = je.load("huang2006/fig2").replace(steady | {"a30": je.Sinusoid(1, 1, 360, np.pi / 3)})
    model = model.replace({"b": 0.1, "period": None})
    short = criteria(model, horizon=1000)["upper"]
    assert short.value < 1 and short.conclusion == "inconclusive" and "every window" in short.note
    assert criteria(model)["upper"].value == pytest.approx((5.5 / 12 + 5.775 / 9), rel=1e-2)
