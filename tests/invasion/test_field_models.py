"""Models as researchers write them, against values from SciPy."""

import json

import numpy as np
import pytest
from helpers import MODELS, model_from, reference_model

import jaxepi as je
from jaxepi.model.files.file_model import parse_model

EXPECTED = json.loads((MODELS / "field/expected.json").read_text())


def field_model(name):
    return reference_model(f"field/{name}")


def assert_threshold(result, expected):
    assert result.r0 == pytest.approx(expected["r0"], rel=1e-7)
    assert result.growth_rate == pytest.approx(expected["growth_rate"], rel=1e-6)
    assert abs(result.growth_rate - expected["growth_rate"]) <= result.error
    assert result.verdict == ("invades" if expected["r0"] > 1 else "cannot invade")


@pytest.mark.parametrize("name", EXPECTED)
def test_threshold(name):
    assert_threshold(je.threshold(field_model(name)), EXPECTED[name]["threshold"])


def test_elasticities_through_thermal_curves():
    model = field_model("mosquito")
    expected = EXPECTED["mosquito"]
    found = je.sensitivity(model, ["Tm"])
    hot = je.sensitivity(model.replace({"Tm": 27}), ["Tm"], solver="explicit")
    numbers = [found.elasticities["Tm"], hot.threshold.r0, hot.elasticities["Tm"]]
    recorded = [expected["elasticities"]["Tm"], *expected["with Tm = 27"].values()]
    assert numbers == pytest.approx(recorded, rel=1e-3)
    # The recorded values lack some digits. These are from SciPy's DOP853 at 1e-12, run from kink to kink,
    # with central differences of 5e-4 in Tm.
    assert numbers == pytest.approx([7.401673, 2.19672776, -35.39681], rel=1e-5)
    assert hot.threshold.r0 == pytest.approx(2.19672776, rel=1e-7)


def test_a_tiny_viral_load_is_no_conserved_total():
    model = field_model("dosed_hiv")
    expected = EXPECTED["dosed_hiv"]
    orbit = je.periodic_orbit(model)
    assert orbit.stable and not orbit.trivial.any()
    assert orbit.state == pytest.approx(expected["endemic orbit at t = 0"], rel=1e-6)
    assert orbit.exponents[0].real == pytest.approx(expected["lyapunov"], rel=1e-6)
    found = je.lyapunov_exponent(model)
    assert abs(found.exponent - expected["lyapunov"]) <= found.error < 1e-4
    assert je.permanence(model, 2, with_threshold=False, rtol=1e-4).disease == "persists"


def test_a_critical_dose():
    found = je.critical_value(field_model("dosed_hiv"), "dose")
    assert found == pytest.approx(EXPECTED["dosed_hiv"]["critical dose"], rel=1e-7)


def test_the_share_of_a_growing_population():
    result = je.threshold(field_model("growing"))
    expected = EXPECTED["growing"]["in proportions"]
    assert (result.share_r0, result.share_growth_rate) == pytest.approx(tuple(expected.values()), rel=1e-7)
    assert result.population_growth_rate == pytest.approx(0.025)
    assert any("grow without end" in note for note in result.notes)


def test_a_critical_value_at_a_fold_is_reported_as_a_jump():
    fold = EXPECTED["sterile_males"]["fold"]
    jump = (
        f"R0 jumps from {fold['r0_just_before']:.4g} to {fold['r0_after']} at rel = {fold['rel_at_fold']:.7g}"
    )
    with pytest.raises(je.ComputationError, match=jump):
        je.critical_value(field_model("sterile_males"), "rel", (6000, 12000))


def test_a_stiff_model_near_its_threshold_is_decided():
    result = je.threshold(field_model("resistant_tb").replace({"b2": 6.45}))
    assert_threshold(result, EXPECTED["resistant_tb"]["with b2 = 6.45"])


def test_infected_newborns_count_as_new():
    text = (MODELS / "field/birth_pulse.toml").read_text() + '\nnew_infections = { I = "q*born*I" }\n'
    with pytest.raises(je.InputError, match="format = 2"):
        model_from(text.removeprefix("format = 1"))
    model = parse_model(text.replace("format = 1", "format = 2"))
    expected = EXPECTED["birth_pulse"]["with infected newborns counted as new"]
    assert_threshold(je.threshold(model), expected)
    np.testing.assert_allclose(je.sweep(model, {"q": [0.6]})["r0"], expected["r0"], rtol=1e-6)


def test_the_orbit_and_the_permanence_of_a_model_with_many_steps_in_a_period():
    model = field_model("mosquito").replace({"initial.Ih": 0})
    orbit = je.periodic_orbit(model)
    assert orbit.verdict == "unstable"
    assert orbit.exponents[0].real == pytest.approx(
        EXPECTED["mosquito"]["threshold"]["growth_rate"], rel=1e-6
    )
    check = je.permanence(
        field_model("mosquito"), 2, duration=365 * 16, with_threshold=False, atol=1e-6, solver="explicit"
    )
    assert "failed" not in check.fates["Ih"] and (check.upper["Egg"] > 1e6).all()
