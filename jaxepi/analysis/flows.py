"""The map whose fixed point is an equilibrium or a periodic orbit."""

import abc
from typing import Any, NamedTuple, final

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.flatten_util import ravel_pytree

from jaxepi.analysis import matrices
from jaxepi.analysis.columns import Columns, flat
from jaxepi.runtime.mode import Mode
from jaxepi.solve.integrator.integrate import integrate
from jaxepi.solve.integrator.system import Kick, System
from jaxepi.solve.settings import Settings
from jaxepi.solve.status import Status

LONGEST_MULTIPLE = 32


class Advanced(NamedTuple):
    x: Array
    status: Array
    steps: Array
    multiple: Array
    """After how many periods the state came nearest to where it began."""


class Linear(NamedTuple):
    """A map near a point, with each state in units of its own size. The point is fixed if `residual` is 0."""

    residual: Array
    slope: Array
    """Minus the residual's Jacobian."""
    monodromy: Array
    unit: Array
    """The time for which the map runs."""


class Flow(abc.ABC):
    """A system's motion, on states that are flat vectors. Time is counted in multiples of `unit`."""

    unit: Array

    def __init__(self, system: System, example: Any, settings: Settings, mode: Mode) -> None:
        self.system, self.settings, self.mode = system, settings, mode
        self.unravel = ravel_pytree(example)[1]

    @abc.abstractmethod
    def advance(self, x: Array, done: Array, count: Array, sizes: Array, active: Array) -> Advanced:
        """The state `count` units later, when `done` have passed already."""

    @abc.abstractmethod
    def linearise(self, x: Array, multiple: Array, sizes: Array, active: Array) -> Linear:
        """The map over this many periods, near `x`."""

    @abc.abstractmethod
    def time_after(self, done: Array) -> Array:
        """The model's time once this many units have passed."""

    def _solve(self, system: System, y: Any, start: Any, end: Any, active: Array) -> Any:
        return integrate(system, y, jnp.stack([start, end]), self.settings, self.mode, active)


@final
class AutonomousFlow(Flow):
    """Its members need independent steps, since each has its own unit of time."""

    def __init__(self, system: System, example: Any, settings: Settings, mode: Mode) -> None:
        super().__init__(system, example, settings, mode)
        self.unit = self._local(flat(example))[2]

    def time_after(self, done: Array) -> Array:
        return done.astype(self.unit.dtype) * self.unit

    def advance(self, x: Array, done: Array, count: Array, sizes: Array, active: Array) -> Advanced:
        run = self._solve(self.system, self.unravel(x), 0 * self.unit, self.time_after(count), active)
        return Advanced(flat(run.last), run.status, run.steps, jnp.ones_like(count))

    def linearise(self, x: Array, multiple: Array, sizes: Array, active: Array) -> Linear:
        rates, jacobian, unit = self._local(x)
        jacobian = unit * jacobian * sizes[None] / sizes[:, None]
        return Linear(unit * rates / sizes, -jacobian, matrices.exponential(jacobian), unit)

    def rates(self, x: Array) -> Array:
        return flat(self.system.rates(self.system.model, jnp.zeros((), x.dtype), self.unravel(x)))

    def _local(self, x: Array) -> tuple[Array, Array, Array]:
        rates, jacobian = self.rates(x), jax.jacfwd(self.rates)(x)
        unit = matrices.time_scale(jacobian)
        drift = jnp.min(jnp.where(rates == 0, jnp.inf, jnp.where(x == 0, 1, jnp.abs(x)) / jnp.abs(rates)))
        return (
            rates,
            jacobian,
            jnp.where(jnp.isfinite(unit) & (unit > 0), unit, jnp.where(jnp.isfinite(drift), drift, 1)),
        )


@final
class PeriodicFlow(Flow):
    """It samples the state at `section` and whole periods after. The first unit runs from 0 to `section`."""

    def __init__(self, system: System, example: Any, settings: Settings, mode: Mode, section: Array) -> None:
        super().__init__(system, example, settings, mode)
        self.section, self.unit = section, jnp.asarray(system.model.period, section.dtype)

    def time_after(self, done: Array) -> Array:
        return self.section + (done - 1).astype(self.unit.dtype) * self.unit

    def advance(self, x: Array, done: Array, count: Array, sizes: Array, active: Array) -> Advanced:
        def one_period(k: Array, carry: tuple[Advanced, Array]) -> tuple[Advanced, Array]:
            now, nearest = carry
            start, end = self.section, self.section + self.unit
            start, end = jnp.where(done + k == 0, 0, start), jnp.where(done + k == 0, start, end)
            run = self._solve(
                self.system, self.unravel(now.x), start, end, active & (now.status == Status.OK)
            )
            gap = jnp.max(jnp.abs(flat(run.last) - x) / sizes) + 100 * self.settings.rtol
            closer = (gap < 0.3 * nearest) & (k < LONGEST_MULTIPLE) & ((done > 0) | (k == 0))
            status, multiple = jnp.maximum(now.status, run.status), jnp.where(closer, k + 1, now.multiple)
            return Advanced(flat(run.last), status, now.steps + run.steps, multiple), jnp.where(
                closer, gap, nearest
            )

        start = Advanced(x, jnp.int32(Status.OK), jnp.asarray(0), jnp.ones_like(count))
        return lax.fori_loop(
            jnp.zeros_like(count), count, one_period, (start, jnp.asarray(jnp.inf, x.dtype))
        )[0]

    def linearise(self, x: Array, multiple: Array, sizes: Array, active: Array) -> Linear:
        columns, system = Columns(len(x), self.mode), self.system

        def with_columns(function: Any, y: Any) -> Any:
            value, push = jax.linearize(function, y[0])
            return value, columns.map(push, y[1])

        def rates(model: Any, t: Array, y: Any) -> Any:
            return with_columns(lambda x: system.rates(model, t, x), y)

        def pulse(kick: Kick, t: Array, y: Any) -> Any:
            return with_columns(lambda x: system.pulse(kick, t, x), y)

        # Newton's method needs its matrix to fewer digits than its residual.
        loose = columns.from_rows(self.unravel, jnp.broadcast_to(10 * sizes, (len(x), len(x))))
        variational = System(system.model, rates, pulse, sizes=(self.unravel(0 * x), loose))

        def one_period(k: Array, carry: tuple[Any, Array]) -> tuple[Any, Array]:
            run = self._solve(
                variational, carry[0], self.section, self.section + self.unit, active & (k < multiple)
            )
            return run.last, carry[1] & (run.status == Status.OK)

        start = self.unravel(x), columns.from_rows(self.unravel, jnp.diag(sizes))
        periods = self.mode.block_max(jnp.where(active, multiple, 0))
        (end, pushed), ok = lax.fori_loop(
            jnp.zeros_like(periods), periods, one_period, (start, jnp.asarray(True))
        )
        monodromy = columns.to_rows(pushed).T / sizes[:, None]
        residual = jnp.where(ok, (flat(end) - x) / sizes, jnp.nan)
        return Linear(
            residual,
            jnp.eye(len(x), dtype=x.dtype) - monodromy,
            monodromy,
            multiple.astype(x.dtype) * self.unit,
        )
