"""Every term of every inequality, from the papers' formulas on constants.

No value is 0 or 1, and no two of a model are equal, so a lost, swapped or scaled term changes the answer.
"""

from types import SimpleNamespace

import numpy as np
import pytest
from papers import scipy_runs

import jaxepi as je
from jaxepi.papers import attractivity, auxiliary, bounds, criteria, fan2016, huang2006, luo2017

WEIGHTS = (1.3, 0.7, 2.1)
BIRDS = dict(Lambda=3.1, beta=1.9, d=1.2, e=1.4, f=0.3, alpha=0.45, gamma=0.15)
PREDATOR = dict(r=0.6, c1=0.002, c2=0.05, c3=1.7, w1=2.3, w2=2.6, sigma=0.8)
LINEAR = dict(Lambda=3.1, beta=1.9, d=1.2, e=1.4, f=0.3, alpha=0.45, r=0.6, K=2.2)
LINEAR |= dict(k1=0.07, k2=0.9, k1_prime=0.11, k2_prime=0.17)
PREY = dict(a10=11, a11=2.1, a20=9, a21=2.4, a30=0.05, a31=1.8, b=0.4)
PREY |= dict(c1=0.9, c2=0.35, d1=4.2, d2=0.8, k1=0.3, k2=0.45)


def values(found):
    return {name: criterion.value for name, criterion in found.items()}


def solutions(model, **options):
    return {name: float(curve(0.3)) for name, curve in auxiliary(model, **options).items()}


def either_side(build, edge, name):
    return [criteria(build(edge * (1 + step)))[name].conclusion for step in (-1e-6, 1e-6)]


def test_luo2017():
    given = dict(A=2.2, d=0.45, c=0.55, h=1.9, e=0.4, r=0.8, b=1.5, sigma=0.33, alpha=0.21, rho0=0.85)
    model = luo2017.SaturatedPredation(**given, period=2)
    A, d, c, h, e, r, b, sigma, alpha, rho0 = given.values()
    M1 = A / d
    M2 = (r * h + r * M1 + e * c * M1) / (b * h + b * M1)
    m1 = A * h / (d * h + c * M2)
    B3 = r - alpha + rho0 * e * c * m1 / (h + m1)
    m2 = B3 / b
    s0 = r / b
    assert bounds(model) == pytest.approx(dict(m1=m1, M1=M1, m2=m2, M2=M2, M0=1 / m2 + M2))
    assert solutions(model) == pytest.approx(dict(x0=M1, y0=M2, y1=m2, x1=m1, s0=s0))
    most = r + sigma * M2 / m2 + rho0 * e * c * M1 / (h + M1)
    least = r + sigma * s0 / M2 + rho0 * e * c * m1 / (h + m1)
    assert values(criteria(model)) == pytest.approx(
        dict(
            upper=most / (b * s0 + alpha),
            lower=least / (b * M2 + alpha),
            window_upper=2 * (most - b * s0 - alpha),
            window_lower=2 * (least - b * M2 - alpha),
            populations=2 * B3,
        )
    )
    assert criteria(model)["populations"].conclusion == "permanent"
    assert criteria(model.replace({"alpha": 2}))["populations"].conclusion == "inconclusive"


def test_fan2016_system_1_2():
    model = fan2016.LeslieGower(**BIRDS, **PREDATOR, period=2)
    Lambda, beta, d, e, f, alpha, gamma = BIRDS.values()
    r, c1, c2, c3, w1, w2, sigma = PREDATOR.values()
    M1 = Lambda / d
    M2 = (w2 * r + M1 * r) / c3
    m2 = w2 * r / c3
    M0 = 1 / m2 + M1 + M2
    assert bounds(model) == pytest.approx(dict(m1=1, M1=M1, m2=m2, M2=M2, M0=M0))
    deadly = bounds(model.replace({"e": 4}))
    assert deadly["m1"] == pytest.approx(Lambda / (4 + M2 * (c1 + c2) / w1))

    S0 = (Lambda - c1 / w1 * M0**2) / d
    p0 = r * w2 / c3 + sigma * M0**2 / w2
    assert solutions(model) == pytest.approx(dict(S0_star=M1, p0_star=m2, S0=S0, p0=p0))
    most, fewest = (beta * S / (1 + gamma * S) for S in (M1, S0))
    least_loss = e + f / (1 + alpha * M1) + c2 * m2 / (w1 + M1)
    most_loss = e + f + c2 * p0 / (w1 + S0)
    assert values(criteria(model)) == pytest.approx(
        dict(
            upper=most / least_loss,
            lower=fewest / most_loss,
            window_upper=most - least_loss,
            window_lower=fewest - most_loss,
            constant_upper=most - least_loss,
            constant_lower=fewest - most_loss,
            populations=2 * c3 / (w2 + M1),
        )
    )
    assert criteria(model)["populations"].conclusion == "permanent"

    mu1, mu2, mu3 = WEIGHTS
    A1 = mu1 * d - mu2 * beta - mu1 * (c1 / w1 * M2 + (c2 - c1) / w1**2 * M1 * M2)
    A1 -= mu2 * c2 * M2 / w1**2 + mu3 * c3 * sigma / w2**2 * M2
    A2 = mu2 * beta / (1 + gamma * M1) ** 2 + mu1 * (d - e) - mu1 * M2 * (c2 - c1) * (w1 + M1) / w1**2
    A2 -= mu2 * alpha * f + mu3 * M2 * c3 * (sigma + 1) / w2**2
    A3 = -mu1 * c2 * M1 / w1**2 * (w1 + M1) - mu2 * c2 * (w1 + M1) / w1**2
    A3 += mu3 * c3 * (w2 + sigma) / (w2 + (sigma + 1) * M1) ** 2
    assert attractivity(model, weights=WEIGHTS)["Theorem 2.4"].margins == pytest.approx((A1, A2, A3))


def test_fan2016_corollaries_3_3_and_3_4_take_the_worst_season():
    """Lambda / d runs from 2 to 3, and r from 0.4 to 0.8."""
    seasons = {"Lambda.mean": 3, "Lambda.amplitude": 0.6, "r.amplitude": 0.2}
    steady = {f"{name}.mean": x for name, x in (BIRDS | PREDATOR).items()}
    steady |= {f"{name}.amplitude": 0 for name in BIRDS | PREDATOR}
    found = criteria(je.load("fan2016/fig1").replace(steady | seasons))
    k = SimpleNamespace(**BIRDS, **PREDATOR)
    fewest_predators = 0.4 * k.w2 / k.c3
    M0 = 1 / fewest_predators + 3 + (k.w2 + 3) * 0.8 / k.c3
    S = 2 - k.c1 * M0**2 / (k.w1 * k.d)
    p = 0.8 * k.w2 / k.c3 + k.sigma * M0**2 / k.w2
    lower = k.beta * S / (1 + k.gamma * S) - k.e - k.f - k.c2 * p / (k.w1 + S)
    upper = (
        k.beta * 3 / (1 + k.gamma * 3) - k.e - k.f / (1 + k.alpha * 3) - k.c2 * fewest_predators / (k.w1 + 3)
    )
    assert (found["constant_lower"].value, found["constant_upper"].value) == pytest.approx((lower, upper))


def test_fan2016_remark_1():
    Lambda, beta, d, e, f, alpha, gamma = BIRDS.values()
    mu1, mu2 = WEIGHTS[:2]
    second = mu2 * beta / (1 + gamma * Lambda / d) ** 2 + mu1 * (d - e) - mu2 * alpha * f
    found = attractivity(fan2016.NoPredator(**BIRDS, period=2), weights=(mu1, mu2))["Remark 1"]
    assert found.margins == pytest.approx((mu1 * d - mu2 * beta, second))


@pytest.mark.parametrize("f", [0.3, 9])
def test_fan2016_second_bound_where_d_exceeds_e(f):
    """S stays below Lambda / d if infection there outruns recovery, and otherwise below Lambda / e."""
    given = BIRDS | PREDATOR | dict(e=0.5, f=f)
    k = SimpleNamespace(**given)
    birds = k.Lambda / k.e
    S = k.Lambda / k.d if f < 1 else birds
    losses = k.e + f / (1 + k.alpha * birds) + k.c2 * k.r * k.w2 / k.c3 / (k.w1 + birds)
    edge = losses * (1 + k.gamma * S) / S
    found = either_side(lambda beta: fan2016.LeslieGower(**given | dict(beta=beta), period=2), edge, "upper")
    assert found == ["extinct", "inconclusive"]


def test_fan2016_permanence_needs_M0_to_bound_the_predator():
    """A predator that thrives on the healthy eats them down, which `lower` cannot see."""
    given = BIRDS | PREDATOR | dict(c2=1e-6, sigma=2e4, beta=1.1)
    model = fan2016.LeslieGower(**given, period=2)
    lower = criteria(model)["lower"]
    assert lower.value > 1 and lower.conclusion == "inconclusive" and "sigma <= 1" in lower.note
    assert scipy_runs.logs_at(scipy_runs.fan2016, model, np.zeros((1, 3)), [0, 100])[-1, 0, 1] < -50
    assert criteria(model.replace({"sigma": 2}))["lower"].conclusion == "permanent"


def test_fan2016_system_4_1_and_its_second_bound():
    k = SimpleNamespace(**LINEAR)
    S = k.Lambda / k.d
    upper = criteria(fan2016.LinearPredation(**LINEAR, period=2))["upper"]
    assert upper.value == pytest.approx(k.beta * S / (1 + k.alpha * S) / (k.e + k.f + k.k2 * k.K))
    fewest_predators = k.K * (1 - k.k2_prime * S / k.r)
    edge = (k.e + k.f + k.k2 * fewest_predators) * (1 + k.alpha * S) / S
    found = either_side(
        lambda beta: fan2016.LinearPredation(**LINEAR | dict(beta=beta), period=2), edge, "upper"
    )
    assert found == ["extinct", "inconclusive"]


def test_fan2016_system_4_1_keeps_an_outbreak_that_poisons_the_predator():
    model = fan2016.LinearPredation(**LINEAR | dict(beta=2.8, k2_prime=3), period=2)
    upper = criteria(model)["upper"]
    assert upper.value < 1 and upper.hypotheses_hold and upper.conclusion == "inconclusive"
    _, I, P = scipy_runs.logs_at(scipy_runs.fan2016_linear, model, np.log([[1, 2, 0.01]]), [0, 200])[-1, 0]
    assert I > -1 and P < -100


@pytest.mark.parametrize("tau", [1.5, 20, np.inf])
def test_huang2006(tau):
    model = huang2006.Anorexia(**PREY, tau=tau, period=2)
    a10, a11, a20, a21, a30, a31, b, c1, c2, d1, d2, k1, k2 = PREY.values()
    p1 = a10 / a11
    p2 = (a20 + b * p1) / a21
    q = (k2 * c2 * p2 + k1 * c1 * p1 / d1 - a30) / a31
    alpha1 = (a10 - b * p2 - c1 * q / d1) / a11
    alpha2 = (a20 - d2 + b * alpha1 - c2 * q) / a21
    meal = alpha2 if tau == np.inf else min(tau, alpha2) ** 2 / p2
    beta = (k1 * c1 * alpha1 / (d1 + p1) + k2 * c2 * meal - a30) / a31
    chain = [p1, p2, q, alpha1, alpha2, beta]
    assert list(solutions(model).values()) == pytest.approx(chain)
    assert list(bounds(model).values()) == pytest.approx([*chain, alpha1, alpha2, beta, p1, p2, q])
    assert values(criteria(model)) == pytest.approx(
        dict(upper=1 + a31 * q / a30, lower=1 + a31 * beta / a30, populations=a31 * beta, constant_lower=beta)
    )

    s1, s2, omega = WEIGHTS
    first = s1 * a11 - s1 * c1 * q / (d1 * (d1 + alpha1)) - s2 * b - omega * k1 * c1 / (d1 + alpha1)
    anorexic = 2 * omega * k2 * c2 + 2 * s2 * c2 * q / alpha2
    second = s2 * a21 - s1 * b - (omega * k2 * c2 if tau == np.inf else anorexic)
    third = omega * a31 - s1 * c1 / d1 - s2 * c2
    for found in attractivity(model, weights=WEIGHTS).values():
        assert found.margins == pytest.approx((first, second, third))


def test_huang2006_constant_bounds_take_each_worst_extreme():
    model = huang2006.Anorexia(**{name: je.Sinusoid(x, x / 10) for name, x in PREY.items()}, tau=20, period=1)
    high, low = (SimpleNamespace(**{name: x * share for name, x in PREY.items()}) for share in (1.1, 0.9))
    p1 = high.a10 / low.a11
    p2 = (high.a20 + high.b * p1) / low.a21
    q = (high.k2 * high.c2 * p2 + high.k1 * high.c1 * p1 / low.d1 - low.a30) / low.a31
    alpha1 = (low.a10 - high.b * p2 - high.c1 * q / low.d1) / high.a11
    alpha2 = (low.a20 - high.d2 + low.b * alpha1 - high.c2 * q) / high.a21
    beta = (
        low.k1 * low.c1 * alpha1 / (high.d1 + p1) + low.k2 * low.c2 * alpha2**2 / p2 - high.a30
    ) / high.a31
    assert list(bounds(model).values())[:6] == pytest.approx([p1, p2, q, alpha1, alpha2, beta])


def test_zhang2016():
    given = dict(Lambda=90, mu=1.9, d1=1.1, d2=1.3, d3=0.7, alpha1=1.5, alpha2=2.5, alpha3=1.7, C0_star=0.6)
    seasons = dict(times=[3, 5], omega=12, period=12, beta=[0.2, 0.08], gamma=[0.1, 0.05])
    model = je.papers.zhang2016.LimitSystem(**given, **seasons)
    deaths = 1.1 + 1.5 * 0.6
    removal = 1.3 + 2.5 * 0.6 + 1.9
    found = criteria(model)
    assert found["upper"].value == pytest.approx((10 * 0.2 + 2 * 0.08) / 12 * 90 / deaths / removal)
    assert found["lower"].value == pytest.approx((10 * 0.1 + 2 * 0.05) / 12 * 90 / deaths / removal)
    steady = model.replace({"beta.1": 0.2})
    assert solutions(steady, eta=3)["S_star_star"] == pytest.approx(90 / (0.2 * 3 + deaths))
