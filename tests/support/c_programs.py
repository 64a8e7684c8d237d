"""Small C programs for the front end's tests, and short ways to say what it made of them."""

from pathlib import Path
from tempfile import TemporaryDirectory

import pipdsl
from analyzer.model.ir import Acquire, Choice, Repeat, Section, Wait
from analyzer.model.time import format_number
from pipdsl.frontends import c

FREERTOS = """\
#define take(m) xSemaphoreTake(m, portMAX_DELAY)
#define give(m) xSemaphoreGive(m)
#define use(m) take(m); give(m)
SemaphoreHandle_t A, B, C;
void make(void) { A = xSemaphoreCreateMutex(); B = xSemaphoreCreateMutex(); C = xSemaphoreCreateMutex(); }
"""


def load(text=None, *, files=(), api=None, **options):
    with TemporaryDirectory() as folder:
        for name, content in {**({"main.c": text} if text else {}), **dict(files)}.items():
            Path(folder, name).write_text(content, encoding="utf-8")
        if api is not None:
            Path(folder, "api.toml").write_text(api, encoding="utf-8")
            options["api_files"] = [Path(folder, "api.toml")]
        return c.load([folder], **options)


def one_task(body, helpers=""):
    """A FreeRTOS program with the mutexes A, B and C, and a task `t` with this body."""
    return load(f"{FREERTOS}{helpers}\n/* @pip task priority=1 */\nvoid t(void *arg) {{\n{body}\n}}\n")


def shape(body):
    """`[A [B]] ([C] | wait)? [A]*`, with durations where they are known."""
    return " ".join(map(_step, body))


def shapes(system):
    return {task.name: shape(task.body) for task in system.tasks}


def _step(step):
    if isinstance(step, Section):
        words = [step.acquire.value] * (step.acquire is not Acquire.WAIT) + ["leaked"] * step.leaks
        return f"[{' '.join(filter(None, [*words, step.resource + _time(step), shape(step.body)]))}]"
    if isinstance(step, Choice):
        full = [each for each in step.alternatives if each]
        text = _group(full[0]) if len(full) == 1 else f"({' | '.join(map(shape, full))})"
        return text + "?" * (len(full) < len(step.alternatives))
    if isinstance(step, Repeat):
        return _group(step.body) + "*+"[step.at_least_once]
    return "wait" + _time(step) if isinstance(step, Wait) else "unmodelled"


def _group(body):
    return shape(body) if len(body) == 1 else f"({shape(body)})"


def _time(step):
    return "" if step.duration is None else f":{format_number(step.duration)}"


def codes(system):
    return sorted(finding.code.name for finding in system.diagnostics if finding.code.severity != "note")


def blocking(system, kernel="textbook"):
    tasks = pipdsl.analyze(system, kernel=kernel).to_dict()["tasks"]
    return {task["name"]: (task["blocking"]["value"], task["blocking"]["status"]) for task in tasks}


def deadlocks(system):
    return [sorted(each["cycle"]) for each in pipdsl.analyze(system).to_dict()["deadlocks"]]
