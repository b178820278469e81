"""An expression whose dimensions are known, and the ways to bring it to others."""

import math
import string
from collections.abc import Iterable, Sequence
from typing import NamedTuple, final

import numpy as np

from jaxepi.errors import InputError
from jaxepi.model.dimensions import Axes, Dimension, Index, described, remaining, selector, shape_of
from jaxepi.model.files.syntax import Node, numbers

# Eight megabytes, which an ensemble needs for each member of a block and each stage of a step.
MOST_NUMBERS_IN_AN_ARRAY = 1_000_000
MOST_AXES = 8


@final
class Shaped(NamedTuple):
    node: Node
    axes: Axes = ()

    @property
    def repeated(self) -> list[Dimension]:
        """The dimensions that it is over twice."""
        return [axis.first for axis in self.axes if axis.is_second]

    def aligned(self, axes: Axes) -> Node:
        """In a form that broadcasts against an array over these axes, which include its own."""
        if not self.axes or self.axes == axes:
            return self.node
        places = tuple(self.axes.index(axis) if axis in self.axes else None for axis in axes)
        return Node("align", operands=(self.node,), places=places)

    def spread(self, axes: Axes) -> "Shaped":
        """Over exactly these axes, with the same value along any that it lacks."""
        node = self.aligned(axes)
        if len(self.axes) < len(axes):
            node = Node("spread", operands=(node,), places=shape_of(axes))
        return Shaped(node, axes)

    def fitted(self, axes: Axes, owner: str) -> "Shaped":
        """As `spread`, for the value of `owner`, once it is known to have no other dimension."""
        if extra := [axis for axis in self.axes if axis not in axes]:
            name = extra[0].name
            remedy = "Multiply it by a vector with @" if extra[0].is_second else f"Write sum(..., {name})"
            raise InputError(
                f"the expression is {described(self.axes)}, but {owner} is {described(axes)}. "
                f"{remedy}, pick one group in square brackets, or give {owner} that dimension."
            )
        joint_axes([self, Shaped(self.node, axes)])
        return self.spread(axes)

    def total(self, over: Iterable[Dimension]) -> "Shaped":
        places = tuple(sorted(map(self.axes.index, over)))
        if not places:
            return self
        summed = tuple(0 if k in places else None for k in range(len(self.axes)))
        return Shaped(Node("total", operands=(self.node,), places=places), remaining(self.axes, summed))

    def picked(self, index: Index) -> "Shaped":
        return Shaped(Node("pick", operands=(self.node,), places=index), remaining(self.axes, index))


def check_size(axes: Axes) -> Axes:
    size = math.prod(shape_of(axes))
    if size > MOST_NUMBERS_IN_AN_ARRAY or len(axes) > MOST_AXES:
        raise InputError(
            f"an array {described(axes)} has {size:,} numbers on {len(axes)} axes, past the limit of "
            f"{MOST_NUMBERS_IN_AN_ARRAY:,} on {MOST_AXES}. Use fewer groups, or a Python model."
        )
    return axes


def joint_axes(parts: Sequence[Shaped]) -> Axes:
    """Those of an operation on each element: the axes of the fullest part, and then any others."""
    fullest_first = sorted(parts, key=lambda part: -len(part.axes))
    axes = tuple(dict.fromkeys(axis for part in fullest_first for axis in part.axes))
    for part in parts:
        for axis in part.axes:
            if axis.second in axes and axis.second not in part.axes:
                raise InputError(
                    f"a matrix over {axis.name} twice meets an array that is over {axis.name} once, which "
                    "could mean its rows or its columns. Write x * (M @ y) for rows, and M @ (x * y) "
                    "for columns."
                )
    return check_size(axes)


def matrix_product(matrix: Shaped, x: Shaped) -> Shaped:
    if len(matrix.repeated) != 1:
        raise InputError(
            f"the left of @ must be over one dimension twice, but it is {described(matrix.axes)}. "
            "Write M @ (...), or for other products sum(A * x, dimension)."
        )
    (dimension,) = matrix.repeated
    if x.node.kind == "number":
        x = x.spread((dimension,))
    if dimension not in x.axes:
        raise InputError(
            f"the right of @ must be over {dimension.name}, as the matrix is, but it is "
            f"{described(x.axes)}. Give it that dimension with `over`, or write * for a single number."
        )
    if x.repeated not in ([], [dimension]) and set(x.repeated) & set(matrix.axes):
        raise InputError("the two sides of @ share a second dimension, which one is over twice. Split it up.")
    others = [axis for axis in matrix.axes if axis.first != dimension and axis not in x.axes]
    axes = check_size((*x.axes, *others))
    letters = dict(zip(axes, string.ascii_lowercase, strict=False))
    of_matrix = "".join("z" if axis == dimension.second else letters[axis] for axis in matrix.axes)
    of_x = "".join("z" if axis == dimension else letters[axis] for axis in x.axes)
    subscripts = f"{of_matrix},{of_x}->{''.join(letters.values())}"
    return Shaped(Node("contract", subscripts, (matrix.node, x.node)), axes)


def transposed(matrix: Shaped) -> Shaped:
    if not matrix.repeated:
        if len(matrix.axes) < 2:
            raise InputError(f"transpose takes a matrix, but this is {described(matrix.axes)}. Remove it.")
        # Arrays combine by name, so the order of two different dimensions changes nothing.
        return matrix
    partners = {first: first.second for first in matrix.repeated}
    partners |= {second: first for first, second in partners.items()}
    swapped = tuple(partners.get(axis, axis) for axis in matrix.axes)
    return Shaped(Shaped(matrix.node, swapped).aligned(matrix.axes), matrix.axes)


def only_at(index: Index, axes: Axes) -> Shaped:
    """An array over these axes that is 1 at the index, and 0 elsewhere."""
    mask = np.zeros(shape_of(axes))
    mask[selector(index)] = 1
    return Shaped(numbers(mask), axes)
