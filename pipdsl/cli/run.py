"""Runs one command, and turns whatever stops it into a message and an exit status."""

import gc
import os
import sys
from collections.abc import Sequence

from analyzer.model.diagnostics import InputError
from pipdsl.cli.console import buffer_standard_output, tell
from pipdsl.cli.status import ExitStatus
from pipdsl.reports.text.diagnostics import diagnostic_lines

_ALLOCATIONS_PER_COLLECTION = 200_000


def main() -> int:
    """The whole process. Collecting garbage while importing and while exiting would take a fifth of a short run."""
    gc.set_threshold(_ALLOCATIONS_PER_COLLECTION)
    buffer_standard_output()
    status = run(sys.argv[1:])
    gc.freeze()
    return status


def run(argv: Sequence[str]) -> ExitStatus:
    try:
        from pipdsl.cli.arguments import parse_arguments  # Here, so that Ctrl-C ends the imports cleanly too.

        arguments = parse_arguments(argv)
        return ExitStatus(arguments.run(arguments))
    except InputError as error:
        tell(diagnostic_lines(error.diagnostics, error.sources))
    except KeyboardInterrupt:
        tell([("pipc: interrupted",)])
        return ExitStatus.INTERRUPTED
    except MemoryError:
        tell([("pipc: out of memory",)])
    except Exception as error:
        if os.environ.get("PIPC_DEBUG"):
            raise
        tell([(f"pipc: internal error ({error!r}); please report it with the traceback that PIPC_DEBUG=1 prints",)])
    return ExitStatus.UNUSABLE
