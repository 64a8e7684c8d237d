"""The schedules that show a deadlock or an unbounded inversion."""

from analyzer.model.wording import listed
from analyzer.results.analysis import Analysis
from analyzer.results.blocking import Status
from analyzer.results.locks import Cycle
from pipdsl.reports.schedules.scene import Ending, Scene, hang, worst_case
from pipdsl.reports.schedules.story import tell
from pipdsl.reports.text.lines import Line, Tone, Toned, heading, paragraph, separated

_INVERSIONS_TOLD = 3


def deadlock_lines(analysis: Analysis) -> list[Line]:
    return separated(_deadlock(analysis, cycle) for cycle in analysis.lock_order.deadlocks)


def _deadlock(analysis: Analysis, cycle: Cycle) -> list[Line]:
    lines = [heading(f"Deadlock: {' -> '.join((*cycle.resources, cycle.resources[0]))}")]
    for task, outer, inner in cycle.acquisitions:
        lines += paragraph(
            f"{task} holds {outer.resource} ({outer.span}) and asks for {inner.resource} ({inner.span})", "  "
        )
    scene = hang(analysis, cycle)
    return lines if scene is None else [*lines, heading("A schedule that hangs:"), *_steps(scene)]


def inversion_lines(analysis: Analysis) -> list[Line]:
    blocks: list[list[Line]] = []
    untold = []
    for result in analysis.tasks:
        if result.blocking is None or result.blocking.status is not Status.UNBOUNDED:
            continue
        if len(blocks) == _INVERSIONS_TOLD:
            untold.append(result.task.name)
        elif (scene := worst_case(analysis, result)) and not (
            scene.ending is Ending.HANG and analysis.lock_order.deadlocks
        ):
            blocks.append([heading(f"A schedule that blocks {result.task.name} without bound:"), *_steps(scene)])
    if untold:
        blocks.append(paragraph(f"`pipc explain --task NAME` gives the schedules for {listed(untold)}."))
    return separated(blocks)


def _steps(scene: Scene) -> list[Line]:
    *steps, outcome = tell(scene).sentences
    numbered = [paragraph(step, Toned(f"{number:>3}. ", Tone.GUIDE)) for number, step in enumerate(steps, 1)]
    return [*(line for step in numbered for line in step), *paragraph(outcome, "  ", Tone.BAD)]
