"""Where inheritance may leave a holder below its waiter: "Breaks" in docs/kernels.md. A doubt counts as a break."""

from collections.abc import Iterator
from typing import NamedTuple

from analyzer.model.kernels import AfterTimeout, Restore
from pipdsl.verify.layout import Place
from pipdsl.verify.maximum.stretches import Level


class Break(NamedTuple):
    holder: Place
    floor: float
    """The least priority that the holder is left with."""
    waiting: tuple[str, ...] = ()
    """Tasks that cannot run meanwhile."""

    def has_gap(self, level: Level) -> bool:
        able = (task.name for task in level.lower if level.layout.most(task) >= self.floor)
        return any(name not in (self.holder.task.name, *self.waiting) for name in able)


def find_breaks(level: Level) -> Iterator[Break]:
    layout, rules = level.layout, level.rules
    follows_chains = (
        rules.transitive and rules.restore in (Restore.RECOMPUTED, Restore.AT_LAST_UNLOCK) and not _outruns_boost(level)
    )
    for holder in level.lent:
        if not layout.inherits(holder.resource) or _loses_boost(level, holder):
            yield Break(holder, max(layout.least(holder.task), holder.ceiling))
        elif not follows_chains:
            for call in layout.nested_calls[holder.resource]:
                yield from _unfollowed(level, holder, call)


def _outruns_boost(level: Level) -> bool:
    """A chain of waiters may have more owners than the kernel follows."""
    layout, most = level.layout, level.rules.max_chain
    if most is None or len({call.task.name for calls in layout.nested_calls.values() for call in calls}) < most:
        return False
    ends = set(layout.mutexes)
    for _ in range(most):
        ends = {inner.resource for name in ends for p in layout.on[name] for inner in p.inner if layout.may_wait(inner)}
    return bool(ends)


def _loses_boost(level: Level, holder: Place) -> bool:
    layout, rules, name = level.layout, level.rules, holder.task.name
    is_saved = rules.restore is Restore.SAVED
    if is_saved and any(layout.inherits(inner.resource) for inner in holder.inner):
        return True
    if rules.fifo and layout.may_wait(holder.section) and any(p.task.name != name for p in layout.on[holder.resource]):
        return True
    timed = [call for call in layout.timed_calls if call.task.name != name]
    if not timed or rules.after_timeout is AfterTimeout.KEPT:
        return False
    is_resorted = rules.resorts_waiters and (rules.hands_over or rules.transitive)
    can_jump_queue = not is_resorted and len({place.task.name for place in layout.on[holder.resource]}) > 2
    if (is_saved or can_jump_queue) and any(
        call.resource == outer.resource for call in timed for outer in holder.around
    ):
        return True
    askers = level.askers[holder.resource]
    rivals = (call for call in timed if call.resource == holder.resource and askers - {name, call.task.name})
    return rules.after_timeout is AfterTimeout.ALL_LOST and any(rivals)


def _unfollowed(level: Level, holder: Place, call: Place) -> Iterator[Break]:
    """A lower job queues for the holder in `call`, and is raised only afterwards."""
    layout, waiter = level.layout, call.task
    is_raised = any(outer in level.lent for outer in call.around)
    if waiter is holder.task or not is_raised or layout.held_in(call.around) & layout.held_in(holder.around):
        return
    least = layout.least(holder.task)
    own = max(least, holder.ceiling)
    can_overtake = max(layout.most(waiter), *(outer.shield for outer in call.around)) >= least or level.all.hiding
    stoppers = layout.on[holder.resource] if layout.sleepers else [holder]
    if can_overtake or any(map(level.all.can_stop, stoppers)):
        yield Break(holder, max(own, layout.least(waiter)), (waiter.name,))
        return
    gates = {outer.resource for outer in call.around}
    let_go = (
        {section.resource for section in call.nest[0].inner if section is not call.section}
        if level.all.keeps_boost
        else set()
    )
    for push in layout.calls:
        pusher, is_nested = push.task, bool(push.around[1:])
        if push.resource not in gates | let_go or pusher is waiter or not (is_nested or layout.most(pusher) >= least):
            continue
        is_kept = push.resource not in let_go
        may_leave = layout.timed_calls and (is_nested or push in layout.timed_calls)
        if may_leave or (layout.least(pusher) < level.priority and not (is_kept and pusher is holder.task)):
            floor = own if layout.timed_calls else max(own, layout.least(pusher))
            yield Break(
                holder, floor, (waiter.name, pusher.name) if is_kept and not layout.timed_calls else (waiter.name,)
            )
