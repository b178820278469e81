"""A run without forcing, left to SciPy's LSODA on the host.

It needs no compiled solver, and it changes method by itself where some rates are far quicker than others.
"""

from typing import NamedTuple, final

import numpy as np

from jaxepi.dynamics.backend import xp
from jaxepi.dynamics.flow.motion import Motion, sizes_of
from jaxepi.dynamics.flow.probing import jacobians, probe
from jaxepi.solve.status import Status

# One evaluation from Python takes about as long as this many compiled steps, and is charged as such.
_STEPS_FOR_AN_EVALUATION = 25
# LSODA needs an absolute tolerance. This one leaves a state's error relative through forty decades.
_FLOOR = 1e-40


@final
class HostRun(NamedTuple):
    y: np.ndarray
    status: Status
    steps: float


def solve_on_host(motion: Motion, y: np.ndarray, duration: float, moving: np.ndarray) -> HostRun:
    """The state `duration` later, in which only the entries `moving` change."""
    from scipy.integrate import LSODA

    t = xp.zeros(1)

    def whole(part: np.ndarray) -> np.ndarray:
        filled = y.copy()
        filled[moving] = part
        return filled

    def rates(_: float, part: np.ndarray) -> np.ndarray:
        return np.asarray(probe(motion, t, xp.asarray(whole(part)[None])).rates[0, moving])

    def jacobian(_: float, part: np.ndarray) -> np.ndarray:
        slopes = jacobians(motion, t, xp.asarray(whole(part)), moving).rates[moving]
        # It only guides an iteration, so an infinite slope at the foot of a root can be left out.
        return np.nan_to_num(slopes, posinf=0, neginf=0)

    if not np.isfinite(duration) or not np.isfinite(y).all():
        return HostRun(y, Status.NOT_FINITE, steps=0)
    floors = np.maximum(_FLOOR * np.asarray(sizes_of(xp.asarray(y[moving]))), np.finfo(float).tiny ** 0.9)
    rtol = max(float(motion.rtol), 100 * np.finfo(float).eps)
    solver = LSODA(
        rates, 0.0, y[moving], duration, rtol=rtol, atol=floors + motion.settings.atol, jac=jacobian
    )
    last = y
    status = Status.OK
    while solver.status == "running" and status == Status.OK:
        solver.step()
        if not np.isfinite(solver.y).all():
            status = Status.NOT_FINITE
        elif solver.status == "failed":
            status = Status.STEP_COLLAPSE
        else:
            last = whole(solver.y)
            if _STEPS_FOR_AN_EVALUATION * solver.nfev > motion.budget:
                status = Status.STEP_BUDGET
    return HostRun(last, status, steps=_STEPS_FOR_AN_EVALUATION * float(solver.nfev))
