"""What the IR works out for every analysis."""

from dataclasses import replace

import pytest

from analyzer.model.bodies import map_sections, time_in_sections
from analyzer.model.ir import Protocol
from analyzer.model.wording import listed
from tests.support.systems import system


@pytest.mark.parametrize(
    ("body", "time"),
    [("[A:3 [B:1]] wait:9 [B:2]", 5), ("([A:1] | [B:4]) [A:2]*", 6), ("[A:? [B:2] [C:3]?]", 5), ("()", 0)],
)
def test_time_in_sections(body, time):
    assert time_in_sections(system(f"J1 {body}").tasks[0].body) == time


def test_every_section_is_mapped_in_preorder():
    (task,) = system("J1 [A:9 ([B:1] | [C:2 [D:1]]*)] wait [E:1]").tasks
    numbers = iter(range(5))
    body = map_sections(task.body, lambda section: replace(section, duration=next(numbers)))
    changed = replace(task, body=body).sections
    assert [(section.resource, section.duration) for section in changed] == list(zip("ABCDE", range(5), strict=True))


def test_a_resource_that_only_unmodelled_code_names_is_listed():
    model = system('J1 [A:1]\nJ2 unmodelled:"a callback" {C B}')
    assert [(name, each.protocol) for name, each in model.resources.items()] == [(n, Protocol.INHERIT) for n in "ABC"]
    assert {name: len(users) for name, users in model.users.items()} == {"A": 1, "B": 0, "C": 0}


def test_a_ceiling_is_as_declared_or_that_of_the_most_urgent_known_user():
    model = system(
        "resource A ceiling=9\nresource B protocol=ceiling\nresource C protocol=ceiling\n"
        "J1 priority=5 [B:1] [D:1]\nJ2 priority=2 [A:1] [B:1]\nJ3 priority=? [B:1] [C:1]"
    )
    assert model.ceilings == {"A": 9, "B": 5}


@pytest.mark.parametrize(("words", "text"), [("", ""), ("a", "a"), ("abc", "a, b and c"), ("abcd", "a, b and 2 more")])
def test_listed(words, text):
    assert listed(words, most=3) == text
