"""The map of the residents whose fixed point is an equilibrium or a periodic orbit."""

import abc
from typing import NamedTuple, final

import numpy as np

from jaxepi.array_types import Flag, Integer, Scalar
from jaxepi.dynamics import matrices
from jaxepi.dynamics.backend import stop_gradient, whole_number, xp
from jaxepi.dynamics.flow.advancing import Advanced, advance
from jaxepi.dynamics.flow.levels import levels_of, lifted
from jaxepi.dynamics.flow.linearising import linearise
from jaxepi.dynamics.flow.motion import Motion, sizes_of
from jaxepi.dynamics.flow.passage import Passage, periods, stretch
from jaxepi.dynamics.flow.perturbations import Perturbations
from jaxepi.dynamics.flow.probing import jacobians, probe
from jaxepi.dynamics.matrices import Matrix
from jaxepi.dynamics.samples import GOLDEN
from jaxepi.solve.integrator.system import Vector
from jaxepi.solve.status import Status

# Newton's method needs its matrix to fewer digits than its residual.
_MATRIX_LENIENCE = 10
# The errors that add up in a period's steps, and in a rate's terms.
_TOLERANCES_IN_A_RESIDUAL, _ROUNDINGS_IN_A_RATE = 10, 1000
# A state below this share of its peak may fade for ever, as x' = -x**2 does, and still count as at rest.
_GONE = 1e-6


@final
class Linear(NamedTuple):
    """A map near a point, with each state in units of its own size. The point is fixed if `residual` is 0."""

    residual: Vector
    slope: Matrix
    """Minus the residual's Jacobian."""
    monodromy: Matrix
    noise: Vector
    """How much of each entry of the residual may be mere error."""
    time: Scalar
    """What the residual is a rate multiplied by, at an equilibrium; otherwise 1."""
    is_stiff: Flag
    """Whether its solve gave up for that reason."""


class ReturnMap(abc.ABC):
    """Time is counted in units, each of which is a period if the model is forced."""

    def __init__(self, motion: Motion) -> None:
        self.motion = motion

    @abc.abstractmethod
    def passage(self, done: Scalar, count: Scalar) -> Passage:
        """The next `count` units, when `done` have passed since time 0."""

    @abc.abstractmethod
    def linearise(self, x: Vector, multiple: Integer, sizes: Vector, active: Flag) -> Linear:
        """The map over this many periods, near `x`."""

    def advance(
        self, x: Vector, done: Scalar, count: Scalar, active: Flag, sizes: Vector | None = None
    ) -> Advanced:
        """Its `y` holds the residents alone."""
        motion = self.motion
        whole_sizes = None if sizes is None else xp.where(motion.whole(sizes) > 0, motion.whole(sizes), 1)
        passage = self.passage(done, count)
        end = advance(motion, motion.whole(x), passage, motion.roles.residents, active, sizes=whole_sizes)
        # At first the state is that of time 0, which is at another phase.
        return end._replace(y=end.y[motion.residents], multiple=xp.where(done > 0, end.multiple, 1))

    def creep(self, x: Vector, sizes: Vector) -> Vector:
        """The direction of a motion that is sure but too slow to follow, as shares of each state, up to 1."""
        return xp.zeros_like(x)

    def lift(self, sizes: Vector) -> Vector:
        """Residents are linearised from above zero, with no infected at all."""
        return self.motion.whole(levels_of(self.motion).resident * sizes)


@final
class SteadyMap(ReturnMap):
    """For a model without forcing. Members need independent steps, since each has its own unit of time."""

    def __init__(self, motion: Motion, x0: Vector) -> None:
        super().__init__(motion)
        self.unit = self._local(x0, sizes_of(x0)).unit

    def passage(self, done: Scalar, count: Scalar) -> Passage:
        return stretch(xp.zeros_like(self.unit), count * self.unit)

    def linearise(self, x: Vector, multiple: Integer, sizes: Vector, active: Flag) -> Linear:
        local = self._local(x, sizes)
        slope = local.unit * local.jacobian * sizes[None] / sizes[:, None]
        # The unit is the quickest rate's, so a slow state's motion must be judged by its own flows.
        flows = matrices.product(xp.abs(slope), xp.abs(x) / sizes)
        rounding = _ROUNDINGS_IN_A_RATE * float(np.finfo(x.dtype).eps) * flows
        solver_noise = _TOLERANCES_IN_A_RESIDUAL * self.motion.rtol
        return Linear(
            residual=local.unit * local.rates / sizes,
            slope=-slope,
            monodromy=matrices.exponential(slope),
            noise=xp.where(xp.abs(x) < _GONE * sizes, solver_noise, xp.minimum(rounding, solver_noise)),
            time=local.unit,
            is_stiff=xp.asarray(False),
        )

    def creep(self, x: Vector, sizes: Vector) -> Vector:
        linear = self.linearise(x, whole_number(1), sizes, xp.asarray(True))
        step = matrices.product(matrices.group_inverse(linear.slope), linear.residual)
        # This part of the motion lies along modes that are neutral beside the quickest.
        drift = linear.residual - matrices.product(linear.slope, step)
        shares = xp.where(xp.abs(x) > _GONE * sizes, drift * sizes / x, 0)
        is_sure = ((xp.abs(drift) > linear.noise) & (shares != 0)).any()
        return xp.where(is_sure, shares / matrices.largest(shares), 0)

    def rates(self, x: Vector) -> Vector:
        motion = self.motion
        return probe(motion, xp.zeros(1), motion.whole(x)[None]).rates[0, motion.residents]

    def _local(self, x: Vector, sizes: Vector) -> "_Local":
        motion = self.motion
        rates = self.rates(x)
        point = lifted(motion.whole(x), self.lift(sizes))
        jacobian = jacobians(motion, motion.floats(0), point, motion.residents).rates[motion.residents]
        unit = matrices.time_scale(jacobian)
        # Where no rate depends on a state, the states' own drift sets the pace.
        drift = xp.min(xp.where(rates == 0, np.inf, xp.where(x == 0, 1, xp.abs(x)) / xp.abs(rates)))
        unit = xp.where(xp.isfinite(unit) & (unit > 0), unit, xp.where(xp.isfinite(drift), drift, 1))
        return _Local(rates, jacobian, stop_gradient(unit))


class _Local(NamedTuple):
    rates: Vector
    jacobian: Matrix
    unit: Scalar


@final
class PeriodicMap(ReturnMap):
    """It samples the state at `section` and whole periods after. The first unit also runs up to `section`."""

    def __init__(self, motion: Motion) -> None:
        super().__init__(motion)
        self.section = section_time(motion)

    def passage(self, done: Scalar, count: Scalar) -> Passage:
        origin = xp.where(done == 0, 0, self.section)
        return periods(self.section, self.motion.period, whole_number(count), origin)

    def linearise(self, x: Vector, multiple: Integer, sizes: Vector, active: Flag) -> Linear:
        motion = self.motion
        # Without rescaling, a conserved total gives a multiplier of 1 to the last digit.
        perturbations = Perturbations(
            # A state that is absent is no part of the motion, and its own growth could swamp the rest.
            directions=xp.diag(xp.where(x == 0, 0, sizes)),
            floors=_MATRIX_LENIENCE * sizes,
            lift=self.lift(sizes),
            factor=motion.floats(1),
            is_rescaled=False,
        )
        passage = periods(self.section, motion.period, multiple)
        end = linearise(motion, motion.whole(x), passage, motion.roles.residents, perturbations, active)
        monodromy = end.directions.T / sizes[:, None]
        residual = xp.where(end.status == Status.OK, (end.y[motion.residents] - x) / sizes, np.nan)
        return Linear(
            residual=residual,
            slope=xp.eye(len(x), dtype=x.dtype) - monodromy,
            monodromy=monodromy,
            noise=xp.full_like(x, _TOLERANCES_IN_A_RESIDUAL * motion.rtol),
            time=motion.floats(1),
            is_stiff=end.status == Status.STIFF,
        )


def section_time(motion: Motion) -> Scalar:
    """An odd fraction of a period keeps the ends of an orbit away from any pulse or jump."""
    return motion.first_whole_period + (1 - GOLDEN) * motion.period


def return_map(motion: Motion, x0: Vector) -> ReturnMap:
    return PeriodicMap(motion) if motion.roles.forcing == "periodic" else SteadyMap(motion, x0)
