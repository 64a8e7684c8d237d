from itertools import pairwise

import pytest

from pipdsl.reports.schedules.scene import Ending, worst_case
from pipdsl.reports.schedules.story import tell
from pipdsl.reports.schedules.timeline import MOST_COLUMNS, MOST_LANES, Activity, lay_out
from pipdsl.reports.text.timeline import draw
from tests.support.generators import random_switches, random_system
from tests.support.reports import ladder
from tests.support.samples import LATE_ENTRY
from tests.support.systems import analyzed


def timeline_of(source):
    analysis = analyzed(source)
    return lay_out(worst_case(analysis, analysis.tasks[0]))


def test_who_runs_holds_waits_and_inherits():
    timeline = timeline_of(LATE_ENTRY)
    lanes = {lane.name: lane for lane in timeline.lanes}
    assert list(lanes) == ["J1", "J2", "J3", "J4"]
    assert [column.label for column in timeline.set_up] == ["1", "2", "3", "4"]
    assert [column.duration for column in timeline.action if column.is_blocking] == [10, 10]
    assert [bar.label for bar in lanes["J1"].bars if bar.activity is Activity.WAITS] == ["A", "B"]
    assert [bar.label for bar in lanes["J4"].bars if bar.activity is Activity.INHERITS] == ["J2", "J1"]
    assert lanes["J4"].holds == (((0, 8, "Q"),), ((3, 5, "A"),))


def test_a_nanosecond_stays_visible_beside_a_second():
    edges = timeline_of("J1 [A:1ns] [B:1ns]\nJ2 [A:1ns]\nJ3 [B:100s]").edges(80, 6)
    assert min(right - left for left, right in pairwise(edges)) >= 6
    assert edges[-1] == 80


def test_a_long_witness_is_abridged_and_keeps_its_subject_and_length():
    timeline = timeline_of(ladder(60))
    assert timeline.is_abridged
    assert (timeline.lanes[0].name, timeline.lanes[-1].name) == ("top", f"{62 - MOST_LANES} others")
    assert len(timeline.action) <= MOST_COLUMNS
    assert sum(column.duration for column in timeline.action) == 60 + sum(range(2, 62))
    assert max(map(len, draw(timeline))) <= 100


@pytest.mark.parametrize("kernel", ["textbook", "freertos", "zephyr"])
def test_random_timelines_agree_with_the_analysis(kernel):
    drawn = 0
    for seed in range(16):
        analysis = analyzed(random_system(seed, **random_switches(seed, chance=0.15)), kernel=kernel)
        for result in analysis.tasks:
            if (scene := worst_case(analysis, result)) is None:
                continue
            timeline = lay_out(scene)
            drawn += 1
            running = [
                column
                for lane in timeline.lanes
                for bar in lane.bars
                if bar.activity in (Activity.RUNS, Activity.INHERITS)
                for column in range(bar.first, bar.end)
            ]
            assert len(running) == len(set(running)), seed
            if scene.ending is Ending.BOUNDED:
                shaded = sum(column.duration for column in timeline.action if column.is_blocking)
                assert shaded == result.blocking.at_least, seed
                assert any(f"so far: {shaded})" in text for text in tell(scene).sentences), seed
    assert drawn > 25
