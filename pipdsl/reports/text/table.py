"""Aligned columns, with a last one that wraps."""

from collections.abc import Collection, Sequence

from pipdsl.reports.text.lines import PAGE_WIDTH, Line, Tone, Toned, paragraph, toned
from pipdsl.reports.wording.characters import width

_GAP = "  "
_NARROWEST_LAST_COLUMN = 20


def table(headings: Sequence[str], rows: Sequence[Line], numeric: Collection[str] = ()) -> list[Line]:
    """The `numeric` columns are aligned right, and empty ones left out. A last column without room goes below."""
    filled = [index for index in range(len(headings)) if any(toned(row[index]).text for row in rows)]
    if not filled:
        return []
    headings = [headings[index] for index in filled]
    cells = [[Toned(text, Tone.STRONG) for text in headings], *([toned(row[i]) for i in filled] for row in rows)]
    *widths, last_width = (max(width(cell.text) for cell in column) for column in zip(*cells, strict=True))
    room = PAGE_WIDTH - sum(widths) - len(_GAP) * len(widths)
    has_room = room >= min(last_width, _NARROWEST_LAST_COLUMN)
    lines: list[Line] = []
    for *fixed, last in cells:
        line: list[str | Toned] = []
        for cell, size, title in zip(fixed, widths, headings, strict=False):
            padding = " " * (size - width(cell.text))
            line += (padding, cell, _GAP) if title in numeric else (cell, padding, _GAP)
        if headings[-1] in numeric:
            lines.append((*line, " " * (last_width - width(last.text)), last))
        elif has_room:
            (_, first), *rest = paragraph(last.text, " " * (PAGE_WIDTH - room), last.tone)
            lines += [(*line, first), *rest]
        else:
            lines += [line, *(paragraph(last.text, _GAP * 2, last.tone) if last.text else ())]
    return lines
