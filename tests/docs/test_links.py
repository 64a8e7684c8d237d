import re
from urllib.parse import unquote

import pytest

from pipdsl.cli.arguments import COMMANDS
from tests.support.cli import pipc
from tests.support.manual import PAGES, ROOT, prose


def links(page):
    targets = re.findall(r"\]\(([^)\s]+)\)", re.sub(r"`[^`\n]*`", "", prose(page)))
    return [unquote(target) for target in targets if "://" not in target]


def anchors(page):
    headings = re.findall(r"^#+ +(.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def leads_somewhere(link, page):
    name, _, anchor = link.partition("#")
    target = page.parent / name if name else page
    return target.exists() and (not anchor or target.suffix != ".md" or anchor in anchors(target))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    assert [link for link in links(page) if not leads_somewhere(link, page)] == []


def test_the_readme_links_to_every_page():
    readme, *pages = PAGES
    linked = {ROOT / link.partition("#")[0] for link in links(readme)}
    assert [page.name for page in pages if page not in linked] == []


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_and_option_is_documented(command):
    page = prose(ROOT / "docs" / "commands.md")
    options = re.findall(r"^  (-[\w-]+)", pipc(command, "--help").out, re.MULTILINE)
    assert [word for word in (f"pipc {command}", *options) if f"`{word}" not in page] == []
