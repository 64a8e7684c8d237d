"""The standard streams: colour, encodings, progress and closed pipes."""

import io
import os
import sys
from collections.abc import Iterable
from contextlib import suppress
from threading import Event, Thread
from time import monotonic
from typing import TextIO

from analyzer.model.budget import Progress
from analyzer.model.diagnostics import refusal
from pipdsl.codes import CANNOT_WRITE
from pipdsl.reports.text.lines import Line, render
from pipdsl.reports.wording.characters import printable

_QUIET_SECONDS = 1.0
_REDRAW_SECONDS = 0.2


def buffer_standard_output() -> None:
    """Unbuffered, as under PYTHONUNBUFFERED, Python drops in silence what a full disk or a closed pipe cuts short."""
    stream = sys.stdout
    if isinstance(stream, io.TextIOWrapper) and isinstance(stream.buffer, io.RawIOBase):
        sys.stdout = open(stream.fileno(), "w", encoding=stream.encoding, closefd=False)  # noqa: SIM115


def print_lines(lines: Iterable[Line]) -> None:
    """A result for people, in the console's own encoding."""
    _print_result(render(lines, _wants_colour(sys.stdout)), encoding=None)


def print_document(text: str) -> None:
    """A result for programs: UTF-8 and untouched, unless it goes to a terminal."""
    if _is_terminal(sys.stdout):
        print_lines(as_lines(text))
    else:
        _print_result(text, encoding="utf-8")


def as_lines(text: str) -> list[Line]:
    return [(line.expandtabs(),) for line in text.removesuffix("\n").split("\n")]


def tell(lines: Iterable[Line]) -> None:
    """Whatever is not the result."""
    with suppress(OSError):
        _write(sys.stderr, render(lines, _wants_colour(sys.stderr)))


class StatusLine:
    """On a terminal, a line that appears once the work takes a while, ticks, and is wiped at the end."""

    def __init__(self, activity: str) -> None:
        self._activity = activity
        self._finished = Event()
        self._ticker = Thread(target=self._tick, daemon=True)

    def __enter__(self) -> Progress:
        if _is_terminal(sys.stderr):
            self._ticker.start()
        return self._report

    def __exit__(self, *_: object) -> None:
        self._finished.set()
        if self._ticker.is_alive():
            self._ticker.join()

    def _report(self, stage: str, done: int, total: int) -> None:
        self._activity = f"{stage}: {done}/{total}"

    def _tick(self) -> None:
        start, shown = monotonic(), ""
        with suppress(OSError):
            while not self._finished.wait(_REDRAW_SECONDS if shown else _QUIET_SECONDS):
                shown = f"{printable(self._activity)} ({monotonic() - start:.0f}s)".ljust(len(shown))
                _write(sys.stderr, f"\r{shown}")
            if shown:
                _write(sys.stderr, f"\r{' ' * len(shown + '^C')}\r")


def _print_result(text: str, encoding: str | None) -> None:
    try:
        _write(sys.stdout, text, encoding)
    except OSError as error:
        raise refusal(CANNOT_WRITE, f"cannot write to standard output: {error.strerror or error}") from None


def _write(stream: TextIO | None, text: str, encoding: str | None = None) -> None:
    if stream is None:
        raise OSError("it is closed")
    try:
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding=encoding, errors="backslashreplace")
        stream.write(text)
        stream.flush()
    except OSError:
        # Python would try to flush the stream again as it exits, and complain.
        with open(os.devnull, "w") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())
        raise


def _is_terminal(stream: TextIO | None) -> bool:
    return stream is not None and stream.isatty()


def _wants_colour(stream: TextIO | None) -> bool:
    # The classic Windows console shows escape sequences as they are; its successors set one of these variables.
    understands_escapes = os.name != "nt" or "WT_SESSION" in os.environ or "TERM" in os.environ
    is_refused = bool(os.environ.get("NO_COLOR")) or os.environ.get("TERM") == "dumb"
    return _is_terminal(stream) and understands_escapes and not is_refused
