"""Matching names whatever their letter case, spaces and underscores."""

import unicodedata
from collections.abc import Sequence
from functools import lru_cache

from jaxepi.data.cells import CACHED_CELLS


def fold_text(text: str) -> str:
    """Text without its letter case, spaces and underscores."""
    caseless = unicodedata.normalize("NFKC", text).casefold()
    return "".join(caseless.replace("_", " ").split())


@lru_cache(maxsize=CACHED_CELLS)
def fold(name: str) -> str:
    """`fold_text`, for what is short enough to keep in a cache."""
    return fold_text(name)


def find_name(name: str, names: Sequence[str]) -> list[int]:
    """The positions that match a name most closely: exactly, or else in any case, or else when folded."""
    for form in (str.strip, _caseless, fold):
        sought = form(name)
        if found := [position for position, other in enumerate(names) if form(other) == sought]:
            return found
    return []


def _caseless(name: str) -> str:
    return name.strip().casefold()
