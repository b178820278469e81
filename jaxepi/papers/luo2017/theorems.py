"""Theorems 3.1 to 3.4, and Corollaries 3.1 and 3.2."""

from typing import Any

from jaxepi.papers.criterion import Criterion, Side, describe
from jaxepi.papers.findings import Findings, Inequalities, Options
from jaxepi.papers.grid import Grid


def examine(model: Any, k: Any, grid: Grid, options: Options) -> Findings:
    """`k` holds the coefficients on the grid."""
    A, d, c, h, e, r, b, sigma, alpha, rho0 = k.A, k.d, k.c, k.h, k.e, k.r, k.b, k.sigma, k.alpha, k.rho0

    def fed(X: Any) -> Any:
        return e * c * X / (h + X)

    M1 = grid.sup(A / d)
    M2 = grid.sup((r + fed(M1)) / b)
    m1 = grid.inf(A * h / (d * h + c * M2))
    least_growth = r - alpha + rho0 * fed(m1)
    m2 = grid.inf(least_growth / b)

    linear, logistic = grid.linear, grid.logistic
    if "quasi-steady" in options.shortcuts:
        linear = logistic = grid.xp.divide
    x0 = linear(A, d)
    # Equation 3.10 prints M2, the predator's bound, where inequality 3.3 has the prey's.
    y0 = logistic(r + fed(M2 if "M2" in options.shortcuts else M1), b)
    y1 = logistic(least_growth, b)
    x1 = linear(A, d + c / h * M2)
    s0 = logistic(r, b)

    standing = {
        "B1: coefficients are nonnegative": grid.nonnegative(A, d, c, h, e, b, sigma, alpha),
        "B2: r, b, A and d are positive on average": grid.positive_on_average(r, b, A, d),
        "rho0 is from 0 to 1": grid.nonnegative(rho0, 1 - rho0),
        "Remark 3.1: b, d and h stay above 0": grid.stay_positive(b, d, h),
    }
    basic = standing | {"B3: the predator grows when rare": grid.positive_on_average(least_growth)}
    hypotheses = basic | options.hypotheses
    upper = Side(grid, "upper", r + sigma * y0 / y1 + rho0 * fed(x0), b * s0 + alpha)
    lower = Side(grid, "lower", r + sigma * s0 / y0 + rho0 * fed(x1), b * y0 + alpha)
    B3 = grid.liminf(least_growth)
    remark = describe(grid, "Theorem 3.1: prey and predator are permanent if the integral in B3 is above 0.")

    steep, full = c * h / (h + m1) ** 2, c * M1 / (h + M1)
    mixing = ((1 - rho0) * e * full + alpha) / m2
    H = [
        (
            d + c * h * m2 / (h + M1) ** 2 - (1 - rho0) * steep * M2,
            -(2 - rho0) * e * steep,
            -rho0 * e * steep,
        ),
        (-full, b - mixing, -b - sigma / m2),
        (-(1 - rho0) * full, -mixing, sigma / M2),
    ]
    return Findings(
        upper.criteria(("Corollary 3.2", "Theorem 3.3"), hypotheses, strict=False)
        | lower.criteria(("Corollary 3.1", "Theorem 3.2"), hypotheses)
        | {"populations": Criterion(B3, standing, B3 > 0, "permanent", remark)},
        dict(m1=m1, M1=M1, m2=m2, M2=M2, M0=1 / m2 + M2),
        dict(x0=x0, y0=y0, y1=y1, x1=x1, s0=s0),
        {"Theorem 3.4": Inequalities(("mu1", "mu2", "mu3"), H, basic | {"m2 is positive": m2 > 0})},
    )
