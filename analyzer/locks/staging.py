"""The obvious schedule for a deadlock: from the least urgent up, each task takes its first mutex and is preempted."""

from collections.abc import Sequence

from analyzer.model.ir import Body, Choice, Repeat, Section, System, Task, walk
from analyzer.model.kernels import Rules
from analyzer.model.schedule import Action, Witness
from analyzer.results.locks import Acquisition
from analyzer.scheduler.machine import ASLEEP
from analyzer.scheduler.program import Program
from analyzer.scheduler.recording import Recorder
from analyzer.scheduler.simulator import Simulator


def stage(system: System, rules: Rules, parts: Sequence[tuple[Task, Acquisition]]) -> Witness | None:
    """A schedule that leaves each task waiting at its acquisition, if the obvious one does. Priorities are known."""
    parts = sorted(parts, key=lambda part: part[0].priority or 0)
    simulator = Simulator([Program(system, task) for task, _ in parts], rules)
    recorder = Recorder(simulator)

    def go_on(j: int) -> bool:
        """Bring the job one step nearer to its goal, or else let the others run."""
        if simulator.jobs[j].phase is ASLEEP:
            recorder.act(Action.WAKE, j)
        elif simulator.may_time_out(j) and simulator.at(j).section is not parts[j][1].outer:
            recorder.act(Action.TIMEOUT, j)
        elif (running := simulator.running()) is None:
            return False
        else:
            if simulator.rank(j) == simulator.rank(running):
                recorder.give_processor(j)
            recorder.step()
        return True

    for j, (task, acquisition) in enumerate(parts):
        recorder.act(Action.RELEASE, j, path_to(task.body, acquisition.inner))
        while simulator.at(j).scope.section is not acquisition.outer:
            if not go_on(j):
                return None
    while any(go_on(j) for j in reversed(range(len(parts)))):
        pass
    hangs = all(
        j in simulator.queue and simulator.at(j).section is acquisition.inner
        for j, (_, acquisition) in enumerate(parts)
    )
    return recorder.finish() if hangs else None


def path_to(body: Body, goal: Section) -> tuple[int, ...]:
    """The decisions that lead a job to the section, past as few others as possible."""
    decisions: list[int] = []

    def holds_goal(part: Body) -> bool:
        return any(step is goal for step in walk(part))

    def detour(part: Body) -> tuple[bool, int]:
        return not holds_goal(part), sum(isinstance(step, Section) for step in walk(part))

    def arrives(part: Body) -> bool:
        for step in part:
            inner: Body = ()
            if isinstance(step, Section):
                inner = step.body
            elif isinstance(step, Choice):
                inner = min(step.alternatives, key=detour)
                decisions.append(step.alternatives.index(inner))
            elif isinstance(step, Repeat):
                decisions.append(int(step.at_least_once or holds_goal(step.body)))
                inner = step.body if decisions[-1] else ()
            if step is goal or arrives(inner):
                return True
        return False

    arrives(body)
    return tuple(decisions)
