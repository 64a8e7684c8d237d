import json
from dataclasses import replace
from fractions import Fraction

import pytest

import pipdsl
from analyzer.model import ir
from analyzer.model.assemble import assemble
from analyzer.model.diagnostics import Label, Span, Waiver
from analyzer.model.kernels import KERNELS
from pipdsl.frontends.saved_result import load_document, read_result
from pipdsl.reports.json.result import to_dict
from pipdsl.reports.json.values import dumps
from tests.support.samples import DEADLOCK, INVERSION_ON_FREERTOS, LATE, PLAIN, THIRDS

PLACE = Span("a.c", 1, 2, 3, 4)


def saved(analysis):
    return json.loads(dumps(to_dict(analysis)))


def with_model(system):
    """A saved result that holds the system, without analyzing it."""
    return saved(replace(pipdsl.check(pipdsl.loads("J1")).analysis, system=system, tasks=()))


def places(value):
    """Each container in a document with each of its keys."""
    if isinstance(value, (dict, list)):
        for key in list(value) if isinstance(value, dict) else range(len(value)):
            yield value, key
            yield from places(value[key])


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (PLAIN, {"method": "paper"}),
        (DEADLOCK + "J4 [D:2 [E:1]] [E:2 [D:1]]", {}),
        (LATE, {}),
        (THIRDS, {"kernel": "zephyr"}),
        (INVERSION_ON_FREERTOS, {"kernel": "freertos"}),
    ],
)
def test_reads_back_every_claim(text, options):
    analysis = pipdsl.analyze(pipdsl.loads(text), **options).analysis
    read = read_result(saved(analysis))
    assert read.safe == analysis.is_safe
    assert (read.analysis.kernel, read.analysis.tasks) == (analysis.kernel, analysis.tasks)
    assert saved(replace(read.analysis, time_limit=analysis.time_limit)) == saved(analysis)


def test_reads_back_every_kernel():
    analysis = pipdsl.check(pipdsl.loads(PLAIN)).analysis
    for kernel in KERNELS.values():
        assert read_result(saved(replace(analysis, kernel=kernel))).analysis.kernel == kernel


def test_reads_back_every_part_of_the_model():
    path = (Label(PLACE, "main"),)
    inner = (ir.Wait(Fraction(1, 3), PLACE, path), ir.Wait(), ir.Section("B", None, acquire=ir.Acquire.TRY))
    body = (
        ir.Section("A", Fraction(22, 7), inner, ir.Acquire.TIMED, True, PLACE, path),
        ir.Choice(((), (ir.Repeat((ir.Section("B", 2),), True, PLACE),)), PLACE),
        ir.Unmodelled("a pointer", frozenset("AB"), PLACE),
        ir.Unmodelled("assembly"),
    )
    task = ir.Task("T", 3, body, 9, 8, 7, 6, ir.TaskKind.INTERRUPT, True, 5, 1, True, "entry", -3, PLACE)
    system = assemble(
        ir.System(
            (task, ir.Task("U", None)),
            {"A": ir.Resource("A", ir.Protocol.CEILING, 4, True, PLACE)},
            unit="ns",
            context_switch=Fraction(1, 2),
            waivers=(Waiver("deadlock", PLACE, "reviewed"),),
            assumptions=("One core.",),
            options=("-DX",),
        )
    )
    assert read_result(with_model(system)).analysis.system == system


def test_reads_the_deepest_model_and_refuses_a_deeper_one():
    def nested(depth):
        body = (ir.Wait(),)
        for _ in range(depth):
            body = (ir.Choice((body, ())),)
        return with_model(ir.System((ir.Task("T", 1, body),)))

    [task] = read_result(nested(ir.MAX_DEPTH)).analysis.system.tasks
    assert len(list(ir.walk(task.body))) == ir.MAX_DEPTH + 1
    with pytest.raises(pipdsl.InputError, match="nested more than"):
        read_result(nested(ir.MAX_DEPTH + 1))


def test_a_value_of_the_wrong_shape_is_refused_or_unused():
    document = saved(pipdsl.analyze(pipdsl.loads(LATE)).analysis)
    unused = set()
    for container, key in places(document):
        original, container[key] = container[key], [{"odd": float("nan")}]
        try:
            read_result(document)
            unused.add(key)
        except pipdsl.InputError:
            pass
        container[key] = original
    assert unused == {"file", "line", "time_limit"}


def test_a_refusal_names_the_place():
    document = saved(pipdsl.analyze(pipdsl.loads(PLAIN)).analysis)
    document["tasks"][1]["blocking"]["value"] = True
    with pytest.raises(pipdsl.InputError, match=r"tasks\[1\].blocking.value is not a number"):
        read_result(document)
    with pytest.raises(pipdsl.InputError, match="schema is 2"):
        read_result(document | {"schema": 2})


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_opens_a_result_as_any_shell_saves_it(tmp_path, encoding):
    (tmp_path / "r.json").write_text('{"schema": 1}\r\n', encoding=encoding)
    assert load_document(tmp_path / "r.json") == {"schema": 1}


@pytest.mark.parametrize(
    "content", [b"", b"[]", b'{"a": 1', b"\xff\x00\xfe", b"[" * 10**5, b'{"a": 1, "a": 2}'], ids=range(6)
)
def test_refuses_a_file_that_is_no_result(tmp_path, content):
    (tmp_path / "r.json").write_bytes(content)
    with pytest.raises(pipdsl.InputError, match="not a JSON result"):
        load_document(tmp_path / "r.json")
