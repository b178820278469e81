"""Running a task once or for many members, compiled, and differentiable in both modes.

A loop of unknown length has no reverse derivative. So the rule here takes the Jacobian by forward
mode, over just the inputs that are being differentiated, and returns a product with it, which JAX
can transpose. For the few parameters of an ODE model that is also quicker than reverse mode.
"""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Generic, final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.custom_derivatives import SymbolicZero

from jaxepi.array_types import AnyArray
from jaxepi.runtime import jacobian, lost_values
from jaxepi.runtime.blocks import Plan, member_count, run_blocks
from jaxepi.runtime.compilation import Compiled
from jaxepi.runtime.mode import MEMBERS, Facts, Mode, Own, Shared, Task, Values
from jaxepi.tracing import is_traced

# Two of the narrowest blocks. Fewer members do not repay the vectorised stepper's longer compilation.
FEWEST_TO_UNROLL = 32


def run_once(
    task: Task[Shared, None, Values, Facts], shared: Shared, *, reverse: bool = False
) -> tuple[Values, Facts]:
    """`task(shared, None, mode)`, compiled."""
    return _Call(_Reversed(task) if reverse else task, Mode(reverse=reverse), plan=None)(shared, None)


def run_members(
    task: Task[Shared, Own, Values, Facts], shared: Shared, own: Own, plan: Plan, *, reverse: bool = False
) -> tuple[Values, Facts]:
    """The task for each member. The leaves of `own`, and of the result, have a first axis of members."""
    unrolled = member_count(own) >= FEWEST_TO_UNROLL if plan.unrolled is None else plan.unrolled
    mode = Mode(shared_clock=plan.shared_clock, reverse=reverse, unrolled=unrolled and not reverse)
    return _Call(_Block(_Reversed(task) if reverse else task), mode, plan)(shared, own)


@final
@dataclass(frozen=True)
class _Reversed(Generic[Shared, Own, Values, Facts]):
    task: Task[Shared, Own, Values, Facts]

    def __call__(self, shared: Shared, own: Own, mode: Mode) -> tuple[Values, Facts]:
        return lost_values.in_reverse_mode(lambda inputs: self.task(*inputs, mode), (shared, own))


@final
@dataclass(frozen=True)
class _Block(Generic[Shared, Own, Values, Facts]):
    task: Task[Shared, Own, Values, Facts]

    def __call__(self, shared: Shared, own: Own, mode: Mode) -> tuple[Values, Facts]:
        return jax.vmap(lambda member: self.task(shared, member, mode), axis_name=MEMBERS)(own)


@final
@dataclass(frozen=True)
class _Call(Generic[Shared, Own, Values, Facts]):
    """A task with its rule for derivatives. With a `plan`, the task is one for a block."""

    task: Task[Shared, Own, Values, Facts]
    mode: Mode
    plan: Plan | None

    def __call__(self, shared: Shared, own: Own) -> tuple[Values, Facts]:
        leaves = jax.tree.leaves((shared, own))
        if self.mode.reverse or not is_traced(leaves):
            return self.execute(shared, own)
        places = [place for place, leaf in enumerate(leaves) if eqx.is_array(leaf)]

        def rebuilt(arrays: Sequence[Array]) -> tuple[Shared, Own]:
            return jacobian.with_leaves((shared, own), dict(zip(places, arrays, strict=True)))

        @jax.custom_jvp
        def differentiable(*arrays: Array) -> tuple[Values, Facts]:
            return self.execute(*rebuilt(arrays))

        def rule(
            arrays: Sequence[Array], tangents: Sequence[Array]
        ) -> tuple[tuple[Values, Facts], tuple[Values, Facts]]:
            moving = {
                place: jnp.asarray(dx) for place, dx in zip(places, tangents, strict=True) if _moves(dx)
            }
            if moving:
                return self.with_changes(*rebuilt(arrays), moving)
            result = differentiable(*arrays)
            return result, jax.tree.map(_no_change, result)

        differentiable.defjvp(rule, symbolic_zeros=True)
        return differentiable(*(leaves[place] for place in places))

    def execute(self, shared: Shared, own: Own) -> tuple[Values, Facts]:
        if self.plan is None:
            return Compiled(self.task, self.mode, shared)(own)
        return run_blocks(self.task, self.mode, shared, own, self.plan)

    def with_changes(
        self, shared: Shared, own: Own, tangents: dict[int, Array]
    ) -> tuple[tuple[Values, Facts], tuple[Values, Facts]]:
        """The result, and its change when the leaves at some places have these tangents."""
        first_own = len(jax.tree.leaves(shared))
        are_own = tuple(place >= first_own for place in tangents)
        directions = sum(
            dx.size // len(dx) if is_own else dx.size
            for dx, is_own in zip(tangents.values(), are_own, strict=True)
        )
        task = jacobian.Jacobian(self.task, tuple(tangents), batched=self.plan is not None)
        # Through `_Call` again, so that the Jacobian has derivatives too.
        (values, slopes), facts = _Call(task, self.mode, self.widened_plan(directions))(shared, own)
        changes = jacobian.product(slopes, list(tangents.values()), are_own)
        return jax.tree.map(jnp.asarray, (values, facts)), (changes, jax.tree.map(_no_change, facts))

    def widened_plan(self, directions: int) -> Plan | None:
        """The plan with room for derivatives. The vectorised stepper carries one direction at a time."""
        if self.plan is None:
            return None
        carried = 1 if self.mode.unrolled else directions
        return dataclasses.replace(
            self.plan, cost=self.plan.cost * (1 + carried), kept=self.plan.kept * (1 + directions)
        )


def _moves(tangent: Array | SymbolicZero) -> bool:
    """`jax.jvp` passes on a tangent that is a plain number as it is."""
    is_zero = isinstance(tangent, SymbolicZero) or getattr(tangent, "dtype", None) == jax.dtypes.float0
    return not is_zero and jnp.size(tangent) > 0


def _no_change(leaf: AnyArray) -> AnyArray:
    if eqx.is_inexact_array(leaf):
        return jnp.zeros_like(leaf)
    return np.zeros(jnp.shape(leaf), jax.dtypes.float0)
