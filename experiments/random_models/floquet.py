"""The growth rate of the infected along an orbit, from their monodromy matrix.

The equations are linear, so each step of Gauss collocation is a matrix, and all are found at once.
"""

import numpy as np
from numpy.polynomial import legendre

from experiments.random_models.orbit import Leg
from experiments.random_models.system import Rows, System, Unsure

# Order 8: a step over one e-folding errs by 4e-8, and one over half of that by 8e-11.
STAGES = 4
# The steps that a stretch needs for its shape alone, however slow its rates.
FEWEST_STEPS = 12
# More would take seconds.
MOST_STEPS = 50_000
# The clocks at which a stretch's rates are looked at to choose its steps.
PROBES = (np.arange(16) + 0.5) / 16


def _gauss_tableau() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    roots, weights = legendre.leggauss(STAGES)
    nodes = (roots + 1) / 2
    powers = np.arange(1, STAGES + 1)
    integrals = nodes[:, None] ** powers / powers
    return nodes, weights / 2, integrals @ np.linalg.inv(np.vander(nodes, increasing=True))


NODES, WEIGHTS, COUPLING = _gauss_tableau()


def growth_rate(system: System, orbit: list[Leg], divisor: float, fineness: float) -> float:
    """Per year, with new infections divided by `divisor`, taking `fineness` steps to an e-folding."""
    factors = []
    for leg in orbit:
        if system.pulse and leg.stretch.begins_with_pulse:
            factors.append(system.pulse.infected(leg.before)[None])
        factors.append(_steps(system, leg, divisor, fineness))
    return _log_radius_of_product(np.concatenate(factors)) / system.period


def averaged_r0(system: System, orbit: list[Leg]) -> float:
    """A first guess, from the means of F and V without the pulses."""
    F, V = np.sum([np.mean(_rates(system, leg, PROBES), axis=1) for leg in orbit], axis=0)
    return float(_radius(F @ np.linalg.inv(V)))


def _radius(matrices: np.ndarray) -> np.ndarray:
    return np.abs(np.linalg.eigvals(matrices)).max(axis=-1)


def _rates(system: System, leg: Leg, clocks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """F and V at each clock, per unit of the clock."""
    t, x, pace = leg.stretch.time(clocks), leg.residents(clocks), leg.stretch.pace(clocks)

    def stacked(rows: Rows) -> np.ndarray:
        return np.array([[pace * entry for entry in row] for row in rows]).transpose(2, 0, 1)

    return stacked(system.F(t, x)), stacked(system.V(t, x))


def _steps(system: System, leg: Leg, divisor: float, fineness: float) -> np.ndarray:
    """The matrices of a leg's steps, in order."""
    F, V = _rates(system, leg, PROBES)
    count = int(fineness * (FEWEST_STEPS + _radius(F / divisor - V).max()))
    if count > MOST_STEPS:
        raise Unsure("the infected change too fast")
    F, V = _rates(system, leg, ((np.arange(count)[:, None] + NODES) / count).ravel())
    size = F.shape[-1]
    stacked = STAGES * size
    rates = (F / divisor - V).reshape(count, STAGES, size, size) / count
    coupled = np.einsum("ij,kiab->kiajb", COUPLING, rates).reshape(count, stacked, stacked)
    slopes = np.linalg.solve(np.eye(stacked) - coupled, rates.reshape(count, stacked, size))
    return np.eye(size) + np.einsum("i,kiab->kab", WEIGHTS, slopes.reshape(rates.shape))


def _log_radius_of_product(factors: np.ndarray) -> float:
    """Multiply in pairs, later times on the left, taking out each size so that nothing overflows."""
    logarithm = 0.0
    while len(factors) > 1:
        paired = len(factors) // 2 * 2
        products = factors[1:paired:2] @ factors[0:paired:2]
        sizes = np.abs(products).max(axis=(1, 2), keepdims=True)
        logarithm += np.log(sizes).sum()
        factors = np.concatenate([products / sizes, factors[paired:]])
    return float(logarithm + np.log(_radius(factors[0])))
