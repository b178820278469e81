"""Models from the field, against their backward equations written out by hand."""

import numpy as np
import pytest
from helpers import MODELS
from outbreak_references import TIGHT, by_scipy
from scipy.integrate import solve_ivp

import jaxepi as je

pytestmark = pytest.mark.thorough


def briere(t, scale, low, high):
    warmth = 19 - 10 * np.cos(2 * np.pi * t / 365)
    return max(0, scale * warmth * (warmth - low) * np.sqrt(max(0, high - warmth)))


def test_dengue_with_mosquitoes_that_all_but_vanish_each_winter():
    def deaths(t):
        warmth = 19 - 10 * np.cos(2 * np.pi * t / 365)
        return 0.05 + 0.002 * (warmth - 25) ** 2, 1 / max(2, -0.148 * (warmth - 9.16) * (warmth - 37.73))

    def mosquitoes(t, y):
        eggs, larvae, pupae, adults = y
        growth, (young, old) = briere(t, 7.86e-05, 11.36, 39.17), deaths(t)
        return [
            0.5 * briere(t, 0.00856, 14.58, 34.61) * adults - (3 * growth + 0.03) * eggs,
            3 * growth * eggs - (2 * growth + young) * larvae - larvae**2 / 2e5,
            2 * growth * larvae - (6 * growth + young) * pupae,
            6 * growth * pupae - old * adults,
        ]

    orbit = solve_ivp(
        mosquitoes, (0, 365 * 12), [1e5, 0, 0, 100], dense_output=True, **TIGHT | {"rtol": 1e-11}
    )

    def generating(t, q):
        ev, iv, eh, ih = q
        bites, (_, old), mu = briere(t, 0.000202, 13.35, 40.08), deaths(t), 1 / (75 * 365)
        to_vectors = bites * briere(t, 0.000491, 12.22, 37.46) * orbit.sol(365 * 11 + t % 365)[3] / 1e5
        return [
            briere(t, 6.65e-05, 10.68, 45.9) * (iv - ev) + old * (1 - ev),
            bites * briere(t, 0.000849, 17.05, 35.83) * iv * (eh - 1) + old * (1 - iv),
            (ih - eh) / 5.9 + mu * (1 - eh),
            to_vectors * ih * (ev - 1) + (0.2 + mu) * (1 - ih),
        ]

    # In p, since winter leaves less of it than q could hold.
    def rising(t, p):
        ev, iv, eh, ih = p
        linear = np.array([generating(t, 1 - row) for row in np.eye(4)])
        by_vector, by_host = -linear[2, 1], -linear[0, 3]
        return p @ linear + [0, by_vector * iv * eh, 0, by_host * ih * ev]

    run = solve_ivp(rising, (365 * 8 + 200, 0), np.ones(4), t_eval=[180, 110], **TIGHT | {"atol": 0})
    result = je.outbreak(je.load(MODELS / "field/mosquito.toml"), "Ih", [180, 110])
    assert result.probability == pytest.approx(run.y[3], rel=1e-6)


@pytest.mark.filterwarnings("ignore:The equations are stiff")
def test_virus_that_is_shed_in_thousands_between_doses():
    def generating(t, q):
        latent, active, virus = q
        since = t % 0.5
        drug = 4.2 * (np.exp(-4 * since) / (1 - np.exp(-2)) - np.exp(-14 * since) / (1 - np.exp(-7)))
        infection = 0.024 / (1 + (drug / 3) ** 1.8)
        return [
            0.01 * (active - latent) + 0.004 * (1 - latent),
            3000 * active * (virus - 1) + 1 - active,
            infection * virus * (1e-4 * latent + (1 - 1e-4) * active - 1) + 23 * (1 - virus),
        ]

    model = je.load(MODELS / "field/dosed_hiv.toml").replace({"IC50": 3})
    births = {"L": "f*inf", "Ts": "(1 - f)*inf", "V": "Nb*delta*Ts"}
    result = je.outbreak(model, "Ts", 0.2, new_infections=births)
    expected = by_scipy(generating, 3, 0.2, 1000, {k / 2: lambda q: q for k in range(2000)}, rtol=1e-9)
    assert result.probability == pytest.approx(expected[1], abs=1e-7)
