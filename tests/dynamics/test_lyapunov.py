import numpy as np
import pytest

import jaxepi as je


def test_lorenz(lorenz):
    found = je.lyapunov_exponent(lorenz, max_steps=80_000)
    assert abs(found.exponent - 0.9056) < found.error < 0.1
    assert found.verdict == "diverging"


def test_an_equilibrium_gives_its_greatest_eigenvalue(lorenz):
    side = np.sqrt(8 / 3 * 9)
    jacobian = [[-10, 10, 0], [1, -1, -side], [side, side, -8 / 3]]
    found = je.lyapunov_exponent(lorenz.replace({"rho": 10}))
    assert abs(found.exponent - np.linalg.eigvals(jacobian).real.max()) < found.error < 1e-4


@pytest.mark.parametrize("changes", [{}, {"crowding": 0, "handling": 0}])
def test_cycles_are_neutral(predation, changes):
    found = je.lyapunov_exponent(predation.replace(changes), max_steps=40_000)
    assert found.verdict == "neutral" and found.error < 1e-2


def test_pulses_count(harvested):
    found = je.lyapunov_exponent(harvested)
    assert abs(found.exponent - (-1.5 - np.log(0.6) / 2)) < found.error < 1e-5
    assert found.to_pandas()["verdict"] == "converging" and found.to_xarray()["error"] == found.error
    assert "converging" in found._repr_html_()
    assert je.lyapunov_exponent(harvested, duration=500).duration == 500


def test_an_invasion_is_not_passed_off_as_chaos(harvested):
    found = je.lyapunov_exponent(harvested.replace({"a": 10}))
    assert found.exponent == pytest.approx(10 * (1 + np.log(0.6) / 3) - 5, rel=1e-5)
    assert "not chaos" in found.notes[0]


def test_a_state_lost_in_a_trough_is_an_error(harvested):
    model = harvested.replace({"a": 1000, "d": 500, "x0": 1e-9, "y0": 1})
    with pytest.raises(je.ComputationError, match="y fell to exactly zero"):
        je.lyapunov_exponent(model, max_steps=30_000)


def test_a_conserved_total_and_a_count_do_not_hide_the_exponent(measles):
    biennial = measles.replace({"amplitude": 0.15})
    orbit, found = je.periodic_orbit(biennial), je.lyapunov_exponent(biennial, duration=400)
    assert abs(found.exponent - orbit.exponents[~orbit.trivial][0].real) < found.error < 1e-3
    assert found.verdict == "converging"
