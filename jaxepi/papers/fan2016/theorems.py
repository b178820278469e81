"""Theorems 2.1 to 2.4, Corollaries 3.1 to 3.4, Remarks 1 and 2, and the ratio quoted for system 4.1."""

from typing import Any

from jaxepi.papers.criterion import Criterion, Side, describe
from jaxepi.papers.fan2016.systems import LinearPredation, NoPredator
from jaxepi.papers.findings import Findings, Inequalities, Options
from jaxepi.papers.grid import Grid

_GAP = "The proof needs d <= e, which fails here, and the bound that does without it is not met."
_CAVEAT = "The paper's bounds assume d <= e at all times. That fails here, so solutions may exceed M1."
_WEIGHTS = ("mu1", "mu2", "mu3")


def examine(model: Any, k: Any, grid: Grid, options: Options) -> Findings:
    """`k` holds the coefficients on the grid."""
    if isinstance(model, LinearPredation):
        return _linear_predation(k, grid, options)
    return (_no_predator if isinstance(model, NoPredator) else _leslie_gower)(k, grid, options)


def _leslie_gower(k: Any, grid: Grid, options: Options) -> Findings:
    Lambda, d, e, f, r, sigma = k.Lambda, k.d, k.e, k.f, k.r, k.sigma
    c1, c2, c3, w1, w2, xp = k.c1, k.c2, k.c3, k.w1, k.w2, grid.xp

    M1 = xp.maximum(grid.sup(Lambda / d), 1)
    M2 = xp.maximum(grid.sup((w2 + M1) * r / c3), 1)
    m1 = xp.minimum(grid.inf(Lambda / (e + M2 * (c1 + c2) / w1)), 1)
    m2 = xp.minimum(grid.inf(w2 * r / c3), 1)
    M0 = 1 / m2 + M1 + M2
    supply, predator_rate = Lambda - c1 / w1 * M0**2, r + c3 / w2**2 * sigma * M0**2

    linear, logistic = _solvers(grid, options)
    S0_star, p0_star = linear(Lambda, d), logistic(r, c3 / w2)
    S0, p0 = linear(supply, d), logistic(predator_rate, c3 / w2)

    def above(S: Any, p: Any) -> Side:
        return Side(grid, "upper", _force(k, S), e + f / (1 + k.alpha * S) + c2 * p / (w1 + S))

    def below(S: Any, p: Any, defined: Any) -> Side:
        S = xp.where(defined & grid.nonnegative(1 + k.gamma * S, w1 + S), S, xp.nan)
        return Side(grid, "lower", _force(k, S), e + f + c2 * p / (w1 + S))

    basic = _standing(k, grid, r, c1 / w1, c3 / w2)
    basic["B3: d, w1 and w2 stay above 0"] = grid.stay_positive(d, w1, w2)
    supplied = grid.positive_on_average(supply)
    falling = basic | _B4(k, grid) | options.hypotheses
    rising = basic | {"2.6: recruitment outweighs c1 M0^2 / w1": supplied} | options.hypotheses
    proof = _proof(k, grid, S0_star, lambda total: c2 * p0_star / (w1 + total))
    crowded = {"c3 / w2 stays above 0": grid.inf(c3 / w2) > 0}
    constant_above = above(grid.sup(Lambda / d), grid.inf(r * w2 / c3))
    constant_below = below(grid.inf(supply / d), grid.sup(predator_rate * w2 / c3), supplied)
    crowding = grid.liminf(c3 / (w2 + M1))
    remark = describe(grid, "Theorem 2.1: prey and predator are permanent if integral 2.1 is above 0.")
    criteria = {
        **above(S0_star, p0_star).criteria(
            ("Corollary 3.2", "Theorem 2.3"), falling, averaged=True, strict=False, **proof
        ),
        # Corollary 3.1 prints p0* where the theorem that it comes from has p0.
        **below(S0, p0, supplied).criteria(("Corollary 3.1", "Theorem 2.2"), rising, averaged=True),
        "constant_upper": constant_above.window(
            "Corollary 3.4", falling | crowded, averaged=True, strict=False, **proof
        ),
        "constant_lower": constant_below.window("Corollary 3.3", rising | crowded, averaged=True),
        "populations": Criterion(crowding, basic, crowding > 0, "permanent", remark),
    }

    wide = (w1 + M1) / w1**2
    A = [
        (
            d - c1 / w1 * M2 - (c2 - c1) / w1**2 * M1 * M2,
            -k.beta - c2 * M2 / w1**2,
            -c3 * sigma / w2**2 * M2,
        ),
        (d - e - M2 * (c2 - c1) * wide, _damping(k, M1), -M2 * c3 * (sigma + 1) / w2**2),
        (-c2 * M1 * wide, -c2 * wide, c3 * (w2 + sigma * m1) / (w2 + (sigma + 1) * M1) ** 2),
    ]
    ordered = {"d <= e, c1 <= c2 and sigma <= 1": grid.nonnegative(e - d, c2 - c1, 1 - sigma)}
    return Findings(
        criteria,
        dict(m1=m1, M1=M1, m2=m2, M2=M2, M0=M0),
        dict(S0_star=S0_star, p0_star=p0_star, S0=S0, p0=p0),
        {"Theorem 2.4": Inequalities(_WEIGHTS, A, basic | ordered)},
        (~grid.nonnegative(e - d), _CAVEAT),
    )


def _no_predator(k: Any, grid: Grid, options: Options) -> Findings:
    S0_star = _solvers(grid, options)[0](k.Lambda, k.d)
    M1 = grid.xp.maximum(grid.sup(k.Lambda / k.d), 1)
    basic = _standing(k, grid) | {"B3: d stays above 0": grid.inf(k.d) > 0}
    hypotheses = basic | _B4(k, grid) | options.hypotheses
    upper = Side(grid, "upper", _force(k, S0_star), k.e + k.f / (1 + k.alpha * S0_star))
    # Remark 2 takes R-hat for both sides. Corollary 3.1, which it cites, has f unsaturated.
    lower = Side(grid, "lower", _force(k, S0_star), k.e + k.f)
    proof = _proof(k, grid, S0_star, lambda total: 0)
    rows = [(k.d, -k.beta), (k.d - k.e, _damping(k, M1))]
    ordered = grid.nonnegative(k.e - k.d)
    return Findings(
        upper.criteria(("Remark 2's R-hat", "Theorem 2.3"), hypotheses, averaged=True, strict=False, **proof)
        | lower.criteria(("Corollary 3.1 with no predator", "Theorem 2.2"), hypotheses, averaged=True),
        dict(m1=grid.xp.minimum(grid.inf(k.Lambda / k.e), 1), M1=M1),
        dict(S0_star=S0_star),
        {"Remark 1": Inequalities(_WEIGHTS[:2], rows, basic | {"d <= e": ordered})},
        (~ordered, _CAVEAT),
    )


def _linear_predation(k: Any, grid: Grid, options: Options) -> Findings:
    linear, logistic = _solvers(grid, options)
    S0, y0 = linear(k.Lambda, k.d), logistic(k.r, k.r / k.K)
    upper = Side(grid, "upper", k.beta * S0 / (1 + k.alpha * S0), k.e + k.f + k.k2 * y0)
    hypotheses = _standing(k, grid, k.r) | {"K stays above 0": grid.inf(k.K) > 0} | options.hypotheses
    # Infected prey harm this predator, so an outbreak can hold it below y0.
    total = _total(k, grid)
    fewest = grid.logistic(k.r - k.k2_prime * total, k.r / k.K, rough=True)
    proved = grid.rough_mean(k.beta * total / (1 + k.alpha * total) - k.e - k.f - k.k2 * fewest) <= 0
    gap = "A large outbreak may hold the predator below y0, and the bound that allows for it is not met."
    sources = ("The ratio quoted for system 4.1", "The same bound over a window")
    return Findings(
        upper.criteria(sources, hypotheses, averaged=True, strict=False, proved=proved, gap=gap),
        auxiliary=dict(S0=S0, y0=y0),
    )


def _proof(k: Any, grid: Grid, S0_star: Any, predation: Any) -> dict[str, Any]:
    """Whether extinction really follows. The paper bounds S + I by S0*, which needs d <= e.

    Failing that, S + I has the bound `total`, and S alone still has the bound S0* if at that level
    infection always outruns recovery.
    """
    total = _total(k, grid)
    S = grid.xp.where(grid.nonnegative(_force(k, S0_star) - k.f), S0_star, total)
    growth = _force(k, S) - k.e - k.f / (1 + k.alpha * total) - predation(total)
    return dict(proved=grid.nonnegative(k.e - k.d) | (grid.rough_mean(growth) < 0), gap=_GAP)


def _total(k: Any, grid: Grid) -> Any:
    return grid.linear(k.Lambda, grid.xp.minimum(k.d, k.e), rough=True)


def _force(k: Any, S: Any) -> Any:
    return k.beta * S / (1 + k.gamma * S)


def _damping(k: Any, M1: Any) -> Any:
    return k.beta / (1 + k.gamma * M1) ** 2 - k.alpha * k.f


def _solvers(grid: Grid, options: Options) -> tuple[Any, Any]:
    return (grid.xp.divide,) * 2 if "quasi-steady" in options.shortcuts else (grid.linear, grid.logistic)


def _standing(k: Any, grid: Grid, *rates: Any) -> dict[str, Any]:
    return {
        "B1: coefficients are nonnegative": grid.nonnegative(*vars(k).values()),
        "B2: the vital rates are positive on average": grid.positive_on_average(k.Lambda, k.d, k.e, *rates),
    }


def _B4(k: Any, grid: Grid) -> dict[str, Any]:
    return {"B4: beta is positive on average": grid.positive_on_average(k.beta)}
