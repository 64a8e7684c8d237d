"""The command line: each command with its options and examples."""

import argparse
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple, NoReturn

from analyzer.model.budget import DEFAULT_TIME_LIMIT
from analyzer.model.kernels import KERNELS
from analyzer.results.analysis import Method
from pipdsl.api import choose
from pipdsl.cli import commands
from pipdsl.cli.console import print_lines
from pipdsl.cli.status import ExitStatus
from pipdsl.codes import BAD_OPTION, refusal
from pipdsl.version import VERSION

_ABOUT = "Deadlock, exact blocking times and deadlines of real-time tasks under priority inheritance."
_EXIT_STATUS = "exit status:\n  0 nothing wrong, 1 a fault or not shown safe, 2 unusable input or call"


class _Parser(argparse.ArgumentParser):
    def __init__(self, prog: str, description: str, epilog: str, usage: str | None = None) -> None:
        formatter = argparse.RawDescriptionHelpFormatter
        super().__init__(prog, usage, description, epilog, formatter_class=formatter, allow_abbrev=False)

    def error(self, message: str) -> NoReturn:
        raise refusal(BAD_OPTION, message, f"see `{self.prog} --help`")

    def exit(self, status: int = 0, message: str | None = None) -> NoReturn:
        print_lines([])  # Flushes the help text, so that a closed pipe is reported like any other.
        super().exit(status, message)

    def add_choice(self, flag: str, known: Sequence[str], purpose: str, default: str | None = None) -> None:
        """An option that takes any letter case, and answers a slip with a suggestion."""
        self.add_argument(
            flag,
            type=lambda word: choose(flag.lstrip("-"), word, known),
            default=default,
            required=default is None,
            metavar="|".join(known),
            help=f"{purpose} (default: {default})" if default else purpose,
        )


def _inputs(parser: _Parser) -> None:
    parser.add_argument(
        "files", nargs="+", metavar="FILE", help=".pip files; or C files, folders, compile_commands.json"
    )
    parser.add_argument(
        "--kernel",
        type=lambda word: choose("kernel", word, KERNELS),
        metavar="NAME",
        help="see `pipc kernels` (default: textbook; for C, that of the API in use)",
    )
    for_c = parser.add_argument_group("options for C")
    for flag, name, metavar, purpose in (
        ("-I", "include_dirs", "DIR", "look for headers in DIR"),
        ("-D", "defines", "NAME[=VALUE]", "define a macro"),
        ("--api", "api_files", "FILE", "the table of an in-house locking API"),
    ):
        for_c.add_argument(flag, dest=name, action="append", default=[], metavar=metavar, help=purpose)
    for_c.add_argument("--timing", type=Path, metavar="FILE", help="durations from a file that `pipc init` wrote")


def _analysis(parser: _Parser) -> None:
    _inputs(parser)
    parser.add_choice("--method", list(Method), "how blocking times are found", Method.EXACT)
    parser.add_argument(
        "--time-limit",
        type=float,
        metavar="SECONDS",
        help=f"then settle for safe bounds (default: {DEFAULT_TIME_LIMIT:g})",
    )


def _output(parser: _Parser, purpose: str = "write to OUT instead of standard output", required: bool = False) -> None:
    parser.add_argument("-o", "--output", type=Path, metavar="OUT", required=required, help=purpose)


def _result(parser: _Parser) -> None:
    parser.add_choice("--format", ("text", "json", "sarif"), "the form of the result", "text")
    _output(parser)


def _task(parser: _Parser) -> None:
    parser.add_argument("--task", required=True, metavar="NAME", help="the task whose worst case is wanted")


def _report(parser: _Parser) -> None:
    _output(parser, "the file to write: .html or .tex", required=True)


def _verify(parser: _Parser) -> None:
    parser.add_argument("result", type=Path, metavar="RESULT.json", help="saved from `pipc analyze --format json`")
    parser.add_choice("--format", ("text", "json"), "the form of the result", "text")
    parser.add_argument(
        "--sources",
        type=Path,
        metavar="DIR",
        help="where the analysis was run, to compare the inputs' hashes (default: here, or the result's folder)",
    )
    _output(parser)


def _init(parser: _Parser) -> None:
    _output(parser, f"the timing file to write or update (default: that of --timing, or {commands.TIMING_FILE})")


def _emit(parser: _Parser) -> None:
    parser.add_choice("--target", ("posix", "freertos", "zephyr"), "the API to write for")
    _output(parser)


class _Command(NamedTuple):
    run: Callable[[argparse.Namespace], ExitStatus]
    summary: str
    options: tuple[Callable[[_Parser], None], ...]
    examples: tuple[str, ...]


COMMANDS = {
    "check": _Command(
        commands.check,
        "tasks, lock order, lock faults and deadlock; needs no durations",
        (_analysis, _result),
        ("firmware/ -I include -D NDEBUG", "build/compile_commands.json --format sarif -o pipc.sarif"),
    ),
    "analyze": _Command(
        commands.analyze,
        "a check, then blocking times and, where periods are given, response times",
        (_analysis, _result),
        ("tasks.c", "spec.pip --kernel freertos", "firmware/ --timing pipc-timing.toml --format json -o result.json"),
    ),
    "explain": _Command(
        commands.explain,
        "one task's worst case, as a story with a timeline",
        (_analysis, _task, _output),
        ("spec.pip --task J1",),
    ),
    "report": _Command(
        commands.report,
        "the certification report, as HTML or LaTeX",
        (_analysis, _report),
        ("spec.pip -o report.html", "firmware/ -o report.tex"),
    ),
    "verify": _Command(commands.verify, "re-check a saved JSON result", (_verify,), ("result.json",)),
    "init": _Command(
        commands.init,
        "write or update a timing file that lists every missing figure",
        (_inputs, _init),
        ("firmware/", "main.c bus.c -o timing.toml"),
    ),
    "extract": _Command(commands.extract, "print the model as .pip", (_inputs, _output), ("firmware/ -o model.pip",)),
    "emit": _Command(
        commands.emit,
        "compile the model to an annotated C skeleton",
        (_inputs, _emit),
        ("spec.pip --target zephyr -o tasks.c",),
    ),
    "replay": _Command(
        commands.replay,
        "run a task's worst case on this machine's kernel and measure it",
        (_analysis, _task),
        ("spec.pip --task J1",),
    ),
    "kernels": _Command(commands.kernels, "list the names that --kernel takes", (), ("",)),
}


def parse_arguments(argv: Sequence[str]) -> argparse.Namespace:
    """The options, and as `run` the command. Two parsers, as argparse's own sub-commands keep FILEs in one run."""
    if not argv:
        raise refusal(BAD_OPTION, "no command was given", "try `pipc analyze FILE`, or see `pipc --help`")
    name = _main_parser().parse_args(argv[:1]).command
    command = COMMANDS[name]
    parser = _Parser(f"pipc {name}", command.summary, _epilog([f"{name} {example}" for example in command.examples]))
    for add_options in command.options:
        add_options(parser)
    return parser.parse_intermixed_args(argv[1:], argparse.Namespace(run=command.run))


def _main_parser() -> _Parser:
    listing = "".join(f"\n  {name:<9}{command.summary}" for name, command in COMMANDS.items())
    examples = [f"{name} {COMMANDS[name].examples[0]}" for name in ("check", "analyze", "explain", "report")]
    parser = _Parser(
        "pipc",
        f"{_ABOUT}\n\ncommands:{listing}",
        _epilog([*examples, "analyze --help"]),
        "pipc COMMAND FILE... [options]",
    )
    parser.add_argument("--version", action="version", version=f"pipc {VERSION}")
    parser.add_argument(
        "command", type=lambda word: choose("command", word, COMMANDS), metavar="COMMAND", help=argparse.SUPPRESS
    )
    return parser


def _epilog(examples: Sequence[str]) -> str:
    return "examples:" + "".join(f"\n  pipc {example}".rstrip() for example in examples) + f"\n\n{_EXIT_STATUS}"
