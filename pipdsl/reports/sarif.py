"""The findings as a SARIF 2.1.0 log, for code scanning services and editors."""

import os
from pathlib import PurePath
from urllib.parse import quote

from analyzer.model.diagnostics import Code, Diagnostic, Label, Span
from analyzer.results.analysis import Analysis
from pipdsl.reports.json.values import Json
from pipdsl.reports.wording.verdict import verdict
from pipdsl.version import VERSION

_SCHEMA = "https://docs.oasis-open.org/sarif/sarif/v2.1.0/errata01/os/schemas/sarif-schema-2.1.0.json"


def to_sarif(analysis: Analysis, root: PurePath) -> Json:
    """Files under `root` get relative URIs."""
    return _Log(analysis, root).build()


class _Log:
    def __init__(self, analysis: Analysis, root: PurePath) -> None:
        self._analysis = analysis
        self._root = root
        self._codes = {diagnostic.code.name: diagnostic.code for diagnostic in analysis.diagnostics}

    def build(self) -> Json:
        analysis = self._analysis
        hashes = {self._uri(source.path): source.sha256 for source in analysis.system.sources}
        run = {
            "tool": {"driver": {"name": "pipc", "version": VERSION, "rules": list(map(_rule, self._codes.values()))}},
            "columnKind": "unicodeCodePoints",
            "artifacts": [{"location": {"uri": uri}, "hashes": {"sha-256": sha}} for uri, sha in hashes.items()],
            "results": [self._result(diagnostic) for diagnostic in analysis.diagnostics],
            "properties": {"kernel": analysis.kernel.name, "safe": analysis.is_safe, "verdict": verdict(analysis)},
        }
        return {"$schema": _SCHEMA, "version": "2.1.0", "runs": [run]}

    def _result(self, diagnostic: Diagnostic) -> Json:
        help_line = f"\nhelp: {diagnostic.remedy}" if diagnostic.remedy else ""
        result: Json = {
            "ruleId": diagnostic.code.name,
            "ruleIndex": list(self._codes).index(diagnostic.code.name),
            "level": str(diagnostic.code.severity),
            "message": _message(diagnostic.message + help_line),
            "locations": [self._location(span) for span in self._place_of(diagnostic)],
        }
        if diagnostic.related:
            related = enumerate(diagnostic.related)
            result["relatedLocations"] = [{"id": index, **self._labelled(label)} for index, label in related]
        if diagnostic.call_path:
            result["codeFlows"] = [{"threadFlows": [{"locations": self._flow(diagnostic)}]}]
        if diagnostic.silenced is not None:
            result["suppressions"] = [{"kind": "inSource", "justification": diagnostic.silenced}]
        return result

    def _place_of(self, diagnostic: Diagnostic) -> list[Span]:
        """Code scanning services need a location, so a finding on the whole system goes to the first input."""
        if diagnostic.span is not None:
            return [diagnostic.span]
        return [Span(source.path, 1) for source in self._analysis.system.sources[:1]]

    def _flow(self, diagnostic: Diagnostic) -> list[Json]:
        steps = list(diagnostic.call_path)
        if diagnostic.span is not None and diagnostic.span != steps[-1].span:
            steps.append(Label(diagnostic.span, diagnostic.message))
        return [{"location": self._labelled(step), "nestingLevel": depth} for depth, step in enumerate(steps)]

    def _labelled(self, label: Label) -> Json:
        return {**self._location(label.span), "message": _message(label.text)}

    def _location(self, span: Span) -> Json:
        physical: Json = {"artifactLocation": {"uri": self._uri(span.file)}}
        if span.line:
            physical["region"] = _region(span)
        return {"physicalLocation": physical}

    def _uri(self, file: str) -> str:
        path = type(self._root)(os.path.normpath(self._root / file))
        if not path.is_relative_to(self._root):
            return path.as_uri()
        return quote(path.relative_to(self._root).as_posix(), errors="surrogateescape")


def _rule(code: Code) -> Json:
    return {
        "id": code.name,
        "shortDescription": {"text": code.meaning},
        "defaultConfiguration": {"level": str(code.severity)},
    }


def _region(span: Span) -> Json:
    bounds = {
        "startLine": span.line,
        "startColumn": span.column,
        "endLine": span.end_line,
        "endColumn": span.end_column,
    }
    return {key: value for key, value in bounds.items() if value}


def _message(text: str) -> Json:
    """`[text](target)` would be a link in SARIF; a name must not become one."""
    return {"text": text.replace("](", "] (")}
