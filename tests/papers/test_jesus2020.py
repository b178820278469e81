"""Reference values are closed forms, or come from SciPy."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import jaxepi as je
from jaxepi.papers import auxiliary, bounds, criteria


def figure(number):
    return je.load(f"jesus2020/fig{number}")


@pytest.mark.parametrize(
    ("number", "side", "value", "conclusion"),
    [
        (1, "upper", 0.875, "extinct"),
        (2, "lower", 1.05, "permanent"),
        (3, "upper", 3.763441 * 0.2, "extinct"),
        (4, "lower", 0.753012 * 1.4, "permanent"),
        (5, "upper", 0.816667, "extinct"),
        (6, "lower", 2.275304, "permanent"),
        (7, "upper", 0.933333, "extinct"),
        (8, "lower", 2.916667, "permanent"),
        (9, "upper", 1.166667, "inconclusive"),
        (10, "lower", 1.121795, "permanent"),
        (13, "lotka_volterra", 0.121667, "inconclusive"),
    ],
)
def test_reference_values(number, side, value, conclusion):
    found = criteria(figure(number))[side]
    assert found.value == pytest.approx(value, abs=7e-7) and found.conclusion == conclusion


@pytest.mark.thorough
def test_example_6_is_neither_bounded_nor_periodic():
    found = criteria(figure(12))
    assert np.isnan(found["upper"].value)
    assert [name[:2] for name, holds in found["window_upper"].hypotheses.items() if not holds] == ["S4"]
    assert found["lower"].value == pytest.approx(0.8838, abs=5e-5) and not found["lower"].hypotheses_hold
    assert found["window_lower"].conclusion == "inconclusive" and "finite horizon" in found["lower"].note


@pytest.mark.parametrize(
    ("number", "changes", "side", "value"),
    [(9, {}, "upper", 0.583333), (11, {"q": 0.7}, "upper", 0.777778), (12, {"q": 0.7}, "lower", 1.121795)],
)
def test_the_closed_forms_give_the_printed_values(number, changes, side, value):
    found = criteria(figure(number).replace(changes), shortcut="closed-form")[side]
    assert found.value == pytest.approx(value, abs=1e-6)


def test_the_growth_rate_on_lotka_volterra():
    model = figure(13).replace({"initial.S": 7 / 6, "initial.P": 7 / 12, "initial.I": 1e-40})
    assert np.log(je.simulate(model, [0, 50])["I"][-1] / 1e-40) / 50 == pytest.approx(0.658, abs=5e-4)


def test_a_limit_cycle_breaks_S6_and_leaves_upper_alone():
    found = criteria(figure(5).replace({"mu": 0.1}))
    assert np.isnan(found["lower"].value) and found["lower"].conclusion == "not applicable"
    assert found["upper"].value == pytest.approx(4.9)


def test_system_26_and_lemma_1_by_hand():
    model = je.load("jesus2020/system26")
    rates = model.rates(0.25, S=1.0, I=0.5, P=2.0)
    assert list(rates.values()) == pytest.approx([0.1 - 0.6, 0.6 - 0.7 - 0.05, -0.8 + 0.63])
    A = (0.49 / 0.72 + 0.1 * 0.7 / 0.18) / 0.1
    assert bounds(figure(3)) == pytest.approx(dict(A=A, B=(0.8 + (0.04 + 0.9 * 1.19) * A) / 0.6))


def test_any_response_against_scipy():
    def ecology(xp):
        return dict(
            g=lambda t, S: S * (1 + 0.5 * xp.sin(t) - S),
            f=lambda S, P: 1 - xp.exp(-S / (1 + P)),
            h=lambda t, P: 0.2 + 0.1 * xp.cos(t) - P,
        )

    g, f, h = ecology(np).values()

    def field(t, y):
        s, p, x, z = y[:4]
        beta = 2 + np.cos(t)
        eaten = 0.6 * f(x, z) * z
        return [g(t, s), h(t, p) * p, g(t, x) - eaten, h(t, z) * z + 0.5 * eaten, beta * s, p, beta * x, z]

    ends = 2 * np.pi * np.array([30, 31])
    y = solve_ivp(field, (0, ends[1]), [1.0] * 8, "DOP853", ends, rtol=1e-11, atol=1e-11).y
    beta_s, p, beta_x, z = (y[4:, 1] - y[4:, 0]) / (2 * np.pi)
    beta = je.Sinusoid(2, 1, 2 * np.pi, np.pi / 2)
    model = je.papers.jesus2020.GeneralResponse(
        **ecology(jnp), a=0.6, gamma=0.5, beta=beta, eta=0.7, c=0.3, theta=0.5, period=2 * np.pi
    )
    with pytest.raises(je.InputError, match="g does not repeat"):
        criteria(model.replace({"period": 1, "beta.period": 1}))
    found = criteria(model, horizon=200)
    assert found["upper"].value == pytest.approx(beta_s / (0.7 * p + 0.3), rel=1e-7)
    assert found["lower"].value == pytest.approx(beta_x / (0.7 * z + 0.3), rel=1e-7)
    assert [curve(0.0) for curve in auxiliary(model, horizon=200).values()] == pytest.approx(y[:4, 1])


def test_the_conjecture_has_a_counterexample():
    """SciPy confirms, from the equations as printed, that the disease stays although `lower` < 1."""
    model = je.load("jesus2020/counterexample")
    assert criteria(model)["lower"].value == pytest.approx(0.673077, abs=1e-6)

    def field(t, y):
        S, I, P = y
        season = 1 + 0.7 * np.cos(2 * np.pi * t)
        eta = 0.7 * (1 - 0.7 * np.cos(2 * np.pi * t))
        return [
            (0.7 + season * (0.35 - 0.09 * S)) * S - 0.3 * season * S * I - 0.3 * S * P,
            0.3 * season * S * I - eta * P * I - 0.1 * I,
            -0.7 * P + 0.18 * S * P + 0.1 * eta * P * I,
        ]

    assert list(model.rates(0.3, S=1.0, I=2.0, P=3.0).values()) == pytest.approx(field(0.3, [1, 2, 3]))
    # The second start is one of the paper's own.
    for start in ([0.5, 3, 0.1], [0.5, 0.1, 0.4]):
        _, I, P = solve_ivp(field, (0, 300), start, "DOP853", rtol=1e-7, atol=0).y[:, -1]
        assert I > 3 and P < 1e-40


def test_r0_is_lower_and_below_upper(shaken):
    rng = np.random.default_rng(0)
    for _ in range(8):
        found = criteria(model := shaken(figure(4), rng))
        # Example 2's condition is that the prey survive.
        assert found["upper"].hypotheses_hold and found["lower"].hypotheses_hold == (found["lower"].value > 0)
        assert je.threshold(model).r0 == pytest.approx(found["lower"].value, rel=1e-6, abs=1e-8)
        assert found["lower"].value < found["upper"].value
