"""Compile a system to an annotated C skeleton: `targets` holds each API's calls, `writer` puts them together."""

from pipdsl.backends.skeleton.targets import TARGETS
from pipdsl.backends.skeleton.writer import emit

__all__ = ["TARGETS", "emit"]
