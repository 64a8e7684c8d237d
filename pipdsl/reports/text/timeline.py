"""A timeline in ASCII, for any terminal."""

from collections.abc import Iterable, Iterator, Sequence

from pipdsl.reports.schedules.timeline import Activity, Lane, Timeline
from pipdsl.reports.wording.characters import clip, padding, printable, width

_WIDTH = 76
_ROOMY = 7
_NAME_ROOM = 20
_FILL = {
    Activity.RUNS: "#",
    Activity.INHERITS: "^",
    Activity.WAITS: ".",
    Activity.PREEMPTED: "-",
    Activity.SLEEPS: "~",
}

_Piece = tuple[int, str]
"""Text, and the column in which it starts."""


def draw(timeline: Timeline) -> list[str]:
    """Lines that are safe for a terminal, ending in a key."""
    edges = timeline.edges(_WIDTH, _ROOMY)
    rows = [("", line) for line in _axis(timeline, edges)]
    for lane in timeline.lanes:
        name = clip(printable(lane.name), _NAME_ROOM, gap="...")
        rows += [("" if level else name, line) for level, line in enumerate(_lane(lane, edges))]
    indent = max(width(name) for name, _ in rows) + 2
    key = [f"{_FILL[activity] * 3} {activity.value}" for activity in timeline.activities]
    lines = [(name + padding(name, indent) + line).rstrip() for name, line in rows]
    return [*lines, "", "  ".join([*key, "[R== holds R"])]


def _axis(timeline: Timeline, edges: Sequence[int]) -> list[str]:
    start = edges[len(timeline.set_up)]
    ticks = timeline.ticks(edges, lambda label: len(label) + 1)
    heading = [(0, "set-up")] if start >= len("set-up ") else []
    return [_line([*heading, (start, "| time")]), _line(ticks)]


def _lane(lane: Lane, edges: Sequence[int]) -> Iterator[str]:
    yield _line(_bar(edges[bar.first], edges[bar.end], _FILL[bar.activity], bar.label) for bar in lane.bars)
    for level in lane.holds:
        yield _line(_bar(edges[hold.first], edges[hold.end], "=", hold.resource, opening="[") for hold in level)


def _bar(start: int, end: int, fill: str, label: str, opening: str | None = None) -> _Piece:
    room = end - start - 2
    label = printable(label)
    if width(label) > room:
        label = clip(label, room, gap="...") if room >= 7 else ""
    return start, (opening or fill) + label + fill * (end - start - 1 - width(label))


def _line(pieces: Iterable[_Piece]) -> str:
    line = ""
    for start, text in pieces:
        line += padding(line, start) + text
    return line
