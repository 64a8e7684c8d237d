"""Builds schedules by driving the simulator: one that reaches a chain, and one that opens a gap.

A schedule that goes astray just reaches less, since only what the simulator did counts.
"""

from collections import Counter, deque
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple, TypeAlias

from analyzer.blocking.breaks import Break, Flaw
from analyzer.blocking.layout import Actor, Site
from analyzer.blocking.reach import Reach, Request, Stretch
from analyzer.model.ir import Acquire, Section, System, Wait
from analyzer.model.kernels import Rules
from analyzer.model.schedule import Action, Event, EventKind, Trace, Witness
from analyzer.scheduler.machine import ASLEEP, IDLE
from analyzer.scheduler.program import Op, Program
from analyzer.scheduler.recording import Recorder
from analyzer.scheduler.simulator import InvalidWitness, Simulator
from analyzer.scheduler.steering import Course, steer

Schedule: TypeAlias = tuple[Witness, Trace]


class Programs(dict[Actor, Program]):
    def __init__(self, system: System) -> None:
        self._system = system

    def __missing__(self, actor: Actor) -> Program:
        self[actor] = Program(self._system, actor.task)
        return self[actor]


class _Part(NamedTuple):
    """One job in a schedule."""

    actor: Actor
    course: Course
    stop: Section | None
    """It runs until it gets this section or waits for it; None for as far as its start."""


def stage_chain(
    reach: Reach, programs: Programs, stretches: Iterable[Stretch], victim: Actor, *, one_job_each: bool
) -> Schedule:
    """Bring each job to its stretch, least urgent first, and then release the jobs that ask for them."""
    cast = sorted((s for s in stretches if s.actor.task.priority is not None), key=_entry_order)
    upper = _askers(reach, cast, victim, one_job_each)
    try:
        stage = _Stage(programs, reach.rules, _holders(cast), upper)
        stage.enter_lower()
        return stage.finish(reach.level)
    except InvalidWitness:
        return (), Trace((), ())


def stage_gap(reach: Reach, programs: Programs, broken: Break, runner: Actor) -> Witness | None:
    """A schedule in which `runner` starts a job while a job at or above the level waits."""
    lower, request = _chain_to(broken)
    upper = _Part(request.site.actor, steer(request.site.actor.task.body, [request.site.section]), request.site.section)
    cast = [part.actor for part in (*lower, upper)] + [runner]
    if len(set(cast)) < len(cast) or any(actor.task.priority is None for actor in cast) or upper.actor in reach.lower:
        return None
    lower.sort(key=lambda part: part.actor.priority)
    try:
        stage = _Stage(programs, reach.rules, lower, [upper], runner)
        is_pushed = broken.flaw is Flaw.CHAIN_NOT_FOLLOWED and broken.accomplice is not None
        stage.enter_lower((broken.accomplice, broken.request.site) if is_pushed else None)
        stage.enter_upper()
        return stage.let_in(runner)
    except InvalidWitness:
        return None


def involved(broken: Break) -> list[Actor]:
    lower, request = _chain_to(broken)
    return [*[part.actor for part in lower], request.site.actor]


def _entry_order(stretch: Stretch) -> tuple[bool, int]:
    """Nobody can start once a job has raised itself."""
    return stretch.request is None, stretch.actor.priority.least


def _holders(cast: Sequence[Stretch]) -> list[_Part]:
    parts, held = [], set[str]()
    wanted = {stretch.site.name for stretch in cast if stretch.site and stretch.request}
    for stretch in cast:
        site = stretch.site
        goals: list[Section | Wait] = [site.section] if site else []
        goals += [call.section for call in stretch.calls if call.name in wanted]
        goals += stretch.scope.waits if stretch.scope else []
        parts.append(_Part(stretch.actor, steer(stretch.actor.task.body, goals, held), site.section if site else None))
        held.update(outer.name for outer in (site.lineage if site else ()))
    return parts


def _askers(reach: Reach, cast: Sequence[Stretch], victim: Actor, one_job_each: bool) -> list[_Part]:
    """Jobs at or above the level that make one request for each stretch.

    The victim's first job keeps the interval open while the others repeat, so a second one is the last resort.
    """
    others = [actor for actor in reach.upper if actor is not victim and actor.task.priority is not None]
    missing = Counter(stretch.site.name for stretch in cast if stretch.site and stretch.request)
    gains = {s.site.name: s.length or 0 for s in sorted(cast, key=lambda s: s.length or 0) if s.site}
    parts: list[_Part] = []
    for turn, actor in enumerate([victim, *others] if one_job_each else [victim, *others, victim]):
        while calls := [site.section for site in actor.sites if site.may_queue and missing[site.name] > 0]:
            calls.sort(key=lambda call: -gains[call.resource])
            course = steer(actor.task.body, calls)
            parts.append(_Part(actor, course, calls[0]))
            missing.subtract(step.resource for step in course.awake_with(calls[0]) if step.acquire is not Acquire.TRY)
            if one_job_each or not turn or any(isinstance(step, Wait) for step in course.steps):
                break
    if not any(part.actor is victim for part in parts):
        parts.append(_Part(victim, steer(victim.task.body, ()), None))
    return parts


def _chain_to(broken: Break) -> tuple[list[_Part], Request]:
    """The less urgent jobs that take part in a break, and the request at the head of their chain."""

    def part(stop: Site, *others: Site) -> _Part:
        return _Part(stop.actor, steer(stop.actor.task.body, [site.section for site in (*others, stop)]), stop.section)

    holder, request, accomplice = broken.holder, broken.request, broken.accomplice
    if accomplice is None:
        parts = [part(holder)]
    else:
        parts = [part(accomplice)] if accomplice.actor is holder.actor else [part(holder), part(accomplice)]
    while request.within and request.within.site and request.within.request:
        call = request.site
        is_early = request is broken.request and broken.flaw is Flaw.CHAIN_NOT_FOLLOWED and accomplice is None
        parts.append(part(call) if is_early else part(request.within.site, call))
        request = request.within.request
    return parts, request


class _Stage:
    def __init__(
        self, programs: Programs, rules: Rules, lower: Sequence[_Part], upper: Sequence[_Part], *extra: Actor
    ) -> None:
        self._lower = lower
        self._to_come: dict[Actor, deque[_Part]] = {}
        for part in upper:
            self._to_come.setdefault(part.actor, deque()).append(part)
        cast = list(dict.fromkeys([*[part.actor for part in (*lower, *upper)], *extra]))
        self._index = {actor: j for j, actor in enumerate(cast)}
        self._upper = sorted((self._index[actor] for actor in self._to_come), key=lambda j: cast[j].priority)
        self._simulator = Simulator([programs[actor] for actor in cast], rules)
        self._recorder = Recorder(self._simulator)
        self._may_skip = any(site.section.acquire is Acquire.TRY for actor in cast for site in actor.sites)
        self._may_stall = any(site.waits for actor in cast for site in actor.sites)
        self._dozing: set[Actor] = set()
        """Those that wait just before their section, to be woken instead of released."""
        for part in (*lower, *[parts[0] for parts in self._to_come.values()]):
            if part.stop and part.actor not in self._dozing:
                self._doze(part, part.course.waits_before(part.stop))

    def enter_lower(self, push: tuple[Site | None, Site] | None = None) -> None:
        """`push` is a call, and the call of another job that it is to bring about."""
        for part in self._lower:
            self._start(part)
            self._recorder.give_processor(self._index[part.actor])
            self._run_to(part.actor, part.stop)
            if push and push[0] and push[0].actor is part.actor:
                self._run_to(push[1].actor, push[1].section)

    def enter_upper(self) -> None:
        """Start the next job of each upper task that has none."""
        for actor, parts in list(self._to_come.items()):
            if actor in self._dozing or self._simulator.jobs[self._index[actor]].phase is IDLE:
                self._start(parts.popleft())
                if not parts:
                    del self._to_come[actor]

    def finish(self, level: int) -> Schedule:
        """Open the interval and run until it ends, waking the less urgent sleepers that hold it up."""
        simulator = self._simulator
        self.enter_upper()
        while self._is_pending():
            sleeper = self._lower_sleeper(level) if self._may_stall and not self._runs_above(level - 1) else None
            if sleeper is not None:
                self._recorder.act(Action.WAKE, sleeper)
            elif simulator.running() is None and self._may_stall:
                break
            else:
                self._take_turns()
                self._step()
                if simulator.events[-1].kind is EventKind.FINISHED and self._is_pending():
                    self.enter_upper()
        while self._may_skip and simulator.advance():
            pass  # A try-lock that fails can leave a job with decisions that it never meets.
        return self._recorder.finish(), Trace(tuple(simulator.events), ())

    def let_in(self, runner: Actor) -> Witness | None:
        simulator, j = self._simulator, self._index[runner]
        while (stalled := simulator.stalled()) or self._runs_above(runner.priority.least):
            if stalled:  # The time of a sleep is no gap.
                self._recorder.act(Action.WAKE, stalled[0][1])
            else:
                self._step()
        if not self._is_pending():
            return None
        self._recorder.act(Action.RELEASE, j)
        self._recorder.give_processor(j)
        while simulator.advance():
            pass
        return self._recorder.finish()

    def _take_turns(self) -> None:
        """Jobs of equal priority that queued together would be served by one stretch."""
        simulator, running = self._simulator, self._simulator.running()
        if running is not None and simulator.at(running).op is Op.LOCK:
            owner = simulator.owner(simulator.at(running).mutex)
            if owner is not None and simulator.rank(owner) == simulator.rank(running):
                self._recorder.give_processor(owner)

    def _lower_sleeper(self, level: int) -> int | None:
        programs = self._simulator.programs
        stalled = self._simulator.stalled()
        return next(
            (sleeper for j, sleeper in stalled if programs[sleeper].priority < level <= programs[j].priority), None
        )

    def _runs_above(self, priority: int) -> bool:
        """The running job keeps the processor from a job of this priority."""
        running = self._simulator.running()
        return running is not None and self._simulator.rank(running) > 2 * priority

    def _is_pending(self) -> bool:
        return any(self._simulator.jobs[j].phase > ASLEEP for j in self._upper)

    def _doze(self, part: _Part, waits: int) -> None:
        for _ in range(waits):
            self._start(part)
            self._dozing.add(part.actor)
            self._run_until(lambda event: event.task == part.actor.name and event.kind is EventKind.SLEPT)

    def _start(self, part: _Part) -> None:
        if part.actor in self._dozing:
            self._dozing.remove(part.actor)
            self._recorder.act(Action.WAKE, self._index[part.actor])
        else:
            self._recorder.act(Action.RELEASE, self._index[part.actor], part.course.path)

    def _run_to(self, actor: Actor, stop: Section | None) -> None:
        kinds, number = ((EventKind.LOCKED, EventKind.BLOCKED), stop.number) if stop else ((EventKind.STARTED,), 0)
        self._run_until(lambda event: event.task == actor.name and event.kind in kinds and event.section == number)

    def _run_until(self, is_goal: Callable[[Event], bool]) -> None:
        events = self._simulator.events
        seen = len(events)
        while not any(map(is_goal, events[seen:])):
            seen = len(events)
            self._step()

    def _step(self) -> None:
        if self._simulator.running() is None:
            raise InvalidWitness("nothing can run")
        self._recorder.step()
