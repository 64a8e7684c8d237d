"""Seeded task sets for the benchmarks, as `.pip` text."""

from collections.abc import Sequence
from random import Random
from typing import NamedTuple


class Family(NamedTuple):
    resources: int
    sections: tuple[int, int]
    lengths: tuple[int, int]


FAMILIES = {
    "a": Family(20, (5, 10), (1, 25)),
    "b": Family(10, (5, 10), (25, 50)),
    "c": Family(10, (5, 20), (25, 50)),
    "d": Family(5, (20, 30), (50, 100)),
}
"""The parameters of Faldella & Loreti, IEEE Trans. Computers 70(11), 2021."""


def family_set(family: Family, tasks: int, seed: int) -> str:
    random = Random(seed)

    def section() -> str:
        return f"[R{random.randrange(family.resources)}:{random.randint(*family.lengths)}]"

    return _listed([" ".join(section() for _ in range(random.randint(*family.sections))) for _ in range(tasks)])


def subsystem_set(
    seed: int, *, nesting: float, layered: bool, tasks: int = 1000, subsystems: int = 20, own: int = 9, shared: int = 20
) -> str:
    """Each task locks 2 to 4 mutexes of its subsystem and up to 2 shared ones, in any order.

    A section has another inside it with probability `nesting`, in one global lock order. With `layered`, each subsystem
    has a band of priorities to itself.
    """
    random = Random(seed)

    def section(mutex: int, usable: Sequence[int]) -> tuple[str, int]:
        length, inner = random.randint(1, 100), ""
        later = [other for other in usable if other < mutex]
        if later and random.random() < nesting:
            text, inner_length = section(random.choice(later), usable)
            length, inner = length + inner_length, " " + text
        return f"[M{mutex}:{length}{inner}]", length

    def body(task: int) -> str:
        first = shared + own * (task * subsystems // tasks if layered else random.randrange(subsystems))
        usable = random.sample(range(first, first + own), random.randint(2, min(4, own)))
        usable += random.sample(range(shared), random.randint(0, 2))
        random.shuffle(usable)
        return " ".join(section(mutex, usable)[0] for mutex in usable)

    return _listed([body(task) for task in range(tasks)])


def _listed(bodies: Sequence[str]) -> str:
    return "".join(f"J{number} {body}\n" for number, body in enumerate(bodies, 1))
