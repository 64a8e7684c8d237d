"""Accounts for every lock and create call in the text: it was interpreted, or a diagnostic says why not."""

from collections.abc import Iterator

from pycparser import c_ast

from analyzer.model.diagnostics import Diagnostic, Label
from pipdsl.frontends.c.flow.run import Run
from pipdsl.frontends.c.lowering import codes
from pipdsl.frontends.c.lowering.notes import definition_span
from pipdsl.frontends.c.reading.program import Fate, Occurrence, Skipped, Unparsed, span_of


def unaccounted(run: Run) -> Iterator[Diagnostic]:
    code = run.code
    reached = {span_of(site.name if isinstance(site, c_ast.FuncCall) else site)[:3] for site in run.reached}
    units = code.program.unit_paths
    reported: set[Skipped] = set()
    for each in code.program.occurrences:
        if each.name in code.rules and (each.fate is not Fate.PARSED or each.span[:3] not in reached):
            if isinstance(each.cause, Skipped):
                reported.add(each.cause)
            if each.function not in code.rules:
                yield _explain(each, each.span.file in units)
    yield from _skipped_callers(run, reported)
    for first, second in code.index.duplicates:
        if first in code.relevance.acting or second in code.relevance.acting:
            message = f"{second.name} is defined twice; calls from other files reach the first"
            related = (Label(definition_span(first), "the first"),)
            remedy = "pass the files of one program only"
            yield Diagnostic(codes.DUPLICATE_FUNCTION, message, definition_span(second), remedy, related)


def _explain(occurrence: Occurrence, is_in_unit: bool) -> Diagnostic:
    name, span, fate, function, cause = occurrence
    if isinstance(cause, Unparsed):
        message = f"this {name} is not analyzed, because {cause.name or 'the code around it'} could not be parsed"
        remedy = "define the macro or type that the parser stops at, with -D or -I"
        return Diagnostic(codes.UNPARSED_LOCK, message, span, remedy, (Label(cause.span, cause.reason),))
    if isinstance(cause, Skipped):
        return _skipped(f"this {name} is not analyzed", occurrence, cause)
    if fate is Fate.UNUSED_MACRO:
        return Diagnostic(codes.UNUSED_LOCK, f"this {name} is in a macro that is never used", span)
    if fate is Fate.DISCARDED:
        message = f"this {name} is not analyzed: the macro around it drops its argument"
        return Diagnostic(codes.SKIPPED_LOCK, message, span, "define the macro as the build does, with -D")
    message = f"no known task reaches this {name}" + (f" in {function}" if function else "")
    remedy = "if it does run, add the file that calls it, or annotate its function: @pip task priority=N"
    return Diagnostic(codes.UNREACHED_LOCK if is_in_unit else codes.UNUSED_LOCK, message, span, remedy)


def _skipped(subject: str, occurrence: Occurrence | None, region: Skipped) -> Diagnostic:
    message = f"{subject}: it lies under a false {region.condition}"
    span = occurrence.span if occurrence else region.span
    if not region.options:
        return Diagnostic(codes.UNUSED_LOCK, message, span)
    remedy = f"if the build enables it, pass {' '.join(region.options)}"
    return Diagnostic(codes.SKIPPED_LOCK, message, span, remedy, (Label(region.span, "skipped from here"),))


def _skipped_callers(run: Run, reported: set[Skipped]) -> Iterator[Diagnostic]:
    """Skipped text can also lock by calling a function of the program."""
    relevance = run.code.relevance
    acting = {routine.name for routine in (*relevance.locking, *relevance.creating)} - {"main"}
    units = run.code.program.unit_paths
    for region in run.code.program.skipped:
        called = sorted(region.mentions & acting) if region not in reported and region.span.file in units else []
        if called:
            yield _skipped(f"a use of {called[0]}, which locks or creates, is not analyzed", None, region)
