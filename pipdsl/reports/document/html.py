"""The document as HTML with inline SVG."""

from markupsafe import escape

from pipdsl.reports.document.blocks import Document
from pipdsl.reports.document.figures.drawing import advance
from pipdsl.reports.document.templating import environment


def render(document: Document) -> str:
    return environment(escape, advance).get_template("report.html.j2").render(document=document)
