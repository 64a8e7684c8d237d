"""How each thread is scheduled. The IR counts urgency upward, whatever the kernel does."""

from collections import Counter
from dataclasses import replace

from analyzer.model.diagnostics import Diagnostic, Label
from analyzer.model.ir import Task, TaskKind
from pipdsl.frontends.c.apis.model import parse_expression
from pipdsl.frontends.c.figures.facts import TaskFacts
from pipdsl.frontends.c.flow.formulas import Formula, named_constant
from pipdsl.frontends.c.flow.locations import Field, Link, Location, overlap
from pipdsl.frontends.c.flow.operators import truth
from pipdsl.frontends.c.flow.run import PriorityChange, Run, Thread
from pipdsl.frontends.c.flow.values import UNKNOWN, Value, one_of, origins
from pipdsl.frontends.c.lowering import codes
from pipdsl.frontends.c.lowering.notes import Notes
from pipdsl.frontends.c.reading.program import span_of
from pipdsl.frontends.c.symbols.entities import Variable


class Priorities:
    def __init__(self, run: Run, notes: Notes) -> None:
        self._run = run
        self._notes = notes
        creations = [thread.creation for thread in run.threads if thread.creation]
        apis = Counter(each.rule.api for each in creations if "priority" in each.properties)
        self._api = apis.most_common(1)[0][0] if apis else run.code.main_api
        identities = {thread.identity for thread in run.threads}
        self._aimless = [each for each in run.priority_changes if each.task not in identities]
        self._changes: dict[Location, list[PriorityChange]] = {}
        for change in run.priority_changes:
            self._changes.setdefault(change.task, []).append(change)

    def urgency(self, native: int) -> int:
        return -native if self._api and self._api.lower_is_urgent else native

    def scheduled(self, task: Task, thread: Thread, facts: TaskFacts) -> Task:
        """The task with its priority, its threshold, its core, and whether it is cooperative."""
        given = thread.creation.properties if thread.creation else {}
        pinned = self._run.store.values(thread.identity.then(Field("_core")))
        core = facts.core if facts.core is not None else one_of(pinned) if pinned else given.get("core")
        task = replace(task, core=core if isinstance(core, int) else None)
        if task.kind is TaskKind.INTERRUPT:
            return replace(task, native_priority=facts.priority)
        native = facts.priority
        if native is None and task.kind is TaskKind.THREAD:
            native = self._from_code(task, thread)
        if native is None:
            return replace(task, cooperative=bool(facts.cooperative))
        threshold = facts.threshold
        if threshold is None and given.get("threshold", given.get("priority")) != given.get("priority"):
            code_threshold = given["threshold"]
            threshold = code_threshold if isinstance(code_threshold, int) else None
            given = given if threshold is not None else {**given, "cooperative": UNKNOWN}
        priority = self.urgency(native)
        is_raised = threshold is not None and self.urgency(threshold) > priority
        return replace(
            task,
            priority=priority,
            native_priority=None if priority == native else native,
            threshold=self.urgency(threshold) if threshold is not None and is_raised else None,
            cooperative=self._is_cooperative(task, given, native) if facts.cooperative is None else facts.cooperative,
        )

    def _is_cooperative(self, task: Task, given: dict[str, Value], native: int) -> bool:
        default = self._api and self._api.defaults.get("cooperative")
        value = given.get("cooperative", 0)
        if default:
            value = Formula(self._run.code, {"priority": native}).evaluate(parse_expression(default))
        if truth(value) is None:
            self._notes.assume(f"{task.name} cannot be preempted, as the code does not fix by whom it can.")
        return truth(value) is not False

    def _from_code(self, task: Task, thread: Thread) -> int | None:
        creation = thread.creation
        first = creation.properties.get("priority", UNKNOWN) if creation else UNKNOWN
        changes = self._changes.get(thread.identity, []) + [each for each in self._aimless if _may_hit(each, thread)]
        values = {first, *(change.priority for change in changes)}
        if first == UNKNOWN and changes and all(each.task == thread.identity for each in changes):
            values.discard(first)
            self._notes.assume(f"{task.name} takes no lock before its priority is set.")
        is_foreign = creation is not None and "priority" in creation.properties and creation.rule.api is not self._api
        if len(values) == 1 and isinstance(value := values.pop(), int) and not is_foreign:
            return self._capped(task, thread, value)
        self._report(task, thread, first, changes, is_foreign)
        return None

    def _capped(self, task: Task, thread: Thread, native: int) -> int:
        setting = self._api.levels if self._api else None
        levels = named_constant(self._run.code, setting) if setting else None
        if not isinstance(levels, int) or not 0 < levels <= native:
            return native
        message = f"{task.name} asks for priority {native}, but {setting} is {levels}, so it runs at {levels - 1}"
        span = span_of(thread.creation.site) if thread.creation else task.span
        remedy = f"lower the priority or raise {setting}"
        self._notes.report(Diagnostic(codes.PRIORITY_CAPPED, message, span, remedy, tasks=(task.name,)))
        return levels - 1

    def _report(self, task: Task, thread: Thread, value: Value, changes: list[PriorityChange], foreign: bool) -> None:
        creation, remedy = thread.creation, "annotate its function: @pip task priority=N"
        undefined = _undefined_names(value)
        if foreign and creation and self._api:
            reason = f"is a {creation.rule.api.name} number, among {self._api.name} ones"
        elif changes:
            reason = "changes at run time"
        elif undefined:
            reason = f"depends on {' and '.join(undefined)}, which the sources do not define"
            remedy = f"pass -D{undefined[0]}=N or the header's folder with -I, or {remedy}"
        else:
            hint = creation and creation.rule.api.priority_help
            reason = "is not fixed by the code" + (f" ({hint})" if hint else "")
        related = tuple(dict.fromkeys(Label(span_of(change.site), "it may be set here") for change in changes))
        span = span_of(creation.site) if creation else task.span
        message = f"the priority of {task.entry or task.name} {reason}"
        self._notes.report(Diagnostic(codes.UNRESOLVED_PRIORITY, message, span, remedy, related, tasks=(task.name,)))

    def with_handlers_on_top(self, tasks: list[Task]) -> list[Task]:
        """Among handlers, one without a priority counts as the least urgent."""
        levels = [level for task in tasks for level in (task.priority, task.threshold) if level is not None]
        handlers = [task for task in tasks if task.kind is TaskKind.INTERRUPT]
        ranks = sorted({self.urgency(each.native_priority) for each in handlers if each.native_priority is not None})

        def level(native: int | None) -> int:
            return max(levels, default=0) + 1 + (0 if native is None else 1 + ranks.index(self.urgency(native)))

        return [replace(t, priority=level(t.native_priority)) if t.kind is TaskKind.INTERRUPT else t for t in tasks]


def _may_hit(change: PriorityChange, thread: Thread) -> bool:
    """For a handle that is no known task's. One that the sources do not resolve may be any task's."""
    return change.task.is_unresolved or Link.POINTEE in change.task.path or overlap(change.task, thread.identity)


def _undefined_names(value: Value) -> list[str]:
    roots = (origin.root for origin in origins(value) if isinstance(origin, Location))
    return sorted({root.name for root in roots if isinstance(root, Variable) and root.span is None})
