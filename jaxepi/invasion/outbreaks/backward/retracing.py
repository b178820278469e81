"""One window of time: the residents go forward through it, and come back with the backward equation.

Going back is unstable for residents that settle. So at each node they are put back on their recorded way,
and how far they had strayed from it is the check on the whole method.
"""

import functools
from typing import NamedTuple, final

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxepi.array_types import Flag, Integer, Scalar
from jaxepi.dynamics.flow.perturbations import wiped_out
from jaxepi.dynamics.matrices import largest
from jaxepi.invasion.outbreaks.backward.kolmogorov import Survival, backward_rates, before_pulse
from jaxepi.invasion.outbreaks.backward.mesh import Mesh
from jaxepi.invasion.outbreaks.events import Reader
from jaxepi.model import evaluate
from jaxepi.model.base import Model
from jaxepi.model.unpulsed import Unpulsed, unpulsed
from jaxepi.solve.integrator.clock import Clock
from jaxepi.solve.integrator.integrate import integrate
from jaxepi.solve.integrator.system import Blocks, Kick, Solution, System, Vector, Y, flat_places, select

# Newton's method needs its matrix to fewer digits than its residual.
_MATRIX_LENIENCE = 10.0
# A resident's straying is measured against itself, down to this share of its greatest size in the window.
_LEAST_MEASURED_SHARE = 1e-3


class _Forward(NamedTuple):
    x: Vector
    node: Scalar
    """The next one. It is a float, as all that the solver carries."""


@final
class Backward(NamedTuple):
    x: Vector
    survival: Survival
    node: Scalar
    strayed: Scalar
    fault: Scalar
    """Zero for as long as the events have made sense."""


@final
class Retracing:
    """The solver is given no pulses. They act at the nodes, where the state is known on both sides."""

    def __init__(self, reader: Reader, clock: Clock, mesh: Mesh) -> None:
        self.reader = reader
        self.motion = reader.motion
        self.clock = clock
        self.mesh = mesh

    def forward(self, x: Vector, active: Flag) -> Solution[Float[Array, "nodes residents"]]:
        """The residents at each node, before its pulse."""
        motion = self.motion

        def rates(model: Model, t: Scalar, now: _Forward) -> _Forward:
            return _Forward(self._resident_rates(model, t, now.x), jnp.zeros_like(now.node))

        def at_node(now: _Forward) -> _Forward:
            return _Forward(self._after_pulse(_whole(now.node), now.x), now.node + 1)

        system = System(unpulsed(motion.model), rates, _no_pulse, restart=at_node, period_is_checked=True)
        start = _Forward(x, node=motion.floats(1))
        run = integrate(system, start, self.mesh.times, motion.settings, motion.mode, active)
        return Solution(run.ys.x, run.status, run.reached, run.last.x, run.steps, run.next_step)

    def backward(
        self, xs: Float[Array, "nodes residents"], end: Survival, active: Flag
    ) -> Solution[Backward]:
        """Its `ys` run from the last node to the first."""
        motion = self.motion
        zero = motion.floats(0)
        start = Backward(xs[-1], end, node=motion.floats(len(xs) - 2), strayed=zero, fault=zero)
        sizes = Backward(
            x=zero,
            # A logarithm's error is relative already.
            survival=Survival(log_size=zero + 1, shape=zero, slopes=zero + _MATRIX_LENIENCE),
            node=zero,
            strayed=zero,
            fault=zero - wiped_out(motion.dtype),
        )
        system = System(
            unpulsed(motion.model, is_reversed=True),
            self._backward_rates,
            _no_pulse,
            restart=functools.partial(self._back_through_node, xs),
            sizes=sizes,
            period_is_checked=True,
            groups=_groups(start),
        )
        return integrate(system, start, -self.mesh.times[::-1], motion.settings, motion.mode, active)

    def _backward_rates(self, model: Model, t: Scalar, now: Backward) -> Backward:
        assert isinstance(model, Unpulsed)
        reading = self.reader.of_rates(model.original, model.original_time(t), now.x)
        return Backward(
            x=self._resident_rates(model, t, now.x),
            survival=backward_rates(reading.events, now.survival),
            node=jnp.zeros_like(t),
            strayed=jnp.zeros_like(t),
            fault=jax.lax.stop_gradient(reading.faults.total),
        )

    def _back_through_node(self, xs: Float[Array, "nodes residents"], now: Backward) -> Backward:
        node = _whole(now.node)
        x = xs[node]
        survival, fault = now.survival, now.fault
        for acts, kick in self._kicks(node):
            reading = self.reader.of_pulse(kick, x)
            survival = select(acts, before_pulse(reading.events, survival), survival)
            fault = jnp.where(acts, jnp.abs(fault) + reading.faults.total, fault)
        recorded = self._after_pulse(node, x)
        floor = (
            _LEAST_MEASURED_SHARE * jnp.abs(xs).max(axis=0) + self.reader.basis.lift[self.motion.residents]
        )
        sizes = jnp.abs(recorded) + jnp.abs(xs[node + 1]) + floor + float(jnp.finfo(x.dtype).tiny)
        strayed = jnp.maximum(now.strayed, largest((now.x - recorded) / sizes))
        return Backward(x, survival, now.node - 1, *jax.lax.stop_gradient((strayed, fault)))

    def _resident_rates(self, model: Model, t: Scalar, x: Vector) -> Vector:
        motion = self.motion
        rates = evaluate.rates(model, t, motion.layout.split(motion.whole(x)))
        return motion.layout.join(rates)[motion.residents]

    def _after_pulse(self, node: Integer, x: Vector) -> Vector:
        motion = self.motion
        for acts, kick in self._kicks(node):
            after = motion.layout.join(kick(motion.layout.split(motion.whole(x))))
            x = jnp.where(acts, after[motion.residents], x)
        return x

    def _kicks(self, node: Integer) -> list[tuple[Flag, Kick]]:
        """Every pulse, and whether it is the one that acts at this node."""
        mesh = self.mesh
        return [
            (mesh.pulses[node] == place, Kick(pulse, mesh.entries[node] % schedule.count, mesh.times[node]))
            for place, pulse, schedule in self.clock.scheduled_pulses()
        ]


def _groups(start: Backward) -> list[Blocks]:
    """The residents act on the probabilities, and both on each slope and each tally alone."""
    places = flat_places(start)
    survival = places.survival
    groups = [
        places.x[None],
        np.append(survival.log_size, survival.shape)[None],
        survival.slopes,
        np.stack([places.node, places.strayed, places.fault])[:, None],
    ]
    return [np.asarray(group) for group in groups if group.size]


def _whole(node: Scalar) -> Integer:
    return jnp.round(node).astype(int)


def _no_pulse(kick: Kick, t: Scalar, y: Y) -> Y:
    raise AssertionError("The model was to have no pulses.")
