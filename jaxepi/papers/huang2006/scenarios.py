"""Figures 1 to 4: examples 5.1 and 5.2."""

from math import inf, pi

from jaxepi.papers.huang2006.systems import Anorexia
from jaxepi.papers.toolkit.scenario import Scenario, cosine, sine

_EXAMPLE = dict(
    a10=cosine(11, 1, pi),
    a20=sine(11, 1, 2 * pi / 5),
    a30=sine(3 / 8, 1 / 8, 2 * pi / 3),
    a11=2,
    a21=2,
    a31=2,
    b=1,
    c1=1,
    c2=1 / 3,
    d1=4,
    d2=1,
    k1=1 / 3,
    k2=1 / 3,
    period=2 * pi,
)
_UNSTATED = "(the paper does not say which tau this figure has)"


def _example(text: str, tau: float, y: float) -> Scenario:
    return Scenario(text, Anorexia, _EXAMPLE | dict(tau=tau), [(1, 1, y)])


SCENARIOS = {
    "fig1": _example("Anorexia above tau = 0.1: the predator dies out", tau=0.1, y=3),
    "fig2": _example("No anorexia (system 4.1, infinite tau): the predator persists", tau=inf, y=3),
    "fig3": _example(f"As fig1, from y = 0.5 {_UNSTATED}", tau=0.1, y=0.5),
    "fig4": _example(f"As fig2, from y = 0.5 {_UNSTATED}", tau=inf, y=0.5),
}
