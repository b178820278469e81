"""Theorems 3.1 to 3.4, and Corollaries 3.1 and 3.2."""

from typing import NamedTuple, final

from jaxepi.papers.luo2017.systems import SaturatedPredation
from jaxepi.papers.toolkit.criterion import permanent_if_positive
from jaxepi.papers.toolkit.grid import Grid
from jaxepi.papers.toolkit.grid_types import Number, OnGrid
from jaxepi.papers.toolkit.growth_bound import GrowthBound
from jaxepi.papers.toolkit.theorem_inputs import Coefficients, Options
from jaxepi.papers.toolkit.theorem_results import Inequalities, Row, TheoremResults


@final
class _Bounds(NamedTuple):
    """In the end m1 <= X <= M1, and m2 <= S + I <= M2."""

    m1: Number
    M1: Number
    m2: Number
    M2: Number


def evaluate(model: SaturatedPredation, k: Coefficients, grid: Grid, options: Options) -> TheoremResults:
    bounds = _bounds(k, grid)
    m1, M1, m2, M2 = bounds
    least_growth = _least_growth(k, m1)

    linear, logistic = options.solvers(grid)
    # Equation 3.10 prints M2, the predator's bound, where inequality 3.3 has the prey's.
    most_prey = M2 if "M2" in options.shortcuts else M1
    x0 = linear(k.A, k.d)  # 3.9: above X
    y0 = logistic(k.r + _births_from_prey(k, most_prey), k.b)  # 3.10: above S + I
    y1 = logistic(least_growth, k.b)  # 3.11: below S + I
    x1 = linear(k.A, k.d + k.c / k.h * M2)  # 3.12: below X
    s0 = logistic(k.r, k.b)  # 3.13: S with neither prey nor disease

    standing = {
        "B1: coefficients are nonnegative": grid.nonnegative(k.A, k.d, k.c, k.h, k.e, k.b, k.sigma, k.alpha),
        "B2: r, b, A and d are positive on average": grid.positive_on_average(k.r, k.b, k.A, k.d),
        "rho0 is from 0 to 1": grid.nonnegative(k.rho0, 1 - k.rho0),
        "Remark 3.1: b, d and h stay above 0": grid.stay_positive(k.b, k.d, k.h),
    }
    with_B3 = standing | {"B3: the predator grows when rare": grid.positive_on_average(least_growth)}
    hypotheses = with_B3 | options.hypotheses

    # I' / I = r + sigma S / (S + I) + rho0 e c X / (h + X) - b (S + I) - alpha
    upper = GrowthBound(
        grid,
        "upper",
        gains=k.r + k.sigma * y0 / y1 + k.rho0 * _births_from_prey(k, x0),
        losses=k.b * s0 + k.alpha,
        strict=False,
    )
    lower = GrowthBound(
        grid,
        "lower",
        gains=k.r + k.sigma * s0 / y0 + k.rho0 * _births_from_prey(k, x1),
        losses=k.b * y0 + k.alpha,
    )
    populations = permanent_if_positive(
        grid,
        grid.liminf(least_growth),
        standing,
        "Theorem 3.1: prey and predator are permanent if the integral in B3 is above 0.",
    )
    theorem_3_4 = Inequalities(_theorem_3_4(k, bounds), with_B3 | {"m2 is positive": m2 > 0})
    return TheoremResults(
        criteria={
            **upper.criteria(hypotheses, ratio="Corollary 3.2", window="Theorem 3.3"),
            **lower.criteria(hypotheses, ratio="Corollary 3.1", window="Theorem 3.2"),
            "populations": populations,
        },
        bounds=dict(m1=m1, M1=M1, m2=m2, M2=M2, M0=1 / m2 + M2),
        auxiliary=dict(x0=x0, y0=y0, y1=y1, x1=x1, s0=s0),
        attractivity={"Theorem 3.4": theorem_3_4},
    )


def _bounds(k: Coefficients, grid: Grid) -> _Bounds:
    """Remark 3.1."""
    M1 = grid.sup(k.A / k.d)
    M2 = grid.sup((k.r + _births_from_prey(k, M1)) / k.b)
    m1 = grid.inf(k.A * k.h / (k.d * k.h + k.c * M2))
    m2 = grid.inf(_least_growth(k, m1) / k.b)
    return _Bounds(m1=m1, M1=M1, m2=m2, M2=M2)


def _births_from_prey(k: Coefficients, X: OnGrid | Number) -> OnGrid:
    """Per susceptible predator."""
    return k.e * k.c * X / (k.h + X)


def _least_growth(k: Coefficients, m1: Number) -> OnGrid:
    """The integrand of B3: the growth rate of rare predators, all infected, on the fewest prey."""
    return k.r - k.alpha + k.rho0 * _births_from_prey(k, m1)


def _theorem_3_4(k: Coefficients, bounds: _Bounds) -> list[Row]:
    """H1 to H3, each as the factors of the three weights."""
    m1, M1, m2, M2 = bounds
    # The response c X / (h + X), and its slope, at the ends of the prey's range.
    greatest_response = k.c * M1 / (k.h + M1)
    greatest_slope = k.c * k.h / (k.h + m1) ** 2
    least_predation_slope = k.c * k.h * m2 / (k.h + M1) ** 2
    # What one more infected in place of a susceptible can take from the predators' growth rate.
    cost_of_disease = ((1 - k.rho0) * k.e * greatest_response + k.alpha) / m2
    H1 = dict(
        mu1=k.d + least_predation_slope - (1 - k.rho0) * greatest_slope * M2,
        mu2=-(2 - k.rho0) * k.e * greatest_slope,
        mu3=-k.rho0 * k.e * greatest_slope,
    )
    H2 = dict(
        mu1=-greatest_response,
        mu2=k.b - cost_of_disease,
        mu3=-k.b - k.sigma / m2,
    )
    H3 = dict(
        mu1=-(1 - k.rho0) * greatest_response,
        mu2=-cost_of_disease,
        mu3=k.sigma / M2,
    )
    return [H1, H2, H3]
