"""Reference values come from SciPy's DOP853 at a tolerance of 1e-9 or tighter."""

import numpy as np
import pytest

import jaxepi as je
from jaxepi.papers import attractivity, auxiliary, bounds, criteria

NO_PREDATION = {"c1.mean": 0, "c1.amplitude": 0, "c2.mean": 0, "c2.amplitude": 0}
TABLE = [
    (0.36, 0.822237, 0.906189, 0.859006, 0.949828, 0.840242, 0.670558),
    (0.38, 0.867014, 0.952839, 0.905785, 0.998725, 0.885999, 0.707001),
    (0.438, 0.996866, 1.088125, 1.041444, 1.140526, 1.018695, 0.812687),
    (0.53, 1.202839, 1.302718, 1.256627, 1.365452, 1.229178, 0.980328),
    (0.73, 1.650605, 1.769222, 1.724417, 1.854422, 1.686749, 1.344763),
    (0.8, 1.807324, 1.932499, 1.888144, 2.025562, 1.846899, 1.472316),
    (0.9, 2.031207, 2.165752, 2.122039, 2.270047, 2.075685, 1.654534),
    (None, 0.932069, 0.956656, 1.051230, 1.101871, 1.033370, 0.575326),
]


@pytest.mark.parametrize("row", TABLE)
def test_reference_values(row):
    figure, changes = ("fig5", {}) if row[0] is None else ("fig4", {"beta.mean": row[0]})
    full, alone = (je.load(f"fan2016/{figure}{suffix}").replace(changes) for suffix in ("", "-no-predator"))
    found = [criteria(m, shortcut=way)["upper"].value for m in (full, alone) for way in ((), "quasi-steady")]
    found += [je.threshold(model).r0 for model in (full.replace(NO_PREDATION), full)]
    assert found == pytest.approx(row[1:], abs=5.1e-7)
    # Without a predator `lower` is sharp, which Remark 2's R-hat is not.
    assert criteria(alone)["lower"].value == pytest.approx(row[5], abs=5.1e-7)


def test_the_figures_have_the_contact_rates_of_the_text():
    names = ("fig1", "fig2", "fig4", "fig6", "fig7", "fig8a", "fig8b")
    assert [je.load(f"fan2016/{name}").beta.mean for name in names] == [
        0.36,
        0.9,
        0.38,
        0.8,
        0.438,
        0.53,
        0.73,
    ]


def test_figure_9():
    found = [criteria(je.load(f"fan2016/{name}"))["upper"].value for name in ("fig9", "fig9-linear")]
    assert found == pytest.approx([0.378, 0.351], abs=5.1e-4)


def test_the_simpler_systems_agree_with_their_equations():
    state = dict(S=0.5, I=0.2, P=0.1)
    full = je.load("fan2016/fig4").replace(NO_PREDATION).rates(1.0, **state)
    alone = je.load("fan2016/fig4-no-predator").rates(1.0, S=0.5, I=0.2)
    assert [alone["S"], alone["I"]] == pytest.approx([float(full["S"]), float(full["I"])])
    linear = je.load("fan2016/fig9-linear").rates(0.0, **state)
    infection = 0.07 / 1.1
    expected = [0.2 - infection - 0.25 + 0.01 - 0.01, infection - 0.13 - 0.03, 0.1 * (0.55 - 0.056)]
    assert list(linear.values()) == pytest.approx(expected)


def test_hypothesis_2_6_fails_for_the_papers_own_parameters():
    model = je.load("fan2016/fig2")
    with pytest.warns(je.JaxepiWarning, match="d <= e"):
        assert bounds(model)["M0"] == pytest.approx(23.19, abs=5e-3)
    lower = criteria(model)["lower"]
    assert np.isnan(lower.value) and lower.conclusion == "not applicable"
    assert [name[:3] for name, holds in lower.hypotheses.items() if not holds] == ["2.6"]
    t = np.linspace(0, 2 * np.pi, 200, endpoint=False)
    supply = (0.6 + 0.2 * np.sin(2 * t)) * np.asarray(auxiliary(model)["S0"](t))
    assert supply.mean() == pytest.approx(-12.97, abs=5e-3)


def test_figure_8a_dies_out():
    assert 1e-13 < je.simulate(je.load("fan2016/fig8a"), [0, 3000])["I"][-1] < 1e-11


def test_extinction_is_not_claimed_where_the_proof_fails():
    """With e far below d, the infected pile up above S0* and saturate recovery."""
    means = dict(Lambda=1, d=1, e=0.01, f=2, alpha=1, beta=0.9, gamma=0.01, c1=0.001, c2=0.001)
    changes = {f"{name}.mean": x for name, x in means.items()} | {f"{name}.amplitude": 0 for name in means}
    model = je.load("fan2016/fig1").replace(changes | {"initial.I": 100})
    upper = criteria(model)["upper"]
    assert upper.value == pytest.approx(0.8822, abs=5e-5) and upper.hypotheses_hold
    assert je.simulate(model, [0, 3000], solver="explicit")["I"][-1] == pytest.approx(83.5, abs=0.5)
    assert upper.conclusion == "inconclusive" and "d <= e" in upper.note
    assert criteria(je.load("fan2016/fig1"))["upper"].conclusion == "extinct"


def test_remark_1_has_weights_exactly_where_algebra_says():
    """With constants they exist if and only if d (beta - alpha f) > beta (e - d)."""
    for e, conclusion in ((1.79, "globally attractive"), (1.81, "inconclusive")):
        model = je.papers.fan2016.NoPredator(Lambda=1, beta=1, d=1, e=e, f=0.4, alpha=0.5, gamma=0, period=1)
        assert attractivity(model)["Remark 1"].conclusion == conclusion


def test_theorem_2_4_by_hand():
    values = dict(Lambda=2, beta=1, d=2, e=2.1, f=0.2, alpha=0.5, gamma=0, r=0.1, sigma=0.5)
    model = je.papers.fan2016.LeslieGower(**values, c1=0.01, c2=0.02, c3=5, w1=2, w2=20, period=1)
    found = attractivity(model, weights=(1, 1, 1))["Theorem 2.4"]
    A1 = 2 - 1 - (0.005 + 0.0025) - 0.005 - 2.5 / 400
    A2 = 1 - 0.1 - 0.01 * 3 / 4 - 0.1 - 7.5 / 400
    A3 = -0.015 - 0.015 + 5 * (20 + 0.5 * 2 / 2.115) / 21.5**2
    assert found.margins == pytest.approx((A1, A2, A3))


def test_r0_lies_in_the_gap(shaken):
    rng = np.random.default_rng(0)
    covered = 0
    # Hypothesis 2.6 needs weak predation on the healthy.
    base = je.load("fan2016/fig2").replace({"c1.mean": 1e-3, "w2.mean": 2, "c3.mean": 1})
    for _ in range(16):
        model = shaken(base, rng)
        found = criteria(model)
        r0 = je.threshold(model).r0
        assert found["upper"].hypotheses_hold and r0 < found["upper"].value
        assert found["window_upper"].value < found["constant_upper"].value
        if found["lower"].hypotheses_hold:
            covered += 1
            assert found["lower"].value < r0
            assert not found["constant_lower"].value > found["window_lower"].value
    assert covered >= 10
