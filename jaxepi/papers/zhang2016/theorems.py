"""Lemma 2, and Theorems 1 and 2."""

from typing import NamedTuple, final

import jax
import jax.numpy as jnp
import numpy as np

from jaxepi.array_types import Scalar
from jaxepi.papers.toolkit.grid import Grid, PerPanel
from jaxepi.papers.toolkit.grid_types import Number, OnGrid
from jaxepi.papers.toolkit.growth_bound import GrowthBound
from jaxepi.papers.toolkit.sampling import sample
from jaxepi.papers.toolkit.theorem_inputs import Coefficients, Options
from jaxepi.papers.toolkit.theorem_results import TheoremResults
from jaxepi.papers.zhang2016.systems import LimitSystem, PollutedLake, Toxicant

# The shares of the largest population at which an incidence is compared with its bounds. The tiny ones
# stand for the limit at 0, where a saturating incidence is steepest.
_SHARES = np.concatenate([np.logspace(-9, -2, 8), np.linspace(0.05, 1, 20)])
# A power such as I**0.95 passes its bound only far down. Each is an exponent of the smallest float.
_DEEP_SHARES = np.array([0.3, 0.1, 0.05])
# An incidence that equals its bound must not fail through the rounding of f / (S I).
_SLACK = 1e-9


def evaluate(
    model: PollutedLake | LimitSystem | Toxicant, k: Coefficients, grid: Grid, options: Options
) -> TheoremResults:
    standing = {"coefficients are nonnegative": grid.nonnegative(*k.by_name.values())}
    if isinstance(model, LimitSystem):
        toxicant = dict(C0_star=k.C0_star)
    else:
        toxicant = _lemma_2(model, k, grid)
        standing["pulses are nonnegative"] = (grid.xp.asarray(model.p) >= 0).all()
        standing["Lemma 2: h and g + m are positive on average"] = grid.positive_on_average(k.h, k.g + k.m)
    if isinstance(model, Toxicant):
        return TheoremResults(auxiliary=toxicant)

    # S' = Lambda - f - deaths S, and I' = f - removal I.
    deaths = k.d1 + k.alpha1 * toxicant["C0_star"]
    removal = k.d2 + k.alpha2 * toxicant["C0_star"] + k.mu
    S_star = grid.linear(k.Lambda, deaths)
    S_star_star = grid.linear(k.Lambda, k.beta * options.eta + deaths) if options.eta else S_star
    lemma_1 = grid.positive_on_average(k.Lambda, deaths, removal)
    standing["Lemma 1: recruitment and deaths are positive on average"] = lemma_1

    if model.f is None:
        transmission = _Range(least=k.beta, greatest=k.beta)
    else:
        most_fish = grid.linear(k.Lambda, grid.xp.minimum(deaths, removal), rough=True)
        region = _Region(model=model, most_S=S_star.max(), most_I=most_fish.max())
        transmission = sample(grid, _transmission_range, region)
    # The bound S <= S* also needs an incidence that is never negative.
    below_beta = grid.nonnegative(k.beta * (1 + _SLACK) - transmission.greatest, transmission.least)
    above_gamma = grid.nonnegative(transmission.least - k.gamma * (1 - _SLACK))
    A = {"A: f <= beta S I": below_beta}
    B = {"B: f >= gamma S I, with gamma positive": above_gamma & grid.positive_on_average(k.gamma)}

    upper = GrowthBound(grid, "upper", gains=k.beta * S_star, losses=removal)
    lower = GrowthBound(grid, "lower", gains=k.gamma * S_star_star, losses=removal)
    window = "The same bound over a window"
    return TheoremResults(
        criteria={
            **upper.criteria(standing | A, ratio="Theorem 1", window=window),
            **lower.criteria(standing | A | B, ratio="Theorem 2", window=window),
        },
        auxiliary=toxicant | dict(S_star=S_star, S_star_star=S_star_star),
    )


def _lemma_2(model: PollutedLake | Toxicant, k: Coefficients, grid: Grid) -> dict[str, OnGrid]:
    """The toxicant's attracting solution, in the water and in the fish."""
    CE_star = grid.linear(grid.xp.zeros_like(k.h), k.h, kicks=_releases(model, grid))
    C0_star = grid.linear(k.k * CE_star, k.g + k.m)
    return dict(CE_star=CE_star, C0_star=C0_star)


def _releases(model: PollutedLake | Toxicant, grid: Grid) -> PerPanel:
    """The toxicant released between the middle of each panel and that of the one before.

    Pulses fall on edges, so counting from middle to middle is safe from rounding.
    """
    xp = grid.xp
    before_first = grid.middles[-1:] - grid.span if grid.periodic else grid.middles[:1]
    middles = xp.concatenate([before_first, grid.middles])
    cycles = xp.floor((middles[:, None] - xp.asarray(model.times)[None]) / xp.asarray(model.omega))
    counts = xp.diff(cycles, axis=0)
    sizes = xp.broadcast_to(xp.asarray(model.p), counts.shape)
    return (counts * sizes).sum(axis=-1)


@final
class _Region(NamedTuple):
    """A model, and the states that its solutions end up among."""

    model: PollutedLake | LimitSystem
    most_S: Number | np.floating
    most_I: Number | np.floating


@final
class _Range(NamedTuple):
    least: OnGrid | Number
    greatest: OnGrid | Number


def _transmission_range(region: _Region, t: Scalar) -> _Range:
    """The extremes of f / (S I) over the region."""

    def transmission(S: Scalar, I: Scalar) -> Scalar:
        return region.model.new_infections(t, S, I)["I"] / (S * I)

    deep = float(jnp.finfo(jnp.result_type(float)).tiny) ** _DEEP_SHARES
    S, I = jnp.meshgrid(region.most_S * _SHARES, region.most_I * np.append(deep, _SHARES))
    rates = jax.vmap(transmission)(S.ravel(), I.ravel())
    return _Range(least=rates.min(), greatest=rates.max())
