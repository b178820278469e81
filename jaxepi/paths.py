"""Paths, and writing to one so that a crash leaves either the old one or the new one."""

import os
import re
import shutil
import unicodedata
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TypeAlias

from jaxepi.errors import InputError

FilePath: TypeAlias = str | os.PathLike[str]

# `Path` leaves one slash of a URL's two. A scheme has two letters or more, and a Windows drive has one.
_URL = re.compile(r"[a-z][a-z0-9+.-]+(::[a-z0-9+.-]+)*:([/\\]|$)", re.IGNORECASE)
_BYTES_IN_A_READ = 2**20


def local_path(path: FilePath) -> Path:
    """The path that a user means, in which `~` is the home folder. A URL is refused."""
    text = os.fspath(path) if isinstance(path, str | os.PathLike) else None
    if not isinstance(text, str) or not text or "\0" in text:
        raise InputError(f"{path!r:.60} is not a path. Give the name of a file or a folder on this machine.")
    if _URL.match(text):
        raise InputError(f"{text} is a URL. Give the path of a file or a folder on this machine.")
    expanded = os.path.expanduser(text)
    first, *rest = Path(expanded).parts or ("",)
    if expanded.startswith("~") and rest and not os.path.isdir(first):
        raise InputError(f"{text}: there is no home folder {first}. Give the whole path.")
    return Path(expanded)


def real_path(path: FilePath) -> Path:
    """The same with its links followed, so that what is written goes where they lead."""
    return Path(os.path.realpath(local_path(path)))


def read_bytes(path: FilePath, what: str, most: int) -> bytes:
    """A file's contents, or a pipe's. The caller's message says which file it is."""
    parts = []
    size = 0
    try:
        with local_path(path).open("rb") as file:
            # In parts, since one read of `most` bytes would take that much memory for any file.
            while size <= most and (part := file.read(_BYTES_IN_A_READ)):
                parts.append(part)
                size += len(part)
    except OSError as error:
        raise InputError(f"cannot read the {what}: {error.strerror}. Check the path.") from error
    if size > most:
        raise InputError(f"the {what} is larger than the limit of {most:,} bytes.")
    return b"".join(parts)


def folded(name: str) -> str:
    """Equal for names that are one file on a disk that ignores case, as those of macOS and Windows do."""
    return unicodedata.normalize("NFD", name).upper().casefold()


@contextmanager
def atomic_path(path: FilePath) -> Iterator[Path]:
    """Yield a scratch path with the same suffix, which replaces `path` if the block succeeds."""
    target = real_path(path)
    # In the same folder, since a rename is atomic only within one file system.
    scratch = target.parent / f".{uuid.uuid4().hex[:12]}{target.suffix}"
    try:
        if os.path.lexists(target) and not target.is_file():
            raise InputError(f"Cannot write {path}: it is not a regular file. Give a file's name.")
        yield scratch
        # Otherwise the new name could reach the disk before the contents do.
        with scratch.open("rb+") as written:
            os.fsync(written.fileno())
        with suppress(OSError):  # A private file stays private, on a disk that has modes.
            shutil.copymode(target, scratch)
        scratch.replace(target)
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror or error}. Choose a folder that exists and has room."
        ) from error
    finally:
        with suppress(OSError):
            scratch.unlink()
