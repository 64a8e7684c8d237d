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
    keeps_chain = rules.restore in (Restore.RECOMPUTED, Restore.AT_LAST_UNLOCK)
    follows_chains = rules.transitive and keeps_chain and not _outruns_boost(level)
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
    can_lose_outer = any(call.resource == outer.resource for call in timed for outer in holder.around)
    if can_lose_outer and (is_saved or can_jump_queue):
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
    for push, is_kept in _pushes(level, holder, call):
        if layout.timed_calls:
            yield Break(holder, own, (waiter.name,))
        else:
            yield Break(holder, max(own, layout.least(push.task)), (waiter.name, *[push.task.name] * is_kept))


def _pushes(level: Level, holder: Place, call: Place) -> Iterator[tuple[Place, bool]]:
    """The calls that can raise the waiter past the holder, and whether it still holds what they ask for."""
    layout, first = level.layout, call.nest[0]
    earlier = {section.resource for section in first.inner if first.loops or section.number < call.section.number}
    let_go = earlier if level.all.keeps_boost else set()
    for name in sorted(let_go | {outer.resource for outer in call.nest[:-1]}):
        for push in layout.on[name]:
            pusher, is_nested, is_kept = push.task, bool(push.around[1:]), name not in let_go
            is_strong = is_nested or layout.most(pusher) >= layout.least(holder.task)
            may_leave = layout.timed_calls and (is_nested or push in layout.timed_calls)
            may_stay = layout.least(pusher) < level.priority and not (is_kept and pusher is holder.task)
            if layout.may_wait(push.section) and pusher is not call.task and is_strong and (may_leave or may_stay):
                yield push, is_kept
