"""Showing how far a long job has come."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import final

# In seconds. Work that ends before the first line stays silent.
FIRST_LINE_AFTER = 3
BETWEEN_LINES_ON_A_TERMINAL = 0.5
# Where every line stays, one that only shows the work to be alive is rare.
BETWEEN_LINES_IN_A_FILE = 30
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
def elapsed_time(activity: str) -> Iterator[None]:
    """Count the seconds on standard error, for work whose length is not known beforehand."""
    line = StatusLine()
    began = time.monotonic()
    is_done = threading.Event()

    def count() -> None:
        pause = FIRST_LINE_AFTER if line.is_terminal else BETWEEN_LINES_IN_A_FILE
        while not is_done.wait(pause):
            line.show(f"{activity}, {time.monotonic() - began:.0f} s")
            pause = BETWEEN_LINES_ON_A_TERMINAL if line.is_terminal else BETWEEN_LINES_IN_A_FILE

    counter = threading.Thread(target=count, daemon=True)
    counter.start()
    try:
        yield
    finally:
        is_done.set()
        counter.join()
        line.erase()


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
