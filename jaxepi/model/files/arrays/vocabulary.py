"""What an expression may name, and working out its dimensions from theirs."""

import dataclasses
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import final

import numpy as np

from jaxepi.errors import InputError, suggest
from jaxepi.model.dimensions import Axes, Dimension, described, index_of
from jaxepi.model.files.arrays.shaped import Shaped, joint_axes, matrix_product, transposed
from jaxepi.model.files.syntax import Node, is_call, numbers


@final
@dataclass(frozen=True)
class Vocabulary(Collection[str]):
    """As a collection it holds every name, those of the dimensions too."""

    names: Mapping[str, None] = field(repr=False)
    """A dict, since a set is pickled in another order by each process, and would miss the cache on disk."""
    axes: Mapping[str, Axes] = field(default_factory=dict)
    """Those of the names that are arrays."""
    dimensions: Mapping[str, Dimension] = field(default_factory=dict)

    def __contains__(self, name: object) -> bool:
        return name in self.names or name in self.dimensions

    def __iter__(self) -> Iterator[str]:
        return iter([*self.names, *self.dimensions])

    def __len__(self) -> int:
        return len(self.names) + len(self.dimensions)

    def axes_of(self, name: str) -> Axes:
        return self.axes.get(name, ())

    def refuse_labels(self, node: Node) -> None:
        """One may be written as if it were a name, as in patch == north."""
        for dimension in self.dimensions.values():
            for label in sorted(
                name for name in node.names() if name not in self and name in dimension.labels
            ):
                mask = f"({dimension.name} == {dimension.labels.index(label)})"
                raise InputError(f"{label!r} is a label. Pick its group as x[{label}], or mask it as {mask}.")

    def including(self, names: Iterable[str]) -> "Vocabulary":
        """With more names, each for a single number."""
        return dataclasses.replace(self, names={**self.names, **dict.fromkeys(names)})

    def without(self, names: Collection[str]) -> "Vocabulary":
        return dataclasses.replace(self, names={name: None for name in self.names if name not in names})

    def shaped(self, node: Node) -> Shaped:
        """A checked expression, in which the names of dimensions have given way to the places of axes."""
        if node.kind == "name":
            return self._named(str(node.value), node)
        if node.kind == "index":
            return self._indexed(node)
        if node.kind == "product" and "@" in str(node.value):
            return self._with_matrices(node)
        if is_call(node, "sum"):
            return self._total(*node.operands)
        if is_call(node, "previous"):
            return self._previous(*node.operands)
        if is_call(node, "transpose"):
            return transposed(self.shaped(node.operands[0]))
        if is_call(node, "piecewise"):
            return self._piecewise(node)
        return _elementwise(node, list(map(self.shaped, node.operands)))

    def single(self, node: Node, what: str) -> Node:
        """The same, for an expression that must be one number."""
        node, axes = self.shaped(node)
        if axes:
            raise InputError(
                f"{what} must be one number, but it is {described(axes)}. Add it up with sum(...), or pick "
                f"one group, as in x[{axes[0].labels[0]}]."
            )
        return node

    def _named(self, name: str, node: Node) -> Shaped:
        if (dimension := self.dimensions.get(name)) is not None:
            return Shaped(numbers(np.arange(len(dimension))), (dimension,))
        return Shaped(node, self.axes_of(name))

    def _indexed(self, node: Node) -> Shaped:
        array = self.shaped(node.operands[0])
        if not array.axes:
            raise InputError(f"[{node.value:.60}] follows a single number. Remove it, or use round brackets.")
        return array.picked(index_of(str(node.value), array.axes))

    def _with_matrices(self, node: Node) -> Shaped:
        """`x * M @ y` is `x * (M @ y)`, as on paper. Otherwise the chain goes from the left."""
        factors = list(zip(str(node.value), map(self.shaped, node.operands), strict=True))
        _, total = factors.pop(0)
        while factors:
            sign, factor = factors.pop(0)
            while sign == "*" and factor.repeated and not total.repeated and factors and factors[0][0] == "@":
                factor = matrix_product(factor, factors.pop(0)[1])
            if sign == "@":
                total = matrix_product(total, factor)
            else:
                total = _elementwise(Node("product", f"*{sign}"), [total, factor])
        return total

    def _total(self, operand: Node, *over: Node) -> Shaped:
        array = self.shaped(operand)
        return array.total({self._axis(array, name, "sum") for name in over} or array.axes)

    def _previous(self, operand: Node, over: Node) -> Shaped:
        array = self.shaped(operand)
        axis = array.axes.index(self._axis(array, over, "previous"))
        return Shaped(Node("previous", operands=(array.node,), places=(axis,)), array.axes)

    def _axis(self, array: Shaped, named: Node, function: str) -> Dimension:
        if named.kind != "name" or named.value not in self.dimensions:
            hint = suggest(str(named.value), self.dimensions) if self.dimensions else "Add numbers with +."
            raise InputError(f"{function} takes an array, and then the name of a dimension. {hint}")
        dimension = self.dimensions[str(named.value)]
        if dimension in array.repeated:
            raise InputError(
                f"{function}(M, {dimension.name}) could mean the rows or the columns of this matrix. "
                "M @ 1 adds up each row, and transpose(M) @ 1 each column."
            )
        if dimension not in array.axes:
            raise InputError(
                f"{function}(x, {dimension.name}) needs x to be over {dimension.name}, but it is "
                f"{described(array.axes)}. Name one of its own dimensions, or remove the {function}."
            )
        return dimension

    def _piecewise(self, node: Node) -> Shaped:
        breaks, values, *every = node.operands
        times = tuple(self.single(time, "a break of piecewise") for time in breaks.operands)
        levels = list(map(self.shaped, values.operands))
        axes = joint_axes(levels)
        operands = (
            Node("list", operands=times),
            Node("list", operands=tuple(level.spread(axes).node for level in levels)),
            *(self.single(period, "the period of piecewise") for period in every),
        )
        return Shaped(dataclasses.replace(node, operands=operands), axes)


def _elementwise(node: Node, parts: list[Shaped]) -> Shaped:
    axes = joint_axes(parts)
    return Shaped(dataclasses.replace(node, operands=tuple(part.aligned(axes) for part in parts)), axes)
