"""Standard output and error that let a command finish writing its files, whatever becomes of them."""

from collections.abc import Callable
from typing import TextIO, final


@final
class PatientStream:
    """Keeps its first failure, such as a closed pipe or a full disk, and discards all text from then on."""

    def __init__(self, stream: TextIO | None) -> None:
        self.stream = stream  # Python gives None for one that was closed from the start.
        self.failure: OSError | None = None

    def write(self, text: str) -> int:
        self._attempt(lambda stream: stream.write(text))
        return len(text)

    def flush(self) -> None:
        self._attempt(lambda stream: stream.flush())

    def __getattr__(self, name: str) -> object:
        return getattr(self.stream, name)

    def _attempt(self, action: Callable[[TextIO], object]) -> None:
        if self.stream is not None and self.failure is None:
            try:
                action(self.stream)
            except OSError as error:
                self.failure = error
