"""Times that no step may pass, so that none goes over a short season unseen.

The step control resolves any feature that it sees. So the model's signals are sampled on a fine grid,
and each place where one rises or falls most steeply becomes a landmark on which a step must end.
"""

from typing import NamedTuple, final

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxepi.array_types import Integer, Scalar
from jaxepi.runtime.mode import Mode
from jaxepi.solve.integrator.signals import Signals

# The grid is square, so that both its memory and the search for the next landmark are small. With
# 16,384 cells, a feature of 1/10,000 of its length holds at least one point.
_ROWS = _CELLS_IN_A_ROW = 128
CELLS = _ROWS * _CELLS_IN_A_ROW
_NONE = 2**30
# A step that ends this share of a cell short of a landmark has reached it.
_NEAR = 0.25
# A bend in a signal must exceed this many roundings to count.
_NOISE_IN_ROUNDINGS = 64


@final
class Landmarks(NamedTuple):
    """A landmark is the end of a marked cell. They repeat when the grid ends."""

    origin: Scalar
    cell: Scalar
    marked: Bool[Array, "rows cells"]
    first_after_row: Int[Array, " rows"]
    first: Integer

    def distance(self, t: Scalar) -> Scalar:
        """From `t` to the next landmark, which is vast if there is none."""
        position = (t - self.origin) / self.cell
        position -= CELLS * jnp.floor((position + _NEAR) / CELLS)
        present = jnp.clip(jnp.floor(position + _NEAR).astype(jnp.int32), 0, CELLS - 1)
        row = present // _CELLS_IN_A_ROW
        cells = row * _CELLS_IN_A_ROW + jnp.arange(_CELLS_IN_A_ROW, dtype=jnp.int32)
        in_row = jnp.min(jnp.where(self.marked[row] & (cells >= present), cells, _NONE))
        following = jnp.minimum(jnp.minimum(in_row, self.first_after_row[row]), self.first + CELLS)
        return (following.astype(t.dtype) + 1 - position) * self.cell


def find_landmarks(signals: Signals, start: Scalar, length: Scalar, mode: Mode) -> Landmarks:
    """Those from `start` to `start + length`, of every member that shares the clock."""
    cell = mode.block_max(jnp.where(length > 0, length, 1)) / CELLS
    # A cell is judged by its neighbours, so a row needs a point before it and two after.
    offsets = np.arange(-1, _CELLS_IN_A_ROW + 2, dtype=np.int32)

    def scan_row(first_later: Integer, row: Integer) -> tuple[Integer, tuple[Array, Integer]]:
        points = row * _CELLS_IN_A_ROW + offsets
        times = start + cell * points.astype(start.dtype)
        steepest = _steepest(jax.vmap(signals.values)(times), jnp.abs(times).max() / cell)
        if signals.have_levels:
            steepest |= _turning(jax.vmap(signals.levels)(times))
        marked = mode.block_any(steepest)
        first = jnp.min(jnp.where(marked, points[1:-2], first_later))
        return first, (marked, first_later)

    rows = jnp.arange(_ROWS, dtype=jnp.int32)
    first, (marked, first_after_row) = jax.lax.scan(scan_row, jnp.int32(_NONE), rows, reverse=True)
    return Landmarks(origin=start, cell=cell, marked=marked, first_after_row=first_after_row, first=first)


def _steepest(values: Float[Array, "points signals"], time_in_cells: Scalar) -> Bool[Array, " points-3"]:
    """The cells in which some signal changes by more, or by less, than in both of the neighbours."""
    values = jnp.where(jnp.isfinite(values), values, 0)
    changes = values[1:] - values[:-1]
    before, here, after = changes[:-2], changes[1:-1], changes[2:]
    is_extreme = ((here >= before) & (here >= after)) | ((here <= before) & (here <= after))
    # Both the signal and the time are rounded.
    rounding = float(jnp.finfo(values.dtype).eps) * (jnp.abs(values[1:-2]) + time_in_cells * jnp.abs(here))
    return jnp.any(is_extreme & (jnp.abs(2 * here - before - after) > _NOISE_IN_ROUNDINGS * rounding), axis=1)


def _turning(values: Float[Array, "points levels"]) -> Bool[Array, " points-3"]:
    """The cells that end at a peak or a trough of some level."""
    before, here, after = values[1:-2], values[2:-1], values[3:]
    is_extreme = ((here > before) & (here >= after)) | ((here < before) & (here <= after))
    rounding = float(jnp.finfo(values.dtype).eps) * jnp.abs(here)
    return jnp.any(is_extreme & (jnp.abs(2 * here - before - after) > _NOISE_IN_ROUNDINGS * rounding), axis=1)
