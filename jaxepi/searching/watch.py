"""Keeping a search's best point, showing it, and stopping at a time limit or on Ctrl-C."""

import math
import time
from types import TracebackType
from typing import Self, final

from jaxepi.errors import require_seconds
from jaxepi.runtime.progress import (
    BETWEEN_LINES_IN_A_FILE,
    BETWEEN_LINES_ON_A_TERMINAL,
    FIRST_LINE_AFTER,
    StatusLine,
)

# In a file a better value is shown after so many seconds.
_BETWEEN_GAINS_IN_A_FILE = 5


@final
class OutOfTime(Exception):
    """The time limit has passed."""


@final
class Watch:
    """Its clock starts when it is made. Leaving it as a context takes its line off a terminal.

    Attributes:
        stopped_by: "Ctrl-C" or "the time limit", once the search has been cut short.
    """

    def __init__(
        self,
        time_limit: float | None = None,
        *,
        shows_progress: bool = False,
        activity: str = "Fitting",
        digits: str = ".3f",
    ) -> None:
        self.stopped_by: str | None = None
        self._began = time.monotonic()
        self._deadline = self._began + (math.inf if time_limit is None else require_seconds(time_limit))
        self._shows_progress = shows_progress
        self._line = StatusLine()
        self._activity = activity
        self._digits = digits
        self._state = ""
        self._best = math.inf
        self._best_shown = math.inf
        self._last_line: float | None = None
        self._first_line_due = math.inf

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> None:
        self._line.erase()

    def tell(self, best: float, state: str) -> None:
        """Note the least cost so far, and what the search is doing."""
        self._best = best
        self._state = state
        # Compiling is not searching, so the wait begins with the first value.
        self._first_line_due = min(self._first_line_due, time.monotonic() + FIRST_LINE_AFTER)

    def tick(self) -> None:
        """Call it between solves. It raises `OutOfTime` only once there is a point to return."""
        now = time.monotonic()
        if self._shows_progress and now >= self._next_line_due:
            self._show(now)
        if now > self._deadline and self._state:
            raise OutOfTime

    def stop(self, cause: BaseException) -> None:
        self.stopped_by = "the time limit" if isinstance(cause, OutOfTime) else "Ctrl-C"

    @property
    def _next_line_due(self) -> float:
        if self._last_line is None:
            return self._first_line_due
        if self._line.is_terminal:
            return self._last_line + BETWEEN_LINES_ON_A_TERMINAL
        has_gained = format(self._best, self._digits) != format(self._best_shown, self._digits)
        return self._last_line + (_BETWEEN_GAINS_IN_A_FILE if has_gained else BETWEEN_LINES_IN_A_FILE)

    def _show(self, now: float) -> None:
        best = format(self._best, self._digits) if math.isfinite(self._best) else "none yet"
        self._line.show(f"{self._activity}, {now - self._began:.0f} s: best so far {best}; {self._state}")
        self._last_line = now
        self._best_shown = self._best
