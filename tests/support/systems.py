"""Systems for tests, written in the notation."""

from pipdsl.frontends.notation import parse
from pipdsl.frontends.source import source_from_text


def system(text):
    return parse([source_from_text(text, "test.pip")])
