"""Refusing a result that cannot fit in memory, before any time is spent on it."""

import contextlib
import math
import os
from pathlib import Path

from jaxepi.errors import InputError

_ALWAYS_FITS = 2**27


def available_bytes() -> float:
    """The least of the machine's free memory, a container's limit and this process's own."""
    limits = [math.inf]
    with contextlib.suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    with contextlib.suppress(IndexError, ValueError, OSError):
        limits.append(1024 * int(Path("/proc/meminfo").read_text().split("MemAvailable:")[1].split()[0]))
    for file in ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"):
        with contextlib.suppress(ValueError, OSError):
            limits.append(int(Path(file).read_text()))
    with contextlib.suppress(ImportError):
        import resource

        soft = [resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]
        limits += [limit for limit in soft if limit > 0]
    return min(limits)


def require_memory(size: float) -> None:
    if size > _ALWAYS_FITS and size > 0.8 * (available := available_bytes()):
        raise InputError(
            f"The result would need {size / 1e9:,.1f} GB of memory, and {available / 1e9:,.1f} GB is free. "
            'Save fewer times or members, keep only a summary (summary="final"), '
            "or write it to disk (store=...)."
        )
