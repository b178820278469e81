"""What is known of a threshold so far. Each stage adds to it."""

from typing import NamedTuple, final

import numpy as np
from jaxtyping import Array, Float

from jaxepi.array_types import Flag, Integer, Scalar
from jaxepi.dynamics.attractor import Attractor, unsettled
from jaxepi.dynamics.backend import stop_gradient, whole_number, xp
from jaxepi.dynamics.flow.levels import levels_of
from jaxepi.dynamics.flow.motion import Motion, sizes_of
from jaxepi.dynamics.flow.passage import Passage, stretch
from jaxepi.dynamics.matrices import Leading, largest, no_leading, product
from jaxepi.solve.integrator.system import Vector
from jaxepi.solve.status import Status

# A source that starts empty still takes this share of the largest, so that the infected have somewhere to go.
_LEAST_SHARE = 1e-6


@final
class Estimate(NamedTuple):
    growth_rate: Scalar
    r0: Scalar
    error: Scalar
    r0_error: Scalar


@final
class Finding(NamedTuple):
    status: Integer
    may_be_closed: Flag
    """Whether there are initial infected, and some total that might hold them."""
    sources: Float[Array, "residents infected"]
    """How much of a resident each infected would become, if it was drawn from that resident."""
    infected_level: Scalar
    """The size at which the infected are linearised."""
    attractor: Attractor
    """After a long run, its `x` is where the residents enter the `window`."""
    trend: Vector
    """For each resident: 1 if it grows without end, -1 if it falls without end, and else 0."""
    window: Passage
    """That of a long run's average."""
    estimate: Estimate
    at_one: Leading
    at_root: Leading
    """The infected's Floquet vectors: as they are, and with their new infections divided by R0."""

    @property
    def is_ok(self) -> Flag:
        return self.status == Status.OK

    @property
    def is_on_orbit(self) -> Flag:
        """An equilibrium counts as one."""
        return self.is_ok & self.attractor.found

    @property
    def is_unsettled(self) -> Flag:
        """Whether a long run must stand in for an orbit."""
        return self.is_ok & ~self.attractor.found


def blank_finding(motion: Motion) -> Finding:
    x0 = motion.y0[motion.residents]
    nan = motion.floats(np.nan)
    unknown = no_leading(len(motion.infected), motion.dtype)
    return Finding(
        status=whole_number(Status.OK),
        may_be_closed=xp.asarray(False),
        sources=xp.zeros((len(motion.residents), len(motion.infected)), motion.dtype),
        infected_level=levels_of(motion).infected * least_size(x0),
        attractor=unsettled(x0),
        trend=xp.zeros_like(x0),
        window=stretch(nan, nan),
        estimate=Estimate(growth_rate=nan, r0=nan, error=nan, r0_error=nan),
        at_one=unknown,
        at_root=unknown,
    )


def least_size(x: Vector) -> Scalar:
    """That of the smallest resident, or 1 if that is less: the infected may be a share beside head counts."""
    return xp.min(sizes_of(stop_gradient(x)), initial=1)


def disease_free_start(motion: Motion, finding: Finding) -> Vector:
    """The initial residents, with the infected of a closed population handed back to their sources."""
    x0 = motion.y0[motion.residents]
    claims = xp.where(finding.sources > 0, (xp.abs(x0) + _LEAST_SHARE * largest(sizes_of(x0)))[:, None], 0)
    claimed = claims.sum(axis=0, keepdims=True)
    shares = claims / xp.where(claimed > 0, claimed, 1)
    return x0 + product(finding.sources * shares, motion.y0[motion.infected])


def lift_of(motion: Motion, finding: Finding) -> Vector:
    """Where to linearise: the infected just above zero, and no resident that was ever there quite at zero."""
    x0 = stop_gradient(disease_free_start(motion, finding))
    residents = xp.where(x0 > 0, levels_of(motion).resident * finding.attractor.sizes, 0)
    return motion.whole(residents, xp.full(len(motion.infected), finding.infected_level))
