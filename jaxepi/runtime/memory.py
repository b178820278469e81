"""Refusing a result that cannot fit in memory, before any time is spent on it."""

import contextlib
import math
import os
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import NamedTuple, final

from jaxepi.errors import InputError

# Asking the system takes longer than a small job, and 128 MB is less than JAX itself holds.
_ALWAYS_FITS = 2**27
# The rest is left for the blocks that are being computed.
_USABLE_SHARE = 0.8
_OWN_GROUPS = Path("/proc/self/cgroup")
_GROUPS = Path("/sys/fs/cgroup")


@final
class _Hierarchy(NamedTuple):
    controller: str
    """Its name in the process's list of groups, and that of its folder."""
    limit_files: tuple[str, ...]
    held: str
    """The line of `memory.stat` that counts what cannot be given back, as cached files can."""


# Versions 2 and 1 of Linux's control groups. Past `memory.high` a process all but stops.
_HIERARCHIES = (
    _Hierarchy(controller="", limit_files=("memory.max", "memory.high"), held="anon"),
    _Hierarchy(controller="memory", limit_files=("memory.limit_in_bytes",), held="total_rss"),
)


def available_bytes() -> float:
    """The least of the machine's free memory, what its control groups leave, and this process's limit."""
    limits = [math.inf]
    with contextlib.suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    with contextlib.suppress(IndexError, ValueError, OSError):
        kilobytes = Path("/proc/meminfo").read_text().split("MemAvailable:")[1].split()[0]
        limits.append(1024 * int(kilobytes))
    limits += _room_in_control_groups()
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


def _room_in_control_groups() -> Iterator[int]:
    """Slurm, systemd and containers limit this process's own group, or any group above it."""
    for hierarchy in _HIERARCHIES:
        own = _own_group(hierarchy)
        for group in (own, *own.parents):
            folder = _GROUPS / hierarchy.controller / group
            for name in hierarchy.limit_files:
                with contextlib.suppress(ValueError, OSError):  # No limit is written "max".
                    yield max(int((folder / name).read_text()) - _held_bytes(folder, hierarchy), 0)


def _own_group(hierarchy: _Hierarchy) -> PurePosixPath:
    with contextlib.suppress(ValueError, OSError):
        for line in _OWN_GROUPS.read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if hierarchy.controller in controllers.split(","):
                return PurePosixPath(group.lstrip("/"))
    return PurePosixPath()


def _held_bytes(folder: Path, hierarchy: _Hierarchy) -> int:
    with contextlib.suppress(KeyError, ValueError, OSError):
        counts = dict(line.split() for line in (folder / "memory.stat").read_text().splitlines())
        return int(counts[hierarchy.held])
    return 0
