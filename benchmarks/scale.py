"""1,000 tasks and 200 mutexes, each set in a process of its own so that its peak memory can be read."""

import resource
from multiprocessing import get_context
from time import perf_counter

import pipdsl
from benchmarks.task_sets import subsystem_set


def main() -> None:
    print("| priorities | nested | time | peak memory | exact |\n|---|--:|--:|--:|--:|")
    for layered in (False, True):
        for nesting in (0.0, 0.3):
            with get_context("spawn").Pool(1) as pool:
                seconds, kibibytes, exact = pool.apply(_measure, (subsystem_set(1, nesting=nesting, layered=layered),))
            priorities = "a band per subsystem" if layered else "mixed"
            print(
                f"| {priorities} | {nesting:.0%} | {seconds:.1f} s | {kibibytes >> 10} MiB | {exact:.1%} |", flush=True
            )


def _measure(text: str) -> tuple[float, int, float]:
    start = perf_counter()
    tasks = pipdsl.analyze(pipdsl.loads(text)).to_dict()["tasks"]
    exact = sum(task["blocking"]["status"] == "exact" for task in tasks) / len(tasks)
    return perf_counter() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, exact
