"""Theorems 1 to 3, their periodic corollaries, and Lemma 1."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxepi.array_types import Scalar
from jaxepi.papers.jesus2020 import examples
from jaxepi.papers.jesus2020.stated_conditions import stated_conditions
from jaxepi.papers.jesus2020.systems import InfectedPrey
from jaxepi.papers.jesus2020.uninfected import attractor, rare_prey_recover
from jaxepi.papers.toolkit.criterion import Criterion, Proof, permanent_if_positive
from jaxepi.papers.toolkit.grid import ROUNDING, Grid
from jaxepi.papers.toolkit.grid_types import Number
from jaxepi.papers.toolkit.growth_bound import GrowthBound
from jaxepi.papers.toolkit.sampling import sample
from jaxepi.papers.toolkit.theorem_inputs import Coefficients, Options
from jaxepi.papers.toolkit.theorem_results import TheoremResults

# S2 is about all densities. It is checked at these, which span many units of measure.
_DENSITIES = np.logspace(-6, 6, 13)


def evaluate(model: InfectedPrey, k: Coefficients, grid: Grid, options: Options) -> TheoremResults:
    if isinstance(model, examples.LotkaVolterra):
        return TheoremResults(criteria={"lotka_volterra": _theorem_3(k, grid)})
    if options.shortcuts:
        return TheoremResults(criteria=_closed_forms(model, k, grid, options))

    alone = attractor(model, grid, options.horizon, coupled=False)
    together = attractor(model, grid, options.horizon, coupled=True)
    s_star = alone.prey.density
    y_star = alone.predator.density
    x_star = together.prey.density
    z_star = together.predator.density

    least_predation = sample(grid, _least_predation, model)
    standing = {
        "S1: beta, eta, c and theta are nonnegative": grid.nonnegative(k.beta, k.eta, k.c, k.theta),
        "S2: predation and its yield are nonnegative": grid.nonnegative(least_predation),
        "S3: the uninfected subsystem is bounded": together.bounded,
    }
    for_extinction = standing | {
        "S4: the prey alone settles, above 0": alone.prey.settles & alone.prey.survives,
        "S5: the predator alone settles": alone.predator.settles,
    }
    for_permanence = standing | {
        "S6: the uninfected subsystem settles": together.settles,
        "S6: rare prey recover among rare predators": rare_prey_recover(model, grid),
        **stated_conditions(model, k, grid),
    }
    # Lemma 1's argument: the prey limit themselves, and nothing lives on without food.
    S3 = Proof(
        holds=alone.settles & grid.positive_on_average(k.c),
        gap="S3 is not shown with the infected: that takes prey and predator that each settle alone, "
        "and c positive on average. Without it, the least value of I may depend on the start.",
    )

    # I' / I = beta S - eta P - c
    upper = GrowthBound(grid, "upper", gains=k.beta * s_star, losses=k.eta * y_star + k.c)
    lower = GrowthBound(grid, "lower", gains=k.beta * x_star, losses=k.eta * z_star + k.c, proof=S3)
    runs = "(S3 to S6 judged from runs of finite length)"
    solutions = dict(s_star=s_star, y_star=y_star, x_star=x_star, z_star=z_star)
    return TheoremResults(
        criteria={
            **upper.criteria(for_extinction, ratio=f"Corollary 3 {runs}", window=f"Theorem 1 {runs}"),
            **lower.criteria(for_permanence, ratio=f"Corollary 4 {runs}", window=f"Theorem 2 {runs}"),
        },
        bounds=_lemma_1(k, grid) if isinstance(model, examples.BilinearPredation) else {},
        # They are simulated from the last change on.
        auxiliary={name: grid.xp.where(grid.t >= grid.origin, f, np.nan) for name, f in solutions.items()},
    )


def _least_predation(model: InfectedPrey, t: Scalar) -> Scalar:
    """The least that a predator takes or gains, at any densities."""

    def taken_and_gained(S: Scalar, P: Scalar) -> Float[Array, " 2"]:
        return jnp.asarray(list(model._predation(t, S, P)), float)

    S, P = np.meshgrid(_DENSITIES, _DENSITIES)
    return jnp.nanmin(jax.vmap(taken_and_gained)(jnp.ravel(S), jnp.ravel(P)))


def _lemma_1(k: Coefficients, grid: Grid) -> dict[str, Number]:
    """S + I ends up below A, and P below B."""
    greatest_prey_growth = grid.sup(k.Lambda**2 / (4 * k.mu))
    most_susceptible = grid.sup(k.Lambda / k.mu)
    A = (greatest_prey_growth + grid.sup(k.c) * most_susceptible) / grid.inf(k.c)
    gain_from_susceptible = grid.sup(k.gamma * k.a) * A
    gain_from_infected = grid.sup(k.theta) * grid.sup(k.eta) * A
    B = (grid.sup(k.b) + gain_from_susceptible + gain_from_infected) / grid.inf(k.r)
    return dict(A=A, B=B)


def _theorem_3(k: Coefficients, grid: Grid) -> Criterion:
    """On every cycle of system 48, S has the mean b / (gamma a), and P the mean alpha / a."""
    xp = grid.xp
    alpha = grid.mean(k.alpha)
    a = grid.mean(k.a)
    gamma = grid.mean(k.gamma)
    b = grid.mean(k.b)
    least_infection = b * grid.inf(k.beta) / (gamma * a)
    greatest_predation = alpha * grid.sup(k.eta) / a
    R_LV = least_infection - greatest_predation - grid.sup(k.c)

    ecology = xp.stack([k.alpha, k.a, k.gamma, k.b])
    constant = (xp.ptp(ecology, axis=(1, 2)) <= ROUNDING * xp.stack([alpha, a, gamma, b])).all()
    hypotheses = {
        "S1*: alpha, a, gamma and b are positive constants": constant & (ecology > 0).all(),
        "S1*: beta, eta, c and theta are nonnegative": grid.nonnegative(k.beta, k.eta, k.c, k.theta),
    }
    statement = "Theorem 3's R_LV, a bound on the growth rate of a rare disease: it invades if above 0."
    # In logarithms system 48 keeps volumes, so no bounded region can draw in every solution.
    proof = Proof(
        holds=False,
        gap="The theorem's claim of permanence fails, as S3 does: nothing damps the cycles of system 48, "
        "so the least value of I depends on the start.",
    )
    return permanent_if_positive(grid, R_LV, hypotheses, statement, proof)


def _closed_forms(model: InfectedPrey, k: Coefficients, grid: Grid, options: Options) -> dict[str, Criterion]:
    """The formulas that Examples 3, 5 and 6 print, on mean coefficients."""
    mean = Coefficients({name: grid.mean(f) for name, f in k.by_name.items()})
    if isinstance(model, examples.HollingPredation):
        s_star = mean.Lambda / mean.mu
        x_star = mean.d * mean.m / (mean.gamma * mean.a - mean.d)
        z_star = (s_star - x_star) * (mean.m + x_star)
    elif isinstance(model, examples.VaryingPrey):
        s_star = (mean.p + mean.q * mean.h) / mean.d
        x_star = mean.q / mean.d
        z_star = mean.p / mean.b
    else:
        s_star = (mean.p - mean.q * mean.h) / mean.d
        x_star = mean.p / mean.d
        z_star = mean.p / mean.b
    upper = GrowthBound(grid, "upper", gains=k.beta * s_star, losses=k.c)
    lower = GrowthBound(grid, "lower", gains=k.beta * x_star, losses=k.eta * z_star + k.c)
    source = "The printed closed form"
    return {
        "upper": upper.ratio(source, options.hypotheses),
        "lower": lower.ratio(source, options.hypotheses),
    }
