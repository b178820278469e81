"""The chain of six logistic solutions, the box that it gives, and the conditions H1 to H17 and A1 to A7.

A1 to A5 are H3 to H7 at infinite tau, and H11 to H15 are H3 to H7 for periodic coefficients.
"""

from types import SimpleNamespace
from typing import Any

from jaxepi.errors import InputError
from jaxepi.papers.criterion import Criterion, Side, describe
from jaxepi.papers.findings import Findings, Inequalities, Options
from jaxepi.papers.grid import Grid
from jaxepi.tracing import known


def examine(model: Any, k: Any, grid: Grid, options: Options) -> Findings:
    """`k` holds the coefficients on the grid."""
    xp, mean, tau = grid.xp, grid.mean, grid.xp.asarray(model.tau)
    if known(tau) is not None and not tau >= 0:
        raise InputError(f"tau is a density of prey, so it must be at least 0, not {tau}.")
    anorexic = xp.isfinite(tau)
    box, least_meal = _constants(k, grid, tau)

    x1_upper = grid.logistic(k.a10, k.a11)
    H3 = k.a20 + k.b * x1_upper
    x2_upper = grid.logistic(H3, k.a21)
    most_births = k.k1 * k.c1 * x1_upper / k.d1 + k.k2 * k.c2 * x2_upper
    y_upper = grid.logistic(most_births - k.a30, k.a31)
    H5 = k.a10 - k.b * x2_upper - k.c1 / k.d1 * y_upper
    x1_lower = grid.logistic(H5, k.a11)
    H6 = k.a20 - k.d2 - k.c2 * y_upper + k.b * x1_lower
    x2_lower = grid.logistic(H6, k.a21)
    meal = xp.where(anorexic, least_meal, x2_lower)
    fewest_births = k.k1 * k.c1 * x1_lower / (k.d1 + x1_upper) + k.k2 * k.c2 * meal
    y_lower = grid.logistic(fewest_births - k.a30, k.a31)

    standing = {
        "H1: coefficients are nonnegative": grid.nonnegative(*vars(k).values()),
        "H2: a11, a21, a31 and d1 stay above 0, and a10, a20 and a30 have positive means": (
            grid.stay_positive(k.a11, k.a21, k.a31, k.d1) & (mean(xp.stack([k.a10, k.a20, k.a30])) > 0).all()
        ),
    }
    means = dict(H3=H3, H4=most_births - k.a30, H5=H5, H6=H6, H7=fewest_births - k.a30)
    means = {name: mean(f) for name, f in means.items()}
    chain = [(f"{name} (A{n}): the mean is positive", means[name] > 0) for n, name in enumerate(means, 1)]
    H9 = xp.stack([grid.inf(k.a10), box["alpha1"], box["alpha2"], box["beta"]]).min()
    weakest = xp.stack(list(means.values())).min()
    criteria = {
        "upper": Side(grid, "upper", most_births, k.a30).ratio(
            "H4 as a ratio, for the predator", standing | dict(chain[:1])
        ),
        "lower": Side(grid, "lower", fewest_births, k.a30).ratio(
            "H7 as a ratio, for the predator", standing | dict(chain[:4])
        ),
        "populations": _positive(grid, weakest, standing, "Theorem 2.1", "the least mean of H3 to H7"),
        "constant_lower": _positive(grid, H9, standing, "H9 (A7)", "the least of a10, alpha1, alpha2, beta"),
    }

    def rows(y: Any, x1: Any, x2: Any) -> list[tuple[Any, ...]]:
        """The anorexia response is twice as steep as a linear one, and makes x2's losses depend on x2."""
        crowding = k.a21 - xp.where(anorexic, 2 * k.c2 * y / x2, 0)
        return [
            (k.a11 - k.c1 * y / (k.d1 * (k.d1 + x1)), -k.b, -k.k1 * k.c1 / (k.d1 + x1)),
            (-k.b, crowding, -xp.where(anorexic, 2, 1) * k.k2 * k.c2),
            (-k.c1 / k.d1, -k.c2, k.a31),
        ]

    weights, constant = ("s1", "s2", "omega"), standing | {"H9 (A7): the lower bounds are positive": H9 > 0}
    box |= zip(("m1", "m2", "xi"), grid.inf(xp.stack([x1_lower, x2_lower, y_lower])), strict=True)
    box |= zip(("M1", "M2", "eta"), grid.sup(xp.stack([x1_upper, x2_upper, y_upper])), strict=True)
    return Findings(
        criteria,
        box,
        dict(x1_upper=x1_upper, x2_upper=x2_upper, y_upper=y_upper)
        | dict(x1_lower=x1_lower, x2_lower=x2_lower, y_lower=y_lower),
        {
            "H8": Inequalities(weights, rows(y_upper, x1_lower, x2_lower), standing | dict(chain)),
            "H10": Inequalities(weights, rows(box["q"], box["alpha1"], box["alpha2"]), constant),
        },
    )


def _constants(k: Any, grid: Grid, tau: Any) -> tuple[dict[str, Any], Any]:
    """The constant bounds, with each extreme that the comparison needs, and the least of h(x2) / c2."""
    xp, stack = grid.xp, grid.xp.stack(list(vars(k).values()))
    u = SimpleNamespace(**dict(zip(vars(k), grid.sup(stack), strict=True)))
    l = SimpleNamespace(**dict(zip(vars(k), grid.inf(stack), strict=True)))
    p1 = u.a10 / l.a11
    p2 = (u.a20 + u.b * p1) / l.a21
    q = xp.maximum((u.k2 * u.c2 * p2 + u.k1 * u.c1 * p1 / l.d1 - l.a30) / l.a31, 0)
    alpha1 = (l.a10 - u.b * p2 - u.c1 * q / l.d1) / u.a11
    alpha2 = (l.a20 - u.d2 + l.b * alpha1 - u.c2 * q) / u.a21
    # A negative alpha2 bounds nothing, and must not turn positive on being squared.
    meal = xp.where(xp.isfinite(tau), xp.minimum(tau, xp.maximum(alpha2, 0)) ** 2 / p2, alpha2)
    beta = (l.k1 * l.c1 * alpha1 / (u.d1 + p1) + l.k2 * l.c2 * meal - u.a30) / u.a31
    return dict(p1=p1, p2=p2, q=q, alpha1=alpha1, alpha2=alpha2, beta=beta), meal


def _positive(grid: Grid, value: Any, hypotheses: dict[str, Any], source: str, what: str) -> Criterion:
    remark = describe(grid, f"{source}: all three are permanent if {what} is above 0.")
    return Criterion(value, hypotheses, value > 0, "permanent", remark)
