"""The criteria concern the time after the last change, whether or not the model declares it."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxepi as je
from jaxepi.papers import attractivity, auxiliary, bounds, criteria
from jaxepi.papers.fan2016 import NoPredator
from jaxepi.papers.zhang2016 import PollutedLake


def birds(**changes):
    """Here S0* = 1, and the net gain of the infected is beta - 1.5."""
    return NoPredator(**dict(Lambda=1, beta=1, d=1, e=1, f=0.5, alpha=0, gamma=0) | changes)


def conclusions(model, **options):
    found = criteria(model, **options)
    return found["window_upper"].conclusion, found["window_lower"].conclusion


EXTINCT = ("extinct", "inconclusive")
PERMANENT = ("inconclusive", "permanent")


@pytest.mark.parametrize("when", [700, 1500, 1e7])
@pytest.mark.parametrize(("values", "expected"), [([1, 2], PERMANENT), ([2, 1], EXTINCT)])
def test_the_last_season_and_the_end_of_a_table_decide(when, values, expected):
    for beta in (je.Seasons([when], values), je.Table([when - 100, when], values)):
        assert conclusions(birds(beta=beta)) == expected
    found = criteria(birds(beta=je.Seasons([when], values)), horizon=100)
    assert found["window_lower"].value == pytest.approx(values[1] - 1.5)


@pytest.mark.parametrize(
    ("scenario", "name", "values", "side", "claim"),
    [
        ("fan2016/fig1", "beta", [0.3, 2], "upper", "extinct"),
        ("luo2017/fig1", "sigma", [0.01, 0.6], "upper", "extinct"),
        ("huang2006/fig2", "a30", [0.3, 1.2], "lower", "permanent"),
        ("zhang2016/fig1", "Lambda", [50, 200], "upper", "extinct"),
        ("jesus2020/fig8", "c", [0.1, 1], "lower", "permanent"),
    ],
)
def test_each_paper_sees_a_change_after_its_horizon(scenario, name, values, side, claim):
    """The reference is the periodic model that holds after the change."""
    model = je.load(scenario)
    before, after = (criteria(model.replace({name: value}))[side] for value in values)
    assert before.conclusion == claim and after.conclusion == "inconclusive"
    changing = model.replace({name: je.Seasons([1500], values)})
    with pytest.raises(je.InputError, match=f"{name} does not repeat"):
        criteria(changing)
    found = criteria(changing.replace({"period": None}), horizon=600)
    assert found[side].value == pytest.approx(after.value, rel=1e-2)
    assert claim not in (found[side].conclusion, found.get(f"window_{side}", found[side]).conclusion)


def test_bounds_and_auxiliary_solutions_follow_a_change():
    model = birds(Lambda=je.Seasons([1500], [1, 3]))
    assert bounds(model)["M1"] == pytest.approx(3)
    S = auxiliary(model)["S0_star"](np.array([1000.0, 1501, 2400]))
    assert np.asarray(S) == pytest.approx([1, 3 - 2 / np.e, 3])


def test_a_change_too_late_to_lead_up_to():
    model = birds(beta=je.Seasons([1e8], [1, 2]), f=je.Seasons([2], [0.4, 0.6], every=5))
    assert criteria(model)["window_lower"].value == pytest.approx(2 - 1 - 0.52)


def test_a_long_table_leaves_panels_for_the_time_after_it():
    model = birds(beta=je.Table(np.linspace(0, 60, 1200), np.linspace(1, 2, 1200)))
    assert criteria(model)["window_upper"].value == pytest.approx(0.5)


def test_a_batch_of_changes():
    def found(when):
        return criteria(birds(beta=je.Seasons([when], [1, 2])), panels=512, horizon=100)["window_lower"].value

    quickly = {"xla_backend_optimization_level": 0}
    values = jax.jit(jax.vmap(found), compiler_options=quickly)(np.array([10.0, 150]))
    assert np.asarray(values) == pytest.approx([0.5, 0.5])


@pytest.mark.parametrize(
    "beta", [je.Seasons([2000], [1, 5], every=3000), je.Sinusoid(7 / 3, 2, period=3000, phase=np.pi)]
)
def test_a_cycle_longer_than_the_horizon(beta):
    assert criteria(birds(beta=beta))["window_lower"].value == pytest.approx(7 / 3 - 1.5)
    short = criteria(birds(beta=beta), horizon=1000)["window_upper"]
    assert short.conclusion == "not applicable" and "slowest cycle" in short.note
    with pytest.raises(je.InputError, match="does not repeat"):
        criteria(birds(beta=beta, period=1))


def test_pulses_further_apart_than_the_horizon():
    """The toxicant never clears, so without its pulses the lake would look clean."""
    lake = je.load("zhang2016/fig2").replace(
        {"omega": 3000, "times": [1100, 1200, 1300, 1400], "period": None}
    )
    assert criteria(lake, horizon=1000)["window_lower"].conclusion == "not applicable"


def test_a_slow_beat_of_two_fast_cycles():
    """Infection keeps out of step with the birds for thousands of units, but on average it gains."""
    model = birds(Lambda=je.Sinusoid(1, 1, 50), beta=je.Sinusoid(1.6, 1.6, 50.01, np.pi))
    assert conclusions(model) == ("inconclusive", "inconclusive")


def test_a_change_that_nothing_declares():
    model = birds(beta=lambda t: 1.5 + 0.5 * jnp.tanh((t - 20_000) / 100))
    assert conclusions(model) == ("inconclusive", "inconclusive")
    with pytest.raises(je.InputError, match="beta does not repeat"):
        criteria(model.replace({"period": 1}))


def test_attractivity_must_last():
    """Remark 1's weights exist only while beta > beta (e - d), that is, while e < 2."""
    assert attractivity(birds(e=1.5))["Remark 1"].conclusion == "globally attractive"
    for e in (je.Seasons([1500], [1.5, 3]), lambda t: 3 - 1.5 * jnp.exp(-t / 1e5)):
        assert attractivity(birds(e=e))["Remark 1"].conclusion == "inconclusive"


def stocked(*schedules):
    """Figure 1's lake, with pulses of infected fish before its own."""

    def stock(t, I, **_):
        return {"I": I + 1}

    class Stocked(PollutedLake):
        def pulses(self):
            return [*(je.Pulse(stock, **schedule) for schedule in schedules), *super().pulses()]

    lake = je.load("zhang2016/fig1")
    return Stocked(**{field.name: getattr(lake, field.name) for field in dataclasses.fields(lake)})


@pytest.mark.parametrize("schedule", [dict(at=1, every=5), dict(at=2000)])
def test_every_schedule_of_pulses_must_fit_the_period(schedule):
    with pytest.raises(je.InputError, match="pulses does not repeat"):
        criteria(stocked(schedule))


@pytest.mark.parametrize("period", [12, None])
def test_no_theorem_covers_pulses_that_the_paper_lacks(period):
    found = criteria(stocked(dict(at=2000, every=12)).replace({"period": period}), horizon=480)
    assert found["window_upper"].value < 0
    assert found["window_upper"].conclusion == "not applicable" and "pulses" in found["window_upper"].note


def test_recruitment_that_fades_like_a_power_is_not_positive_in_the_limit():
    def populations(recruitment):
        model = je.load("luo2017/fig3").replace({"period": None, "A": recruitment})
        return je.papers.criteria(model, horizon=100)["populations"].conclusion

    assert populations(lambda t: 2 / (1 + t / 100)) != "permanent"
    assert populations(lambda t: 2 + 1 / (1 + t / 100)) == "permanent"
