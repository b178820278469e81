"""Facts about a model's structure, which hold whatever its numbers are."""

from collections.abc import Callable, Hashable
from typing import NamedTuple, TypeVar, final

import equinox as eqx
import jax
from jax.extend.core import Var
from jax.tree_util import PyTreeDef
from jaxtyping import PyTree

from jaxepi.edits.snapshots import Snapshot, cached_until_edited
from jaxepi.tracing import EDITION

Fact = TypeVar("Fact")

# More would save tracing again, but each entry keeps a model's class and static fields alive.
_MOST_FACTS_KEPT = 512


def used_inputs(function: Callable[[PyTree], PyTree], inputs: PyTree) -> PyTree[bool]:
    """A tree like `inputs`, true where the output may depend on that leaf. It errs towards true."""
    jaxpr = jax.make_jaxpr(function)(inputs).jaxpr
    needed = {var for var in jaxpr.outvars if isinstance(var, Var)}
    for equation in reversed(jaxpr.eqns):
        if needed.intersection(equation.outvars):
            needed.update(var for var in equation.invars if isinstance(var, Var))
    return jax.tree.unflatten(jax.tree.structure(inputs), [var in needed for var in jaxpr.invars])


@final
class Outline(NamedTuple):
    """A tree's structure, and its leaves with each array reduced to a shape and a type."""

    structure: PyTreeDef  # pyright: ignore[reportInvalidTypeForm]  # JAX has no stub for it.
    leaves: tuple[Hashable, ...]


def outline(tree: PyTree) -> Outline:
    leaves, structure = jax.tree.flatten(tree)
    reduced = (jax.ShapeDtypeStruct(x.shape, x.dtype) if eqx.is_array(x) else x for x in leaves)
    return Outline(structure=structure, leaves=tuple(reduced))


def structural(function: Callable[..., Fact], tree: PyTree, *arguments: Hashable) -> Fact:
    """`function(tree, *arguments)` with abstract arrays in the tree, worked out once for each structure."""
    return _structural(function, outline(tree), arguments, EDITION.value)


@cached_until_edited(_MOST_FACTS_KEPT)
def _structural(
    snapshot: Snapshot,
    function: Callable[..., Fact],
    tree: Outline,
    arguments: tuple[Hashable, ...],
    edition: str | None,
) -> Fact:
    # The fact is not returned, since what a traced function returns is flattened and rebuilt.
    facts: list[Fact] = []

    def record(leaves: tuple[Hashable, ...]) -> None:
        facts.append(function(jax.tree.unflatten(tree.structure, leaves), *arguments))

    with snapshot.tracing():
        eqx.filter_eval_shape(record, tree.leaves)
    return facts[0]
