"""Analyses for the report tests, and a reader of the HTML."""

from dataclasses import replace
from fractions import Fraction
from html.parser import HTMLParser

from analyzer.model.assemble import assemble
from analyzer.model.diagnostics import Code, Diagnostic, Label, Severity, Source, Span
from analyzer.model.ir import Section, System, Task
from tests.support.systems import analyzed

AWKWARD_NAMES = [
    "a_b",
    "50%",
    "<script>alert(1)</script>",
    "Überwachung",
    "\\input{x} #1 & $y^2~",
    "[a]--b,,c ?` \"d\" 'e' <<f>> {{ 7*7 }}",
    "αβΑο 任务 🙂",
    "bell\a\x1b[31m\u202e\n\udc80",
    "Ωmega" + "long" * 5000,
    "任" * 3000,
]


def ladder(rungs):
    """One task that every other blocks."""
    first = "top " + " ".join(f"[R{n}:1]" for n in range(rungs))
    return "\n".join([first, *(f"T{n} [R{n}:{n + 2}]" for n in range(rungs))])


def awkward_analysis():
    """Awkward text in every place that takes a user's text, with times from a third of a nanosecond to aeons."""
    path = "dir_50%/<b>ü\\{x}.c"
    latin = "".join(map(chr, range(0xA0, 0x180)))
    source = Source(path, "0123456789abcdef" * 4, "\n".join(["\t" + latin[:120], *AWKWARD_NAMES]) + "\n")
    durations = [1, 10**9, Fraction(1, 3), 10**40]
    tasks = []
    for n, name in enumerate(AWKWARD_NAMES):
        span = Span(path, n + 2, 1)
        inner = (Section(AWKWARD_NAMES[n + 1], Fraction(1, 3), span=span),) if name != AWKWARD_NAMES[-1] else ()
        body = (Section(name, durations[n % 4], inner, span=span),)
        tasks.append(Task(name, -n, body, period=10**44, wcet=10**41, entry=name[::-1], span=span))
    code = Code("made-up", Severity.ERROR, "A finding for a test.")
    findings = tuple(
        Diagnostic(code, name, task.span, name, (Label(Span(path, 1), name),), (Label(task.span, name),), (name,))
        for task, name in zip(tasks, AWKWARD_NAMES, strict=True)
    )
    findings += (replace(findings[0], message=latin, silenced=AWKWARD_NAMES[4]),)
    draft = System(tuple(tasks), unit="ns", diagnostics=findings, sources=(source,), assumptions=tuple(AWKWARD_NAMES))
    return analyzed(assemble(draft))


class Page(HTMLParser):
    """The tags and the visible text of an HTML report."""

    def __init__(self, html):
        super().__init__()
        self.tags, self._texts = [], []
        self.feed(html[html.index("<body") :])
        self.text = " ".join("".join(self._texts).split())

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))
        self._texts.append(" " if tag in ("td", "th", "dd", "text") else "")

    def handle_data(self, data):
        self._texts.append(data)
