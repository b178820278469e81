"""Cutting members into blocks, and sharing the blocks among cores and devices."""

import dataclasses
import math
import os
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PyTree

from jaxepi.runtime import jax_settings
from jaxepi.runtime.compilation import Compiled
from jaxepi.runtime.devices import Device, usable_devices
from jaxepi.runtime.memory import require_memory
from jaxepi.runtime.mode import Facts, Mode, Own, Shared, Task, Values
from jaxepi.runtime.plans import Plan, block_width
from jaxepi.runtime.progress import progress_bar
from jaxepi.tracing import is_traced


def core_count() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def member_count(own: PyTree) -> int:
    return len(jax.tree.leaves(own)[0])


def shared_length(count: int) -> int:
    """A power of two that is at least as great, so that arrays of like lengths share a compilation."""
    return 1 << max(count - 1, 0).bit_length()


def filled_up(own: Own, size: int, start: int = 0) -> Own:
    """`size` members from `start` on. Copies of the last make up a short block, to share a compilation."""
    rows = np.minimum(np.arange(start, start + size), member_count(own) - 1)
    return jax.tree.map(lambda leaf: leaf[rows], own)


def run_blocks(
    task: Task[Shared, Own, Values, Facts], mode: Mode, shared: Shared, own: Own, plan: Plan
) -> tuple[Values, Facts]:
    """A task for a block, over all members. Concrete inputs give NumPy arrays."""
    members = member_count(own)
    if is_traced((shared, own)):
        return _one_after_another(
            Compiled(task, mode, shared), own, block_width(plan, mode, members, lanes=1)
        )

    mode = dataclasses.replace(mode, keeps_barriers=mode.unrolled and not mode.for_gpu)
    devices = usable_devices()
    lanes = max(len(devices), core_count()) if devices[0].platform == "cpu" else len(devices)
    width = block_width(plan, mode, members, lanes)
    used = devices[: math.ceil(members / width)] if _has_a_choice(devices) else [None]
    calls = [Compiled(task, mode, shared, device) for device in used]
    own = jax.tree.map(np.asarray, own)

    first_block = filled_up(own, width)
    shapes, structure = jax.tree.flatten(calls[0].shapes(first_block))
    bytes_in_a_block = sum(leaf.size * leaf.dtype.itemsize for leaf in shapes)
    require_memory(members * bytes_in_a_block // width)
    outputs = [np.empty((members, *leaf.shape[1:]), leaf.dtype) for leaf in shapes]

    with progress_bar(plan.progress, members) as advance:
        # Traced here, since not all that a `with` can change is a setting that threads can be given.
        for call in calls:
            call.compile_ahead(first_block)

        def run_block(lane: int, start: int) -> None:
            result = calls[lane % len(calls)](filled_up(own, width, start))
            count = min(width, members - start)
            for output, leaf in zip(outputs, jax.tree.leaves(result), strict=True):
                output[start : start + count] = np.asarray(leaf)[:count]
            advance(count)

        in_threads(run_block, range(0, members, width), lanes)
    return jax.tree.unflatten(structure, outputs)


def _has_a_choice(devices: list[Device]) -> bool:
    """Whether arrays must be placed, since they would not be on these devices anyway."""
    return len(devices) > 1 or devices != jax.local_devices()


def in_threads(run_block: Callable[[int, int], None], starts: Iterable[int], lanes: int) -> None:
    """Each lane takes the next block. Compiled calls release the interpreter's lock, so threads suffice."""
    waiting = iter(starts)
    stopping = threading.Event()

    @jax_settings.carried
    def work(lane: int) -> None:
        for start in waiting:
            if stopping.is_set():
                return
            run_block(lane, start)

    pool = ThreadPoolExecutor(lanes)
    try:
        for future in [pool.submit(work, lane) for lane in range(lanes)]:
            future.result()
    finally:
        # After an error or Ctrl-C, neither begin more blocks nor wait for those that run.
        stopping.set()
        pool.shutdown(wait=False)


def _one_after_another(call: Callable[[Own], Values], own: Own, width: int) -> Values:
    """The blocks as a loop of the traced program, since threads cannot share a trace."""
    members = member_count(own)
    count = math.ceil(members / width)
    padded = filled_up(jax.tree.map(jnp.asarray, own), count * width)
    blocks = jax.tree.map(lambda leaf: leaf.reshape(count, width, *leaf.shape[1:]), padded)
    results = jax.lax.map(call, blocks)
    return jax.tree.map(lambda leaf: leaf.reshape(count * width, *leaf.shape[2:])[:members], results)
