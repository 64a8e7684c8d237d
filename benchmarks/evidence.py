"""Holds the exact method against the explorer on many more sets than the tests do.

python -m benchmarks.evidence [SETS] [--first SEED]
"""

import argparse
from collections import Counter
from collections.abc import Callable

from analyzer.model.ir import System
from analyzer.results.blocking import Status
from tests.support.arbiter import checked_blocking, needs_pusher, with_ties
from tests.support.generators import pusher_system, random_switches, random_system

_EXTRAS = ["choices", "repeats", "waits", "try_locks", "timed_locks", "equal_priorities"]
_KINDS: dict[str, Callable[[int], System]] = {
    "nested": lambda seed: random_system(seed, tasks=4 + seed % 2, resources=4, depth=3),
    "choices and loops": lambda seed: random_system(seed, resources=4, choices=True, repeats=seed % 2 == 0),
    "made to need pushers": lambda seed: pusher_system(seed, choices=seed % 2 == 0),
    "pushers, equal priorities": lambda seed: with_ties(pusher_system(seed), seed),
    "waits, try and timed locks": lambda seed: random_system(seed, **random_switches(seed, _EXTRAS)),
}
_MAX_STATES = 30_000
_COLUMNS = ("sets", "skipped", "values", "exact", "with pushers")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sets", type=int, nargs="?", default=25_000)
    parser.add_argument("--first", type=int, default=1000, help="the first seed")
    options = parser.parse_args()
    print("| kind |", " | ".join(_COLUMNS), "|\n|---|" + "--:|" * len(_COLUMNS))
    for kind, generate in _KINDS.items():
        counts: Counter[str] = Counter()
        for seed in range(options.first, options.first + options.sets // len(_KINDS)):
            try:
                counts += _tally(generate(seed))
            except AssertionError as error:
                raise SystemExit(f"{kind}, seed {seed}: the search and the explorer disagree on {error}") from error
        print(f"| {kind} |", " | ".join(f"{counts[column]:,}" for column in _COLUMNS), "|", flush=True)


def _tally(system: System) -> Counter[str]:
    results = checked_blocking(system, _MAX_STATES)
    if results is None:
        return Counter({"skipped": 1})
    exact = sum(result.status is Status.EXACT for result in results)
    pushed = sum(needs_pusher(system, task, result) for task, result in zip(system.tasks, results, strict=True))
    return Counter({"sets": 1, "values": len(results), "exact": exact, "with pushers": pushed})


if __name__ == "__main__":
    main()
