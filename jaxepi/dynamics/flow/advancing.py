"""The model's flow: where some of its states go, while the rest are held."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import NamedTuple, final

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, PyTree

from jaxepi.array_types import Flag, Integer, Scalar
from jaxepi.dynamics.backend import is_on_host, xp
from jaxepi.dynamics.flow.layout import Layout
from jaxepi.dynamics.flow.lsoda import solve_on_host
from jaxepi.dynamics.flow.motion import Motion
from jaxepi.dynamics.flow.passage import Passage, stretch, travel
from jaxepi.dynamics.matrices import largest
from jaxepi.model import evaluate
from jaxepi.model.base import Model, State
from jaxepi.runtime.mode import Mode
from jaxepi.solve.integrator.step_control import magnitude
from jaxepi.solve.integrator.system import Kick, System, Vector
from jaxepi.solve.settings import Settings
from jaxepi.solve.status import Status

LONGEST_MULTIPLE = 32
"""The most periods after which an orbit is seen to repeat."""
MUCH_CLOSER = 0.3
"""A later return counts only if it is this much closer, or a slow approach would pass for a long orbit."""
# Returns within this many tolerances are equally close.
_RETURN_NOISE = 100


@final
class Advanced(NamedTuple):
    y: Vector
    status: Integer
    steps: Scalar
    multiple: Integer
    """After how many legs the state came nearest to where it began."""
    log_gain: Scalar
    """The logarithm of how much the rescaled states would have grown."""


class _Given(NamedTuple):
    y: Vector
    passage: Passage
    active: Flag
    moving: Bool[Array, " states"] | None
    sizes: Vector | None
    rescaled: Bool[Array, " states"] | None


def advance(
    motion: Motion,
    y: Vector,
    passage: Passage,
    moving: Collection[str],
    active: Flag,
    *,
    sizes: Vector | None = None,
    rescaled: np.ndarray | None = None,
) -> Advanced:
    """Take the states `moving` through a passage.

    Args:
        sizes: What to measure each state's distance from its start by, if `multiple` is wanted.
        rescaled: A mask of states that are scaled together, so as to keep their first size.
    """
    layout = motion.layout
    if not is_on_host():
        kernel = _Advance(layout, layout.part(moving))
        return motion.run(
            kernel,
            _Given(y, passage, active, None, sizes, None if rescaled is None else xp.asarray(rescaled)),
        )
    # One program serves every use, by carrying all the states and doing all the book-keeping.
    given = _Given(
        y=y,
        passage=passage,
        active=active,
        moving=xp.asarray(layout.mask(moving)),
        sizes=xp.ones_like(y) if sizes is None else sizes,
        rescaled=xp.asarray(layout.mask(()) if rescaled is None else rescaled),
    )
    if motion.may_use_scipy:
        return _by_scipy(motion, given)
    return motion.run(_Advance(layout, layout), given)


def compile_ahead(motion: Motion) -> None:
    zero = motion.floats(0)
    mask = xp.asarray(motion.layout.mask(()))
    like = _Given(
        motion.y0, stretch(zero, zero), xp.asarray(True), moving=mask, sizes=motion.y0, rescaled=mask
    )
    motion.compile_ahead(_Advance(motion.layout, motion.layout), like)


def _rescale(y: Vector, first: Vector, mask: Array) -> tuple[Vector, Scalar]:
    """`y` with the masked entries at their length in `first`, and the logarithm of their gain."""
    # The entries may be so small that their squares would underflow.
    unit = largest(xp.where(mask, first, 0))
    now, before = (xp.sqrt(xp.sum(xp.where(mask, vector / unit, 0) ** 2)) for vector in (y, first))
    gain = xp.where(unit > 0, now / before, 1)
    return xp.where(mask & (gain > 0), y / gain, y), xp.log(gain)


def _by_scipy(motion: Motion, given: _Given) -> Advanced:
    assert given.moving is not None and given.rescaled is not None
    now = Advanced(given.y, xp.int32(Status.OK), motion.floats(0), xp.int32(1), motion.floats(0))
    for _ in range(int(given.passage.legs) if given.active else 0):
        run = solve_on_host(
            motion, np.asarray(now.y), float(given.passage.length), np.flatnonzero(given.moving)
        )
        y, log_gain = _rescale(xp.asarray(run.y), given.y, given.rescaled)
        now = Advanced(y, xp.int32(run.status), now.steps + run.steps, now.multiple, now.log_gain + log_gain)
        if run.status != Status.OK:
            break
    return now


def system_of_part(model: Model, held: State, names: tuple[str, ...]) -> System[State]:
    """The equations of the states `names`, while the rest are `held`."""

    def part(y: State) -> State:
        return {name: y[name] for name in names}

    return System(
        model,
        rates=lambda model, t, y: part(evaluate.rates(model, t, held | y)),
        pulse=lambda kick, t, y: part(kick(held | y)),
        period_is_checked=True,
    )


def _masked_system(model: Model, layout: Layout, moving: Array) -> System[Vector]:
    """The equations of the whole vector, in which only the entries that are `moving` change."""

    def rates(model: Model, t: Scalar, y: Vector) -> Vector:
        return jnp.where(moving, layout.join(evaluate.rates(model, t, layout.split(y))), 0)

    def pulse(kick: Kick, t: Scalar, y: Vector) -> Vector:
        return jnp.where(moving, layout.join(kick(layout.split(y))), y)

    return System(model, rates, pulse, period_is_checked=True)


class _Scaled(NamedTuple):
    part: PyTree
    log_gain: Scalar | None


def _keeping_size(system: System[PyTree], start: _Scaled, mask: PyTree | None) -> System[_Scaled]:
    """The same equations, with the masked states' common growth taken out and added up as a logarithm.

    Following that growth itself would take a few steps for each of what may be thousands of e-folds.
    """

    def masked(tree: PyTree) -> list[Array]:
        return jax.tree.leaves(jax.tree.map(lambda is_in, x: jnp.where(is_in, x, 0), mask, tree))

    size = 1.0 if mask is None else magnitude(masked(start.part))
    unit = jnp.where(size > 0, size, 1)

    def rates(model: Model, t: Scalar, now: _Scaled) -> _Scaled:
        slopes = system.rates(model, t, now.part)
        if mask is None:
            return _Scaled(slopes, None)
        # The entries may be so small that their squares would underflow.
        weights = [x / unit for x in masked(now.part)]
        square, change = (
            sum((weight * x).sum() for weight, x in zip(weights, masked(tree), strict=True))
            for tree in (now.part, slopes)
        )
        growth = change / jnp.where(square > 0, square, 1)
        steady = jax.tree.map(
            lambda is_in, x, dx: jnp.where(is_in, dx - growth * x, dx), mask, now.part, slopes
        )
        return _Scaled(steady, growth)

    def pulse(kick: Kick, t: Scalar, now: _Scaled) -> _Scaled:
        return now._replace(part=system.pulse(kick, t, now.part))

    # A logarithm's error is relative already.
    sizes = _Scaled(jax.tree.map(jnp.zeros_like, start.part), jax.tree.map(jnp.ones_like, start.log_gain))
    return System(system.model, rates, pulse, sizes=sizes, period_is_checked=True)


class _Notes(NamedTuple):
    nearest: Scalar
    multiple: Integer
    log_gain: Scalar


@final
@dataclass(frozen=True)
class _Advance:
    layout: Layout
    carried: Layout

    def __call__(self, model: Model, settings: Settings, given: _Given, mode: Mode) -> Advanced:
        layout = self.layout
        held = layout.split(given.y)
        system: System[PyTree]
        if given.moving is None:
            system = system_of_part(model, held, self.carried.names)
        else:
            system = _masked_system(model, layout, given.moving)

        def carried(y: Vector) -> PyTree:
            states = layout.split(y)
            return {name: states[name] for name in self.carried.names} if given.moving is None else y

        def whole(part: PyTree) -> Vector:
            return layout.join(held | part) if given.moving is None else part

        def after_leg(leg: Integer, now: _Scaled, notes: _Notes) -> tuple[_Scaled, _Notes]:
            y = whole(now.part)
            if given.sizes is not None:
                gap = largest((y - given.y) / given.sizes) + _RETURN_NOISE * settings.rtol
                is_closer = (gap < MUCH_CLOSER * notes.nearest) & (leg < LONGEST_MULTIPLE)
                notes = notes._replace(
                    nearest=jnp.where(is_closer, gap, notes.nearest),
                    multiple=jnp.where(is_closer, leg + 1, notes.multiple),
                )
            if given.rescaled is not None and now.log_gain is not None:
                # Pulses are left to this.
                y, log_gain = _rescale(y, given.y, given.rescaled)
                notes = notes._replace(log_gain=notes.log_gain + now.log_gain + log_gain)
                now = _Scaled(carried(y), zero)
            return now, notes

        zero = jnp.zeros((), given.y.dtype)
        notes = _Notes(nearest=zero + jnp.inf, multiple=jnp.int32(1), log_gain=zero)
        start = _Scaled(carried(given.y), log_gain=None if given.rescaled is None else zero)
        scaled = _keeping_size(system, start, None if given.rescaled is None else carried(given.rescaled))
        end = travel(scaled, (start, notes), given.passage, settings, mode, given.active, after_leg)
        return Advanced(
            y=whole(end.y.part),
            status=end.status,
            steps=end.steps,
            multiple=end.notes.multiple,
            log_gain=end.notes.log_gain,
        )
