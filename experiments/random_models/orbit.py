"""The residents' periodic orbit, by shooting."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.integrate import solve_ivp

from experiments.random_models.system import Stretch, System, Unsure

# Periods simulated before each try of Newton's method.
RUN_INS = (2, 8, 30)
RUN_IN_TOLERANCE = 1e-5
NEWTON_STEPS = 10
# The relative step of the finite differences: near the square root of the rounding error.
NUDGE = 1e-7
# A resident below this share of its typical size is as good as absent.
NEGLIGIBLE = 1e-9
# Newton's method has converged when a period moves the residents by no more than so many tolerances.
SETTLED = 30
# Nearer to 1, the orbit is too weakly attracting for its place to be sure. A human lifetime gives 0.988.
LARGEST_MULTIPLIER = 0.995


@dataclass(frozen=True)
class Leg:
    """The orbit over one stretch."""

    stretch: Stretch
    before: np.ndarray
    """The residents ahead of any pulse that begins the stretch."""
    residents: Callable[[np.ndarray], np.ndarray]
    """As a function of the stretch's clock."""


def find_orbit(system: System, tolerance: float, start: float = 1.0) -> list[Leg]:
    """The stable orbit that is reached from `start` times the residents' typical sizes."""
    x = start * _typical(system)
    for periods in RUN_INS:
        for _ in range(periods):
            x, _ = _one_period(system, x, RUN_IN_TOLERANCE)
        fixed = _stable_fixed_point(system, x, tolerance)
        if fixed is not None:
            _, legs = _one_period(system, fixed, tolerance, dense=True)
            _require_first_resident(system, legs)
            return legs
    raise Unsure("no clearly stable orbit was found")


def _typical(system: System) -> np.ndarray:
    return np.array(list(system.residents.values()), dtype=float)


def _require_first_resident(system: System, legs: list[Leg]) -> None:
    if system.residents and min(leg.before[0] for leg in legs) < NEGLIGIBLE * _typical(system)[0]:
        raise Unsure("the hosts or vectors all but die out")


def _stable_fixed_point(system: System, x: np.ndarray, tolerance: float) -> np.ndarray | None:
    typical = _typical(system)
    for _ in range(NEWTON_STEPS):
        size = np.abs(x) + NEGLIGIBLE * typical
        nudges = NUDGE * size
        ends, _ = _one_period(system, np.column_stack([x, x[:, None] + np.diag(nudges)]), tolerance)
        jacobian = (ends[:, 1:] - ends[:, :1]) / nudges
        miss = ends[:, 0] - x
        x = x + np.linalg.solve(np.eye(x.size) - jacobian, miss)
        x = np.maximum(x, 0)
        if np.all(np.abs(miss) <= SETTLED * tolerance * size):
            stable = np.all(np.abs(np.linalg.eigvals(jacobian)) < LARGEST_MULTIPLIER)
            return x if stable else None
    return None


def _one_period(
    system: System, x: np.ndarray, tolerance: float, dense: bool = False
) -> tuple[np.ndarray, list[Leg]]:
    """Where the residents are a period later. Columns of `x` share their steps, so differences are smooth."""
    shape = x.shape
    floor = np.broadcast_to(NEGLIGIBLE * tolerance * _typical(system), shape[::-1]).T.ravel()

    def slope(clock: np.ndarray, flat: np.ndarray, stretch: Stretch) -> np.ndarray:
        return stretch.pace(clock) * np.ravel(system.flow(stretch.time(clock), flat.reshape(shape)))

    legs = []
    for stretch in system.stretches():
        before = x
        if system.pulse and stretch.begins_with_pulse:
            x = np.array(system.pulse.residents(x))
        with np.errstate(over="ignore", invalid="ignore"):  # in trial steps, which are then rejected
            run = solve_ivp(
                slope,
                (0, 1),
                x.ravel(),
                "DOP853",
                args=(stretch,),
                rtol=tolerance,
                atol=floor,
                dense_output=dense,
            )
        if not run.success:
            raise Unsure(run.message)
        x = run.y[:, -1].reshape(shape)
        legs.append(Leg(stretch, before, run.sol))
    return x, legs
