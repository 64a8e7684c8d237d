import pytest

from analyzer.model.schedule import Action, Stimulus
from pipdsl.reports.schedules.scene import Ending, hang, worst_case
from pipdsl.reports.schedules.story import MOST_STEPS, tell
from tests.support.generators import random_system
from tests.support.reports import ladder
from tests.support.samples import DEADLOCK, INVERSION_ON_FREERTOS, LATE_ENTRY
from tests.support.systems import analyzed


def story_of(source, kernel="textbook"):
    analysis = analyzed(source, kernel=kernel)
    return tell(worst_case(analysis, analysis.tasks[0]))


def test_late_entry_names_the_pusher():
    story = story_of(LATE_ENTRY)
    assert [step.text for step in story.set_up] == [
        "J4 is released and locks Q.",
        "J3 is released, passes through A and locks B.",
        "J2 is released and waits for Q (held by J4).",
        "J4, pushed by J2, locks A.",
    ]
    assert story.action[1] == (
        "at 0",
        "J4 inherits the priority of J1, runs for 10 and unlocks A (blocking so far: 10).",
    )
    assert story.outcome.endswith("blocks J1 for 20.")


def test_transitive_inheritance_names_the_origin_of_the_priority():
    sentences = story_of("J1 [A:1]\nJ2 [A:3 [B:1]]\nJ3 [B:4]").sentences
    assert any(text.startswith("J3 inherits the priority of J1") for text in sentences)


def test_a_hand_over_is_told_as_one():
    sentences = story_of("J1 [A:1] [A:1]\nJ2 [A:5]\nJ3 [A:7]", "rtems").sentences
    assert "J2 is handed A." in sentences
    assert sentences[-1].endswith("for 12.")


def test_a_hang_says_who_waits_for_whom():
    analysis = analyzed(DEADLOCK)
    scene = hang(analysis, analysis.lock_order.deadlocks[0])
    assert scene.ending is Ending.HANG
    assert "J1 waits for B (held by J2)" in tell(scene).outcome
    assert "J2 waits for A (held by J1)" in tell(scene).outcome


def test_an_inversion_ends_with_the_task_that_runs_in_the_gap():
    story = story_of(INVERSION_ON_FREERTOS, "freertos")
    assert story.action[-1].text.startswith("J2 is released and runs")
    assert "as long as J2" in story.outcome


def test_a_long_story_keeps_its_ends():
    story = story_of(ladder(40))
    assert len(story.action) == MOST_STEPS + 1
    assert "more steps" in story.action[MOST_STEPS // 2].text
    assert f"so far: {sum(range(2, 42))}" in story.action[-2].text


@pytest.mark.parametrize("source", ["J1 [A:1]", "J1 [A:1]\nJ2 [B:1]"])
def test_no_scene_without_blocking(source):
    analysis = analyzed(source)
    assert worst_case(analysis, analysis.tasks[0]) is None


def test_a_rejected_witness_is_not_passed_over():
    analysis = analyzed(LATE_ENTRY)
    result = analysis.tasks[0]
    broken = result._replace(blocking=result.blocking._replace(witness=(Stimulus(Action.WAKE, "J4"),)))
    assert "rejected the witness" in tell(worst_case(analysis, broken)).outcome


def test_waiting_for_a_sleeper_at_the_end_of_a_witness_is_no_hang():
    told = 0
    for seed in range(30):
        analysis = analyzed(random_system(seed, tasks=3, sleeps=True), kernel="rtems")
        for result in analysis.tasks:
            if scene := worst_case(analysis, result):
                told += 1
                assert scene.ending is not Ending.HANG, seed
    assert told
