"""Figures 1 to 4."""

from math import pi

from jaxepi.papers.luo2017.systems import PlantPest, SaturatedPredation
from jaxepi.papers.toolkit.scenario import Scenario, cosine, sine

_FIGURE_1 = dict(
    A=sine(2, 1.5),
    d=sine(0.436, 0.1),
    c=cosine(0.5, 0.05),
    h=sine(2, 0.2),
    e=sine(0.4, 0.08),
    r=sine(0.8, 0.3),
    b=sine(1.5, 0.1),
    alpha=sine(0.2, 0.03),
    rho0=0.85,
    period=2 * pi,
)
_FIGURE_3 = dict(
    A=sine(2, 0.5),
    d=sine(0.5, 0.2),
    c=cosine(0.4, 0.04),
    h=sine(4, 0.5),
    e=sine(0.4, 0.1),
    r=sine(5, 0.4),
    b=sine(2, 0.2),
    sigma=cosine(0.8, 0.1),
    alpha=sine(0.1, 0.03),
    rho0=0.5,
    period=2 * pi,
)


def _contact(mean: float, text: str) -> Scenario:
    values = _FIGURE_1 | dict(sigma=cosine(mean, 0.03))
    return Scenario(f"{text} (initial state chosen here)", SaturatedPredation, values, [(4, 0.4, 0.2)])


SCENARIOS = {
    "fig1": _contact(0.06, "Mean sigma 0.06: the disease dies out"),
    "fig2": _contact(0.22, "Mean sigma 0.22: R0 is barely above 1"),
    "fig3": Scenario(
        "Five starts reach one periodic orbit, with the coefficients of the text",
        SaturatedPredation,
        _FIGURE_3,
        [(4, 0.02, 0.8), (3.2, 0.001, 2.8), (3.9, 0.001, 2.8), (3.7, 0.003, 2.6), (3.4, 0.02, 2.6)],
    ),
    "fig4": _contact(0.19, "The figure sweeps mean sigma from 0.01 to 0.3; this is the point 0.19"),
    "system1.1": Scenario(
        "A plant and an infected pest (parameters and initial state chosen here)",
        PlantPest,
        dict(r1=1, a=0.5, b1=0.4, b2=0.1, r2=0.2, c=0.3, d1=0.4, d2=0.6, beta=sine(1, 0.3), period=2 * pi),
    ),
}
