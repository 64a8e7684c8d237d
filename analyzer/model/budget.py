"""The time limit of one analysis, and its progress reports."""

from collections.abc import Callable
from time import monotonic

DEFAULT_TIME_LIMIT = 60.0
VERIFY_TIME_LIMIT = 600.0

Progress = Callable[[str, int, int], None]
"""Called with the stage's name, the units of work done, and their total."""


class Budget:
    """Wall-clock seconds. Searches poll `expired` and then settle for a safe bound."""

    def __init__(self, seconds: float = DEFAULT_TIME_LIMIT, progress: Progress | None = None) -> None:
        self.seconds = seconds
        self._end = monotonic() + seconds
        self._progress = progress

    def remaining(self) -> float:
        return max(0.0, self._end - monotonic())

    def expired(self) -> bool:
        return monotonic() >= self._end

    def share(self, part: float) -> "Budget":
        """A budget for a part (0 to 1) of the time that is left."""
        return Budget(self.remaining() * part, self._progress)

    def report(self, stage: str, done: int, total: int) -> None:
        if self._progress is not None:
            self._progress(stage, done, total)
