"""The pages of the manual: their text, their code blocks and their headings."""

import re
from collections import Counter
from textwrap import dedent

from support.project import TOP

PAGES = [TOP / "README.md", *sorted((TOP / "docs").rglob("*.md"))]

_CODE_BLOCK = re.compile(r"(?ms)^ *```(\w*)\n(.*?)^ *```$")  # indented, inside a list


def name_of(page):
    return page.relative_to(TOP).as_posix()


def code_blocks(page):
    """Return the language and the code of each block, in order."""
    found = _CODE_BLOCK.findall(page.read_text("utf-8"))
    return [(language, dedent(code)) for language, code in found]


def examples(page, language):
    """Return the code of each block in this language."""
    return [code for written_in, code in code_blocks(page) if written_in == language]


def file_named_by(code):
    """Return the file that a block's first line names, as in `# my_driver.py`, or None."""
    named = re.match(r"# (\S+\.(?:py|toml))\b", code)
    return named and named[1]


def prose(page):
    """Return the page without its code blocks."""
    return _CODE_BLOCK.sub("", page.read_text("utf-8"))


def anchors(page):
    """Return the anchors that GitHub gives to the page's headings."""
    headings = re.findall(r"(?m)^#+ +(.*?) *$", prose(page))
    titles = [re.sub(r"\[(.*?)\]\(.*?\)", r"\1", heading) for heading in headings]
    slugs = Counter(re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles)
    return {f"{slug}-{n}" if n else slug for slug, count in slugs.items() for n in range(count)}
