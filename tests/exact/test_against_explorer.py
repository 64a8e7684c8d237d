"""Seeded random systems against the explorer. benchmarks/evidence.py runs many more."""

import pytest

from analyzer.exact import search
from analyzer.results.blocking import Status
from tests.support.arbiter import checked_blocking, needs_pusher, with_ties
from tests.support.generators import pusher_system, random_switches, random_system


@pytest.fixture(params=["chosen by shape", "program alone"])
def engine(request, monkeypatch):
    if request.param == "program alone":
        monkeypatch.setattr(search, "flat_levels", lambda jobs: [])


@pytest.mark.parametrize("features", [{"depth": 1, "steps": 3}, {"depth": 3}, {"choices": True, "repeats": True}])
def test_nesting_and_choices_are_exact(engine, features):
    for seed in range(25):
        assert all(result.status is Status.EXACT for result in checked_blocking(random_system(seed, **features))), seed


def test_sets_that_need_pushers_are_exact():
    pushed = 0
    for seed in range(80):
        model = pusher_system(seed, choices=seed % 2)
        if results := checked_blocking(model, 10_000):
            assert all(result.status is Status.EXACT for result in results), seed
            pushed += needs_pusher(model, model.tasks[0], results[0])
    assert pushed >= 15


def test_pushers_among_equals_are_safe():
    results = [checked_blocking(with_ties(pusher_system(seed), seed), 5_000) for seed in range(40)]
    statuses = [result.status for own in results for result in own or ()]
    assert statuses.count(Status.EXACT) > 0.95 * len(statuses) > 100


def test_waits_timeouts_and_merged_resources_are_safe(engine):
    among = ["choices", "repeats", "waits", "try_locks", "timed_locks", "equal_priorities", "merged"]
    results = [checked_blocking(random_system(seed, **random_switches(seed, among)), 5_000) for seed in range(80)]
    statuses = [result.status for own in results for result in own or ()]
    assert statuses.count(Status.EXACT) > 0.9 * len(statuses) > 200
