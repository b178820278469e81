"""Reference values come from SciPy's DOP853 at a tolerance of 1e-9 or tighter."""

import numpy as np
import pytest

import jaxepi as je
from jaxepi.papers import attractivity, bounds, criteria


def with_sigma(mean):
    return je.load("luo2017/fig1").replace({"sigma.mean": mean})


@pytest.mark.parametrize(
    ("sigma", "expected", "side", "quasi_steady"),
    [
        (0.06, (0.825951, 1.005466, 0.906318, 0.996387, 0.858827, -0.159934), "upper", 0.993427),
        (0.19, (0.920704, 1.195318, 1.021157, 1.167172, 0.973578, -0.029934), "lower", 1.017626),
        (0.22, (0.942570, 1.239131, 1.047658, 1.206584, 1.000059, 0.000066), "lower", 1.044042),
    ],
)
def test_reference_values(sigma, expected, side, quasi_steady):
    model = with_sigma(sigma)
    found = [criteria(model, shortcut=way)[name].value for way in ((), "M2") for name in ("lower", "upper")]
    exact = je.threshold(model)
    assert (*found, exact.r0, exact.growth_rate) == pytest.approx(expected, abs=5.1e-7)
    printed = criteria(model, shortcut=["M2", "quasi-steady"])[side]
    assert printed.value == pytest.approx(quasi_steady, abs=5.1e-7)


def test_bounds():
    found = bounds(with_sigma(0.06))
    assert [found[name] for name in ("M1", "M2", "m1", "m2")] == pytest.approx(
        [6.5299, 0.8001, 0.8954, 0.2680], abs=5.1e-5
    )


@pytest.mark.parametrize(
    ("changes", "upper", "lower"),
    [
        ({"sigma.mean": 0.04}, "extinct", "inconclusive"),
        ({"sigma.mean": 0.4}, "inconclusive", "permanent"),
        ({"sigma.mean": 0.01}, "not applicable", "not applicable"),
        ({"alpha.mean": 2}, "not applicable", "not applicable"),
    ],
)
def test_conclusions(changes, upper, lower):
    found = criteria(je.load("luo2017/fig1").replace(changes))
    assert (found["upper"].conclusion, found["lower"].conclusion) == (upper, lower)
    assert (found["window_upper"].conclusion, found["window_lower"].conclusion) == (upper, lower)


def test_the_printed_equation_3_10_would_call_a_dying_disease_permanent():
    model = with_sigma(0.19)
    printed = criteria(model, shortcut="M2")["lower"]
    assert printed.value > 1 and printed.conclusion == "not applicable"
    assert 1e-34 < je.simulate(model, [0, 800 * np.pi])["I"][-1] < 1e-32


def test_lyapunov_weights_meet_the_inequalities_as_printed():
    model = je.load("luo2017/fig3")
    found = attractivity(model)["Theorem 3.4"]
    mu1, mu2, mu3 = found.weights.values()
    m1, M1, m2, M2, _ = bounds(model).values()
    t = np.linspace(0, 2 * np.pi, 20_001)
    sin = np.sin(t)
    cos = np.cos(t)
    d = 0.5 + 0.2 * sin
    c = 0.4 + 0.04 * cos
    e = 0.4 + 0.1 * sin
    h = 4 + 0.5 * sin
    b = 2 + 0.2 * sin
    alpha = 0.1 + 0.03 * sin
    sigma = 0.8 + 0.1 * cos
    rho = 0.5
    H1 = mu1 * (d + c * h * m2 / (h + M1) ** 2 - (1 - rho) * c * h * M2 / (h + m1) ** 2)
    H1 -= (mu2 * (2 - rho) + mu3 * rho) * e * c * h / (h + m1) ** 2
    shared = mu2 * (1 - rho) * e * c * M1 / ((h + M1) * m2) + mu2 * alpha / m2
    H2 = mu2 * b - mu1 * c * M1 / (h + M1) - shared - mu3 * b - mu3 * sigma / m2
    H3 = mu3 * sigma / M2 - mu1 * (1 - rho) * c * M1 / (h + M1) - shared
    assert found.margins == pytest.approx((H1.min(), H2.min(), H3.min()), abs=1e-7)
    assert found.margin > 0.13 and found.conclusion == "globally attractive"

    none = attractivity(with_sigma(0.06))["Theorem 3.4"]
    assert none.weights is None and none.margin < 0 and none.conclusion == "inconclusive"


def test_r0_lies_in_the_gap(shaken):
    rng = np.random.default_rng(0)
    covered = 0
    for _ in range(20):
        model = shaken(with_sigma(0.3), rng, keep=["rho0"]).replace({"rho0": rng.uniform()})
        found = criteria(model)
        if found["upper"].hypotheses_hold:
            covered += 1
            assert found["lower"].value < je.threshold(model).r0 < found["upper"].value
    assert covered >= 14
