"""The outside programs that some tests need: a C compiler, Chromium, pdflatex and pdftotext."""

import os
import shutil
import subprocess

import pytest

HUNG_AFTER_SECONDS = 900


def tool(*names):
    """The first of these programs on the PATH. Without one the test is skipped, or fails under PIPC_REQUIRE_TOOLS."""
    found = next(filter(None, map(shutil.which, names)), None)
    if found is None:
        (pytest.fail if os.environ.get("PIPC_REQUIRE_TOOLS") else pytest.skip)(f"{names[0]} is not installed")
    return found


def run(command, folder, **environment):
    return subprocess.run(
        command,
        cwd=folder,
        env=os.environ | environment,
        capture_output=True,
        encoding="utf-8",
        errors="replace",
        timeout=HUNG_AFTER_SECONDS,
    )


def pdf_text(path):
    return " ".join(run([tool("pdftotext"), "-layout", "-enc", "UTF-8", path.name, "-"], path.parent).stdout.split())
