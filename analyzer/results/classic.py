"""The bounds from the literature, and the trace of the paper's own search. All assume the textbook kernel."""

from typing import NamedTuple

from analyzer.model.time import Time


class SectionRef(NamedTuple):
    task: str
    section: int


class ClassicBounds(NamedTuple):
    min_of_sums: Time
    assignment: Time
    ceiling: Time
    """The blocking if every mutex had a priority ceiling instead."""


class Exclusion(NamedTuple):
    """The assignment bound's chain, and the rule of the paper that it breaks (None if it breaks none)."""

    chain: tuple[SectionRef, ...]
    rule: str | None
    text: str


class SearchNode(NamedTuple):
    """A node of the paper's A* tree. Nodes are numbered by their position, in the order of creation."""

    parent: int | None
    section: SectionRef | None
    gain: Time
    heuristic: Time
    """As estimated at its creation. A leaf with a heuristic was expanded, and had no admissible extension."""
    is_leaf: bool
    is_solution: bool = False
