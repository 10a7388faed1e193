"""Every link in the README and the manual leads to a file, and to a heading if it names one."""

import re

import pytest

from support.manual import PAGES, anchors, name_of, prose
from support.project import TOP

INDEX = TOP / "docs/README.md"


def links(page):
    """Yield each relative link as it is written, the file that it names, and its anchor."""
    text = re.sub(r"`[^`\n]*`", "code", prose(page))
    for link in re.findall(r"\]\(([^)\s]+)\)", text):
        if not re.match(r"https?:|mailto:", link):
            path, _, anchor = link.partition("#")
            yield link, (page.parent / path if path else page).resolve(), anchor


def resolves(target, anchor):
    return target.exists() and (not anchor or anchor in anchors(target))


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_the_links_resolve(page):
    assert [link for link, target, anchor in links(page) if not resolves(target, anchor)] == []


def test_the_index_links_to_every_page():
    listed = {INDEX, TOP / "README.md"} | {target for _, target, _ in links(INDEX)}
    assert [name_of(page) for page in PAGES if page not in listed] == []
