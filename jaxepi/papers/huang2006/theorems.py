"""The chain of six logistic solutions, the box that it gives, and the conditions H1 to H17 and A1 to A7.

A1 to A5 are H3 to H7 at infinite tau, and H11 to H15 are H3 to H7 for periodic coefficients.
"""

from typing import NamedTuple, final

from jaxepi.errors import InputError
from jaxepi.papers.huang2006.systems import Anorexia
from jaxepi.papers.toolkit.criterion import Criterion, Proof, permanent_if_positive
from jaxepi.papers.toolkit.grid import Grid
from jaxepi.papers.toolkit.grid_types import Hypotheses, Number, OnGrid, Truth
from jaxepi.papers.toolkit.growth_bound import GrowthBound
from jaxepi.papers.toolkit.theorem_inputs import Coefficients, Options
from jaxepi.papers.toolkit.theorem_results import Inequalities, Row, TheoremResults
from jaxepi.tracing import known


@final
class _ConstantBounds(NamedTuple):
    """In the end alpha1 <= x1 <= p1, alpha2 <= x2 <= p2, and beta <= y <= q."""

    p1: Number
    p2: Number
    q: Number
    alpha1: Number
    alpha2: Number
    beta: Number


@final
class _Chain(NamedTuple):
    """Bounds that change with time, each found from those before it."""

    x1_upper: OnGrid
    x2_upper: OnGrid
    y_upper: OnGrid
    x1_lower: OnGrid
    x2_lower: OnGrid
    y_lower: OnGrid


@final
class _Rates(NamedTuple):
    """The growth rates when rare of the chain's last five, and the predator's births in H4 and H7."""

    H3: OnGrid
    H4: OnGrid
    H5: OnGrid
    H6: OnGrid
    H7: OnGrid
    most_births: OnGrid
    fewest_births: OnGrid


def evaluate(model: Anorexia, k: Coefficients, grid: Grid, options: Options) -> TheoremResults:
    xp = grid.xp
    tau = xp.asarray(model.tau)
    if known(tau) is not None and not tau >= 0:
        raise InputError(f"tau is a density of prey, so it must be at least 0, not {tau}.")
    constants = _constant_bounds(k, grid, tau)
    chain, rates = _chain(k, grid, tau, constants)

    standing = _H1_and_H2(k, grid)
    links = {
        "H3 (A1)": rates.H3,
        "H4 (A2)": rates.H4,
        "H5 (A3)": rates.H5,
        "H6 (A4)": rates.H6,
        "H7 (A5)": rates.H7,
    }
    positive = {name: grid.positive_on_average(rate) for name, rate in links.items()}
    H3, H4, H5, H6, H7 = ({f"{name}: the mean is positive": holds} for name, holds in positive.items())
    least_mean = xp.stack([grid.mean(rate) for rate in links.values()]).min()
    # The mean of a finite run can mislead, so without a period every window must agree with it.
    gap = "The mean is not borne out over every window. A longer `horizon` may settle it."
    declines = Proof(holds=grid.positive_on_average(-rates.H4), gap=gap)
    grows = Proof(holds=positive["H7 (A5)"], gap=gap)
    all_grow = Proof(holds=xp.stack(list(positive.values())).all(), gap=gap)
    H9 = xp.stack([grid.inf(k.a10), constants.alpha1, constants.alpha2, constants.beta]).min()

    # When the predator is rare, y' / y = k1 c1 x1 / (d1 + x1) + k2 h(x2) - a30.
    upper = GrowthBound(grid, "upper", gains=rates.most_births, losses=k.a30, proof=declines)
    lower = GrowthBound(grid, "lower", gains=rates.fewest_births, losses=k.a30, proof=grows)
    criteria = {
        "upper": upper.ratio("H4 as a ratio, for the predator", standing | H3),
        "lower": lower.ratio("H7 as a ratio, for the predator", standing | H3 | H4 | H5 | H6),
        "populations": _permanence(
            grid,
            least_mean,
            standing,
            "Theorems 2.1, 4.1, 4.3 and 4.5",
            "the least mean of H3 to H7",
            all_grow,
        ),
        "constant_lower": _permanence(
            grid,
            H9,
            standing,
            "H9 (A7) of Corollary 3.1 and Theorem 4.8",
            "the least of a10, alpha1, alpha2, beta",
        ),
    }
    with_chain = standing | H3 | H4 | H5 | H6 | H7
    H8 = Inequalities(
        _lyapunov_rows(k, grid, tau, least_x1=chain.x1_lower, least_x2=chain.x2_lower, most_y=chain.y_upper),
        with_chain,
        source="Theorems 3.1 to 3.3, 4.2, 4.4, 4.6 and 4.7.",
    )
    if grid.periodic:
        # These ask only for H3 to H7, which H9 implies.
        source = "Corollary 3.2 and Theorem 4.9."
        for_H10 = with_chain | _positive_denominators(k, grid, tau, constants)
    else:
        source = "Corollary 3.1 and Theorem 4.8."
        for_H10 = standing | {"H9 (A7): the lower bounds are positive": H9 > 0}
    H10 = Inequalities(
        _lyapunov_rows(
            k, grid, tau, least_x1=constants.alpha1, least_x2=constants.alpha2, most_y=constants.q
        ),
        for_H10,
        source=source,
    )
    return TheoremResults(
        criteria=criteria,
        bounds=constants._asdict() | _box(chain, grid),
        auxiliary=chain._asdict(),
        attractivity={"H8": H8, "H10": H10},
    )


def _H1_and_H2(k: Coefficients, grid: Grid) -> dict[str, Truth]:
    stay_positive = grid.stay_positive(k.a11, k.a21, k.a31, k.d1)
    positive_means = (grid.mean(grid.xp.stack([k.a10, k.a20, k.a30])) > 0).all()
    return {
        "H1: coefficients are nonnegative": grid.nonnegative(*k.by_name.values()),
        "H2: a11, a21, a31 and d1 stay above 0, and a10, a20 and a30 have positive means": (
            stay_positive & positive_means
        ),
    }


def _positive_denominators(
    k: Coefficients, grid: Grid, tau: Number, constants: _ConstantBounds
) -> dict[str, Truth]:
    """The paper does not ask for this, but a negative one would turn a cost in H17 into a gain."""
    first = grid.inf(k.d1) + constants.alpha1 > 0
    second = (constants.alpha2 > 0) | ~grid.xp.isfinite(tau)
    return {"H17's denominators are positive: d1 + alpha1, and alpha2 at finite tau": first & second}


def _constant_bounds(k: Coefficients, grid: Grid, tau: Number) -> _ConstantBounds:
    """Each coefficient is taken at the extreme that the comparison argument needs."""
    stack = grid.xp.stack(list(k.by_name.values()))
    sup = Coefficients(dict(zip(k.by_name, grid.sup(stack), strict=True)))
    inf = Coefficients(dict(zip(k.by_name, grid.inf(stack), strict=True)))

    p1 = sup.a10 / inf.a11
    p2 = (sup.a20 + sup.b * p1) / inf.a21
    most_births = sup.k2 * sup.c2 * p2 + sup.k1 * sup.c1 * p1 / inf.d1
    q = grid.xp.maximum((most_births - inf.a30) / inf.a31, 0)
    alpha1 = (inf.a10 - sup.b * p2 - sup.c1 * q / inf.d1) / sup.a11
    alpha2 = (inf.a20 - sup.d2 + inf.b * alpha1 - sup.c2 * q) / sup.a21
    meal = _least_meal(grid, tau, alpha2, p2, without_anorexia=alpha2)
    fewest_births = inf.k1 * inf.c1 * alpha1 / (sup.d1 + p1) + inf.k2 * inf.c2 * meal
    beta = (fewest_births - sup.a30) / sup.a31
    return _ConstantBounds(p1=p1, p2=p2, q=q, alpha1=alpha1, alpha2=alpha2, beta=beta)


def _chain(k: Coefficients, grid: Grid, tau: Number, constants: _ConstantBounds) -> tuple[_Chain, _Rates]:
    x1_upper = grid.logistic(k.a10, k.a11)

    H3 = k.a20 + k.b * x1_upper
    x2_upper = grid.logistic(H3, k.a21)

    most_births = k.k1 * k.c1 * x1_upper / k.d1 + k.k2 * k.c2 * x2_upper
    H4 = most_births - k.a30
    y_upper = grid.logistic(H4, k.a31)

    H5 = k.a10 - k.b * x2_upper - k.c1 / k.d1 * y_upper
    x1_lower = grid.logistic(H5, k.a11)

    H6 = k.a20 - k.d2 - k.c2 * y_upper + k.b * x1_lower
    x2_lower = grid.logistic(H6, k.a21)

    meal = _least_meal(grid, tau, constants.alpha2, constants.p2, without_anorexia=x2_lower)
    fewest_births = k.k1 * k.c1 * x1_lower / (k.d1 + x1_upper) + k.k2 * k.c2 * meal
    H7 = fewest_births - k.a30
    y_lower = grid.logistic(H7, k.a31)

    chain = _Chain(
        x1_upper=x1_upper,
        x2_upper=x2_upper,
        y_upper=y_upper,
        x1_lower=x1_lower,
        x2_lower=x2_lower,
        y_lower=y_lower,
    )
    rates = _Rates(H3=H3, H4=H4, H5=H5, H6=H6, H7=H7, most_births=most_births, fewest_births=fewest_births)
    return chain, rates


def _least_meal(
    grid: Grid, tau: Number, alpha2: Number, p2: Number, *, without_anorexia: OnGrid | Number
) -> OnGrid | Number:
    """A lower bound on h(x2) / c2, which at infinite tau is just a lower bound on x2."""
    xp = grid.xp
    # A negative alpha2 bounds nothing, and must not turn positive on being squared.
    with_anorexia = xp.minimum(tau, xp.maximum(alpha2, 0)) ** 2 / p2
    return xp.where(xp.isfinite(tau), with_anorexia, without_anorexia)


def _box(chain: _Chain, grid: Grid) -> dict[str, Number]:
    """The box S, whose sides are the extremes of the chain."""
    m1, m2, xi = grid.inf(grid.xp.stack([chain.x1_lower, chain.x2_lower, chain.y_lower]))
    M1, M2, eta = grid.sup(grid.xp.stack([chain.x1_upper, chain.x2_upper, chain.y_upper]))
    return dict(m1=m1, m2=m2, xi=xi, M1=M1, M2=M2, eta=eta)


def _lyapunov_rows(
    k: Coefficients,
    grid: Grid,
    tau: Number,
    *,
    least_x1: OnGrid | Number,
    least_x2: OnGrid | Number,
    most_y: OnGrid | Number,
) -> list[Row]:
    """The inequalities of H8 and H10, each as the factors of the three weights.

    For each state, its own crowding must outweigh its effects on the growth rates of the other two.
    """
    xp = grid.xp
    anorexic = xp.isfinite(tau)
    # Saturation, and anorexia, let more prey lower the risk to each.
    x1_safety_in_numbers = k.c1 * most_y / (k.d1 * (k.d1 + least_x1))
    x2_safety_in_numbers = xp.where(anorexic, 2 * k.c2 * most_y / least_x2, 0)
    # The paper's bound on the slope of the anorexia response is twice that of a linear one.
    steepness = xp.where(anorexic, 2.0, 1.0)
    x1 = dict(
        s1=k.a11 - x1_safety_in_numbers,
        s2=-k.b,
        omega=-k.k1 * k.c1 / (k.d1 + least_x1),
    )
    x2 = dict(
        s1=-k.b,
        s2=k.a21 - x2_safety_in_numbers,
        omega=-steepness * k.k2 * k.c2,
    )
    y = dict(
        s1=-k.c1 / k.d1,
        s2=-k.c2,
        omega=k.a31,
    )
    return [x1, x2, y]


def _permanence(
    grid: Grid, value: Number, hypotheses: Hypotheses, source: str, what: str, proof: Proof | None = None
) -> Criterion:
    statement = f"{source}: all three are permanent if {what} is above 0."
    return permanent_if_positive(grid, value, hypotheses, statement, proof)
