"""Can the jobs of a chain all stand at their sections at once? If need be, with pushers.

A route is taken in steps: step 0 passes what lies before the outermost section; step t enters the t-th section and
passes what lies before the next. A job takes its steps when it is released, or later when it is *pushed*: a job outside
the chain waits for something it holds, directly or through other waiting jobs, and lends it a priority.

The search runs backwards in time, from the most urgent level down, and takes steps back. Its cost is exponential in the
number of late entries, which is nearly always small.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

from analyzer.exact.jobs import Chain, Jobs, Level, bits
from analyzer.exact.routes import Route
from analyzer.model.ir import Acquire

_MAX_TRIES = 20_000


class Stance(NamedTuple):
    """Where a job ends up: just inside its route's last section or, for a pusher, waiting for it."""

    job: int
    route: Route
    is_pusher: bool = False


class Move(NamedTuple):
    stance: Stance
    step: int
    held: int
    """By all jobs, at that moment."""
    is_tied: bool
    """Another job may have the same effective priority."""


class GaveUp(Exception):
    """The search could neither reach the chain nor rule it out."""


class _State(NamedTuple):
    placed: dict[int, tuple[Stance, int]]
    """The jobs that have started, with the last step that each has taken."""
    held: int
    waited_for: tuple[int, ...]
    touched: int
    """Held or passed at this time or later, so that no new pusher can hold it to the end."""
    later: tuple[Move, ...] = ()


class Reachability:
    def __init__(self, jobs: Jobs) -> None:
        self.jobs = jobs

    def moves(self, chain: Chain, level: Level) -> tuple[Move, ...] | None:
        """The moves that reach the chain using only jobs below the level, or None if there are none."""
        search = _Search(self, level)
        start = search.start([Stance(candidate.job, candidate.route) for candidate in chain])
        for max_links in (0, len(self.jobs.tasks)):
            search.max_links, wanted = max_links, None
            while wanted != search.obstacles:
                wanted = search.wanted = search.obstacles
                if (moves := search.run(start)) is not None:
                    return moves
        if search.met_ties or (self._last_timed_pusher >= level.lower and search.could_push):
            raise GaveUp
        return None

    def requests(self, job: int) -> list[Route]:
        return [route for route in self.jobs.routes(job) if route.sections[-1].acquire is not Acquire.TRY]

    def leading_to(self, resources: int) -> int:
        """The resources by waiting for which a job might push a holder of these."""
        found, fresh = resources, resources
        while fresh:
            before = found
            for resource in bits(fresh):
                found |= self._around.get(resource, 0)
            fresh = found & ~before
        return found

    @cached_property
    def links(self) -> dict[int, list[Stance]]:
        """For each resource, the ways to hold it while waiting for another."""
        links: dict[int, list[Stance]] = {}
        for job, task in enumerate(self.jobs.tasks):
            for route in () if task.is_flat else self.requests(job):
                for outer in route.sections[:-1]:
                    links.setdefault(self.jobs.bit_of[outer.resource], []).append(Stance(job, route, is_pusher=True))
        return links

    @cached_property
    def _around(self) -> dict[int, int]:
        around: dict[int, int] = {}
        for outer, stances in self.links.items():
            for stance in stances:
                inner = self.jobs.bit_of[stance.route.sections[-1].resource]
                around[inner] = around.get(inner, 0) | outer
        return around

    @cached_property
    def _last_timed_pusher(self) -> int:
        """A job that pushes and then times out can go on to do more, which the search does not follow."""
        tasks = self.jobs.tasks
        outer = {section.resource for task in tasks for section in task.sections if section.body}
        timed = (any(s.acquire is Acquire.TIMED and s.resource in outer for s in task.sections) for task in tasks)
        return max((job for job, is_timed in enumerate(timed) if is_timed), default=-1)


class _Search:
    def __init__(self, context: Reachability, level: Level) -> None:
        self._context = context
        self._jobs = context.jobs
        self._first = level.lower
        self._tries = _MAX_TRIES
        self.max_links = 0
        self.wanted = 0
        """Only a push that frees one of these is tried."""
        self.obstacles = 0
        """What has ever stood in the way of a step. The search is complete once all of it is wanted."""
        self.met_ties = False
        self.could_push = False

    def start(self, stances: list[Stance]) -> _State:
        state = _State({}, 0, (), 0)
        for stance in stances:
            state = self._place(state, stance)
        return state

    def run(self, start: _State) -> tuple[Move, ...] | None:
        """Depth first over the jobs: each may push, and after the last job of a level all of that level leave."""
        stack = [(self._first, iter([start]))]
        while stack:
            self._spend()
            job, states = stack[-1]
            state = next(states, None)
            if state is None:
                stack.pop()
            elif not state.placed:
                return state.later
            else:
                goal = self._goal(state)
                job = self._next_to_act(state, job, goal)
                stack.append((job + 1, self._turn(state, job, goal)))
        return None

    def _spend(self) -> None:
        self._tries -= 1
        if self._tries < 0:
            raise GaveUp

    def _goal(self, state: _State) -> int:
        """The resources through which a push could free something wanted."""
        outer = 0
        for stance, step in state.placed.values() if self.wanted else ():
            held = self._entered(stance, step)
            deepest = max((k for k, resource in enumerate(held) if resource & self.wanted), default=0)
            for resource in held[:deepest]:
                outer |= resource
        return outer and (self._context.leading_to(outer) if self.max_links else outer)

    def _next_to_act(self, state: _State, job: int, goal: int) -> int:
        leaving = max(job, self._jobs.level_of[min(state.placed)].lower - 1)
        return next((j for j in range(job, leaving) if goal & self._jobs.waits_for[j]), leaving) if goal else leaving

    def _turn(self, state: _State, job: int, goal: int) -> Iterator[_State]:
        level = self._jobs.level_of[job]
        tied = level.lower - level.first > 1
        for after in self._pushes_by(state, job, goal, tied):
            left = self._leave(after, level, tied) if job == level.lower - 1 else after
            if left is not None:
                yield left

    def _pushes_by(self, state: _State, job: int, goal: int, tied: bool) -> Iterator[_State]:
        """The states before each push that the job can make at its own priority; last, the state without one."""
        if goal and goal & self._jobs.waits_for[job]:
            self.could_push = True
            self.met_ties |= tied
            if job in state.placed:
                starts = [state] if self._is_waiting(*state.placed[job]) else []
            else:
                stances = [Stance(job, route, is_pusher=True) for route in self._context.requests(job)]
                starts = [self._place(state, s) for s in stances if self._last(s) & goal and self._fits(state, s)]
            for start in starts:
                for pushed in self._push(start, job, job, goal, tied, self.max_links, frozenset([job])):
                    if (released := self._take_back(pushed, job, tied)) is not None:
                        yield released
        yield state

    def _push(
        self, state: _State, pusher: int, waiter: int, goal: int, tied: bool, links: int, waiting: frozenset[int]
    ) -> Iterator[_State]:
        """The states before the waiter's priority moved on the holder of what it waits for, and freed something."""
        self._spend()
        resource = self._last(state.placed[waiter][0])
        holders = [(state, job, 0) for job, place in state.placed.items() if resource in self._entered(*place)]
        if links and (not holders or resource & self._jobs.merged):
            holders += [
                (self._place(state, link), link.job, 1)
                for link in self._context.links.get(resource, ())
                if link.job > pusher and link.job not in state.placed and self._last(link) & goal
                if self._fits(state, link)
            ]
        for start, holder, used in holders:
            if holder in waiting:
                continue
            if self._is_waiting(*start.placed[holder]):
                for pushed in self._push(start, pusher, holder, goal, tied, links - used, waiting | {holder}):
                    yield from self._earlier(pushed, holder, resource, tied)
                    yield pushed
            if not used:
                freeing = self._earlier(start, holder, resource, tied)
                yield from (earlier for earlier in freeing if start.held & ~earlier.held & self.wanted)

    def _earlier(self, state: _State, job: int, through: int, tied: bool) -> Iterator[_State]:
        """The states with some of the job's steps inside its section on `through` taken back, the most steps first."""
        stance, step = state.placed[job]
        states = []
        for _ in range(step - self._entered(stance, step).index(through) - 1):
            earlier = self._take_back(state, job, tied)
            if earlier is None:
                break
            states.append(state := earlier)
        return reversed(states)

    def _leave(self, state: _State, level: Level, tied: bool) -> _State | None:
        """The state before the jobs of a level were released. Equals take turns as they need."""
        while present := [job for job in range(level.first, level.lower) if job in state.placed]:
            before = state
            for job in present:
                while job in state.placed and (earlier := self._take_back(state, job, tied)) is not None:
                    state = earlier
            if state is before:
                return None
        return state

    def _take_back(self, state: _State, job: int, tied: bool) -> _State | None:
        stance, step = state.placed[job]
        held, waited_for = state.held, state.waited_for
        passes = stance.route.passes[step] if step < len(stance.route.passes) else 0
        if passes & held:
            self.obstacles |= passes & held
            return None
        if self._is_waiting(stance, step):
            index = waited_for.index(self._last(stance))
            waited_for = waited_for[:index] + waited_for[index + 1 :]
        elif step:
            entered = self._jobs.holding(stance.route.sections[step - 1 : step])
            if entered in waited_for:
                return None
            held &= ~entered
        placed = {**state.placed, job: (stance, step - 1)}
        if not step:
            del placed[job]
        move = Move(stance, step, state.held, tied)
        return _State(placed, held, waited_for, state.touched | passes, (move, *state.later))

    def _place(self, state: _State, stance: Stance) -> _State:
        sections = stance.route.sections
        held = self._jobs.holding(sections[:-1] if stance.is_pusher else sections)
        waited_for = (*state.waited_for, self._last(stance)) if stance.is_pusher else state.waited_for
        placed = {**state.placed, stance.job: (stance, len(sections))}
        return _State(placed, state.held | held, waited_for, state.touched | held, state.later)

    def _fits(self, state: _State, pusher: Stance) -> bool:
        """It can keep what it holds to the end, and no outermost section is in the way of a more urgent job."""
        if self._jobs.holding(pusher.route.sections[:-1]) & state.touched:
            return False
        others = (stance for stance, _ in state.placed.values())
        return not any(self._obstructs(other, pusher) or self._obstructs(pusher, other) for other in others)

    def _obstructs(self, holder: Stance, passer: Stance) -> bool:
        sections = holder.route.sections
        if holder.job < self._jobs.level_of[passer.job].lower or (holder.is_pusher and len(sections) == 1):
            return False
        outermost = self._jobs.bit_of[sections[0].resource]
        return any(outermost & passes for passes in passer.route.passes)

    def _entered(self, stance: Stance, step: int) -> list[int]:
        count = step - self._is_waiting(stance, step)
        return [self._jobs.bit_of[section.resource] for section in stance.route.sections[:count]]

    def _last(self, stance: Stance) -> int:
        return self._jobs.bit_of[stance.route.sections[-1].resource]

    @staticmethod
    def _is_waiting(stance: Stance, step: int) -> bool:
        return stance.is_pusher and step == len(stance.route.sections)
