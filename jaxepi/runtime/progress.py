"""Showing how far a long job has come."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import final

# In seconds. Work that ends before the first line stays silent.
FIRST_LINE_AFTER = 3
BETWEEN_LINES_ON_A_TERMINAL = 0.5
_ERASE_LINE = "\r\x1b[K"


@final
class StatusLine:
    """On standard error. A terminal has it rewritten, and in a file each line stays."""

    def __init__(self) -> None:
        self.is_terminal = sys.stderr is not None and sys.stderr.isatty()
        self._is_shown = False

    def show(self, text: str) -> None:
        if sys.stderr is not None:
            line = _ERASE_LINE + text if self.is_terminal else text + "\n"
            print(line, end="", file=sys.stderr, flush=True)
        self._is_shown = True

    def erase(self) -> None:
        if self.is_terminal and self._is_shown:
            print(_ERASE_LINE, end="", file=sys.stderr, flush=True)


@contextmanager
def progress_bar(label: str | None, total: int) -> Iterator[Callable[[int], None]]:
    """Yield a function that counts finished members, on standard error if there is a label."""
    if label is None:
        yield lambda count: None
        return
    from rich.console import Console
    from rich.progress import Progress

    class KeepingCursor(Console):
        """Ctrl-C ends a command at once, with no chance to bring a hidden cursor back."""

        def show_cursor(self, show: bool = True) -> bool:
            return False

    with Progress(console=KeepingCursor(stderr=True)) as progress:
        bar = progress.add_task(label, total=total)
        yield lambda count: progress.advance(bar, count)
