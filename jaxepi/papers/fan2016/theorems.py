"""Theorems 2.1 to 2.4, Corollaries 3.1 to 3.4, Remarks 1 and 2, and the ratio quoted for system 4.1."""

from typing import NamedTuple, final

from jaxepi.papers.fan2016.systems import LeslieGower, LinearPredation, NoPredator
from jaxepi.papers.toolkit.criterion import Proof, permanent_if_positive
from jaxepi.papers.toolkit.grid import Grid
from jaxepi.papers.toolkit.grid_types import Number, OnGrid, Truth
from jaxepi.papers.toolkit.growth_bound import GrowthBound
from jaxepi.papers.toolkit.theorem_inputs import Coefficients, Options
from jaxepi.papers.toolkit.theorem_results import Caveat, Inequalities, Row, TheoremResults


def evaluate(
    model: LeslieGower | NoPredator | LinearPredation, k: Coefficients, grid: Grid, options: Options
) -> TheoremResults:
    if isinstance(model, LinearPredation):
        return _linear_predation(k, grid, options)
    if isinstance(model, NoPredator):
        return _no_predator(k, grid, options)
    return _leslie_gower(k, grid, options)


# System 1.2, where I' / I = beta S / (1 + gamma S) - e - f / (1 + alpha I) - c2 P / (w1 + S + I).


@final
class _Bounds(NamedTuple):
    """The paper's ultimate bounds: m1 <= S + I <= M1, and m2 <= P <= M2."""

    m1: Number
    M1: Number
    m2: Number
    M2: Number
    M0: Number


def _leslie_gower(k: Coefficients, grid: Grid, options: Options) -> TheoremResults:
    bounds = _bounds(k, grid)
    least_supply = k.Lambda - k.c1 / k.w1 * bounds.M0**2
    greatest_predator_rate = k.r + k.c3 / k.w2**2 * k.sigma * bounds.M0**2

    linear, logistic = options.solvers(grid)
    S0_star = linear(k.Lambda, k.d)
    p0_star = logistic(k.r, k.c3 / k.w2)
    S0 = linear(least_supply, k.d)
    p0 = logistic(greatest_predator_rate, k.c3 / k.w2)

    standing = _B1_and_B2(k, grid, k.r, k.c1 / k.w1, k.c3 / k.w2)
    standing["B3: d, w1 and w2 stay above 0"] = grid.stay_positive(k.d, k.w1, k.w2)
    supplied = grid.positive_on_average(least_supply)
    for_extinction = standing | _B4(k, grid) | options.hypotheses
    for_permanence = standing | {"2.6: recruitment outweighs c1 M0^2 / w1": supplied} | options.hypotheses
    crowded = {"c3 / w2 stays above 0": grid.inf(k.c3 / k.w2) > 0}
    ordered = {"d <= e, c1 <= c2 and sigma <= 1": grid.nonnegative(k.e - k.d, k.c2 - k.c1, 1 - k.sigma)}

    most_birds = _most_birds(k, grid)
    least_predation = k.c2 * p0_star / (k.w1 + most_birds)
    proof = _extinction_proof(k, grid, S0_star, most_birds, least_predation)
    M0_serves = _permanence_proof(k, grid, bounds)

    def from_above(S: OnGrid | Number, p: OnGrid | Number) -> GrowthBound:
        recovery = k.f / (1 + k.alpha * S)
        predation = k.c2 * p / (k.w1 + S)
        losses = k.e + recovery + predation
        return GrowthBound(
            grid, "upper", gains=_infection(k, S), losses=losses, strict=False, averaged=True, proof=proof
        )

    def from_below(S: OnGrid | Number, p: OnGrid | Number) -> GrowthBound:
        # Without 2.6, or with a denominator below 0, S bounds nothing.
        defined = supplied & grid.nonnegative(1 + k.gamma * S, k.w1 + S)
        S = grid.xp.where(defined, S, grid.xp.nan)
        predation = k.c2 * p / (k.w1 + S)
        losses = k.e + k.f + predation
        return GrowthBound(
            grid, "lower", gains=_infection(k, S), losses=losses, averaged=True, proof=M0_serves
        )

    upper = from_above(S0_star, p0_star)
    # Corollary 3.1 prints p0* where the theorem that it comes from has p0.
    lower = from_below(S0, p0)
    constant_upper = from_above(grid.sup(k.Lambda / k.d), grid.inf(k.r * k.w2 / k.c3))
    constant_lower = from_below(grid.inf(least_supply / k.d), grid.sup(greatest_predator_rate * k.w2 / k.c3))
    populations = permanent_if_positive(
        grid,
        grid.liminf(k.c3 / (k.w2 + bounds.M1)),
        standing,
        "Theorem 2.1: prey and predator are permanent if integral 2.1 is above 0.",
    )
    return TheoremResults(
        criteria={
            **upper.criteria(for_extinction, ratio="Corollary 3.2", window="Theorem 2.3"),
            **lower.criteria(for_permanence, ratio="Corollary 3.1", window="Theorem 2.2"),
            "constant_upper": constant_upper.window("Corollary 3.4", for_extinction | crowded),
            "constant_lower": constant_lower.window("Corollary 3.3", for_permanence | crowded),
            "populations": populations,
        },
        bounds=bounds._asdict(),
        bounds_caveat=_caveat_with_predator(k, grid),
        auxiliary=dict(S0_star=S0_star, p0_star=p0_star, S0=S0, p0=p0),
        attractivity={"Theorem 2.4": Inequalities(_theorem_2_4(k, bounds), standing | ordered)},
    )


def _bounds(k: Coefficients, grid: Grid) -> _Bounds:
    xp = grid.xp
    M1 = xp.maximum(grid.sup(k.Lambda / k.d), 1)
    M2 = xp.maximum(grid.sup((k.w2 + M1) * k.r / k.c3), 1)
    m1 = xp.minimum(grid.inf(k.Lambda / (k.e + M2 * (k.c1 + k.c2) / k.w1)), 1)
    m2 = xp.minimum(grid.inf(k.w2 * k.r / k.c3), 1)
    return _Bounds(m1=m1, M1=M1, m2=m2, M2=M2, M0=1 / m2 + M1 + M2)


def _permanence_proof(k: Coefficients, grid: Grid, bounds: _Bounds) -> Proof:
    """Whether permanence really follows. The paper bounds S P by M0^2, and M2 needs sigma <= 1."""
    most_predators = grid.sup((k.w2 + k.sigma * bounds.M1) * k.r / k.c3)
    return Proof(
        holds=bounds.M1 * most_predators <= bounds.M0**2,
        gap="The proof needs sigma <= 1, which fails here by so much that S P may exceed M0^2.",
    )


def _caveat_with_predator(k: Coefficients, grid: Grid) -> Caveat:
    return Caveat(
        applies=~grid.nonnegative(k.e - k.d, 1 - k.sigma),
        text="The paper's bounds assume d <= e and sigma <= 1 at all times. "
        "That fails here, so solutions may exceed M1 or M2.",
    )


def _theorem_2_4(k: Coefficients, bounds: _Bounds) -> list[Row]:
    """A1 to A3, each as the factors of the three weights."""
    m1, M1, M2 = bounds.m1, bounds.M1, bounds.M2
    predation_on_all = k.c1 / k.w1 * M2
    extra_predation_on_infected = (k.c2 - k.c1) / k.w1**2 * M1 * M2
    # A bound on 1 / (w1 + S + I), in the form that the paper gives it.
    greatest_exposure = (k.w1 + M1) / k.w1**2
    least_crowding = k.c3 * (k.w2 + k.sigma * m1) / (k.w2 + (k.sigma + 1) * M1) ** 2
    A1 = dict(
        mu1=k.d - predation_on_all - extra_predation_on_infected,
        mu2=-k.beta - k.c2 * M2 / k.w1**2,
        mu3=-k.c3 * k.sigma / k.w2**2 * M2,
    )
    A2 = dict(
        mu1=k.d - k.e - M2 * (k.c2 - k.c1) * greatest_exposure,
        mu2=_self_limitation(k, M1),
        mu3=-M2 * k.c3 * (k.sigma + 1) / k.w2**2,
    )
    A3 = dict(
        mu1=-k.c2 * M1 * greatest_exposure,
        mu2=-k.c2 * greatest_exposure,
        mu3=least_crowding,
    )
    return [A1, A2, A3]


# System 1.1, where I' / I = beta S / (1 + gamma S) - e - f / (1 + alpha I).


def _no_predator(k: Coefficients, grid: Grid, options: Options) -> TheoremResults:
    m1 = grid.xp.minimum(grid.inf(k.Lambda / k.e), 1)
    M1 = grid.xp.maximum(grid.sup(k.Lambda / k.d), 1)
    S0_star = options.solvers(grid).linear(k.Lambda, k.d)

    standing = _B1_and_B2(k, grid) | {"B3: d stays above 0": grid.inf(k.d) > 0}
    hypotheses = standing | _B4(k, grid) | options.hypotheses
    ordered = {"d <= e": grid.nonnegative(k.e - k.d)}

    upper = GrowthBound(
        grid,
        "upper",
        gains=_infection(k, S0_star),
        losses=k.e + k.f / (1 + k.alpha * S0_star),
        strict=False,
        averaged=True,
        proof=_extinction_proof(k, grid, S0_star, _most_birds(k, grid), least_predation=0),
    )
    # Remark 2 takes R-hat for both sides. Corollary 3.1, which it cites, has f unsaturated.
    lower = GrowthBound(grid, "lower", gains=_infection(k, S0_star), losses=k.e + k.f, averaged=True)
    A1 = dict(mu1=k.d, mu2=-k.beta)
    A2 = dict(mu1=k.d - k.e, mu2=_self_limitation(k, M1))
    return TheoremResults(
        criteria={
            **upper.criteria(hypotheses, ratio="Remark 2's R-hat", window="Theorem 2.3"),
            **lower.criteria(hypotheses, ratio="Corollary 3.1 with no predator", window="Theorem 2.2"),
        },
        bounds=dict(m1=m1, M1=M1),
        bounds_caveat=_bounds_caveat(k, grid),
        auxiliary=dict(S0_star=S0_star),
        attractivity={"Remark 1": Inequalities([A1, A2], standing | ordered)},
    )


# System 4.1, where I' / I = beta S / (1 + alpha S) - e - f - k2 P.


def _linear_predation(k: Coefficients, grid: Grid, options: Options) -> TheoremResults:
    def infection(S: OnGrid) -> OnGrid:
        return k.beta * S / (1 + k.alpha * S)

    linear, logistic = options.solvers(grid)
    S0 = linear(k.Lambda, k.d)
    y0 = logistic(k.r, k.r / k.K)
    hypotheses = _B1_and_B2(k, grid, k.r) | {"K stays above 0": grid.inf(k.K) > 0} | options.hypotheses

    # Infected prey harm this predator, so an outbreak can hold it below y0.
    most_birds = _most_birds(k, grid)
    fewest_predators = grid.logistic(k.r - k.k2_prime * most_birds, k.r / k.K, rough=True)
    greatest_growth = infection(most_birds) - k.e - k.f - k.k2 * fewest_predators
    proof = Proof(
        holds=grid.rough_mean(greatest_growth) <= 0,
        gap="A large outbreak may hold the predator below y0, and the bound that allows for it is not met.",
    )
    upper = GrowthBound(
        grid,
        "upper",
        gains=infection(S0),
        losses=k.e + k.f + k.k2 * y0,
        strict=False,
        averaged=True,
        proof=proof,
    )
    return TheoremResults(
        criteria=upper.criteria(
            hypotheses, ratio="The ratio quoted for system 4.1", window="The same bound over a window"
        ),
        auxiliary=dict(S0=S0, y0=y0),
    )


# What the systems share.


def _infection(k: Coefficients, S: OnGrid | Number) -> OnGrid:
    """New infections for each infected bird."""
    return k.beta * S / (1 + k.gamma * S)


def _self_limitation(k: Coefficients, M1: Number) -> OnGrid:
    """The least slope of infection in S, less the greatest rate at which I slows its own recovery."""
    return k.beta / (1 + k.gamma * M1) ** 2 - k.alpha * k.f


def _most_birds(k: Coefficients, grid: Grid) -> OnGrid:
    """A bound on S + I that does without d <= e."""
    return grid.linear(k.Lambda, grid.xp.minimum(k.d, k.e), rough=True)


def _extinction_proof(
    k: Coefficients, grid: Grid, S0_star: OnGrid, most_birds: OnGrid, least_predation: OnGrid | float
) -> Proof:
    """Whether extinction really follows. The paper bounds S + I by S0*, which needs d <= e.

    Failing that, S + I has the bound `most_birds`, and S alone still has the bound S0* if at that level
    infection always outruns recovery.
    """
    outruns_recovery = grid.nonnegative(_infection(k, S0_star) - k.f)
    most_S = grid.xp.where(outruns_recovery, S0_star, most_birds)
    least_recovery = k.f / (1 + k.alpha * most_birds)
    greatest_growth = _infection(k, most_S) - k.e - least_recovery - least_predation
    return Proof(
        holds=grid.nonnegative(k.e - k.d) | (grid.rough_mean(greatest_growth) < 0),
        gap="The proof needs d <= e, which fails here, and the bound that does without it is not met.",
    )


def _bounds_caveat(k: Coefficients, grid: Grid) -> Caveat:
    return Caveat(
        applies=~grid.nonnegative(k.e - k.d),
        text="The paper's bounds assume d <= e at all times. That fails here, so solutions may exceed M1.",
    )


def _B1_and_B2(k: Coefficients, grid: Grid, *predator_rates: OnGrid) -> dict[str, Truth]:
    vital_rates = (k.Lambda, k.d, k.e, *predator_rates)
    return {
        "B1: coefficients are nonnegative": grid.nonnegative(*k.by_name.values()),
        "B2: the vital rates are positive on average": grid.positive_on_average(*vital_rates),
    }


def _B4(k: Coefficients, grid: Grid) -> dict[str, Truth]:
    return {"B4: beta is positive on average": grid.positive_on_average(k.beta)}
