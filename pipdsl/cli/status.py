"""The exit status."""

from enum import IntEnum


class ExitStatus(IntEnum):
    OK = 0
    FAULT = 1
    """The system has a fault or cannot be shown safe."""
    UNUSABLE = 2
    """There is no result."""
    INTERRUPTED = 130

    @classmethod
    def of(cls, passed: bool) -> "ExitStatus":
        return cls.OK if passed else cls.FAULT
