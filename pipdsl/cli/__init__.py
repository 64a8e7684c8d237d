"""The `pipc` command: arguments, files, printing and exit status."""

from pipdsl.cli.run import main

__all__ = ["main"]
