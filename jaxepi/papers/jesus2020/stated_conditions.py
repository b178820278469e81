"""The conditions under which each example is shown to meet S6.

Examples 2 to 4 state them for constants. Where those vary, their means are taken.
"""

import jax
import jax.numpy as jnp
import numpy as np

from jaxepi.array_types import Scalar
from jaxepi.papers.jesus2020 import examples
from jaxepi.papers.jesus2020.systems import InfectedPrey
from jaxepi.papers.toolkit.grid import Grid
from jaxepi.papers.toolkit.grid_types import Truth
from jaxepi.papers.toolkit.sampling import sample
from jaxepi.papers.toolkit.theorem_inputs import Coefficients

# Example 1's conditions on k are about all densities. These span many units of measure, four to a decade.
_DENSITIES = np.logspace(-12, 12, 97)


def stated_conditions(model: InfectedPrey, k: Coefficients, grid: Grid) -> dict[str, Truth]:
    match model:
        case examples.LinearRecruitment():
            rates = (k.Lambda, k.mu, k.b, k.r)
            holds = grid.nonnegative(*rates) & grid.positive_on_average(*rates)
            return {"Example 1: Lambda, mu, b and r are nonnegative, and positive on average": holds}
        case examples.SelfLimitedPrey():
            return {
                "Example 1: delta1 and delta2 are nonnegative": grid.nonnegative(k.delta1, k.delta2),
                "Example 1: k falls with S, from above 0 to below": sample(grid, _k_falls, model).all(),
            }
        case examples.BilinearPredation():
            margin = grid.mean(k.r) * grid.mean(k.Lambda) - grid.mean(k.a) * grid.mean(k.b)
            return {"Example 2: r Lambda > a b": margin > 0}
        case examples.HollingPredation():
            return {
                "Example 3: gamma a <= d, or Lambda / mu <= m + 2 d m / (gamma a - d)": _no_cycle(k, grid)
            }
        case examples.RatioDependent():
            return {
                "Example 4: d >= gamma a": grid.mean(k.d) >= grid.mean(k.gamma * k.a),
                "Example 4: a < m Lambda": grid.mean(k.a / k.m) < grid.mean(k.Lambda),
            }
        case examples.VaryingPrey() | examples.VaryingPredator():
            return {"Examples 5 and 6: h stays above 0": grid.stay_positive(k.h)}
        case _:
            return {}


def _k_falls(model: examples.SelfLimitedPrey, t: Scalar) -> Scalar:
    growth = jax.vmap(lambda S: model.k(t, S))(jnp.asarray(_DENSITIES))
    # Rounding can make neighbours equal.
    never_rises = (growth[1:] <= growth[:-1]).all()
    return never_rises & (growth[0] > 0) & (growth[-1] < 0)


def _no_cycle(k: Coefficients, grid: Grid) -> Truth:
    """Past this capacity, Example 3's equilibrium gives way to a limit cycle."""
    m = grid.mean(k.m)
    d = grid.mean(k.d)
    surplus = grid.mean(k.gamma * k.a) - d
    capacity = grid.mean(k.Lambda) / grid.mean(k.mu)
    return (surplus <= 0) | (capacity <= m + 2 * d * m / surplus)
