"""A folder of cached entries, which may also hold files that are not ours."""

import contextlib
import hashlib
import os
import re
import stat
import threading
import uuid
from pathlib import Path
from typing import NamedTuple, final

# No file with another name is ever read or deleted. One that ends in `.part` is still being written.
_OWN_NAME = re.compile(r"jaxepi-[0-9a-f]{64}(\.[0-9a-f]{32}\.part)?")
_CHECKSUM_BYTES = hashlib.sha256().digest_size
# An entry counts as at least this large, which keeps their number low enough to list quickly.
_LEAST_BYTES_COUNTED = 2**16
# Trimming leaves room, so that the next entry does not call for it again.
_SHARE_LEFT_BY_TRIMMING = 0.8
# Follow no link, wait at no pipe, and on Windows change no line ends.
_READING = os.O_RDONLY | sum(getattr(os, flag, 0) for flag in ("O_NOFOLLOW", "O_NONBLOCK", "O_BINARY"))


@final
class _File(NamedTuple):
    last_used: int
    size: int
    path: str


@final
class Entries:
    """Bytes by key, up to a total size. It raises nothing: a failure is a miss.

    `get` and `put` are also what JAX asks of a compilation cache.
    """

    def __init__(self, folder: Path, most_bytes: int) -> None:
        self._path = folder  # JAX logs it under this name.
        self._most_bytes = most_bytes
        self._bytes: int | None = None
        self._counting = threading.Lock()

    def get(self, key: str) -> bytes | None:
        """An entry's contents, unless it is absent, damaged, or open to other users."""
        path = self._file(key)
        try:
            with open(os.open(path, _READING), "rb") as file:
                # Of the open file, since the name could be made to lead elsewhere in between.
                status = os.fstat(file.fileno())
                if not (stat.S_ISREG(status.st_mode) and is_private(status)):
                    return None
                checksum, contents = file.read(_CHECKSUM_BYTES), file.read()
        except OSError:
            return None
        if checksum != _checksum(key, contents):
            return None
        with contextlib.suppress(OSError):
            os.utime(path)  # Those that were used last are kept longest.
        return contents

    def put(self, key: str, value: bytes) -> None:
        size = max(_CHECKSUM_BYTES + len(value), _LEAST_BYTES_COUNTED)
        if size > _SHARE_LEFT_BY_TRIMMING * self._most_bytes:
            return
        path = self._file(key)
        scratch = path.with_name(f"{path.name}.{uuid.uuid4().hex}.part")
        with contextlib.suppress(OSError):
            try:
                with open(scratch, "xb", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
                    file.write(_checksum(key, value) + value)
                scratch.replace(path)
            finally:
                scratch.unlink(missing_ok=True)
            self._count(size)

    def discard(self, key: str) -> None:
        with contextlib.suppress(OSError):
            self._file(key).unlink()

    def _file(self, key: str) -> Path:
        return self._path / f"jaxepi-{hashlib.sha256(key.encode()).hexdigest()}"

    def _count(self, added: int) -> None:
        """The folder is listed at a process's first entry, and then only when it seems full."""
        with self._counting:
            if self._bytes is not None and self._bytes + added <= self._most_bytes:
                self._bytes += added
                return
            files = self._own_files()
            self._bytes = sum(file.size for file in files)
            if self._bytes <= self._most_bytes:
                return
            for file in sorted(files):
                if self._bytes <= _SHARE_LEFT_BY_TRIMMING * self._most_bytes:
                    return
                with contextlib.suppress(OSError):
                    os.unlink(file.path)
                self._bytes -= file.size

    def _own_files(self) -> list[_File]:
        files = []
        with os.scandir(self._path) as listing:
            for entry in listing:
                # Another process may be trimming too.
                with contextlib.suppress(OSError):
                    if _OWN_NAME.fullmatch(entry.name) and entry.is_file(follow_symlinks=False):
                        status = entry.stat()
                        size = max(status.st_size, _LEAST_BYTES_COUNTED)
                        files.append(_File(last_used=status.st_mtime_ns, size=size, path=entry.path))
        return files


def is_private(status: os.stat_result) -> bool:
    """Whether this user alone can write to a file or a folder. Windows keeps that elsewhere."""
    if not hasattr(os, "geteuid"):
        return True
    return status.st_uid == os.geteuid() and not status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)


def _checksum(key: str, contents: bytes) -> bytes:
    """With the key, so that one entry cannot pass for another."""
    return hashlib.sha256(key.encode() + contents).digest()
