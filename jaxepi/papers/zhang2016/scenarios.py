"""Table 1, and Figures 1 and 2."""

from typing import Any

from jaxepi.papers.toolkit.scenario import FieldValue, Scenario, sine
from jaxepi.papers.zhang2016.systems import LimitSystem, PollutedLake, Toxicant

_RELEASES = dict(
    k=sine(2, 0.4, 12),
    g=sine(1.5, 0.3, 12),
    m=sine(1.2, 0.25, 12),
    h=sine(0.2, 0.03, 12),
    times=[3, 5, 7, 10],
    p=[0.5, 0.5, 0.5, 0.5],
    omega=12,
    period=12,
)
_LAKE = dict(
    _RELEASES,
    Lambda=100,
    mu=2,
    d1=1,
    d2=1,
    d3=1,
    alpha1=sine(1.5, 0.3, 12),
    alpha2=sine(2.5, 0.5, 12),
    alpha3=sine(1.5, 0.3, 12),
)


def _lake(*seasons: tuple[float, float]) -> dict[str, FieldValue]:
    """The lake with a mean and an amplitude of beta for each season."""
    beta = tuple(sine(mean, amplitude, 12) for mean, amplitude in seasons)
    return dict(_LAKE, beta=beta)


def _limit(**values: Any) -> LimitSystem:
    return PollutedLake(**values).limit_system()


_FIGURE_1 = _lake((0.08, 0.03), (0.04, 0.02), (0.17, 0.05), (0.08, 0.05))
_FIGURE_2 = _lake((0.1, 0.01), (0.05, 0.02), (0.1, 0.01), (0.15, 0.05))
_CHOSEN = "(initial state chosen here)"

SCENARIOS = {
    "fig1": Scenario(f"Incidence beta_i S I: the disease dies out {_CHOSEN}", PollutedLake, _FIGURE_1),
    "fig2": Scenario(f"Table 1's gamma_i as the rates beta: it persists {_CHOSEN}", PollutedLake, _FIGURE_2),
    "fig1-limit": Scenario(f"The limit system 7 of fig1 {_CHOSEN}", _limit, _FIGURE_1),
    "fig2-limit": Scenario(f"The limit system 7 of fig2 {_CHOSEN}", _limit, _FIGURE_2),
    "toxicant": Scenario(f"Subsystem 2, the toxicant alone {_CHOSEN}", Toxicant, _RELEASES),
}
