"""Lemma 2, and Theorems 1 and 2."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxepi.papers.criterion import Side
from jaxepi.papers.examination import sample
from jaxepi.papers.findings import Findings, Options
from jaxepi.papers.grid import Grid
from jaxepi.papers.zhang2016.systems import LimitSystem, Toxicant

# The shares of the largest population at which an incidence is compared with its bounds.
_SHARES = np.concatenate([np.logspace(-9, -2, 8), np.linspace(0.05, 1, 20)])


def examine(model: Any, k: Any, grid: Grid, options: Options) -> Findings:
    """`k` holds the coefficients on the grid."""
    standing = {"coefficients are nonnegative": grid.nonnegative(*vars(k).values())}
    if isinstance(model, LimitSystem):
        solutions = dict(C0_star=k.C0_star)
    else:
        CE_star = grid.linear(0 * k.h, k.h, _releases(model, grid))
        solutions = dict(CE_star=CE_star, C0_star=grid.linear(k.k * CE_star, k.g + k.m))
        standing["pulses are nonnegative"] = (grid.xp.asarray(model.p) >= 0).all()
        standing["Lemma 2: h and g + m are positive on average"] = grid.positive_on_average(k.h, k.g + k.m)
    if isinstance(model, Toxicant):
        return Findings(auxiliary=solutions)

    deaths = k.d1 + k.alpha1 * solutions["C0_star"]
    removal = k.d2 + k.alpha2 * solutions["C0_star"] + k.mu
    S_star = grid.linear(k.Lambda, deaths)
    S_star_star = grid.linear(k.Lambda, k.beta * options.eta + deaths) if options.eta else S_star
    standing["Lemma 1: recruitment and deaths are positive on average"] = grid.positive_on_average(
        k.Lambda, deaths, removal
    )

    least = greatest = k.beta
    if model.f is not None:
        total = grid.linear(k.Lambda, grid.xp.minimum(deaths, removal), rough=True)
        least, greatest = sample(grid, _rate_range, (model, S_star.max(), total.max()))
    A = {"A: f <= beta S I": grid.nonnegative(k.beta * (1 + 1e-9) - greatest)}
    bounded = grid.nonnegative(least - k.gamma * (1 - 1e-9)) & grid.positive_on_average(k.gamma)
    B = {"B: f >= gamma S I, with gamma positive": bounded}
    upper = Side(grid, "upper", k.beta * S_star, removal)
    lower = Side(grid, "lower", k.gamma * S_star_star, removal)
    window = "The same bound over a window"
    return Findings(
        upper.criteria(("Theorem 1", window), standing | A)
        | lower.criteria(("Theorem 2", window), standing | A | B),
        auxiliary=solutions | dict(S_star=S_star, S_star_star=S_star_star),
    )


def _releases(model: Any, grid: Grid) -> Any:
    """The toxicant released between the middle of each panel and that of the one before."""
    xp = grid.xp
    times, omega, p = map(xp.asarray, (model.times, model.omega, model.p))
    before = grid.middles[-1:] - grid.span if grid.periodic else grid.middles[:1]
    cycles = xp.floor((xp.concatenate([before, grid.middles])[:, None] - times) / omega)
    return (xp.diff(cycles, axis=0) * p).sum(axis=-1)


def _rate_range(arguments: tuple[Any, Any, Any], t: Any) -> tuple[Any, Any]:
    """The least and greatest of f / (S I) over the states that solutions end up among."""
    model, most_S, most_I = arguments
    S, I = (axis.ravel() for axis in jnp.meshgrid(most_S * _SHARES, most_I * _SHARES))
    rates = jax.vmap(lambda S, I: model.new_infections(t, S, I)["I"] / (S * I))(S, I)
    return rates.min(), rates.max()
