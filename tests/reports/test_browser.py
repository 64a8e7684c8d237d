"""The HTML report in headless Chromium."""

import json
import os
import re
from html import unescape

import pytest

from pipdsl.reports.document import render_html
from tests.support.reports import awkward_analysis
from tests.support.samples import SEARCH_TREE, TIMED
from tests.support.systems import analyzed
from tests.support.tools import pdf_text, run, tool

OFFLINE = ["--disable-quic", "--disable-background-networking", "--disable-component-update", "--disable-sync"]
PROBE = """<script>
const box = element => element.getBoundingClientRect();
const escapes = text => {
  const inner = box(text), outer = box(text.ownerSVGElement);
  return inner.left < outer.left - 8 || inner.right > outer.right + 8 || inner.bottom > outer.bottom + 8;
};
document.body.textContent = JSON.stringify({
  scripts: document.scripts.length - 1,
  requests: performance.getEntriesByType("resource").length,
  overflow: document.documentElement.scrollWidth - document.documentElement.clientWidth,
  pictures: [...document.querySelectorAll("svg")].filter(svg => box(svg).height > 20).length,
  stray_labels: [...document.querySelectorAll("svg text")].filter(escapes).map(text => text.textContent),
  verdict_bottom: box(document.querySelector(".banner")).bottom,
});
</script></body>"""


def chromium(html, folder, *arguments):
    (folder / "report.html").write_text(html, encoding="utf-8")
    program = tool("chromium", "chromium-browser", "google-chrome")
    as_root = ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    flags = ["--headless", "--disable-gpu", "--no-first-run", f"--user-data-dir={folder / 'profile'}"]
    home = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "XDG_CONFIG_HOME"], str(folder))
    return run([program, *flags, *OFFLINE, *as_root, *arguments, (folder / "report.html").as_uri()], folder, **home)


@pytest.mark.parametrize(
    ("analysis", "face"),
    [(lambda: analyzed(SEARCH_TREE, "paper"), "Helvetica Neue"), (awkward_analysis, "DejaVu Sans")],
    ids=["paper", "awkward names in a wide face"],
)
def test_the_page_lays_out_offline(analysis, face, tmp_path):
    # The report's own policy forbids every script, so it has to go for the probe to run.
    html = re.sub("<meta http-equiv.*", "", render_html(analysis(), {}, None)).replace("</body>", PROBE)
    dom = chromium(html.replace("Helvetica Neue", face), tmp_path, "--window-size=1280,800", "--dump-dom").stdout
    found = json.loads(unescape(re.search("<body>(.*})", dom)[1]))
    assert (found["scripts"], found["requests"], found["overflow"], found["stray_labels"]) == (0, 0, 0, [])
    assert found["pictures"] == html.count("<svg") > 3
    assert found["verdict_bottom"] < 800


def test_it_prints(tmp_path):
    chromium(render_html(analyzed(TIMED), {}, None), tmp_path, "--print-to-pdf=report.pdf", "--no-pdf-header-footer")
    text = pdf_text(tmp_path / "report.pdf")
    assert "control 2 1.5ms exact 3.5ms 10ms 6.5ms met" in text
    assert "inherits from control" in text
