"""The report's chapters, in order."""

from collections.abc import Mapping

from analyzer.model.wording import listed
from analyzer.results.analysis import Analysis
from pipdsl.reports.document.blocks import Document
from pipdsl.reports.document.content import assumptions, comparison, findings, inputs, lock_order, proofs, summary
from pipdsl.reports.document.content.dossier import Dossier
from pipdsl.version import VERSION


def compose(analysis: Analysis, options: Mapping[str, str], date: str | None) -> Document:
    dossier = Dossier(analysis)
    chapters = [
        summary.chapter(dossier),
        inputs.chapter(dossier, options),
        assumptions.chapter(dossier),
        lock_order.chapter(dossier),
        findings.chapter(dossier),
        comparison.chapter(dossier),
        proofs.chapter(dossier),
    ]
    subject = listed(sorted(source.path for source in analysis.system.sources), most=3)
    byline = " · ".join(filter(None, (f"Kernel: {analysis.kernel.title}", f"pipc {VERSION}", date)))
    return Document("Blocking and timing report", subject, byline, chapters)
