"""Run a witness on Linux: `plan` makes it a table, `program.c` follows the table, `runner` builds and runs that."""

from pipdsl.backends.replay.measurement import Measurement, describe, replay

__all__ = ["Measurement", "describe", "replay"]
