"""Keeping what was traced from a user's code only until that code, or a value that it reads, is edited."""

import contextlib
import functools
import threading
import weakref
from collections.abc import Callable, Hashable, Iterator
from typing import Concatenate, Generic, ParamSpec, TypeVar, final

import jax

from jaxepi.edits.readings import Reading
from jaxepi.edits.search import readings_for
from jaxepi.tracing import EDITION

Key = ParamSpec("Key")
Value = TypeVar("Value")

# JAX keeps traces too, as of a helper under `jit`. It reuses only those made under the same count.
_EDITS_NOTICED = jax.make_user_context(0)


@final
class _History:
    """What all snapshots share, since an edit that one has seen also matters to those that come later."""

    def __init__(self) -> None:
        self.lock = threading.RLock()
        self.edits = 0
        self.current: weakref.WeakSet[Snapshot] = weakref.WeakSet()
        self.restless: dict[Hashable, object] = {}
        """The places that code changes by running, such as a count of calls, each with its holder."""

    def notice_edits(self) -> None:
        with self.lock:
            edited = [snapshot for snapshot in self.current if not snapshot.is_current()]
            for snapshot in edited:
                snapshot.is_outdated = True
                self.current.remove(snapshot)
            self.edits += bool(edited)


_HISTORY = _History()


@final
class Snapshot:
    """What the user's code within a key reads, as it is now. For a model file there is nothing."""

    def __init__(self, key: Hashable) -> None:
        # An edition already stands for one state of the code, though a worker unpacks it anew for each chunk.
        self.readings = readings_for(key) if EDITION.value is None else []
        self.is_outdated = False
        if self.readings:
            with _HISTORY.lock:
                _HISTORY.notice_edits()
                _HISTORY.current.add(self)

    def is_current(self) -> bool:
        return not self.is_outdated and not self._changed()

    @contextlib.contextmanager
    def tracing(self) -> Iterator[None]:
        """Trace the code within this."""
        if not self.readings:
            yield
            return
        changed_before = self._changed()
        with _EDITS_NOTICED(_HISTORY.edits):
            yield
        for reading in self._changed():
            if reading not in changed_before:
                _HISTORY.restless[reading.place] = reading.holder

    def _changed(self) -> list[Reading]:
        restless = _HISTORY.restless
        return [one for one in self.readings if one.has_changed() and one.place not in restless]


@final
class _Entry(Generic[Value]):
    def __init__(self) -> None:
        self.made: tuple[Snapshot, Value] | None = None


def cached_until_edited(
    most: int,
) -> Callable[[Callable[Concatenate[Snapshot, Key], Value]], Callable[Key, Value]]:
    """As `lru_cache`, for a function whose first argument is then the snapshot of its others."""

    def decorate(make: Callable[Concatenate[Snapshot, Key], Value]) -> Callable[Key, Value]:
        @functools.lru_cache(maxsize=most)
        def entry_for(*key: Hashable, **named: Hashable) -> _Entry[Value]:
            return _Entry()

        def cached(*key: Key.args, **named: Key.kwargs) -> Value:
            entry = entry_for(*key, **named)
            if entry.made is not None:
                snapshot, value = entry.made
                if not snapshot.readings or snapshot.is_current():
                    return value
            snapshot = Snapshot((key, tuple(named.values())))
            value = make(snapshot, *key, **named)
            entry.made = (snapshot, value)
            return value

        return cached

    return decorate
