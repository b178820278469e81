"""Cutting members into blocks, and sharing the blocks among cores and devices."""

import math
import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, final

import jax
import jax.numpy as jnp
import numpy as np

from jaxepi.runtime.compilation import Compiled
from jaxepi.runtime.memory import require_memory
from jaxepi.runtime.mode import Mode
from jaxepi.tracing import is_traced

_NARROWEST, _WIDEST_ON_CPU, _WIDEST_ON_ACCELERATOR = 16, 512, 65_536
_NUMBERS_IN_CACHE, _NUMBERS_KEPT_BY_A_BLOCK = 4096, 2**24


@final
@dataclass(frozen=True)
class Plan:
    """How to run many members. `cost` is how many numbers each integrates, and `kept` how many it saves."""

    shared_clock: bool
    cost: int
    kept: int = 1
    progress: str | None = None
    """The label of a progress bar on standard error, if one is wanted."""
    width: int | None = None
    lanes: int | None = None
    """How many cores to size the blocks for, if not for those of this machine."""
    unrolled: bool | None = None
    """The choice of stepper. Like the width of a block, by default it follows from the number of members."""


def core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def run_blocks(task: Any, mode: Mode, shared: Any, own: Any, plan: Plan) -> Any:
    """A task for a block, over all members. Concrete inputs give NumPy arrays."""
    members = len(jax.tree.leaves(own)[0])
    if is_traced((shared, own)):
        return _traced(Compiled(task, mode, shared), own, members, _width(plan, members, 1))
    devices = jax.local_devices()
    lanes = max(len(devices), core_count()) if devices[0].platform == "cpu" else len(devices)
    width = _width(plan, members, lanes)
    used = devices[: math.ceil(members / width)] if len(devices) > 1 else [None]
    calls = [Compiled(task, mode, shared, device) for device in used]
    own = jax.tree.map(np.asarray, own)

    def block(start: int) -> Any:
        # The last block is filled up with copies, so that every block shares one compilation.
        rows = np.minimum(np.arange(start, start + width), members - 1)
        return jax.tree.map(lambda leaf: leaf[rows], own)

    shapes, structure = jax.tree.flatten(calls[0].shapes(block(0)))
    require_memory(members * sum(leaf.size * leaf.dtype.itemsize for leaf in shapes) // width)
    outputs = [np.empty((members, *leaf.shape[1:]), leaf.dtype) for leaf in shapes]
    starts, stopping = iter(range(0, members, width)), threading.Event()

    def work(lane: int, advance: Callable[[int], None]) -> None:
        # A compiled call releases the interpreter's lock, so threads are enough.
        for start in starts:
            if stopping.is_set():
                return
            result = calls[lane % len(calls)](block(start))
            for output, leaf in zip(outputs, jax.tree.leaves(result), strict=True):
                output[start : start + width] = np.asarray(leaf)[: members - start]
            advance(min(width, members - start))

    pool = ThreadPoolExecutor(lanes)
    try:
        with progress_bar(plan.progress, members) as advance:
            for future in [pool.submit(work, lane, advance) for lane in range(lanes)]:
                future.result()
    finally:
        stopping.set()
        pool.shutdown(wait=False)
    return jax.tree.unflatten(structure, outputs)


def _width(plan: Plan, members: int, lanes: int) -> int:
    """A power of two, so that ensembles of many sizes share few compilations."""
    if plan.width is not None:
        return plan.width
    on_cpu = jax.default_backend() == "cpu"
    widest = (
        min(_WIDEST_ON_CPU, max(_NUMBERS_IN_CACHE // plan.cost, 64)) if on_cpu else _WIDEST_ON_ACCELERATOR
    )
    widest = min(widest, max(_NUMBERS_KEPT_BY_A_BLOCK // plan.kept, 1))
    wanted = max(_NARROWEST, math.ceil(members / (plan.lanes or lanes)))
    return min(2 ** int(math.log2(widest)), 2 ** math.ceil(math.log2(wanted)))


def _traced(call: Callable[[Any], Any], own: Any, members: int, width: int) -> Any:
    rows = np.minimum(np.arange(math.ceil(members / width) * width), members - 1).reshape(-1, width)
    results = jax.lax.map(call, jax.tree.map(lambda leaf: jnp.asarray(leaf)[rows], own))
    return jax.tree.map(lambda leaf: leaf.reshape(rows.size, *leaf.shape[2:])[:members], results)


@contextmanager
def progress_bar(label: str | None, total: int) -> Iterator[Callable[[int], None]]:
    """Yield a function that counts finished members, on standard error if there is a label."""
    if label is None:
        yield lambda count: None
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True)) as progress:
        bar = progress.add_task(label, total=total)
        yield lambda count: progress.advance(bar, count)
