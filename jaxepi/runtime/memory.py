"""Refusing a result that cannot fit in memory, before any time is spent on it."""

import contextlib
import math
import os
from pathlib import Path

from jaxepi.errors import InputError

# Asking the system takes longer than a small job, and 128 MB is less than JAX itself holds.
_ALWAYS_FITS = 2**27
# The rest is left for the blocks that are being computed.
_USABLE_SHARE = 0.8


def available_bytes() -> float:
    """The least of the machine's free memory, a container's limit and this process's own."""
    limits = [math.inf]
    with contextlib.suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    with contextlib.suppress(IndexError, ValueError, OSError):
        kilobytes = Path("/proc/meminfo").read_text().split("MemAvailable:")[1].split()[0]
        limits.append(1024 * int(kilobytes))
    for file in ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"):
        with contextlib.suppress(ValueError, OSError):
            limits.append(int(Path(file).read_text()))
    with contextlib.suppress(ImportError):
        import resource

        soft = [resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]
        limits += [limit for limit in soft if limit > 0]
    return min(limits)


def require_memory(size: float) -> None:
    if size <= _ALWAYS_FITS:
        return
    available = available_bytes()
    if size > _USABLE_SHARE * available:
        raise InputError(
            f"The result would need {size / 1e9:,.1f} GB of memory, and {available / 1e9:,.1f} GB is free. "
            'Save fewer times or members, keep only a summary (summary="final"), '
            "or write it to disk (store=...)."
        )
