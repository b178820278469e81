"""How small a vanishing state is taken to be, and how large a growing one."""

from typing import NamedTuple, final

import numpy as np

from jaxepi.dynamics.backend import xp
from jaxepi.dynamics.flow.motion import Motion
from jaxepi.solve.integrator.system import Vector


@final
class Levels(NamedTuple):
    """Multiples of a state's ordinary size, each far from the next.

    A derivative of S*I/(S + I) divides by the cube of the smallest, which must not overflow.
    """

    vast: float
    """A state that has grown this much has no attractor."""
    trace: float
    """What is left of a resident that dies out, so that S*I/(S + I) keeps its limit."""
    resident: float
    """The least at which a resident is linearised."""
    infected: float
    """Where the infected are linearised: above zero, and negligible beside any resident."""


_DOUBLE = Levels(vast=1e30, trace=1e-30, resident=1e-70, infected=1e-90)
_SINGLE = Levels(vast=1e8, trace=1e-9, resident=1e-13, infected=1e-18)


def levels_of(motion: Motion) -> Levels:
    return _DOUBLE if motion.dtype == np.float64 else _SINGLE


def lifted(y: Vector, lift: Vector) -> Vector:
    return xp.where(xp.abs(y) < lift, lift, y)
