import numpy as np
import pytest

import jaxepi as je
from jaxepi.dynamics.endemic.bifurcation import multiples


def test_the_period_as_the_parameter(harvested):
    periods = np.array([0.5, 1, np.pi, -1])
    with pytest.warns(je.JaxepiWarning, match="1 of 4 values failed.*T = -1"):
        diagram = je.bifurcation(harvested, {"T": periods}, transient=150, samples=4)
    before = (0.6 * np.exp(1.5 * periods) - 1) / (0.6 * np.expm1(1.5 * periods))
    np.testing.assert_allclose(diagram["x"][:3], np.tile(before[:3, None], 4), rtol=1e-7)
    assert diagram.multiples.tolist() == [1, 1, 1, 0] and np.isnan(diagram["x"][3]).all()
    assert diagram.to_pandas().loc[(1, 151), "x"] == diagram.to_xarray()["x"].sel(T=1, periods=151)
    assert "failed" in diagram._repr_html_()

    later = je.bifurcation(harvested, {"T": periods[:3]}, transient=150, samples=4, phase=0.5)
    expected = 1 / (1 + (1 / (0.6 * before) - 1) * np.exp(-0.75 * periods))
    np.testing.assert_allclose(later["x"][:, 0], expected[:3], rtol=1e-7)
    with pytest.raises(je.InputError, match="period is false"):
        je.bifurcation(harvested.replace({"claim": 0.7}), {"T": periods[:3]}, samples=4)


def test_period_doubling_agrees_with_shooting(measles):
    diagram = je.bifurcation(measles, {"amplitude": [0.02, 0.15]}, transient=150, samples=8, rtol=1e-7)
    assert diagram.multiples.tolist() == [1, 2]
    orbit = je.periodic_orbit(measles.replace({"amplitude": 0.15}), points=3)
    np.testing.assert_allclose(np.sort(diagram["I"][1, :2]), np.sort(orbit["I"][:2]), rtol=1e-4)


def test_slow_settling_and_chaos_are_not_taken_for_orbits():
    k = np.arange(64)
    samples = [1 + k % 3, 1 + 0.01 * (-0.999) ** k, np.random.default_rng(0).uniform(size=64), 1e-20 * 0.5**k]
    assert multiples(np.array(samples)[..., None], np.ones((4, 1))).tolist() == [3, 0, 0, 1]


def test_bad_input(harvested, predation):
    for model, parameters, options, message in [
        (predation, {"m": [1, 2]}, {}, "declares no `period`"),
        (harvested, {"r": [1], "p": [0.1]}, {}, "one parameter"),
        (harvested, {"rr": [1]}, {}, "Did you mean 'r'"),
        (harvested, {"r": [1]}, {"phase": 1}, "fraction"),
        (harvested, {"r": [1]}, {"samples": 0}, "whole number"),
    ]:
        with pytest.raises(je.InputError, match=message):
            je.bifurcation(model, parameters, **options)
