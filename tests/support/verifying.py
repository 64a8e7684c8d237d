"""Saved results, and what the checker makes of them."""

import json
from pathlib import Path

import pipdsl
from pipdsl.verify import verify

NOWHERE = Path(__file__).parent / "no sources here"


def saved(system, **options):
    """The result as it comes back from a file. The system may be given as text."""
    system = pipdsl.loads(system) if isinstance(system, str) else system
    return json.loads(json.dumps(pipdsl.analyze(system, **options).to_dict()))


def objections(document, folder=NOWHERE):
    return [check for check in verify(document, folder).checks if check.verdict != "confirmed"]


def means(document):
    """By which the first task's blocking was confirmed."""
    verification = verify(document, NOWHERE)
    assert verification.passed, verification.to_text()
    return next(check.detail for check in verification.checks if check.task)
