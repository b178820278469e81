"""Showing how far a long job has come."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager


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
