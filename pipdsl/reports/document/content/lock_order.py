"""The lock-order graph, its cycles and its edges."""

from collections.abc import Iterator

from analyzer.results.locks import Acquisition, Cycle, Edge
from pipdsl.reports.document.blocks import (
    Block,
    Figure,
    Paragraph,
    Part,
    Style,
    Styled,
    Subheading,
    Table,
    Text,
    joined,
)
from pipdsl.reports.document.content import schedules
from pipdsl.reports.document.content.dossier import Dossier, place
from pipdsl.reports.document.figures import lock_graph
from pipdsl.reports.scene import hang
from pipdsl.reports.wording import counted, sentence

_MOST_PLACES = 3


def chapter(dossier: Dossier) -> Part:
    has_deadlock = bool(dossier.analysis.lock_order.deadlocks)
    return Part("Lock order", "lock-order", list(_blocks(dossier)), needs_attention=has_deadlock)


def _blocks(dossier: Dossier) -> Iterator[Block]:
    order = dossier.analysis.lock_order
    if not order.edges:
        yield Paragraph("In the model no task asks for a mutex while it holds another, so the graph has no edge.")
        return
    cycles = counted(len(order.cycles), "cycle") if order.cycles else "no cycle"
    yield Paragraph(f"The graph has {counted(len(order.edges), 'edge')} and {cycles}.")
    caption = "The lock-order graph. An arrow from A to B: some task asks for B while it holds A."
    if order.cycles:
        caption += " Cycles are bold and have an upward arrow: red for a deadlock, amber if the cycle cannot hang."
    *first, last = lock_graph.draw(order)
    yield from (Figure(drawing, "") for drawing in first)
    yield Figure(last, caption)
    for cycle in order.cycles:
        yield from _cycle(dossier, cycle)
    yield Subheading("Edges")
    yield Table(("Held", "Asked for", "By"), "lll", [_edge(dossier, edge) for edge in order.edges])


def _cycle(dossier: Dossier, cycle: Cycle) -> Iterator[Block]:
    kind = Styled("Deadlock", Style.BAD) if cycle.harmless_because is None else Styled("Cycle", Style.DOUBTFUL)
    yield Subheading((kind, f": {' → '.join([*cycle.resources, cycle.resources[0]])}"))
    if cycle.harmless_because is not None:
        yield Paragraph(sentence(f"It cannot hang: {cycle.harmless_because}"))
    rows = [_acquisition(dossier, acquisition) for acquisition in cycle.acquisitions]
    yield Table(("Task", "Holds", "Since", "Asks for", "At"), "lllll", rows)
    if scene := hang(dossier.analysis, cycle):
        yield from schedules.blocks(scene, "A schedule that hangs.")


def _acquisition(dossier: Dossier, acquisition: Acquisition) -> list[Text]:
    task, outer, inner = acquisition
    return [dossier.task(task), outer.resource, place(outer.span), inner.resource, place(inner.span)]


def _edge(dossier: Dossier, edge: Edge) -> list[Text]:
    places: list[Text] = [
        (dossier.task(task), " at ", place(inner.span)) for task, _, inner in edge.acquisitions[:_MOST_PLACES]
    ]
    more = len(edge.acquisitions) - len(places)
    return [edge.outer, edge.inner, (joined(places), f" and {more} more" if more else "")]
