"""How many members go in a block."""

import math
from dataclasses import dataclass
from typing import final

from jaxepi.errors import InputError
from jaxepi.runtime.devices import free_bytes, usable_devices
from jaxepi.runtime.mode import Mode

# Widths of a block, in members. The narrowest fills two 512-bit vectors of float64.
_NARROWEST = 16
# On a CPU a step's thirteen copies of a block's states should stay in the second-level cache, of 1 MB.
_NUMBERS_IN_CACHE = 8192
# But however large a state is, a narrower block spends its time on starting kernels.
_WIDTH_WORTH_A_KERNEL = 32
# And a wider one gains nothing, while more members take the steps of the hardest.
_WIDEST_ON_CPU = 1024
# Arrays that are a multiple of 2 kB long compete for the same lines of the cache. One more vector parts them.
_PADDING = 8
# That saves more than this share of the time, which the last blocks may then lose on copies of a member.
_MOST_WASTE = 0.1
# This keeps a block's own results to 128 MB.
_MOST_NUMBERS_KEPT = 2**24

# A GPU wants a member for each of its threads. At a step's usual registers, an A100 runs about this many.
_WIDEST_ON_GPU = 65_536
# What a member holds there: its results as saved and as returned, a step's stages and their sums, and the
# grid of its own seasons.
_COPIES_OF_RESULTS, _COPIES_OF_STATE, _BYTES_OF_LANDMARKS = 2, 40, 2**15
_BYTES_IN_A_NUMBER = 8
# The estimate is rough, and a gradient keeps states of its own.
_SHARE_OF_GPU_MEMORY = 0.25
# For a device that does not say what it has.
_ASSUMED_FREE_BYTES = 16e9


@final
@dataclass(frozen=True)
class Plan:
    """How to run many members. `cost` is how many numbers each integrates, and `kept` how many it saves."""

    shared_clock: bool
    """Whether members may share their steps."""
    cost: int
    kept: int = 1
    progress: str | None = None
    """The label of a progress bar on standard error, if one is wanted."""
    width: int | None = None
    lanes: int | None = None
    """How many cores to size the blocks for, if not for those of this machine."""
    unrolled: bool | None = None
    """The choice of stepper. Like the width of a block, by default it follows from the number of members."""


def block_width(plan: Plan, mode: Mode, members: int, lanes: int) -> int:
    """About a power of two, so that ensembles of many sizes share few compilations."""
    if plan.width is not None:
        return plan.width
    if mode.for_gpu:
        # Members that keep their own time give the same results in any block, so every device can have one.
        widest = _widest_on_gpu(plan)
    else:
        lanes = plan.lanes or lanes
        widest = min(_WIDEST_ON_CPU, max(_NUMBERS_IN_CACHE // plan.cost, _WIDTH_WORTH_A_KERNEL))
        widest = min(widest, max(_MOST_NUMBERS_KEPT // plan.kept, 1))
    wanted = max(_NARROWEST, math.ceil(members / lanes))
    width = min(2 ** math.floor(math.log2(widest)), 2 ** math.ceil(math.log2(wanted)))
    if mode.for_gpu or width < _WIDTH_WORTH_A_KERNEL:
        return width
    plain, padded = (each * math.ceil(members / (lanes * each)) for each in (width, width + _PADDING))
    return width + _PADDING if padded <= (1 + _MOST_WASTE) * plain else width


def _widest_on_gpu(plan: Plan) -> float:
    numbers = _COPIES_OF_RESULTS * plan.kept + _COPIES_OF_STATE * plan.cost
    needed = _BYTES_IN_A_NUMBER * numbers + _BYTES_OF_LANDMARKS
    free = min(map(free_bytes, usable_devices()))
    if needed > free:
        raise InputError(
            f"One member would need {needed / 1e9:,.2g} GB on the device, which has {free / 1e9:,.2g} GB "
            "free. Save fewer times, or run it within jax.default_device('cpu')."
        )
    usable = _SHARE_OF_GPU_MEMORY * (free if math.isfinite(free) else _ASSUMED_FREE_BYTES)
    return min(_WIDEST_ON_GPU, max(usable // needed, 1))
