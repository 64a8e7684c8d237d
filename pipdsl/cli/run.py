"""Runs one command, and turns whatever stops it into a message and an exit status."""

import os
import sys
from collections.abc import Sequence

from analyzer.model.diagnostics import InputError
from pipdsl.cli.arguments import parse_arguments
from pipdsl.cli.console import tell
from pipdsl.cli.status import ExitStatus
from pipdsl.reports.text.diagnostics import diagnostic_lines


def main(argv: Sequence[str] | None = None) -> int:
    try:
        arguments = parse_arguments(sys.argv[1:] if argv is None else argv)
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
