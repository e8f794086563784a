"""Every relative link, anchor and image in the Markdown files leads somewhere."""

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
README = ROOT / "README.md"
PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")])

CODE_BLOCK = re.compile(r"^ *```.*?^ *```", re.MULTILINE | re.DOTALL)
LINK_TARGET = re.compile(r"\]\(([^)]+)\)")
HEADING = re.compile(r"^#+ (.+)$", re.MULTILINE)


def prose(page):
    return CODE_BLOCK.sub("", page.read_text(encoding="utf-8"))


def relative_links(page):
    return [link for link in LINK_TARGET.findall(prose(page)) if "://" not in link]


def linked_file(page, link):
    path = link.partition("#")[0]
    if not path:
        return page
    return (page.parent / path).resolve()


def anchors(page):
    """The anchors of a page's headings, spelt as GitHub spells them."""
    found = set()
    for heading in HEADING.findall(prose(page)):
        without_punctuation = re.sub(r"[^\w\- ]", "", heading.lower())
        found.add(without_punctuation.replace(" ", "-"))
    return found


def leads_somewhere(page, link):
    file = linked_file(page, link)
    anchor = link.partition("#")[2]
    if not file.exists():
        return False
    return not anchor or anchor in anchors(file)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_every_link_leads_somewhere(page):
    broken = [link for link in relative_links(page) if not leads_somewhere(page, link)]

    assert broken == []


def test_the_readme_links_to_every_page():
    linked = {linked_file(README, link) for link in relative_links(README)}

    assert set(PAGES) - linked - {README} == set()


def test_every_page_that_the_source_names_exists():
    named = set()
    for source in [*ROOT.glob("ordertui/**/*.py"), *ROOT.glob("bench/*.py")]:
        named.update(re.findall(r"\bdocs/[\w/-]+\.md", source.read_text(encoding="utf-8")))

    assert [path for path in named if not (ROOT / path).exists()] == []
