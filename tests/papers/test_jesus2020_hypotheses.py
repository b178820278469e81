"""Where S3 to S6 fail, jesus2020 must not conclude. SciPy shows that it would be wrong to."""

import equinox as eqx
import jax
import numpy as np
import pytest
from papers import scipy_runs

import jaxepi as je
from jaxepi.papers import criteria
from jaxepi.papers.jesus2020 import GeneralResponse, VaryingPredator


def figure(number, **changes):
    return je.load(f"jesus2020/fig{number}").replace(changes)


def failing(criterion):
    return [name for name, holds in criterion.hypotheses.items() if not holds]


def test_example_4_collapses_outside_its_conditions():
    model = figure(8, a=2.37, d=0.46, gamma=0.16)
    lower = criteria(model)["lower"]
    assert lower.value > 1 and lower.conclusion == "not applicable"
    assert "a < m Lambda" in lower.note and "rare prey" in lower.note
    assert (
        scipy_runs.logs_at(scipy_runs.system_38, model, np.log([[0.5, 0.1, 0.4]]), [0, 400])[-1] < -15
    ).all()


@pytest.mark.parametrize(
    ("scenario", "name", "inside", "outside", "condition"),
    [
        ("system26", "b", 0.01, -0.01, "Example 1: Lambda, mu, b and r"),
        ("fig2", "delta2", 0.01, -0.01, "Example 1: delta1 and delta2"),
        ("fig2", "k.mu", 0.01, -0.01, "Example 1: k falls"),
        ("fig4", "a", 0.524, 0.526, "Example 2"),
        # With gamma a = 0.8802, the edge is at mu = 0.7 / (2 + 1.2 / 0.5802) = 0.17206.
        ("fig6", "mu", 0.1721, 0.1720, "Example 3"),
        ("fig8", "d", 0.321, 0.319, "Example 4: d >= gamma a"),
        ("fig8", "m", 0.572, 0.571, "Example 4: a < m Lambda"),
        ("fig10", "h.amplitude", 0.499, 0.501, "Examples 5 and 6"),
    ],
)
def test_each_stated_condition_has_the_papers_edge(scenario, name, inside, outside, condition):
    for value, holds in ((inside, True), (outside, False)):
        # The runs have no part in these conditions, so they are kept short.
        lower = criteria(je.load(f"jesus2020/{scenario}").replace({name: value}), horizon=1)["lower"]
        assert [met for text, met in lower.hypotheses.items() if text.startswith(condition)] == [holds]


class Growth(eqx.Module):
    """Per head, with zeros at three densities. A negative one is out of reach."""

    zeros: jax.Array

    def __call__(self, t, x):
        low, middle, high = self.zeros
        return (x - low) / (x + abs(low)) * (x - middle) / (x + abs(middle)) * (high - x) / (x + abs(high))


class Births(Growth):
    def __call__(self, t, S):
        return S * super().__call__(t, S)


class Response(eqx.Module):
    """Of type II with `half` alone, and dependent on the ratio with `interference` alone."""

    half: jax.Array
    interference: jax.Array

    def __call__(self, S, P):
        return S / (self.half + S + self.interference * P)


def general(**changes):
    """The prey settle at 1, and the predator dies out."""
    model = GeneralResponse(
        g=Births(np.array([-1.0, -1, 1])),
        f=Response(*np.array([1.0, 0])),
        h=Growth(np.array([-1.0, -1, -1])),
        **dict(a=0.5, gamma=0.5, beta=1, eta=0.7, c=0.3, theta=0.5, period=1),
    )
    return model.replace({name.replace("__", "."): value for name, value in changes.items()})


def test_a_general_response_with_one_attractor_concludes():
    assert criteria(general())["lower"].conclusion == "permanent"
    assert criteria(general(beta=0.2))["upper"].conclusion == "extinct"


@pytest.mark.parametrize("threshold", [0.05, 1e-6, 1e-18])
def test_a_strong_allee_effect_rules_out_permanence(threshold):
    lower = criteria(general(g__zeros=[-1, threshold, 1]), horizon=200)["lower"]
    assert lower.value == pytest.approx(1 / 0.3) and lower.conclusion == "not applicable"


def test_a_ratio_dependent_collapse_rules_out_permanence():
    lower = criteria(general(f__half=0, f__interference=1, a=2.5, gamma=0.1, initial__P=1e-3), horizon=200)[
        "lower"
    ]
    assert lower.value > 1 and failing(lower) and all(name.startswith("S6") for name in failing(lower))


def test_a_second_state_of_the_prey_rules_out_extinction():
    """The disease cannot invade 1 prey, but it can invade the 1,000 that any start above 100 leads to."""
    upper = criteria(general(g__zeros=[1, 100, 1000], beta=0.2), horizon=200)["upper"]
    assert upper.value == pytest.approx(0.2 / 0.3) and failing(upper) == [
        "S4: the prey alone settles, above 0"
    ]


def test_a_predator_that_may_be_lost_rules_out_extinction():
    upper = criteria(general(h__zeros=[-1, 1e-3, 2]), horizon=200)["upper"]
    assert upper.value == pytest.approx(1 / 1.7) and failing(upper) == ["S5: the predator alone settles"]


def test_a_second_state_of_the_pair_rules_out_permanence():
    """Few predators starve. Many hunt together, and end near 2, where the disease cannot invade."""
    found = criteria(general(h__zeros=[-1, 0.1, 2], a=0.2, initial__P=1e-3), horizon=200)
    assert found["lower"].value == pytest.approx(1 / 0.3)
    assert failing(found["lower"]) == ["S6: the uninfected subsystem settles"]


def test_infected_that_never_die_rule_out_permanence():
    lower = criteria(figure(4, c=0))["lower"]
    assert lower.value > 1 and lower.conclusion == "inconclusive" and "S3" in lower.note


def least_infected(system, model, starts):
    """From each start, over the second half of a run."""
    logs = scipy_runs.logs_at(system, model, np.log(starts), np.linspace(0, 400, 2001))
    return np.exp(logs[1000:, :, 1].min(axis=0))


def test_theorem_3_gives_no_bound_that_all_starts_share():
    model = figure(13)
    found = criteria(model)["lotka_volterra"]
    assert found.value > 0 and found.conclusion == "inconclusive" and "depends on the start" in found.note
    near, far = least_infected(scipy_runs.system_48, model, [[0.8, 1.7, 0.7], [0.01, 25, 1e-9]])
    assert near > 1e-3 and far < 1e-9


def test_example_6_has_the_same_cycles_once_its_predator_is_gone():
    model = VaryingPredator(p=0.7, q=0.7, h=0.5, b=0.3, d=0.18, beta=3, eta=0.7, c=0.1, theta=0.9, period=1)
    lower = criteria(model, horizon=200)["lower"]
    assert lower.value == pytest.approx(3 * 0.7 / 0.18 / (0.7 * 0.7 / 0.3 + 0.1))
    assert lower.conclusion == "inconclusive" and "S3" in lower.note
    near, far = least_infected(scipy_runs.system_44, model, [[0.03, 0.2, 1e-9], [0.01, 8, 1e-9]])
    assert near > 0.1 and far < 1e-8


def test_example_6_slows_until_a_window_holds_only_bad_times():
    """With x = p / d and z = q / b, the growth rate is 0.211 + 2.504 cos(100 pi sqrt(t))."""
    found = criteria(figure(12, q=0.7))
    assert found["lower"].value == pytest.approx(1.121795, abs=1e-4)
    window = found["window_lower"]
    assert 125 * (0.211 - 2.505) < window.value < 0 and window.conclusion == "inconclusive"


def test_a_small_basin_of_predators_that_hunt_together():
    # Both rest at S = 0.712 and P = 0.171, where I declines, since S - 4 P < 0.3.
    model = je.papers.jesus2020.GeneralResponse(
        g=lambda t, S: S * (1 - S),
        f=lambda S, P: S * (1 + 4 * P),
        h=lambda t, P: -1.2,
        **dict(a=1.0, gamma=1.0, beta=1.0, eta=4.0, c=0.3, theta=0.05, period=1),
    )
    assert je.papers.criteria(model)["lower"].conclusion == "not applicable"
