"""What is known at one point: the values and slopes of the objective and of every limit."""

from typing import NamedTuple, TypeAlias, final

import numpy as np
from jaxtyping import Float, Int

Vector: TypeAlias = Float[np.ndarray, " unknowns"]
Matrix: TypeAlias = Float[np.ndarray, "unknowns unknowns"]
PerRow: TypeAlias = Float[np.ndarray, " rows"]
PerPiece: TypeAlias = Float[np.ndarray, " pieces"]

OBJECTIVE = 0
"""Its row. Each later row is one limit on one number, and says by how much that limit is exceeded."""


@final
class Pieces(NamedTuple):
    """Smooth functions, of which each row is the greatest among its own.

    A smooth row is its only piece. A peak has one for each sample. One that plays no part is minus infinity.
    """

    values: PerPiece
    slopes: Float[np.ndarray, "pieces unknowns"]
    rows: Int[np.ndarray, " pieces"]

    def take(self, chosen: np.ndarray) -> "Pieces":
        return Pieces(self.values[chosen], self.slopes[chosen], self.rows[chosen])


def joined(*parts: Pieces) -> Pieces:
    return Pieces(*map(np.concatenate, zip(*parts, strict=True)))


@final
class Point(NamedTuple):
    x: Vector
    """The unknowns, as the model holds them."""
    values: PerRow
    slopes: Float[np.ndarray, "rows unknowns"]
    pieces: Pieces
    """They have the same order at every point."""

    @property
    def objective(self) -> float:
        return float(self.values[OBJECTIVE])

    @property
    def tangents(self) -> Pieces:
        """Each row as one piece."""
        return Pieces(self.values, self.slopes, np.arange(len(self.values)))

    def reach(self, units: Vector) -> PerRow:
        """How much each row changes, to first order, if every unknown moves by its unit."""
        return np.abs(self.slopes) @ units
