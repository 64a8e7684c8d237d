"""Files, streams and terminals, above all when they fail."""

import errno
import io
import os
import subprocess
import sys
import threading
from contextlib import redirect_stderr
from pathlib import Path

import pytest

from pipdsl import api
from pipdsl.cli import console
from tests.support.cli import pipc
from tests.support.samples import DEADLOCK, FIRMWARE, PLAIN


class Terminal(io.StringIO):
    def isatty(self):
        return True


def process(*words, stdout=subprocess.PIPE, **environment):
    command = [sys.executable, "-m", "pipdsl", *words]
    return subprocess.Popen(command, stdout=stdout, stderr=subprocess.PIPE, env=os.environ | environment)


def raising(error):
    def fail(*_, **__):
        raise error

    return fail


def test_an_output_file_holds_what_would_be_printed(write):
    name = write("a.pip", PLAIN)
    status, out, err = pipc("analyze", name, "-o", "out.txt")
    assert (status, out) == (0, "")
    assert err.startswith("OK")
    assert Path("out.txt").read_text() == pipc("analyze", name).out


@pytest.mark.parametrize("output", ["main.c", "./sub/../main.c", "sub/config.h", "sub", "nowhere/out.json"])
def test_refuses_an_output_that_is_an_input_or_no_file(write, output):
    files = {"main.c": '#include "sub/config.h"\n' + FIRMWARE, "sub/config.h": "#define X 1\n"}
    for name, text in files.items():
        write(name, text)
    status, _, err = pipc("extract", "main.c", "-o", output)
    assert status == 2
    assert err.startswith("error[cannot-write]")
    assert {name: Path(name).read_text() for name in files} == files


@pytest.mark.parametrize(
    ("error", "status"), [(OSError(errno.ENOSPC, "No space left on device"), 2), (KeyboardInterrupt(), 130)]
)
def test_a_failed_write_gives_one_line_and_leaves_the_older_output(write, monkeypatch, error, status):
    write("a.pip", PLAIN)
    write("out.json", "older")
    monkeypatch.setattr(os, "fsync", raising(error))
    outcome = pipc("check", "a.pip", "-o", "out.json")
    assert (outcome.status, outcome.err.count("\n")) == (status, 1)
    assert Path("out.json").read_text() == "older"
    assert sorted(os.listdir()) == ["a.pip", "out.json"]


@pytest.mark.skipif(os.name == "nt", reason="needs Unix links and modes")
def test_an_output_keeps_its_link_and_its_mode(write):
    target = Path(write("real.txt", "older"))
    target.chmod(0o640)
    Path("link.txt").symlink_to(target)
    pipc("check", write("a.pip", PLAIN), "-o", "link.txt")
    assert Path("link.txt").is_symlink()
    assert ("OK" in target.read_text(), target.stat().st_mode & 0o777) == (True, 0o640)


@pytest.mark.parametrize(("words", "unbuffered"), [(["kernels"], ""), (["--help"], ""), (["--help"], "1")])
def test_a_closed_pipe_gives_one_line(words, unbuffered):
    reading, writing = os.pipe()
    os.close(reading)
    with open(writing, "wb") as pipe, process(*words, stdout=pipe, PYTHONUNBUFFERED=unbuffered) as child:
        err = child.stderr.read().decode()
    assert (child.returncode, err.count("\n")) == (2, 1)
    assert "standard output" in err


def test_a_result_that_is_cut_short_gives_one_line_even_unbuffered(write):
    name = write("a.pip", "".join(f"J{number} [R{number}:1]\n" for number in range(1000)))
    with process("check", name, "--format", "json", PYTHONUNBUFFERED="1") as child:
        child.stdout.read(10)
        child.stdout.close()
        err = child.stderr.read().decode()
    assert (child.returncode, err.count("\n")) == (2, 1)


def test_an_ascii_console_does_not_crash_or_spoil_a_model(write):
    name = write("a.pip", "Überwachung [A:1]")
    assert b"\\xdcberwachung" in process("check", name, PYTHONIOENCODING="ascii").communicate()[0]
    assert "Überwachung" in process("extract", name, PYTHONIOENCODING="ascii").communicate()[0].decode("utf-8")


def test_the_bytes_do_not_depend_on_the_hash_seed(write):
    name = write("a.pip", DEADLOCK + "J4 [C:3 [D:1]] [E:2 [C:1]]\nJ5 [D:2] [E:4]")
    first, second = (process("analyze", name, "--format", "json", PYTHONHASHSEED=seed) for seed in "12")
    assert first.communicate() == second.communicate()
    assert first.returncode == 1


def test_colour_needs_a_terminal_and_yields_to_no_color(write, monkeypatch):
    name = write("a.pip", PLAIN)
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.delenv("NO_COLOR", raising=False)
    assert "\x1b[" in pipc("check", name, out=Terminal()).out
    assert "\x1b[" not in pipc("check", name).out
    assert "\x1b[" not in pipc("check", name, "--format", "json", out=Terminal()).out
    monkeypatch.setenv("NO_COLOR", "1")
    assert "\x1b[" not in pipc("check", name, out=Terminal()).out


def test_progress_shows_on_a_terminal_and_is_wiped(monkeypatch):
    drawn = threading.Event()

    class Watched(Terminal):
        def flush(self):
            if "blocking: 1/3" in self.getvalue():
                drawn.set()

    monkeypatch.setattr(console, "_QUIET_SECONDS", 0)
    with redirect_stderr(Watched()) as terminal, console.StatusLine("analyzing") as progress:
        progress("blocking", 1, 3)
        assert drawn.wait(60)
    *_, last_status, wiped, rest = terminal.getvalue().split("\r")
    assert wiped.startswith(" " * len(last_status))
    assert rest == ""


def test_progress_stays_out_of_logs(write, monkeypatch):
    monkeypatch.setattr(console, "_QUIET_SECONDS", 0)
    assert pipc("analyze", write("a.pip", PLAIN)).err == ""


def test_an_internal_error_gives_one_line_or_on_request_the_traceback(write, monkeypatch):
    name = write("a.pip", PLAIN)
    monkeypatch.setattr(api, "check", raising(KeyError("two\nlines")))
    monkeypatch.delenv("PIPC_DEBUG", raising=False)
    status, out, err = pipc("check", name)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert "PIPC_DEBUG=1" in err
    monkeypatch.setenv("PIPC_DEBUG", "1")
    with pytest.raises(KeyError):
        pipc("check", name)
