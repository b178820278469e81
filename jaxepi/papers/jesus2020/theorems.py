"""Theorems 1 to 3, their periodic corollaries, and Lemma 1."""

from types import SimpleNamespace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxepi.papers.criterion import Criterion, Side, describe
from jaxepi.papers.examination import sample
from jaxepi.papers.findings import Findings, Options
from jaxepi.papers.grid import Grid
from jaxepi.papers.jesus2020 import examples
from jaxepi.papers.jesus2020.uninfected import attractor

_DENSITIES = np.logspace(-6, 6, 13)


def examine(model: Any, k: Any, grid: Grid, options: Options) -> Findings:
    """`k` holds the coefficients on the grid."""
    if isinstance(model, examples.LotkaVolterra):
        return Findings({"lotka_volterra": _theorem_3(k, grid)})
    if options.shortcuts:
        return Findings(_closed_forms(model, k, grid, options))

    alone = attractor(model, grid, options.horizon, coupled=False)
    together = attractor(model, grid, options.horizon, coupled=True)
    standing = {
        "S1: beta, eta, c and theta are nonnegative": grid.nonnegative(k.beta, k.eta, k.c, k.theta),
        "S2: predation and its yield are nonnegative": grid.nonnegative(
            sample(grid, _least_predation, model)
        ),
        "S3: the uninfected subsystem is bounded": together.bounded,
    }
    falling = standing | {
        "S4: the prey alone settles, above 0": alone.prey_settles & alone.prey_survives,
        "S5: the predator alone settles": alone.predator_settles,
    }
    rising = standing | {
        "S6: the uninfected subsystem settles": together.prey_settles & together.predator_settles
    }
    upper = Side(grid, "upper", k.beta * alone.prey, k.eta * alone.predator + k.c)
    lower = Side(grid, "lower", k.beta * together.prey, k.eta * together.predator + k.c)
    runs = " (S3 to S6 judged from three runs of finite length)"
    return Findings(
        upper.criteria((f"Corollary 3{runs}", f"Theorem 1{runs}"), falling)
        | lower.criteria((f"Corollary 4{runs}", f"Theorem 2{runs}"), rising),
        _lemma_1(k, grid) if isinstance(model, examples.BilinearPredation) else {},
        dict(s_star=alone.prey, y_star=alone.predator, x_star=together.prey, z_star=together.predator),
    )


def _least_predation(model: Any, t: Any) -> Any:
    S, P = (axis.ravel() for axis in np.meshgrid(_DENSITIES, _DENSITIES))
    both = jax.vmap(lambda S, P: jnp.asarray(model._predation(t, S, P), float))(S, P)
    return jnp.nanmin(both)


def _lemma_1(k: Any, grid: Grid) -> dict[str, Any]:
    """S + I ends up below A, and P below B."""
    sup, inf = grid.sup, grid.inf
    A = (sup(k.Lambda**2 / (4 * k.mu)) + sup(k.c) * sup(k.Lambda / k.mu)) / inf(k.c)
    return dict(A=A, B=(sup(k.b) + sup(k.gamma * k.a) * A + sup(k.theta) * sup(k.eta) * A) / inf(k.r))


def _theorem_3(k: Any, grid: Grid) -> Criterion:
    alpha, a, gamma, b = means = [grid.mean(f) for f in (k.alpha, k.a, k.gamma, k.b)]
    constants = grid.xp.stack([k.alpha, k.a, k.gamma, k.b])
    steady = (grid.xp.ptp(constants, axis=(1, 2)) <= 1e-12 * grid.xp.stack(means)).all()
    value = b * grid.inf(k.beta) / (gamma * a) - alpha * grid.sup(k.eta) / a - grid.sup(k.c)
    hypotheses = {
        "S1*: alpha, a, gamma and b are positive constants": steady & (constants > 0).all(),
        "S1*: beta, eta, c and theta are nonnegative": grid.nonnegative(k.beta, k.eta, k.c, k.theta),
    }
    remark = describe(grid, "Theorem 3's R_LV, a bound on the growth rate: permanent if above 0.")
    return Criterion(value, hypotheses, value > 0, "permanent", remark)


def _closed_forms(model: Any, k: Any, grid: Grid, options: Options) -> dict[str, Criterion]:
    """The formulas that Examples 3, 5 and 6 print, on mean coefficients."""
    m = SimpleNamespace(**{name: grid.mean(f) for name, f in vars(k).items()})
    if isinstance(model, examples.HollingPredation):
        s, x = m.Lambda / m.mu, m.d * m.m / (m.gamma * m.a - m.d)
        z = (s - x) * (m.m + x)
    elif isinstance(model, examples.VaryingPrey):
        s, x, z = (m.p + m.q * m.h) / m.d, m.q / m.d, m.p / m.b
    else:
        s, x, z = (m.p - m.q * m.h) / m.d, m.p / m.d, m.p / m.b
    source = "The printed closed form"
    return {
        "upper": Side(grid, "upper", k.beta * s, k.c).ratio(source, options.hypotheses),
        "lower": Side(grid, "lower", k.beta * x, k.eta * z + k.c).ratio(source, options.hypotheses),
    }
