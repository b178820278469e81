"""Reference values are Lemma 2's closed form, or come from SciPy."""

import dataclasses

import equinox as eqx
import numpy as np
import pytest

import jaxepi as je
from jaxepi.papers import auxiliary, criteria


class Saturating(eqx.Module):
    """An incidence that falls from beta S I towards half of that as S rises."""

    beta: je.Coefficient

    def __call__(self, t, S, I):
        return self.beta(t) * S * I * (0.5 + 0.5 / (1 + 0.02 * S))


def saturating(model, share=0.5):
    gamma = [je.Sinusoid(share * b.mean, share * b.amplitude, b.period, b.phase) for b in model.beta]
    return dataclasses.replace(model, f=tuple(map(Saturating, model.beta)), gamma=tuple(gamma))


@pytest.mark.parametrize("suffix", ["", "-limit"])
def test_reference_values(suffix):
    upper = criteria(je.load(f"zhang2016/fig1{suffix}"))["upper"]
    lower = criteria(je.load(f"zhang2016/fig2{suffix}"))["lower"]
    assert upper.value == pytest.approx(0.945769, abs=5.1e-7) and upper.conclusion == "extinct"
    assert lower.value == pytest.approx(1.1135, abs=5.1e-5) and lower.conclusion == "permanent"


def test_lower_rises_as_eta_falls():
    model = je.load("zhang2016/fig2")
    far, near, limit = (criteria(model, eta=eta)["lower"].value for eta in (1, 1e-6, 0))
    assert far < near < limit < near + 1e-6


def test_lemma_2_and_left_continuity():
    times = np.array([3, 5, 7, 12.0])
    p = np.array([0.1, 0.2, 0.3, 0.4])
    CE = auxiliary(je.load("zhang2016/toxicant").replace({"times": times, "p": p}))["CE_star"]
    t = np.array([0, 1, 3, 3 + 1e-9, 6.5, 12, 12.5, 29])

    def decay(t):
        return 0.2 * t - 0.03 * 6 / np.pi * np.cos(np.pi * t / 6)

    last = times + 12 * (np.ceil((t[:, None] - times) / 12) - 1)
    closed = (p * np.exp(decay(last) - decay(t[:, None]))).sum(axis=1) / (1 - np.exp(-2.4))
    assert np.asarray(CE(t)) == pytest.approx(closed, rel=1e-9)


def test_the_limit_system_is_the_lake_on_its_toxicant_cycle():
    lake = je.load("zhang2016/fig2")
    cycle = auxiliary(lake)
    lake = lake.replace({f"initial.{name}": cycle[f"{name}_star"](0.0) for name in ("C0", "CE")})
    full, limit = (je.simulate(model, [0, 4, 30]) for model in (lake, lake.limit_system()))
    for name in "SIR":
        assert np.asarray(limit[name]) == pytest.approx(np.asarray(full[name]), rel=1e-6)


def test_false_bounds_on_the_incidence_are_caught():
    model = je.load("zhang2016/fig2")
    assert not criteria(saturating(model, share=0.9))["lower"].hypotheses_hold
    understated = saturating(model).replace({"beta.2.mean": 0.08})
    assert criteria(understated)["upper"].conclusion == "not applicable"


@pytest.mark.parametrize(
    ("changes", "message"),
    [({"times": [3, 2, 7, 10]}, "rises"), ({"omega": 11}, "does not repeat"), ({"omega": 9}, "rises")],
)
def test_a_bad_calendar_is_refused(changes, message):
    with pytest.raises(je.InputError, match=message):
        criteria(je.load("zhang2016/fig1").replace(changes))


def test_r0_lies_in_the_gap(shaken):
    """R0 is what the incidence must be divided by for a few infected neither to grow nor to decline."""
    rng = np.random.default_rng(0)
    for _ in range(8):
        pulses = {"times": np.sort(rng.uniform(0, 12, 4)), "p": rng.uniform(0, 1, 4)}
        model = saturating(shaken(je.load("zhang2016/fig1"), rng).replace(pulses))
        found = criteria(model)
        assert found["lower"].hypotheses_hold
        for side, sign, few in (("lower", 1, 1e-250), ("upper", -1, 1e-40)):
            rates = [f"f.{i}.beta.{part}" for i in range(4) for part in ("mean", "amplitude")]
            divided = model.replace({name: model.get(name) / found[side].value for name in rates})
            I = je.simulate(divided.replace({"initial.I": few}), [0, 24, 36])["I"]
            assert I[2] < 1e-20 and np.sign(I[2] - I[1]) == sign


def test_an_incidence_that_passes_its_bound_only_for_very_few_infected():
    model = dataclasses.replace(
        je.load("zhang2016/fig2"),
        f=[lambda t, S, I: 0.005 * S * I**0.9] * 4,
        beta=[0.029] * 4,
        gamma=[1e-5] * 4,
    )
    assert je.papers.criteria(model)["upper"].conclusion == "not applicable"
