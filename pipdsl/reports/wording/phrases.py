"""Small pieces of the reports' prose."""

from collections.abc import Sequence
from typing import TypeVar

from analyzer.model.ir import System

Item = TypeVar("Item")


def sentence(text: str) -> str:
    """The text with a full stop. Its first letter is left alone, as it may belong to a name."""
    return text if text.endswith((".", "?", "!")) else f"{text}."


def abridged(items: Sequence[Item], most: int) -> tuple[Sequence[Item], int, Sequence[Item]]:
    """The first items, the number left out, and the last items: `most` in all."""
    if len(items) <= most:
        return items, 0, ()
    head = most // 2
    return items[:head], len(items) - most, items[head - most :]


def job_numbers(system: System) -> dict[str, int]:
    """The paper's j in z(j,p) for each task: its rank in urgency, from 1."""
    return {task.name: number for number, task in enumerate(system.tasks, 1)}
