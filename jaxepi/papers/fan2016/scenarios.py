"""Figures 1 to 9."""

from math import pi

from jaxepi.papers.fan2016.systems import LeslieGower, LinearPredation, NoPredator
from jaxepi.papers.toolkit.scenario import FieldValue, Scenario, cosine, sine

_BIRDS = dict(
    Lambda=sine(0.5, 0.3),
    d=sine(0.6, 0.2, pi),
    e=sine(0.3, 0.2),
    f=sine(0.05, 0.04),
    alpha=sine(0.2, 0.01),
    gamma=sine(0.05, 0.01),
    period=2 * pi,
)
_PREDATOR = dict(
    r=sine(0.5, 0.4),
    w1=cosine(8, 0.5),
    w2=sine(0.2, 0.08),
    sigma=sine(0.8, 0.1),
    c1=sine(0.2, 0.1),
    c2=sine(0.4, 0.1),
    c3=sine(0.3, 0.1),
)
_FIGURE_3 = dict(d=sine(0.5, 0.1), e=sine(1.2, 0.2), gamma=sine(0.3, 0.01), beta=sine(1.8, 0.1))
_FIGURE_5 = dict(beta=sine(0.58, 0.01), e=sine(0.4, 0.02))
_FIGURE_9 = dict(
    Lambda=sine(0.2, 0.1),
    d=sine(0.5, 0.2, pi),
    e=sine(0.6, 0.2, pi),
    f=sine(0.05, 0.045, pi),
    r=sine(0.5, 0.4),
    beta=sine(0.7, 0.1),
    period=2 * pi,
)
_CHOSEN = "(initial state chosen here)"


def _with_predator(text: str, **changes: FieldValue) -> Scenario:
    return Scenario(f"{text} {_CHOSEN}", LeslieGower, _BIRDS | _PREDATOR | changes, [(0.3, 0.3, 0.3)])


def _without_predator(text: str, **changes: FieldValue) -> Scenario:
    return Scenario(f"System 1.1, {text} {_CHOSEN}", NoPredator, _BIRDS | changes, [(0.3, 0.3)])


SCENARIOS = {
    "fig1": _with_predator("Mean beta 0.36: the disease dies out", beta=sine(0.36, 0.1)),
    "fig2": _with_predator("Mean beta 0.9: the disease persists", beta=sine(0.9, 0.1)),
    "fig3": Scenario(
        "Five starts reach one periodic orbit, which is free of disease",
        LeslieGower,
        _BIRDS | _PREDATOR | _FIGURE_3,
        [(0.5, 1.7, 0.6), (0.01, 0.07, 0.09), (0.2, 1.1, 0.03), (0.03, 0.06, 0.02), (0.3, 0.3, 0.3)],
    ),
    "fig4": _with_predator("Mean beta 0.38: the disease dies out", beta=sine(0.38, 0.1)),
    "fig4-no-predator": _without_predator("mean beta 0.38: it dies out more slowly", beta=sine(0.38, 0.1)),
    "fig5": _with_predator("The predator clears the disease", c3=sine(0.08, 0.01), **_FIGURE_5),
    "fig5-no-predator": _without_predator("where the same disease persists", **_FIGURE_5),
    "fig6": _with_predator("Mean beta 0.8: the disease persists", beta=sine(0.8, 0.1)),
    "fig6-no-predator": _without_predator("mean beta 0.8: it persists too", beta=sine(0.8, 0.1)),
    "fig7": _with_predator("Mean beta 0.438: the disease dies out", beta=sine(0.438, 0.1)),
    "fig8": _with_predator("The same as fig8a", beta=sine(0.53, 0.1)),
    "fig8a": _with_predator("Mean beta 0.53: the disease dies out slowly", beta=sine(0.53, 0.1)),
    "fig8b": _with_predator("Mean beta 0.73: the disease persists", beta=sine(0.73, 0.1)),
    "fig9": _with_predator(
        "Leslie-Gower predation: the disease dies out",
        **_FIGURE_9,
        w1=cosine(2, 0.5),
        w2=sine(0.1, 0.08),
        c1=sine(0.2, 0.08),
        c2=cosine(1, 0.5),
        c3=sine(0.5, 0.4),
        gamma=sine(0.2, 0.1),
        alpha=sine(0, 0),
    ),
    "fig9-linear": Scenario(
        f"System 4.1, linear predation: it dies out too {_CHOSEN}",
        LinearPredation,
        dict(
            _FIGURE_9,
            K=sine(0.1, 0.08),
            k1=sine(0.2, 0.08),
            k2=cosine(1, 0.5),
            k1_prime=sine(1.1, 1),
            k2_prime=cosine(0.2, 0.08),
            alpha=sine(0.2, 0.1),
        ),
    ),
}
