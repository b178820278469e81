"""Running a computation once or for many members, compiled, and differentiable in both modes.

A loop of unknown length has no reverse derivative. So the rule here takes the Jacobian by forward
mode, over just the inputs that are being differentiated, and returns a product with it, which JAX
can transpose. For the few parameters of an ODE model that is also quicker than reverse mode.
"""

import dataclasses
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.custom_derivatives import SymbolicZero

from jaxepi.runtime.blocks import Plan, run_blocks
from jaxepi.runtime.compilation import Compiled
from jaxepi.runtime.mode import DIRECTIONS, MEMBERS, Mode
from jaxepi.tracing import is_traced

FEWEST_TO_UNROLL = 32

Task = Callable[[Any, Any, Mode], tuple[Any, Any]]
"""`task(shared, own, mode)` gives `(values, facts)` for one member; only `values` are differentiated.

A task is a key of the compilation cache: make it a plain function or a frozen dataclass.
"""


def run_once(task: Task, shared: Any, *, reverse: bool = False) -> tuple[Any, Any]:
    """`task(shared, None, mode)`, compiled."""
    return _run(task, shared, None, Mode(reverse=reverse), None)


def run_members(task: Task, shared: Any, own: Any, plan: Plan, *, reverse: bool = False) -> tuple[Any, Any]:
    """The task for each member. The leaves of `own`, and of the result, have a first axis of members."""
    members = len(jax.tree.leaves(own)[0])
    unrolled = members >= FEWEST_TO_UNROLL if plan.unrolled is None else plan.unrolled
    mode = Mode(plan.shared_clock, reverse=reverse, unrolled=unrolled and not reverse)
    return _run(_Block(task), shared, own, mode, plan)


@final
@dataclass(frozen=True)
class _Block:
    task: Task

    def __call__(self, shared: Any, own: Any, mode: Mode) -> tuple[Any, Any]:
        return jax.vmap(lambda member: self.task(shared, member, mode), axis_name=MEMBERS)(own)


@final
@dataclass(frozen=True)
class Jacobian:
    """A task whose values are another's, and their derivatives by the leaves of `(shared, own)` at `places`.

    Each derivative has a last axis that runs over the elements of those leaves. `batched` says that
    the task is a block, whose members are each differentiated by their own values alone.
    """

    task: Task
    places: tuple[int, ...]
    batched: bool = False

    def __call__(self, shared: Any, own: Any, mode: Mode) -> tuple[Any, Any]:
        leaves, structure = jax.tree.flatten((shared, own))
        first_own = len(jax.tree.leaves(shared))
        inputs = [jnp.asarray(leaves[k]) for k in self.places]
        shapes = [x.shape[k >= first_own :] for k, x in zip(self.places, inputs, strict=True)]
        ends = np.cumsum([math.prod(shape) for shape in shapes])
        # A direction as long as the input itself gives derivatives in the states' units, for step control.
        units = [jax.lax.stop_gradient(jnp.where(jnp.isfinite(x) & (x != 0), jnp.abs(x), 1)) for x in inputs]

        in_turn = self.batched and mode.unrolled
        inner = dataclasses.replace(mode, order=mode.order + 1, one_direction=in_turn)

        def evaluate(inputs: list[Array]) -> tuple[Any, Any]:
            changed = dict(zip(self.places, inputs, strict=True))
            shared, own = jax.tree.unflatten(
                structure, [changed.get(k, leaf) for k, leaf in enumerate(leaves)]
            )
            return self.task(shared, own, inner)

        def along(direction: Array) -> Any:
            pieces = zip(jnp.split(direction, ends[:-1]), shapes, units, strict=True)
            tangents = [piece.reshape(shape).astype(unit.dtype) * unit for piece, shape, unit in pieces]
            return jax.jvp(evaluate, (inputs,), (tangents,), has_aux=True)

        basis = jnp.eye(ends[-1])
        at_once = jax.vmap(along, out_axes=(None, -1, None), axis_name=DIRECTIONS)
        values, slopes, facts = _in_turn(along, basis) if in_turn else at_once(basis)
        members = jax.tree.leaves(own)[0].shape[:1] if self.batched else ()
        rows = [
            jnp.broadcast_to(u, members + s).reshape(*members, -1) for u, s in zip(units, shapes, strict=True)
        ]
        lengths = jnp.concatenate(rows, axis=-1)
        return (values, jax.tree.map(lambda slope: slope / _aligned(lengths, slope), slopes)), facts


def _in_turn(along: Callable[[Array], Any], basis: Array) -> Any:
    """One solve for each direction. Members fill the vectors already, and a step then fits in one kernel."""

    def one(direction: Array) -> Any:
        return jax.vmap(lambda: along(direction), out_axes=None, axis_size=1, axis_name=DIRECTIONS)()

    def gathered(slopes: Array, values: Array) -> Array:
        # A solve that failed in a later direction alone must not pass for a derivative of zero.
        return jnp.moveaxis(jnp.where(jnp.isnan(values) & ~jnp.isnan(values[0]), jnp.nan, slopes), 0, -1)

    values, slopes, facts = jax.lax.map(one, basis)
    first_values, first_facts = jax.tree.map(lambda leaf: leaf[0], (values, facts))
    return first_values, jax.tree.map(gathered, slopes, values), first_facts


def _aligned(row: Any, slope: Any) -> Any:
    """A value for each direction, and perhaps each member, shaped to broadcast against `slope`."""
    return row.reshape(*row.shape[:-1], *[1] * (slope.ndim - row.ndim), -1).astype(slope.dtype)


def _run(task: Task, shared: Any, own: Any, mode: Mode, plan: Plan | None) -> tuple[Any, Any]:
    def execute(shared: Any, own: Any) -> tuple[Any, Any]:
        return (
            Compiled(task, mode, shared)(own) if plan is None else run_blocks(task, mode, shared, own, plan)
        )

    leaves, structure = jax.tree.flatten((shared, own))
    places = [k for k, leaf in enumerate(leaves) if eqx.is_array(leaf)]
    if mode.reverse or not is_traced(leaves):
        return execute(shared, own)
    first_own = len(jax.tree.leaves(shared))

    def rebuilt(arrays: Any) -> tuple[Any, Any]:
        changed = dict(zip(places, arrays, strict=True))
        return jax.tree.unflatten(structure, [changed.get(k, leaf) for k, leaf in enumerate(leaves)])

    @jax.custom_jvp
    def differentiable(*arrays: Any) -> tuple[Any, Any]:
        return execute(*rebuilt(arrays))

    def rule(primals: Any, tangents: Any) -> tuple[Any, Any]:
        moving = {k: dx for k, dx in zip(places, tangents, strict=True) if _moves(dx)}
        if not moving:
            result = differentiable(*primals)
            return result, jax.tree.map(_no_change, result)
        batched = tuple(k >= first_own for k in moving)
        directions = sum(
            dx.size // len(dx) if own else dx.size for dx, own in zip(moving.values(), batched, strict=True)
        )
        wider = (
            None
            if plan is None
            else dataclasses.replace(
                plan,
                cost=plan.cost * (2 if mode.unrolled else 1 + directions),
                kept=plan.kept * (1 + directions),
            )
        )
        jacobian = Jacobian(task, tuple(moving), plan is not None)
        (values, slopes), facts = _run(jacobian, *rebuilt(primals), mode, wider)
        changes = _product(slopes, list(moving.values()), batched)
        return jax.tree.map(jnp.asarray, (values, facts)), (changes, jax.tree.map(_no_change, facts))

    differentiable.defjvp(rule, symbolic_zeros=True)
    return differentiable(*(leaves[k] for k in places))


@jax.jit(static_argnums=2)
def _product(slopes: Any, tangents: list[Array], batched: tuple[bool, ...]) -> Any:
    rows = [
        dx.reshape(len(dx), -1) if own else dx.reshape(-1) for dx, own in zip(tangents, batched, strict=True)
    ]
    members = max((row.shape[:-1] for row in rows), key=len)
    row = jnp.concatenate([jnp.broadcast_to(row, (*members, row.shape[-1])) for row in rows], axis=-1)
    return jax.tree.map(lambda slope: jnp.sum(_aligned(row, slope) * slope, axis=-1), slopes)


def _moves(tangent: Any) -> bool:
    return not isinstance(tangent, SymbolicZero) and tangent.dtype != jax.dtypes.float0 and tangent.size > 0


def _no_change(leaf: Any) -> Any:
    return (
        jnp.zeros_like(leaf) if eqx.is_inexact_array(leaf) else np.zeros(jnp.shape(leaf), jax.dtypes.float0)
    )
