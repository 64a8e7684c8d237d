"""Everything that can happen next in a state of the machine.

Four shortcuts leave out moments of which nothing comes that does not also come of a neighbouring one:
- A release that neither runs at once nor opens an interval can wait.
- A job with nothing left to do counts as ended, although the simulator ends it only when it next runs.
- Unless a lock can time out, nothing falls between a section's last work and its unlock.
- Own time is spent early only by a job that may lose its hold on the processor before it has spent it.
"""

from collections.abc import Iterator, Sequence
from math import inf
from typing import NamedTuple, TypeAlias

from analyzer.model.ir import Acquire
from analyzer.model.kernels import AfterTimeout, Restore, Rules
from analyzer.model.schedule import Action
from analyzer.model.time import Time
from analyzer.scheduler.machine import ACTIVE, ASLEEP, BLOCKED, IDLE, Job, Machine, State
from analyzer.scheduler.program import BRANCHES, Op, Program, resists_preemption

Route: TypeAlias = tuple[int, ...]
"""The places that a job passes, through any branches, up to the one where it acts."""


class Move(NamedTuple):
    job: int
    action: Action | None
    """The environment's part, which comes first."""
    route: Route = ()
    steps: int = 0
    """How many steps the job then takes."""
    time: Time = 0
    """Of the job's work or, for WAKE, of its sleep."""
    is_free: bool = False
    """The job runs outside every section, and no wcet limits for how long it may keep others waiting."""
    ends_early: bool = False
    """The job counts as ended after these steps."""


class Mover(Machine):
    def __init__(self, programs: Sequence[Program], rules: Rules) -> None:
        super().__init__(programs, rules)
        self._idle = list(self.jobs)
        self._by_urgency = sorted(range(len(programs)), key=lambda j: -programs[j].priority)
        self._routes = [_Routes(program) for program in programs]
        sections = (section for program in programs for section in program.task.sections)
        self._has_timeouts = any(section.acquire is Acquire.TIMED for section in sections)
        self._keeps_boosts = rules.restore is not Restore.RECOMPUTED or (
            self._has_timeouts and rules.after_timeout is not AfterTimeout.WITHDRAWN
        )

    def save(self) -> State:
        return tuple(self.jobs), self.queue

    def load(self, state: State) -> None:
        self.jobs = list(state[0])
        self.queue = state[1]

    def top_pending(self) -> float:
        """The highest own priority of a pending job."""
        for j in self._by_urgency:
            if self.jobs[j].phase > ASLEEP:
                return self.programs[j].priority
        return -inf

    def moves(self, state: State) -> Iterator[tuple[Move, State]]:
        """Each move with the state that it leads to."""
        self.load(state)
        ranks = list(map(self.rank, range(len(self.jobs))))
        top_rank, top_pending = max(ranks), self.top_pending()
        for j, job in enumerate(state[0]):
            phase = job.phase
            if phase is IDLE:
                priority = self.programs[j].priority
                if 2 * priority >= top_rank:
                    self.load(state)
                    self.release(j)
                    yield from self._runs(j, Action.RELEASE, self.save())
                elif priority > top_pending:
                    self.load(state)
                    self.release(j)
                    yield Move(j, Action.RELEASE), self.save()
            elif phase is ASLEEP:
                self.load(state)
                sleep = self.at(j).sleep or 0
                self.wake(j)
                yield Move(j, Action.WAKE, time=sleep), self.save()
            elif phase is BLOCKED:
                if self._has_timeouts:
                    self.load(state)
                    if self.may_time_out(j):
                        self.time_out(j)
                        yield Move(j, Action.TIMEOUT), self.save()
            elif ranks[j] == top_rank:
                yield from self._runs(j, None, state)

    def _runs(self, j: int, action: Action | None, state: State) -> Iterator[tuple[Move, State]]:
        """The ways in which a job of the top rank can go on."""
        job, code = state[0][j], self.programs[j].code
        here = code[job.place]
        if job.phase is not ACTIVE:
            self.load(state)
            self.step(j)
            yield Move(j, action, (), 1, 0, here.scope.section is None), self.save()
            return
        is_free = here.scope.section is None and not here.scope.limits_time
        for route in self._routes[j][job.place]:
            self.load(state)
            if len(route) > 1:
                self.jump(j, route[-1])
            time, steps = self.step(j), 1
            if time and not self._has_timeouts:
                self.step(j)
                steps = 2
            ends = self._has_nothing_left(j)
            if ends:
                self.jobs[j] = self._idle[j]
            yield Move(j, action, route, steps, time, is_free, ends), self.save()
        if action is None and here.op is not Op.UNLOCK and here.op is not Op.END and self._may_lose_hold(j, job):
            self.load(state)
            if self.own_time(j):
                yield Move(j, Action.WORK, time=self.work(j), is_free=is_free), self.save()

    def _has_nothing_left(self, j: int) -> bool:
        job, program = self.jobs[j], self.programs[j]
        return program.code[job.place].op is Op.END and job.phase is ACTIVE and not resists_preemption(program.task)

    def _may_lose_hold(self, j: int, job: Job) -> bool:
        """It keeps others waiting by a shield or by a stale boost, and neither helps it once it blocks or sleeps."""
        scope = self.programs[j].code[job.place].scope
        return scope.shield > -inf or (self._keeps_boosts and job.inherited > scope.floor)


class _Routes(dict[int, list[Route]]):
    """From each place, a shortest route to each instruction that can come next."""

    def __init__(self, program: Program) -> None:
        self._code = program.code

    def __missing__(self, start: int) -> list[Route]:
        routes: list[Route] = [(start,)]
        seen = {start}
        for route in routes:
            branch = self._code[route[-1]]
            for target in branch.targets if branch.op in BRANCHES else ():
                if target not in seen:
                    seen.add(target)
                    routes.append((*route, target))
        self[start] = [route for route in routes if self._code[route[-1]].op not in BRANCHES]
        return self[start]
