"""Random schedules with a clock: sleeps take their time, and tasks with a period keep to it."""

from random import Random

from analyzer.scheduler.machine import ACTIVE, ASLEEP, IDLE, Machine
from analyzer.scheduler.program import BRANCHES, Op, Program


def longest_delays(system, rules, seed, ticks):
    """For each task, the most ticks of one interval in which no job at or above it ran.

    A job that waits for a sleeper at or above the task does not keep the interval open.
    """
    run = _Run(system, rules, Random(seed))
    priorities = [task.priority for task in system.tasks]
    current, longest = [0] * len(priorities), [0] * len(priorities)
    for now in range(ticks):
        running = run.tick(now)
        sleepers = {j: priorities[sleeper] for j, sleeper in run.stalled()}
        for j, level in enumerate(priorities):
            upper = (k for k, job in enumerate(run.jobs) if job.phase > ASLEEP and priorities[k] >= level)
            is_open = any(sleepers.get(k, level - 1) < level for k in upper)
            current[j] = current[j] + (running is None or priorities[running] < level) if is_open else 0
            longest[j] = max(longest[j], current[j])
    return longest


class _Run(Machine):
    def __init__(self, system, rules, random):
        super().__init__([Program(system, task) for task in system.tasks], rules)
        self.random = random
        self.earliest = [0] * len(self.jobs)
        self.alarm = {}
        self.worked = [0] * len(self.jobs)

    def tick(self, now):
        """Let the environment act, and return the job that uses this tick."""
        for j, job in enumerate(self.jobs):
            if job.phase is IDLE and now >= self.earliest[j] and self.random.random() < 0.1:
                self.release(j)
                self.earliest[j] = now + (self.programs[j].task.period or 0)
            elif job.phase is ASLEEP and now >= self.alarm[j]:
                self.wake(j)
            elif self.may_time_out(j) and self.random.random() < 0.05:
                self.time_out(j)
        while self.jobs[j := max(range(len(self.jobs)), key=self.rank)].phase > ASLEEP and j not in self.queue:
            here, is_active = self.at(j), self.jobs[j].phase is ACTIVE
            if is_active and here.op in BRANCHES:
                self.jump(j, self.random.choice(here.targets))
            elif is_active and here.op in (Op.UNLOCK, Op.END) and self.worked[j] < self.jobs[j].time_left[-1]:
                self.worked[j] += 1
                return j
            else:
                self.alarm[j], self.worked[j] = now + (here.sleep or 1), 0
                self.step(j)
        return None
