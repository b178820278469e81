import numpy as np
import pytest
from helpers import model_from

import jaxepi as je
from jaxepi.dynamics.endemic.weights import with_totals
from jaxepi.dynamics.endemic.whole import Whole
from jaxepi.solve.settings import make_settings


@pytest.fixture(scope="module")
def clinic():
    """A closed SIS population, in days, whose treatment saturates. R0 = beta / (gamma + c)."""
    return model_from("""
        infected = ["I"]
        parameters = { beta = 0.25, gamma = 0.1, c = 0.2, half = 2e5 }
        definitions = { infection = "beta*S*I/(S + I)", recovery = "gamma*I + c*I/(1 + I/half)" }
        equations = { S = "recovery - infection", I = "infection - recovery" }
        new_infections = { I = "infection" }
        initial = { S = 9999990, I = 10 }
    """)


def test_saturated_recovery_persists_below_the_threshold(clinic):
    check = je.permanence(clinic)
    assert check.threshold.r0 == pytest.approx(0.25 / 0.3)
    assert check.persists_below_threshold and check.disease == "depends on the start"
    assert check.permanent is False and check.attractive is False
    np.testing.assert_allclose(check.starts["S"] + check.starts["I"], 1e7, rtol=1e-10)
    # The two endemic equilibria solve (beta*(1 - I/N) - gamma) * (1 + I/half) = c.
    tipping, endemic = np.sort(np.roots(np.polyadd(np.polymul([-0.25e-7, 0.15], [5e-6, 1]), [-0.2])))
    above = check.starts["I"] > tipping
    assert (check.fates["I"] == np.where(above, "persists", "dies out")).all()
    np.testing.assert_allclose(check.lower["I"][above], endemic, rtol=1e-6)
    assert "not proof" in check._repr_html_() and check.to_pandas().shape == (64, 4)


def test_permanent_and_attractive_above_the_threshold(clinic):
    check = je.permanence(clinic.replace({"beta": 0.5}))
    assert (check.permanent, check.attractive, check.disease) == (True, True, "persists")
    assert check.persists_below_threshold is False


@pytest.mark.parametrize("shortfall", [0.3, 1e-3, 1e-7, 0])
@pytest.mark.parametrize("duration", [None, 300])
def test_slow_decay_is_not_persistence(clinic, shortfall, duration):
    check = je.permanence(clinic.replace({"c": 0, "beta": 0.1 * (1 - shortfall)}), duration=duration)
    assert "persists" not in check.fates["I"] and not check.persists_below_threshold and not check.permanent
    assert check.disease == "dies out" or duration or shortfall < 1e-3


def test_a_cycle_is_permanent_but_its_phases_stay_apart(predation):
    check = je.permanence(predation, 8, rtol=1e-7)
    assert (check.permanent, check.attractive, check.disease) == (True, False, None)
    assert "differing phases" in check.notes[-1]
    assert check.lower["x"].min() == pytest.approx(je.periodic_orbit(predation)["x"].min(), rel=0.01)
    starved = je.permanence(predation.replace({"m": 0.9}), 8)
    assert (starved.permanent, starved.attractive, set(starved.fates["y"])) == (False, True, {"dies out"})


def test_pulses_and_starts_of_ones_own(harvested):
    starts = {"x": [0.01, 0.5, 3], "y": [1, 0.1, 0.001]}
    check = je.permanence(harvested.replace({"a": 10}), starts)
    assert check.permanent and check.attractive and check.starts["y"].tolist() == starts["y"]
    fading = je.permanence(
        harvested.replace({"a": 5 / (1 + np.log(0.6) / 3) - 1e-4}), starts, max_steps=12_000
    )
    assert "persists" not in fading.fates["y"]
    with pytest.warns(je.JaxepiWarning, match="1 of 3 starts failed"):
        check = je.permanence(harvested.replace({"a": 10}), starts | {"x": [-1, 0.5, 3]})
    assert check.permanent is None and check.attractive is None


def test_starts_are_seeded(clinic):
    first, again, other = (je.permanence(clinic, seed=seed).starts["I"] for seed in (1, 1, 2))
    assert (first == again).all() and (first != other).all()
    with pytest.raises(je.InputError, match="whole number"):
        je.permanence(clinic, 1)


def test_two_totals_of_unlike_size_are_found_and_kept():
    random = np.random.default_rng(0)
    model = model_from("""
        definitions = { bitten = "1e-9*S*W - I", biting = "V*I - 2*W" }
        equations = { S = "-bitten", I = "bitten", V = "-biting", W = "biting", x = "3 - x" }
        initial = { S = 1, I = 0, V = 1e9, W = 1, x = 3 }
    """)
    totals = Whole(model, make_settings({})).totals
    xs = with_totals(10 ** random.uniform(-4, 9, (20, 5)), totals, np.array([1, 0, 1e9, 1, 3]))
    assert len(totals) == 2 and (xs > 0).all()
    np.testing.assert_allclose(xs[:, [0, 2]] + xs[:, [1, 3]], np.tile([1, 1e9 + 1], (20, 1)), rtol=1e-10)
