"""Systems for tests, written in the notation, and their analyses."""

from analyzer.model.budget import Budget
from analyzer.model.kernels import KERNELS
from analyzer.pipeline import analyze
from analyzer.results.analysis import Method
from pipdsl.frontends.notation import parse
from pipdsl.frontends.source import source_from_text


def system(text):
    return parse([source_from_text(text, "test.pip")])


def analyzed(source, method="exact", kernel="textbook"):
    """Of a system, or of its notation."""
    model = system(source) if isinstance(source, str) else source
    return analyze(model, Method(method), KERNELS[kernel], Budget())
